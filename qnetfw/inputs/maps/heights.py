"""Buildings' heights, from the tags that they are published with."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PositiveFloat

from qnetfw.errors import SpecError, counted, did_you_mean, listed, nearest, quoted, shown
from qnetfw.geography.frames import unit_notes
from qnetfw.inputs.options import Options
from qnetfw.inputs.tables.cells import MISSING
from qnetfw.inputs.tables.options import Scaled
from qnetfw.inputs.units import FOOT_M, spelt_unit, split_heading

Tags = dict[str, Any]

_TALLEST_M = 2000.0
_USUAL = {
    "height_m": ("height", "height_m", "building:height"),
    "levels": ("building:levels", "building_levels", "levels", "num_floors", "building_l"),
    "roof": ("roof:height", "roof_height", "roof_heigh"),
    "roof_levels": ("roof:levels", "roof_levels", "roof_level"),
    "id": ("name", "id", "@id", "osm_id"),
}
_NUMBER = r"\d+\.?\d*|\.\d+|\d+,\d{1,2}"
_LENGTH = re.compile(rf"({_NUMBER})\s*(?:([cdm]?m|met(?:er|re)s?)|(ft|feet|')\s*(?:({_NUMBER})\s*(?:in|\"))?)?", re.I)
_PROPERTIES_SHOWN = 8
_SPELT_ALIKE = 0.8
_PROBLEMS_SHOWN = 10


class Property(Scaled):
    """The property that holds a field."""

    column: str | None = None
    """Its name, if it is not one of the usual. An empty name ignores the field."""
    scale: PositiveFloat = 1.0
    """Multiplies each value that has no unit of its own: 0.3048 for feet. By default, the name's unit is converted."""


_Property = Annotated[
    Property,
    BeforeValidator(
        lambda value: {"column": value} if isinstance(value, str) else value, json_schema_input_type=str | Property
    ),
]


class BuildingColumns(Options):
    """The properties of footprints. Each is a name, or `{ column, scale }`."""

    alternatives: ClassVar[dict[str, str]] = {"height": "height_m"}

    height_m: _Property | None = None
    """The height. By default `height`, `height_m` or `building:height`."""
    height: _Property | None = None
    """Another name for `height_m`."""
    levels: _Property | None = None
    """The number of floors. By default `building:levels`, `building_levels`, `levels` or `num_floors`."""
    id: _Property | None = None
    """What messages call a building. By default `name`, `id`, `@id` or `osm_id`."""


class HeightOptions(Options):
    """How footprints get their heights."""

    default_height_m: Annotated[float, Field(ge=0, le=_TALLEST_M)] | None = None
    """For a footprint with neither a height nor levels. Without it, that is an error."""
    level_height_m: Annotated[float, Field(gt=0, le=100)] = 3.0
    """The height of one floor."""
    columns: BuildingColumns = BuildingColumns()
    """The properties that hold the heights."""
    missing: list[str | float] = Field(default_factory=list)
    """Values that stand for an unknown height or number of floors, such as -1 or "unknown"."""


@dataclass(frozen=True)
class Height:
    """Of one footprint: where it comes from, and what messages call its building."""

    metres: float
    source: Literal["height_m", "altitude", "solid", "levels", "default"]
    name: str


class HeightReader:
    """Reads the heights of footprints, which are given as their tags."""

    def __init__(self, options: HeightOptions, features: Iterable[Tags], place: str) -> None:
        columns, self._options, self._place = options.columns, options, place
        chosen = {"height_m": columns.height or columns.height_m, "levels": columns.levels, "id": columns.id}
        self._present = list(dict.fromkeys(key for tags in features for key in tags))
        chosen["height_m"] = self._with_unit_in_name(chosen["height_m"] or Property())
        self._fields = {name: _Field(name, chosen.get(name) or Property(), options.missing) for name in _USUAL}
        self._taken = {key for field in self._fields.values() for key in field.keys}
        self._unused_numbers: dict[str, None] = {}
        """The other properties that could be the height of a footprint whose height is assumed."""

    def _with_unit_in_name(self, given: Property) -> Property:
        """A file without a usual property may have one with a unit, such as HEIGHT_FT."""
        if given.column is not None or set(_USUAL["height_m"]) & set(self._present):
            return given
        split = {key: split_heading(key, "m") for key in self._present if key.startswith("height")}
        names = [key for key, (stem, unit) in split.items() if unit and stem.strip("_ ") == "height"]
        return given.model_copy(update={"column": names[0]}) if len(names) == 1 else given

    @property
    def unused(self) -> list[str]:
        """The properties that are no field."""
        return [key for key in self._present if key not in self._taken]

    def property_of(self, source: str) -> str:
        """What the file calls the properties that heights of this source come from."""
        if source not in self._fields:
            return "the default" if source == "default" else "the third coordinate"
        return ", ".join(key for key in self._fields[source].keys if key in self._present)

    def has_height(self, tags: Tags) -> bool:
        """Whether a footprint has a height or levels of its own."""
        return self._fields["height_m"].value(tags) is not None or self._fields["levels"].value(tags) is not None

    def read(
        self, features: dict[int, Tags], altitudes: dict[int, float | None], solids: dict[int, float]
    ) -> dict[int, Height]:
        """By the features' indices in the file.

        A roof's altitude counts unless the spec names a property. The height of a solid counts if it has no other.
        """
        place, heights, lacking = self._place, {}, []
        problems = [text for field in self._fields.values() for text in field.absence(self._present, place)]
        for index, tags in features.items():
            given = self._fields["id"].value(tags)
            name = f"feature {index + 1}" if given is None else str(given)[:100]
            try:
                if (altitude := altitudes[index]) is not None and not self._fields["height_m"].is_named:
                    heights[index] = Height(altitude, "altitude", name)
                elif (height := self._height(tags, name, solids.get(index))) is None:
                    lacking.append(name)
                else:
                    heights[index] = height
            except ValueError as error:
                problems.append(f"{place}, feature {index + 1}: {error}")
        if len(problems) > _PROBLEMS_SHOWN:
            problems[_PROBLEMS_SHOWN:] = [f"{place}: and {counted(len(problems) - _PROBLEMS_SHOWN, 'more problem')}."]
        if lacking:
            problems.append(
                f"{place}: {counted(len(lacking), 'footprint')} near the sites, such as {lacking[0]}, with neither a "
                f"height nor levels. {self._naming_mend()}"
            )
        if problems:
            raise SpecError(problems)
        return heights

    def _naming_mend(self) -> str:
        mend = f"Set default_height_m, or name the property: {self._property_mend()}."
        return f"{mend} They have: {listed(self._present, 20)}." if self._present else mend

    def _property_mend(self) -> str:
        names = list(self._unused_numbers)
        name = names[0] if len(names) == 1 else nearest("height", names, _SPELT_ALIKE)
        return f"columns.height_m = {quoted(name or '...')}"

    def _height(self, tags: Tags, name: str, solid_m: float | None) -> Height | None:
        """A height includes the roof, and levels do not."""
        options, fields = self._options, self._fields
        if (metres := fields["height_m"].metres(tags, 1.0)) is not None:
            return Height(metres, "height_m", name)
        if solid_m is not None:
            return Height(solid_m, "solid", name)
        self._unused_numbers |= {
            key: None for key, value in tags.items() if key not in self._taken and _could_be_height(value)
        }
        if (metres := fields["levels"].metres(tags, options.level_height_m)) is not None:
            roofs = fields["roof"].number(tags), fields["roof_levels"].number(tags) * options.level_height_m
            return Height(metres + next((roof for roof in roofs if 0 <= roof <= _TALLEST_M), 0), "levels", name)
        return None if options.default_height_m is None else Height(options.default_height_m, "default", name)

    def notes(self, heights: Collection[Height], crs: Any) -> list[str]:
        """On what was assumed."""
        options, place, sources = self._options, self._place, Counter(each.source for each in heights)
        notes, assumed = self._fields["height_m"].unit_notes(place, crs) if sources["height_m"] else [], []
        if sources["levels"]:
            assumed.append(f"{sources['levels']:,} from levels of {options.level_height_m:g} m")
        if sources["default"]:
            assumed.append(f"{sources['default']:,} at the default of {options.default_height_m:g} m")
        if assumed:
            count = sources["levels"] + sources["default"]
            notes.append(f"{place}: of {counted(len(heights), 'height')}, {count:,} assumed: {' and '.join(assumed)}.")
            if names := sorted(self._unused_numbers, key=lambda name: "height" not in name):
                notes[-1] += (
                    f" Those have numbers in {listed(names, _PROPERTIES_SHOWN)}. If one is the height, set "
                    f"{self._property_mend()}."
                )
        if (flat := sum(each.metres == 0 for each in heights)) and options.default_height_m != 0:
            notes.append(
                f"{place}: {counted(flat, 'footprint')} of height 0. If that means unknown, set missing = [0]."
            )
        return notes


class _Field:
    def __init__(self, name: str, given: Property, missing: list[str | float]) -> None:
        self.name, self._given, self.is_named = name, given, given.column is not None
        self.keys = _USUAL[name] if given.column is None else (given.column.casefold(),)
        self._missing = {*MISSING, *map(_spelt, missing)}
        self._unit = (
            split_heading(given.column or "", "m")[1] if name == "height_m" and not given.states_scale else None
        )
        self._scale = given.scale if self._unit is None else self._unit.factor

    def unit_notes(self, place: str, crs: Any) -> list[str]:
        given = self._given
        if self._unit is None and not given.states_scale:
            column = "" if given.column is None else f"column = {quoted(given.column)}, "
            return unit_notes(place, crs, lambda factor: f"columns.height_m = {{ {column}scale = {factor:.9g} }}")
        if self._scale == given.scale:
            return []
        return [f"{place}: {shown(given.column)} names a unit, so it was read with scale = {self._scale:.9g}."]

    def absence(self, present: list[str], place: str) -> list[str]:
        if not self._given.column or self.keys[0] in present:
            return []
        mend = f"{did_you_mean(self._given.column, present)} They have: {listed(present, 20) or 'none'}."
        return [f"{place}: no footprint near the sites has the property {shown(self._given.column)}.{mend}"]

    def value(self, tags: Tags) -> Any:
        values = (tags[key] for key in self.keys if key in tags)
        return next((value for value in values if _spelt(value) not in self._missing), None)

    def metres(self, tags: Tags, factor: float) -> float | None:
        """None without a value, and a `ValueError` for a wrong one."""
        if (value := self.value(tags)) is None:
            return None
        if 0 <= (height := self.number(tags) * factor) <= _TALLEST_M:
            return height
        rule = 'a number, or a length such as "12 m"' if self.name == "height_m" else "a number"
        mark = f", or count it as unknown with missing = [{shown(value)}]" if type(value) in (str, int, float) else ""
        raise ValueError(
            f"its {self.name.removesuffix('_m')} is {shown(value)}; it must be {rule}, for 0 to "
            f"{_TALLEST_M:,.0f} m. Mend it{mark}."
        )

    def number(self, tags: Tags) -> float:
        """Its value in metres or floors, or NaN."""
        if type(value := self.value(tags)) in (int, float):
            return float(value * self._scale) if abs(value) < 1e9 else math.nan
        found = _LENGTH.fullmatch(value.strip()[:40]) if isinstance(value, str) else None
        if found is None or (self.name.endswith("levels") and (found[2] or found[3])):
            return math.nan
        number, inches = (float((text or "0").replace(",", ".")) for text in (found[1], found[4]))
        if found[3]:
            return (number + inches / 12) * FOOT_M
        unit = spelt_unit(found[2], "m") if found[2] else None
        return number * (self._scale if unit is None else unit.factor)


def _could_be_height(value: Any) -> bool:
    found = _LENGTH.fullmatch(str(value).strip()[:40]) if type(value) in (str, int, float) else None
    return found is not None and 0 < float(found[1].replace(",", ".")) <= _TALLEST_M


def _spelt(value: Any) -> str:
    """A value as text, in which the same number is always the same."""
    try:
        return repr(float(str(value).removesuffix("m")))
    except ValueError:
        return str(value).strip()
