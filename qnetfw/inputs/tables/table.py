"""A table that has been read. Every problem names its file and row."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.errors import Fault, counted
from qnetfw.inputs.readings import Reading, spelt_keys
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.columns import Found
from qnetfw.inputs.tables.sheet import HeightZero, RowTrait
from qnetfw.model.arrays import Bools, Floats, Ints

ROWS_SHOWN = 10
_COLUMNS_TRIED = 8
Join = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass
class Table:
    """The columns found, as text or floats (NaN where empty), and the problems found so far."""

    key: str
    file: str | None
    row_numbers: Ints
    row_word: str = "row"
    is_bare_path: bool = False
    """The spec gives only the path, and has no table to add keys to."""
    missing: tuple[str, ...] = ()
    """The spec's marks for missing values, which a mend must keep."""
    columns: dict[str, Cells] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    """What each numeric column was multiplied by."""
    unreadable: dict[str, Bools] = field(default_factory=dict)
    """Cells that are NaN because they were wrong, not because they were empty."""
    found: dict[str, Found] = field(default_factory=dict)
    """Where in the file each column stands."""
    height_zero: HeightZero | None = None
    """What the file says that height_m is measured from."""
    traits: dict[RowTrait, Ints] = field(default_factory=dict)
    """The numbers of the rows that have each."""
    unread: dict[str, Cells] = field(default_factory=dict)
    """The texts of each numeric column that has some which are no numbers."""
    ruled_out: Cells = field(default_factory=lambda: np.empty(0, object))
    """The ids of the rows that `where` has left out."""
    left_out: dict[str, Cells] = field(default_factory=dict)
    """The cells of the rows that `gaps = "skip"` has left out."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    others: dict[str, Callable[[], NDArray[Any]]] = field(default_factory=dict)
    """For each heading that is no field, what reads its values. So a column that nobody wants costs nothing."""
    headings: tuple[str, ...] = ()
    """All of its file's."""
    about: Mapping[str, str] = field(default_factory=dict)
    """What its file says of the table as a whole, by name."""
    demand_units: str | None = None
    """Either "pairs/s" or "bit/s", if its demands name one."""
    crs: str | None = None
    """The system of its coordinates, if the spec or the file names one."""
    lines: Cells | None = None
    """For a layout with lines: each row's geometry, as text."""
    reading: Reading | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def place(self) -> str:
        """The table, as a message names it."""
        return f"{self.key} ({self.file})" if self.file else self.key

    def row_place(self, index: int) -> str:
        """One row, as a message names it."""
        return f"{self.key} ({self._where(index)})"

    def _where(self, index: int) -> str:
        return f"{self.file + ', ' if self.file else ''}{self.row_word} {self.row_numbers[index]}"

    def fault(self, cause: str, lacks: str | None = None) -> Fault:
        """A problem of the whole table."""
        return Fault(self.key, cause, self.file or "", lacks)

    def note(self, text: str) -> None:
        """Add a note on the whole table."""
        self.notes.append(f"{self.place}: {text}")

    def mend(self, *keys: str) -> str:
        """Keys to give the table, as a message spells them."""
        return spelt_keys(keys, self.file if self.is_bare_path else None)

    @property
    def skipping_mend(self) -> str:
        """A sentence for a row that lacks a value."""
        skip = self.mend('gaps = "skip"')
        return f" To leave such rows out, set {skip}." if self.file else ""

    def flag(
        self, rows: Bools, describe: Callable[[int], str], kinds: Cells | None = None, lacks: str | None = None
    ) -> list[str]:
        """A problem for each of the first few marked rows, and a count of the rest. Of `kinds`, one each is shown."""
        import pandas as pd

        where = np.flatnonzero(rows)
        firsts = where if kinds is None else where[~pd.Series(kinds[where].astype(object)).duplicated().to_numpy()]
        problems: list[str] = [
            Fault(self.key, describe(i), self._where(i), lacks) for i in firsts[:ROWS_SHOWN].tolist()
        ]
        if len(where) > len(problems):
            problems.append(self.fault(f"the same in {counted(len(where) - len(problems), 'more row')}.", lacks))
        return problems

    def flag_alike(self, rows: Bools, fault: str, lacks: str | None = None) -> list[str]:
        """Like `flag`, with the same words for each row."""
        return self.flag(rows, lambda _: fault, lacks=lacks)

    def has(self, trait: RowTrait) -> Bools:
        """Which rows have it."""
        return np.isin(self.row_numbers, self.traits.get(trait, ()))

    def numbers(self, name: str) -> Floats:
        """A numeric column, or NaN if the table lacks it."""
        return self.columns.get(name, np.full(len(self), np.nan))

    def empty(self, name: str) -> Bools:
        """The rows that have no value for a numeric column."""
        if name not in self.columns:
            return np.ones(len(self), bool)
        empty: Bools = np.isnan(self.columns[name]) & ~self.unreadable[name]
        return empty

    def only(self, rows: Bools) -> "Table":
        """The same with just these rows' values."""

        def of_rows(read: Callable[[], NDArray[Any]]) -> NDArray[Any]:
            return read()[rows]

        by_row = {name: getattr(self, name) for name in ("columns", "unreadable", "unread")}
        kept: dict[str, Any] = {name: {k: v[rows] for k, v in own.items()} for name, own in by_row.items()}
        others = {heading: partial(of_rows, read) for heading, read in self.others.items()}
        return replace(self, row_numbers=self.row_numbers[rows], others={**others}, **kept)

    def first_others(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """The first few other columns of a file, among which a message may look for a mend."""
        return ((heading, read()) for heading, read in islice(self.others.items(), _COLUMNS_TRIED if self.file else 0))


class OtherColumns(Mapping[str, NDArray[Any]]):
    """By heading: floats with NaN where a cell is empty, or else text. Each is read when it is first asked for."""

    def __init__(self, table: Table, rows: Ints | None = None, join: Join | None = None) -> None:
        """Each entry has one of the `rows`; or, if several make an entry, `join` gives its value from theirs."""
        self._table, self._join = table, join
        self._rows = np.arange(len(table)) if rows is None else rows
        self.used: dict[str, NDArray[Any]] = {}
        """The columns that have been asked for."""

    def __getitem__(self, heading: str) -> NDArray[Any]:
        if heading not in self.used:
            values = self._table.others[heading]()
            values = values[self._rows] if self._join is None else self._join(values)
            values.setflags(write=False)
            self.used[heading] = values
        return self.used[heading]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.others)

    def __len__(self) -> int:
        return len(self._table.others)

    def place(self, index: int) -> str:
        """The row of a site or link, as a message names it."""
        return self._table.row_place(self._rows[index])
