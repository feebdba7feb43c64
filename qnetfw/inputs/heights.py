"""Buildings' heights, from the tags that they are published with."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat

from qnetfw.errors import SpecError, counted, did_you_mean, listed, shown
from qnetfw.inputs.heading_units import split_heading
from qnetfw.inputs.options import Options
from qnetfw.inputs.tables.numbers import MISSING
from qnetfw.inputs.tables.options import Scaled
from qnetfw.inputs.units import FOOT_M
from qnetfw.model.arrays import Floats

_TALLEST_M = 2000.0
_USUAL = {
    "height_m": ("height", "height_m", "building:height"),
    "levels": ("building:levels", "building_levels", "levels", "num_floors", "building_l"),
    "id": ("name", "id", "@id", "osm_id"),
}
_NUMBER = r"\d+\.?\d*|\.\d+|\d+,\d{1,2}"
_LENGTH = re.compile(rf"({_NUMBER})\s*(?:(m|met(?:er|re)s?)|(ft|feet|')\s*(?:({_NUMBER})\s*(?:in|\"))?)?", re.I)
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


@dataclass(frozen=True, eq=False)
class Heights:
    """For each footprint its height and its name, and what was assumed."""

    height_m: Floats
    names: list[str]
    notes: list[str]


def read_heights(features: dict[int, dict[str, Any]], options: HeightOptions, place: str) -> Heights:
    """The heights of features, which are given as their tags by their numbers in the file."""
    columns = options.columns
    chosen = {"height_m": columns.height or columns.height_m, "levels": columns.levels, "id": columns.id}
    fields = {name: _Field(name, given or Property(), options.missing) for name, given in chosen.items()}
    problems = [text for field in fields.values() for text in field.absence(features, place)]
    heights, names, sources = [], [], Counter[str]()
    for number, tags in features.items():
        name = fields["id"].value(tags)
        names.append(f"feature {number}" if name is None else str(name)[:100])
        try:
            height, source = _height(tags, fields, options)
        except ValueError as error:
            height, source = math.nan, "faulty"
            problems.append(f"{place}, feature {number}: {error}")
        heights.append(height)
        sources[source] += 1
    if len(problems) > _PROBLEMS_SHOWN:
        problems[_PROBLEMS_SHOWN:] = [f"{place}: and {counted(len(problems) - _PROBLEMS_SHOWN, 'more problem')}."]
    if sources["none"]:
        problems.append(
            f"{place}: {counted(sources['none'], 'footprint')} near the sites, such as {names[heights.index(-1)]}, "
            'with neither a height nor levels. Set default_height_m, or name the property: columns.height_m = "...".'
        )
    if problems:
        raise SpecError(problems)
    notes = [*fields["height_m"].unit_notes(place), *_notes(sources, heights.count(0), options, place)]
    return Heights(np.array(heights, float), names, notes)


class _Field:
    def __init__(self, name: str, given: Property, missing: list[str | float]) -> None:
        self.name, self._given = name, given
        self._keys = _USUAL[name] if given.column is None else (given.column.casefold(),)
        self._missing = {*MISSING, *map(_spelt, missing)}
        unit = split_heading(given.column or "", "m")[1] if name == "height_m" and not given.states_scale else None
        self._scale = given.scale if unit is None else unit.factor

    def unit_notes(self, place: str) -> list[str]:
        if self._scale == self._given.scale:
            return []
        return [f"{place}: {shown(self._given.column)} names a unit, so it was read with scale = {self._scale:.9g}."]

    def absence(self, features: dict[int, dict[str, Any]], place: str) -> list[str]:
        if not self._given.column or any(self._keys[0] in tags for tags in features.values()):
            return []
        present = list(dict.fromkeys(key for tags in features.values() for key in tags))
        mend = f"{did_you_mean(self._given.column, present)} They have: {listed(present, 20) or 'none'}."
        return [f"{place}: no footprint near the sites has the property {shown(self._given.column)}.{mend}"]

    def value(self, tags: dict[str, Any]) -> Any:
        values = (tags[key] for key in self._keys if key in tags)
        return next((value for value in values if _spelt(value) not in self._missing), None)

    def number(self, value: Any) -> float:
        """A value in metres or floors, or NaN."""
        if type(value) in (int, float):
            return value * self._scale if abs(value) < 1e9 else math.nan
        found = _LENGTH.fullmatch(value.strip()[:40]) if isinstance(value, str) else None
        if found is None or (self.name == "levels" and (found[2] or found[3])):
            return math.nan
        number, inches = (float((text or "0").replace(",", ".")) for text in (found[1], found[4]))
        if found[3]:
            return (number + inches / 12) * FOOT_M
        return number if found[2] else number * self._scale


def _spelt(value: Any) -> str:
    """A value as text, in which the same number is always the same."""
    try:
        return repr(float(str(value).removesuffix("m")))
    except ValueError:
        return str(value).strip()


def _height(tags: dict[str, Any], fields: dict[str, _Field], options: HeightOptions) -> tuple[float, str]:
    """A height and where it comes from; −1 if there is none."""
    for field, factor in ((fields["height_m"], 1.0), (fields["levels"], options.level_height_m)):
        if (value := field.value(tags)) is None:
            continue
        if not 0 <= (height := field.number(value) * factor) <= _TALLEST_M:
            rule = 'a number, or a length such as "12 m"' if field.name == "height_m" else "a number"
            mark = (
                f", or count it as unknown with missing = [{shown(value)}]" if type(value) in (str, int, float) else ""
            )
            raise ValueError(
                f"its {field.name.removesuffix('_m')} is {shown(value)}; it must be {rule}, for 0 to "
                f"{_TALLEST_M:,.0f} m. Mend it{mark}."
            )
        return height, field.name
    return (-1, "none") if options.default_height_m is None else (options.default_height_m, "default")


def _notes(sources: Counter[str], flat: int, options: HeightOptions, place: str) -> list[str]:
    assumed = []
    if sources["levels"]:
        assumed.append(f"{sources['levels']:,} from levels of {options.level_height_m:g} m")
    if sources["default"]:
        assumed.append(f"{sources['default']:,} at the default of {options.default_height_m:g} m")
    notes = []
    if assumed:
        count = sources["levels"] + sources["default"]
        notes.append(f"{place}: of {counted(sources.total(), 'height')}, {count:,} assumed: {' and '.join(assumed)}.")
    if flat and options.default_height_m != 0:
        notes.append(f"{place}: {counted(flat, 'footprint')} of height 0. If that means unknown, set missing = [0].")
    return notes
