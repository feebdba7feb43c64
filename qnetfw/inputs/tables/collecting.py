"""The wanted cells of the rows that are filled, and that `where` selects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.dtypes import StringDType

from qnetfw import limits
from qnetfw.errors import SpecError, counted, listed, shown
from qnetfw.inputs.tables.cells import Cells, is_among
from qnetfw.inputs.tables.columns import absence, positions_of
from qnetfw.inputs.tables.headers import Body
from qnetfw.inputs.tables.options import TableFile, Value
from qnetfw.inputs.tables.sheet import NEVER_COMPUTED, STORED, UNCOMPUTED, RecordSheet, Row
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools, Ints

_BATCH_CELLS = 200_000
_VALUES_SHOWN = 12
_BEFORE_DIGITS = f" +-.,<>~$€£{STORED}"


@dataclass(frozen=True, eq=False)
class Collected:
    """Cells by their position in a row. A row that ends too early has only empty ones, and is `short`."""

    cells: dict[int, Cells]
    row_numbers: Ints
    short: Bools
    ruled_out: dict[int, Cells]
    """The cells of the rows that `where` rules out."""
    with_numbers: set[int]
    """The other positions at which some cell starts with a number."""


def collect(body: Body, positions: list[int], file: TableFile, table: Table, max_rows: int) -> Collected:
    """Read the body to its end. Adds to the table's problems and notes."""
    most = limits.MAX_LINKS if file.where else max_rows
    if body.sheet.has_more_rows(body.start, most + body.first_row - 1 - body.start):
        raise _too_many(table, most)
    selection = _Selection(body, file, table)
    batches: list[Cells] = [np.empty((0, len(positions)), StringDType())]
    numbers, short = [np.empty(0, np.intp)], [np.empty(0, bool)]
    count, ruled_out, with_numbers = 0, batches[:], set[int]()
    for cells, row_numbers, is_short in _batches(body, selection.positions, file, table):
        kept = selection.kept(cells) | is_short
        batches.append(np.strings.strip(cells[:, positions][kept]))
        if file.where and "id" in body.found:
            ruled_out.append(np.strings.strip(cells[:, positions][~kept]))
        others = set(range(cells.shape[1])) - with_numbers - {*positions, *selection.positions}
        with_numbers |= {position for position in others if _has_number(cells[:, position], kept)}
        numbers.append(row_numbers[kept] if body.numbers is None else body.numbers[row_numbers[kept]])
        short.append(is_short[kept])
        if (count := count + len(numbers[-1])) > max_rows:
            raise _too_many(table, max_rows)
    selection.report()

    def columns(parts: list[Cells]) -> dict[int, Cells]:
        return {position: np.concatenate([part[:, i] for part in parts]) for i, position in enumerate(positions)}

    return Collected(columns(batches), np.concatenate(numbers), np.concatenate(short), columns(ruled_out), with_numbers)


def _has_number(cells: Cells, rows: Bools) -> bool:
    first = np.strings.lstrip(cells, _BEFORE_DIGITS).astype("U1")
    return bool(((np.strings.isdigit(first) | (first == UNCOMPUTED)) & rows).any())


def _too_many(table: Table, most: int) -> SpecError:
    return SpecError(table.fault(f"has more rows than the limit of {most:,}."))


def _batches(body: Body, selecting: list[int], file: TableFile, table: Table) -> Iterator[tuple[Cells, Ints, Bools]]:
    """Rows of one width, their numbers, and which are short. A row whose cells may have slipped is a problem."""
    needed = max(*(each.position for each in body.found.values()), *selecting, 0) + 1
    width = max(needed, *(i + 1 for i, heading in enumerate(body.headings) if heading.strip()))
    width = width if body.sheet.delimiter else max(width, len(body.headings))
    first, blank = body.first_row, [""] * width
    while rows := list(islice(body.rows, max(1, _BATCH_CELLS // width))):
        numbers, short = np.arange(first, first + len(rows)), np.zeros(len(rows), bool)
        first += len(rows)
        if set(map(len, rows)) != {width}:
            slipped = _slipped(rows, needed, width) if body.sheet.delimiter else short
            if file.gaps == "skip":
                short = slipped & np.array([len(row) < needed for row in rows])
            _flag_slipped(rows, slipped & ~short, width, replace(table, row_numbers=numbers))
            rows = [blank if bad else (row + blank)[:width] for row, bad in zip(rows, slipped, strict=True)]
        try:
            yield np.array(rows, StringDType()), numbers, short
        except UnicodeError:
            raise SpecError(table.fault("holds a character that is not text.")) from None


def _slipped(rows: list[Row], needed: int, width: int) -> Bools:
    return np.array([bool("".join(row if len(row) < needed else row[width:]).strip()) for row in rows])


def _flag_slipped(rows: list[Row], slipped: Bools, width: int, batch: Table) -> None:
    def describe(i: int) -> str:
        mend = " Put quotes around a cell that holds the separator." if len(rows[i]) > width else batch.skipping_mend
        return f"has {counted(len(rows[i]), 'cell')}, but the header has {width}.{mend}"

    if len(batch.problems) < limits.MAX_PROBLEMS:
        batch.problems.extend(batch.flag(slipped, describe))


class _Selection:
    """Passes over empty rows, repeats of the header, and the rows that `where` rules out; and counts them."""

    def __init__(self, body: Body, file: TableFile, table: Table) -> None:
        self._table = table
        self._fields = [each.position for each in body.found.values()]
        can_repeat = file.header is not False and body.sheet.headings is None and body.numbers is None
        self._header = [body.headings[i].strip() for i in self._fields] if can_repeat else None
        self._header_is_words = not any(heading.lstrip(STORED)[:1].isdigit() for heading in self._header or ())
        self._wanted: dict[int, list[Value]] = {}
        for heading, values in file.where.items():
            if not (positions := positions_of(heading, body.headings)):
                raise SpecError(table.fault(f"where: {absence(heading, body.headings)}"))
            self._wanted[positions[0]] = values if isinstance(values, list) else [values]
        self._headings = body.headings
        self._every_row_counts = isinstance(body.sheet, RecordSheet)  # A feature without a name is still one.
        self._seen: dict[int, dict[str, None]] = {position: {} for position in self._wanted}
        self._filled = self._kept = self._repeats = 0

    @property
    def positions(self) -> list[int]:
        """The columns that `where` looks at."""
        return list(self._wanted)

    def kept(self, cells: Cells) -> Bools:
        """Which rows of a batch belong to the table."""
        fields = np.strings.strip(cells[:, self._fields])
        kept: Bools = (fields != "").any(axis=1) | self._every_row_counts
        kept[~kept] = (np.strings.strip(cells[~kept]) != "").any(axis=1)
        if self._header is not None and self._header_is_words:
            repeats = (fields == np.array(self._header, StringDType())).all(axis=1)
            self._repeats += int(repeats.sum())
            kept &= ~repeats
        self._filled += int(kept.sum())
        for position, values in self._wanted.items():
            column = np.strings.lstrip(np.strings.strip(cells[:, position]), STORED)
            if (np.strings.startswith(column, UNCOMPUTED) & kept).any():
                heading = shown(self._headings[position].strip())
                raise SpecError(self._table.fault(f"where: the column {heading} has {NEVER_COMPUTED}"))
            if len(self._seen[position]) <= _VALUES_SHOWN:
                self._seen[position] |= dict.fromkeys(column[kept].tolist())
            kept &= is_among(column, values)
        self._kept += int(kept.sum())
        return kept

    def report(self) -> None:
        """Note what was passed over, and refuse a `where` that keeps nothing."""
        if self._repeats:
            self._table.note(f"passed over {counted(self._repeats, 'repeat')} of the header.")
        if self._filled and not self._kept:
            present = [
                f"{self._headings[position].strip()} has {listed([shown(each) for each in seen], _VALUES_SHOWN)}"
                for position, seen in self._seen.items()
                if seen
            ]
            raise SpecError(self._table.fault(f"where keeps no row. {'; '.join(present)}."))
        if self._wanted:
            self._table.note(f"where keeps {self._kept:,} of {counted(self._filled, 'row')}.")
