"""The columns that a table is expected to have, and how a file's header is matched to them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qnetfw.errors import did_you_mean, listed, nearest, quoted, shown, unknown_key
from qnetfw.inputs.tables.options import ColumnSource
from qnetfw.inputs.units import Unit, split_heading

_CLOSE_ENOUGH = 0.75
_FOUND_IN_ANY_UNIT = ("height_m", "distance_m")
"""Not x and y: lists with latitudes and longitudes often have those too, in feet."""


@dataclass(frozen=True)
class Column:
    """One field of a table: text, or a number from `low` to `high`, in `unit`.

    A file may call it by its name or by one of `aliases`. If several text columns match, the
    earliest alias wins.
    """

    name: str
    aliases: tuple[str, ...] = ()
    text: bool = False
    low: float = -math.inf
    high: float = math.inf
    unit: str | None = None
    title: str | None = None
    """What messages call it, if not by its name."""

    @property
    def called(self) -> str:
        return self.title or self.name

    @property
    def rule(self) -> str:
        """The allowed range, in words."""
        if self.low == 0 and self.high > 1e20:
            return f"from 0 up to {self.high:g}"
        return "a finite number" if self.high == math.inf else f"between {self.low:g} and {self.high:g}"


@dataclass(frozen=True)
class Found:
    """A field in a file: where it stands, what the spec says about it, and the unit that the file names."""

    column: Column
    position: int = 0
    heading: str = ""
    source: ColumnSource = field(default_factory=ColumnSource)
    unit: Unit | None = None
    subheading: str = ""
    """What rows of units say under its heading."""
    is_declared: bool = False
    """The format itself gives the unit, and not a heading that anyone may have typed."""

    @property
    def scale(self) -> float:
        """The spec's, or else that of the file's unit."""
        return self.source.scale if self.source.states_scale or self.unit is None else self.unit.factor

    def entry(self, **more: Any) -> str:
        """Its entry in `columns` with `more` keys, as a message spells it."""
        keys = {"column": self.heading} | self.source.model_dump(exclude_unset=True, exclude_none=True) | more
        return spelt_columns(self.column.name, keys)


def spelt_columns(name: str, source: Any) -> str:
    """A mend that gives one field its column, in TOML."""
    return spelt_sources({name: source})


def spelt_sources(sources: dict[str, Any]) -> str:
    """The same for several fields."""
    return f"columns = {_toml(sources)}"


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return quoted(value) if isinstance(value, str) else shown(value)
    keys = [key if re.fullmatch(r"[A-Za-z_]+", key) else quoted(key) for key in value]
    return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True)) + " }"


def simplified(heading: str) -> str:
    """A heading without case, spaces and punctuation: "Height (m)" and "height_m" are the same."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def positions_of(named: str | int, header: Sequence[str]) -> list[int]:
    """Where the column that a spec names stands. The exact heading comes before those that are only alike."""
    if isinstance(named, int):
        return [named - 1] if named <= len(header) else []
    exact = [i for i, cell in enumerate(header) if cell.strip() == named.strip()]
    return exact or [i for i, cell in enumerate(header) if simplified(cell) == simplified(named) != ""]


def absence(named: str | int, header: Sequence[str]) -> str:
    """The problem of a column that the spec names and the file lacks."""
    present = [cell.strip() for cell in header]
    if isinstance(named, int):
        return f"there is no column {named}; the table has {len(header)}."
    numbered = named.isdecimal() and len(named) < 5 and 0 < int(named) <= len(header)
    mend = " For a column's number, leave out the quotes." if numbered else did_you_mean(named, present)
    return f"there is no column {shown(named)}.{mend} The columns are: {listed(present, 20)}."


class Matcher:
    """Finds the expected columns in a header. `sources` holds what the spec says about them."""

    def __init__(self, columns: Sequence[Column], sources: dict[str, ColumnSource]) -> None:
        self.columns, self._sources = columns, sources
        self.named = {name: source.column for name, source in sources.items() if source.column is not None}
        headings = {name: named for name, named in self.named.items() if isinstance(named, str)}
        claimed = set(map(simplified, headings.values()))
        self._headings = {
            column.name: [simplified(headings[column.name])]
            if column.name in headings
            else [name for name in map(simplified, (column.name, *column.aliases)) if name not in claimed]
            for column in columns
            if headings.get(column.name) != "" and not isinstance(self.named.get(column.name), int)
        }

    @property
    def headings(self) -> tuple[str, ...]:
        """Those that the spec names, or else the fields' names."""
        named = tuple(each for each in self.named.values() if each and isinstance(each, str))
        return named or tuple(name for column in self.columns for name in (column.name, *column.aliases))

    def score(self, row: Sequence[str]) -> int:
        """How many of the expected columns this row names, which tells the header from a title."""
        cells = {simplified(cell[:200]) for cell in row} - {""}
        return len(
            {next((each for each in headings if each in cells), "") for headings in self._headings.values()} - {""}
        )

    def match(self, header: Sequence[str]) -> tuple[dict[str, Found], list[str]]:
        """The expected columns that the header has, and the problems found."""
        names = [column.name for column in self.columns]
        found: dict[str, Found] = {}
        problems = [f"columns.{key}: {unknown_key(key, names)}" for key in self._sources if key not in names]
        for column in self.columns:
            named = self.named.get(column.name)
            matches = self._usual_positions(column, header) if named is None else positions_of(named, header)
            if named == "":
                continue
            if len(matches) > 1:
                rivals = " and ".join(shown(header[i].strip()) for i in matches)
                mend = f"Choose one by its heading or number, as in {spelt_columns(column.name, matches[0] + 1)}."
                problems.append(f"the columns {rivals} could each be {column.called}. {mend}")
            elif matches:
                heading, source = header[matches[0]].strip(), self._sources.get(column.name, ColumnSource())
                found[column.name] = Found(column, matches[0], heading, source, split_heading(heading, column.unit)[1])
            elif named is not None:
                problems.append(absence(named, header))
            elif column.name in self._sources:
                problems.append(f"columns.{column.name}: no heading is one of the usual. Name its column.")
        return found, problems

    def _usual_positions(self, column: Column, header: Sequence[str]) -> list[int]:
        headings = self._headings[column.name]
        taken = {i for named in self.named.values() if named != "" for i in positions_of(named, header)}
        cells = ["" if i in taken else simplified(cell) for i, cell in enumerate(header)]
        matches = [i for heading in dict.fromkeys(headings) for i, cell in enumerate(cells) if cell == heading]
        if column.text:
            return [i for i in matches if cells[i] == cells[matches[0]]]
        if matches or column.name not in _FOUND_IN_ANY_UNIT:
            return matches
        stems = [split_heading(heading, column.unit)[0] for heading in header]
        return [i for i, stem in enumerate(stems) if cells[i] and simplified(stem) in headings]

    def near_misses(self, header: Sequence[str], found: dict[str, Found], wanted: Sequence[Column]) -> list[str]:
        """Remarks on ignored columns whose names are close to those of `wanted` ones that are missing."""
        missing = {c.name: c for c in wanted if c.name in self._headings and c.name not in found and len(c.name) > 3}
        used = {each.position for each in found.values()}
        remarks = []
        for cell in [cell.strip() for i, cell in enumerate(header) if i not in used]:
            first_word = re.split(r"[\W_]", cell)[0] or "?"
            close = nearest(cell, missing, _CLOSE_ENOUGH) or nearest(first_word, missing, 1)
            if name := close or self._named_in_other_unit(cell, missing):
                unit = split_heading(cell, missing[name].unit)[1]
                source = cell if unit is None or unit.factor == 1 else {"column": cell, "scale": unit.factor}
                remarks.append(
                    f"the column {shown(cell)} was ignored. If it is {name}, add {spelt_columns(name, source)}."
                )
        return remarks

    def _named_in_other_unit(self, heading: str, missing: dict[str, Column]) -> str | None:
        """Such as length_km, where length_m is a usual heading."""
        stem, unit = split_heading(heading, "m")
        lengths = [name for name in _FOUND_IN_ANY_UNIT if unit and name in missing]
        return next((name for name in lengths if f"{simplified(stem)}m" in self._headings[name]), None)
