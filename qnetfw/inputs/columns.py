"""The columns that a table is expected to have, and how a file's header is matched to them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from qnetfw.errors import did_you_mean, listed, nearest, shown, unknown_key


@dataclass(frozen=True)
class Column:
    """One field of a table: text, or a number from `low` to `high`.

    A file may call it by its name or by one of `aliases`. If several text columns match, the
    earliest alias wins.
    """

    name: str
    aliases: tuple[str, ...] = ()
    text: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def rule(self) -> str:
        """The allowed range, in words."""
        if self.low == 0 and self.high > 1e20:
            return f"from 0 up to {self.high:g}"
        return "a finite number" if self.high == math.inf else f"between {self.low:g} and {self.high:g}"


def simplified(heading: str) -> str:
    """A heading without case, spaces and punctuation: "Height (m)" and "height_m" are the same."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


class Matcher:
    """Finds the expected columns in a header. `renamed` holds the headings that the spec names."""

    def __init__(self, columns: Sequence[Column], renamed: dict[str, str]) -> None:
        self._columns, self._renamed = columns, renamed
        claimed = {simplified(heading) for heading in renamed.values()}
        self._headings = {
            column.name: [simplified(renamed[column.name])]
            if column.name in renamed
            else [name for name in map(simplified, (column.name, *column.aliases)) if name not in claimed]
            for column in columns
            if renamed.get(column.name) != ""
        }

    def score(self, row: Sequence[str]) -> int:
        """How many of the expected columns this row names."""
        cells = {simplified(cell[:200]) for cell in row} - {""}
        return sum(not cells.isdisjoint(headings) for headings in self._headings.values())

    def match(self, header: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """Where each expected column stands, and the problems found."""
        cells, names = [simplified(cell) for cell in header], [column.name for column in self._columns]
        found: dict[str, int] = {}
        problems = [f"columns.{key}: {unknown_key(key, names)}" for key in self._renamed if key not in names]
        for column in self._columns:
            headings = self._headings.get(column.name, [])
            matches = [i for heading in dict.fromkeys(headings) for i, cell in enumerate(cells) if cell == heading]
            named = self._renamed.get(column.name)
            if named and any(header[i].strip() == named for i in matches):
                matches = [i for i in matches if header[i].strip() == named]
            elif column.text:
                matches = [i for i in matches if cells[i] == cells[matches[0]]]
            if len(matches) > 1:
                rivals = " and ".join(shown(header[i].strip()) for i in matches)
                mend = f'Rename one, or choose with columns = {{ {column.name} = "..." }}.'
                problems.append(f"the columns {rivals} could each be {column.name}. {mend}")
            elif matches:
                found[column.name] = matches[0]
            elif named:
                present = [cell.strip() for cell in header]
                mend = f"{did_you_mean(named, present)} The columns are: {listed(present, 20)}."
                problems.append(f"there is no column {shown(named)}.{mend}")
        return found, problems

    def near_misses(self, header: Sequence[str], found: dict[str, int]) -> list[str]:
        """Remarks on ignored columns whose names are close to those of missing ones."""
        missing = [name for name in self._headings if name not in found and len(name) > 3]
        ignored = [cell.strip() for i, cell in enumerate(header) if i not in found.values()]
        return [
            f'the column {shown(cell)} was ignored. If it is {name}, add columns = {{ {name} = "{cell}" }}.'
            for cell in ignored
            if (name := nearest(cell, missing, 0.75) or nearest(re.split(r"[\W_]", cell)[0] or "?", missing, 1))
        ]
