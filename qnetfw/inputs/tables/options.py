"""What a spec says about a table."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, SerializerFunctionWrapHandler, model_serializer

from qnetfw.errors import shown
from qnetfw.inputs.options import Options, either, invalid


def _heading_type(value: Any) -> Any:
    if type(value) not in (str, int) or (type(value) is int and value < 1):
        raise ValueError(f"is {shown(value)}; it must be a heading in quotes, or a column's number from 1.")
    return type(value)


def _value_type(value: Any) -> Any:
    if type(value) not in (str, int, float):
        raise ValueError(f"is {shown(value)}; it must be text in quotes, or a number.")
    return type(value)


Heading = Annotated[str | int, either(_heading_type)]
Value = Annotated[str | int | float, either(_value_type)]
_Values = Annotated[list[Value], Field(min_length=1)]
_OneOrMore = Annotated[Value | _Values, either(lambda value: _Values if isinstance(value, list) else Value)]


class Scaled(Options):
    """Options with a `scale`. One that is left out differs from 1, so it is left out of a dump too."""

    @property
    def states_scale(self) -> bool:
        """Whether the spec gives the scale. If not, a unit in the file does."""
        return "scale" in self.model_fields_set

    @model_serializer(mode="wrap")
    def _without_unstated_scale(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key != "scale" or self.states_scale}


class ColumnSource(Scaled):
    """The column that holds a field, and how to read its cells."""

    column: Heading | None = None
    """Its heading, or its number from 1. An empty heading ignores the field. By default, one of the usual headings."""
    scale: float = 1
    """Multiplies each value, to convert its unit. Without it, a unit that the file names is converted."""
    replace: dict[str, Value] = Field(default_factory=dict)
    """Cells and the values that they stand for, before `scale`: such as `{ T = 0 }`, or `{ "99" = "" }` for none."""
    strip: str = ""
    """Flag letters to drop from either end of a cell, such as "Vs"."""


class FileFormat(Options):
    """A table's file, and what cannot be told from the file itself."""

    file: str
    """Its path, relative to the spec's folder."""
    sheet: str | None = None
    """The sheet of a workbook, layer of a GeoPackage, table in JSON or file in a ZIP, if several could be meant."""
    encoding: str | None = None
    """A text encoding other than UTF-8, UTF-16 or Windows-1252, such as "cp1251"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the numbers leave it open."""
    skip_rows: NonNegativeInt = 0
    """Lines to pass over at the top."""
    header: bool | None = None
    """False if the file has no headings, so that columns go by number. True if its headings look like data."""
    where: dict[str, _OneOrMore] = Field(default_factory=dict)
    """Keeps only the rows that have this value, or one of these values, under each heading."""
    missing: list[Value] = Field(default_factory=list)
    """Cells that count as empty, matched as text or as the same number, before `scale`."""
    gaps: Literal["fail", "skip"] = "fail"
    """Whether a row that lacks a needed value is an error, or is left out and counted in a note."""
    crs: str | None = None
    """The system of x and y, such as "EPSG:3857". They become latitude and longitude."""


_Source = Annotated[
    Heading | ColumnSource, either(lambda value: ColumnSource if isinstance(value, dict | ColumnSource) else Heading)
]


class TableFile(FileFormat):
    """A table in a file."""

    columns: dict[str, _Source] = Field(default_factory=dict)
    """For a field, the file's heading, as in `{ id = "Code" }`; or its number, or a table of the keys below."""

    @property
    def sources(self) -> dict[str, ColumnSource]:
        """`columns`, each as a table."""
        return {
            name: given if isinstance(given, ColumnSource) else ColumnSource(column=given)
            for name, given in self.columns.items()
        }


Rows = list[dict[str, Any]]


def table_type(value: Any, in_file: type[TableFile] = TableFile) -> Any:
    """What a spec's value for a table is to be validated as."""
    if isinstance(value, str | list):
        return str if isinstance(value, str) else Rows
    if isinstance(value, dict | TableFile):
        return in_file if isinstance(value, dict) else type(value)
    raise invalid(((), f"is {shown(value)}; it must be a file's path, or a list of rows."))


TableSource = Annotated[str | Rows | TableFile, either(table_type)]
