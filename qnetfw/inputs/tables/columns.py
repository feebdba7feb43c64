"""The columns that a table is expected to have, and how a file's header is matched to them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qnetfw.errors import did_you_mean, listed, quoted, shown, unknown_key
from qnetfw.inputs.tables.options import ColumnSource
from qnetfw.inputs.units import Doubt, Unit, split_heading, unit_doubt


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
    stems: tuple[str, ...] = ()
    """Further headings that count only with a unit, as "length" does in "Length (km)"."""
    is_coordinate: bool = False
    """Its heading must be one of the usual as it stands: lists with latitudes often have x and y too, in feet."""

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
    is_a_column: bool = True
    """A matrix's cells are none, so a spec cannot name them."""

    @property
    def scale(self) -> float:
        """The spec's, or else that of the file's unit."""
        return self.source.scale if self.source.states_scale or self.unit is None else self.unit.factor

    @property
    def doubt(self) -> Doubt | None:
        """What its headings may say of a unit that was not converted. A `scale` settles that."""
        if self.source.states_scale:
            return None
        doubt = unit_doubt(self.heading, self.subheading, self.column.unit, self.unit)
        names_system = doubt is not None and doubt.factor is None and self.column.is_coordinate
        return None if names_system else doubt

    def entry(self, **more: Any) -> str:
        """Its entry in `columns` with `more` keys, as a message spells it."""
        named = {"column": self.heading} if self.is_a_column else {}
        keys = named | self.source.model_dump(exclude_unset=True, exclude_none=True) | more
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
        if matches or column.is_coordinate:
            return matches
        stems = (*headings, *map(simplified, column.stems))
        alike = [i for i, cell in enumerate(cells) if cell.startswith(stems)]
        with_unit = {i: split_heading(header[i], column.unit) for i in alike}
        return [i for i, (stem, unit) in with_unit.items() if unit and simplified(stem) in stems]
