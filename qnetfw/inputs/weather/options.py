"""What a spec says about a table whose rows set keys."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from qnetfw.inputs.options import Options, either, invalid
from qnetfw.inputs.tables.options import ColumnSource, FileFormat, Heading
from qnetfw.inputs.weather.time_zones import named_zone


class AxisColumn(ColumnSource):
    """The column that feeds one key."""

    column: Heading
    """Its heading in the file, or its number from 1."""
    sum: Literal["none", "before", "after", "running", "daily"] | None = None
    """For [amounts of rain](weather.md#rain): the time in which each fell. "none" is for a rate."""
    code: Literal["wmo"] | None = None
    """For a visibility that is given by the WMO's code table 4377, from 0 to 99."""


def _column_table(value: Any) -> Any:
    return {"column": value} if type(value) in (str, int) else value


_Headings = Annotated[list[Heading], Field(min_length=1)]
_Label = Annotated[Heading | _Headings, either(lambda value: _Headings if isinstance(value, list) else Heading)]


_Column = Annotated[AxisColumn, BeforeValidator(_column_table, json_schema_input_type=str | int | AxisColumn)]


def _known_zone(name: str) -> str:
    named_zone(name)
    return name


class Place(Options):
    """A place on Earth."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    """In degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=360)]
    """In degrees east."""


class FileAxis(FileFormat):
    """An axis with one point for each row of a table."""

    columns: dict[str, _Column] = Field(default_factory=dict)
    """For each dotted key, its column's heading or number, or a table as for a [column](#a-column)."""
    label: _Label | None = None
    """The column that labels the points, or a list of columns to join. Timestamps become a time coordinate."""
    time_format: str | None = None
    """A `strptime` format for timestamps that could be read two ways, such as "%d/%m/%Y %H:%M"; "%s" is Unix time."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of timestamps that name none, such as "UTC", "UTC-05:00" or "Europe/Helsinki"."""
    daylight: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys and the values that they have while the sun is up, such as `{ "channel.sky_radiance" = 43 }`."""
    place: Place | None = None
    """Where to look for the sun, as `{ latitude = 60.2, longitude = 24.9 }`. By default, the sites' mean position."""

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if not (self.columns or self.daylight):
            fault = "is empty" if "columns" in self.model_fields_set else "is missing"
            mend = 'Give at least one entry, such as columns = { "channel.visibility_km" = "visibility" }.'
            raise invalid((("columns",), f"{fault}. {mend}"))
        return self
