"""Tables whose rows each join two sites: the sites that a row names, and rows with the same two."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnetfw.errors import counted, shown
from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.options import TableFile
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools, Ints, Texts
from qnetfw.topologies import sites

Repeats = Literal["sum", "max"]


class EndsFile(TableFile):
    """A table of pairs or fibres in a file."""

    repeats: Repeats | None = None
    """For [rows with the same two ends](pairs.md#the-tables): add them up, or take the largest."""


def end_columns(site: str) -> tuple[Column, Column]:
    """`a` and `b`, each a "user" or a "station"."""
    first = Column("a", (f"{site}_a", f"{site}_1", "from", "source"), text=True)
    return first, Column("b", (f"{site}_b", f"{site}_2", "to", "target", "destination"), text=True)


@dataclass(frozen=True, eq=False)
class Ends:
    """The `rows` of a table that count, with their ends. Rows with the same two make one entry."""

    rows: Ints
    a: Ints
    b: Ints
    entry: Ints
    """Of each of those rows, numbered in the order in which they first appear."""

    @property
    def firsts(self) -> Ints:
        """For each entry, its first among the rows."""
        return np.unique(self.entry, return_index=True)[1]

    @property
    def count(self) -> int:
        return int(self.entry.max(initial=-1)) + 1


def named_ends(table: Table, ids: Texts, owner: Table | None, problems: list[str], notes: list[str]) -> list[Ints]:
    """The sites that the columns `a` and `b` name; −1 for one that is unknown or was left out of its `owner`."""
    a, b = (sites.link_ends(table, end, ids, owner, problems) for end in "ab")
    if orphans := int(((a < 0) | (b < 0)).sum()):
        notes.append(f"{table.place}: left out {counted(orphans, 'row')} of the sites that were left out.")
    return [a, b]


def joined(
    table: Table, ends: list[Ints], value: str, ids: Texts, repeats: Repeats | None, problems: list[str]
) -> Ends:
    """The rows that join two sites. One that joins a site with itself is passed over if its `value` is 0."""
    a, b = ends
    known = (a >= 0) & (b >= 0)
    is_loop = known & (a == b) & (table.numbers(value) != 0)
    problems += table.flag(is_loop, lambda row: f"joins {shown(ids[a[row]])} with itself. Name two sites.")
    rows = np.flatnonzero(known & (a != b))
    first = sites.first_occurrences((np.minimum(a, b) * len(ids) + np.maximum(a, b))[rows])
    is_repeat: Bools = first != np.arange(len(rows))
    if repeats is None and is_repeat.any():
        row, earlier = rows[is_repeat.argmax()], rows[first[is_repeat.argmax()]]
        names = f"{shown(ids[a[row]])} and {shown(ids[b[row]])}"
        subject = f"{names} are joined in {table.row_word} {table.row_numbers[earlier]} too"
        more = f", and {is_repeat.sum() - 1:,} more repeat an earlier one" * bool(is_repeat.sum() > 1)
        problems.append(f"{table.row_place(row)}: {subject}{more}; their order does not matter. {_repeats_mend(table)}")
    return Ends(rows, a[rows], b[rows], np.unique(first, return_inverse=True)[1])


def _repeats_mend(table: Table) -> str:
    if table.file is None:
        return "Make one row of them."
    adding, largest = (table.mend(f'repeats = "{how}"') for how in ("sum", "max"))
    return f"If they add up, set {adding}. If they say the same twice, or the largest counts, set {largest}."
