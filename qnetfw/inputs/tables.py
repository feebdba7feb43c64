"""Tables, inline or in files, as checked columns. Every problem names its file and row."""

import math
from collections import Counter
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import PurePath
from typing import Annotated, Any, Literal

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray
from pydantic import Field

from qnetfw import limits
from qnetfw.errors import SpecError, counted, did_you_mean, listed, shown, unknown_key
from qnetfw.inputs.columns import Column, Matcher
from qnetfw.inputs.files import Files
from qnetfw.inputs.numbers import STORED, Cells, read_numbers
from qnetfw.inputs.options import Options, either, invalid
from qnetfw.inputs.sheets import Row, Sheet, delimited_sheet, geojson_sheet, workbook_sheet
from qnetfw.inputs.text import decode
from qnetfw.model.arrays import Bools, Ints

_ROWS_SHOWN = 10
_BATCH = 20_000
_LONGEST_TEXT = 250
_OTHER = ""
"""The name under which a column that is no field is read."""


class FileFormat(Options):
    """A table's file, and what cannot be told from the file itself."""

    file: str
    """Path of a CSV, TSV, xlsx or GeoJSON file, relative to the spec's folder."""
    sheet: str | None = None
    """The sheet of a workbook, if several could be meant."""
    encoding: str | None = None
    """A text encoding other than UTF-8, UTF-16 or Windows-1252, such as "cp1251"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the numbers leave it open."""


class TableFile(FileFormat):
    """A table in a file."""

    columns: dict[str, str] = Field(default_factory=dict)
    """The file's heading for a field, such as `{ id = "Code" }`. An empty heading ignores that field."""


Rows = list[dict[str, Any]]


def _table_type(value: Any) -> Any:
    if isinstance(value, str | list):
        return str if isinstance(value, str) else Rows
    if isinstance(value, dict | TableFile):
        return TableFile
    raise invalid(((), f"is {shown(value)}; it must be a file's path, or a list of rows."))


TableSource = Annotated[str | Rows | TableFile, either(_table_type)]


@dataclass
class Table:
    """The columns found, as text or floats (NaN where empty), and the problems found so far."""

    key: str
    file: str | None
    row_numbers: Ints
    row_word: str = "row"
    columns: dict[str, Cells] = field(default_factory=dict)
    unreadable: dict[str, Bools] = field(default_factory=dict)
    """Cells that are NaN because they were wrong, not because they were empty."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    others: dict[str, Callable[[], NDArray[Any]]] = field(default_factory=dict)
    """For each heading that is no field, what reads its values. So a column that nobody wants costs nothing."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def place(self) -> str:
        """The table, as a message names it."""
        return f"{self.key} ({self.file})" if self.file else self.key

    def row_place(self, index: int) -> str:
        """One row, as a message names it."""
        return f"{self.key} ({self.file + ', ' if self.file else ''}{self.row_word} {self.row_numbers[index]})"

    def flag(self, rows: Bools, describe: Callable[[int], str]) -> list[str]:
        """A problem for each of the first few marked rows, and a count of the rest."""
        where = np.flatnonzero(rows)
        problems = [f"{self.row_place(i)}: {describe(i)}" for i in where[:_ROWS_SHOWN].tolist()]
        if len(where) > _ROWS_SHOWN:
            problems.append(f"{self.place}: the same in {counted(len(where) - _ROWS_SHOWN, 'more row')}.")
        return problems

    def empty(self, name: str) -> Bools:
        """The rows that have no value for a numeric column."""
        if name not in self.columns:
            return np.ones(len(self), bool)
        empty: Bools = np.isnan(self.columns[name]) & ~self.unreadable[name]
        return empty


def read_table(
    source: str | Rows | TableFile, columns: tuple[Column, ...], key: str, files: Files, max_rows: int
) -> Table:
    """Read the table at the spec's `key`. Raises `SpecError` only if there are no rows to look at."""
    if isinstance(source, list):
        return _inline_table(source, columns, key, files.named_columns)
    file = TableFile(file=source) if isinstance(source, str) else source
    return files.cached((repr(file), columns, key), lambda: _file_table(file, columns, key, files, max_rows))


def _inline_table(rows: Rows, columns: Sequence[Column], key: str, named: Set[str]) -> Table:
    table = Table(key, None, np.arange(1, len(rows) + 1))
    names = [column.name for column in columns]
    aliases = {alias: column.name for column in columns for alias in column.aliases}
    given = dict.fromkeys(name for row in rows for name in row)
    others = [name for name in given if name not in names]
    table.others = {name: partial(_inline_values, rows, name) for name in others if name in named}
    for name in [name for name in others if name not in named][:_ROWS_SHOWN]:
        row = next(i for i, row in enumerate(rows) if name in row)
        mend = f"unknown key. Did you mean {aliases[name]}?" if name in aliases else unknown_key(name, names)
        table.problems.append(f"{table.row_place(row)}: {name}: {mend}")
    cells = {column.name: _inline_cells(table, rows, column) for column in columns if column.name in given}
    _fill(table, cells, columns, None, ".")
    return table


def _inline_values(rows: Rows, name: str) -> NDArray[Any]:
    values = [row.get(name) for row in rows]
    if all(value is None or (isinstance(value, int | float) and abs(value) < 1e300) for value in values):
        return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)


def _inline_cells(table: Table, rows: Rows, column: Column) -> Cells:
    values = [row.get(column.name) for row in rows]
    allowed, rule = ((str, int), "text, in quotes") if column.text else ((float, int), "a number")
    wrong = [
        value is not None and (type(value) not in allowed or (type(value) is int and abs(value) > 1e300))
        for value in values
    ]
    table.problems += table.flag(np.array(wrong), lambda i: f"{column.name} is {shown(values[i])}; it must be {rule}.")
    table.unreadable[column.name] = np.array(wrong)
    texts = ["" if value is None or bad else str(value) for value, bad in zip(values, wrong, strict=True)]
    return np.array(texts, StringDType())


def _file_table(file: TableFile, columns: Sequence[Column], key: str, files: Files, max_rows: int) -> Table:
    matcher = Matcher(columns, file.columns)
    table = Table(key, file.file, np.empty(0, np.intp))
    sheet = _open(file, matcher, table, files)
    found, problems = matcher.match(sheet.header)
    if not any(sheet.header):
        problems = ["the file holds no rows."]
    elif not found and not problems:
        expected = [column.name for column in columns]
        mend = did_you_mean(sheet.header[0], expected) or ' Name them with columns = { id = "...", ... }.'
        problems = [f"no row is a header with any of {listed(expected)}; found {listed(sheet.header)}.{mend}"]
    if problems:
        raise SpecError(f"{table.place}: {problem}" for problem in problems)
    table.notes += [f"{table.place}: {remark}" for remark in matcher.near_misses(sheet.header, found)]
    _fill(table, _collect(sheet, found, table, max_rows, {}), columns, sheet.delimiter, file.decimal)

    def read_other(position: int) -> NDArray[Any]:
        again = Table(key, file.file, np.empty(0, np.intp))
        cells = _collect(_open(file, matcher, again, files), found, again, max_rows, {_OTHER: position})
        return _other_values(cells, columns, delimiter, file.decimal)

    delimiter, headings = sheet.delimiter, [heading.strip() for heading in sheet.header]
    uses = Counter(headings)
    for position, heading in enumerate(headings):
        if heading and uses[heading] == 1 and position not in found.values():
            table.others[heading] = partial(read_other, position)
    return table


def _other_values(
    cells: dict[str, Cells], columns: Sequence[Column], delimiter: str | None, decimal: str | None
) -> NDArray[Any]:
    """Numbers if every filled cell is one, and otherwise text. The fields' numbers help to settle the decimal mark."""
    numeric = {each.name: (cells[each.name], each.high) for each in columns if each.name in cells and not each.text}
    numbers = read_numbers(numeric | {_OTHER: (cells[_OTHER], math.inf)}, delimiter, decimal)[_OTHER]
    if (np.isfinite(numbers.values) | numbers.missing).all():
        return numbers.values
    return np.strings.lstrip(cells[_OTHER], STORED).astype(object)


def _open(file: TableFile, matcher: Matcher, table: Table, files: Files) -> Sheet:
    suffix = PurePath(file.file).suffix.lower()
    geojson = suffix in (".geojson", ".json")
    data = files.read(file.file, table.key, limits.MAX_DOCUMENT_BYTES if geojson else limits.MAX_TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SpecError(f"{table.place}: an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\3\4"):
        return workbook_sheet(data, file.sheet, matcher.score, table.place)
    text, notes = decode(data, table.place, file.encoding)
    table.notes += notes
    return geojson_sheet(text, table.place) if geojson else delimited_sheet(text, matcher.score, table.place)


def _collect(
    sheet: Sheet, found: dict[str, int], table: Table, max_rows: int, optional: dict[str, int]
) -> dict[str, Cells]:
    """The wanted cells of the rows that are not empty. A row may end before the `optional` ones.

    Sets the table's row numbers.
    """
    needed, found = max(found.values()) + 1, found | optional
    width = max(i + 1 for i, heading in enumerate(sheet.header) if heading.strip() or i == 0)
    batches, numbers = [np.empty((0, len(found)), StringDType())], [table.row_numbers]
    first = sheet.first_row
    table.row_word = sheet.row_word
    while rows := list(islice(sheet.rows, _BATCH)):
        if set(map(len, rows)) != {width}:
            table.row_numbers = np.arange(first, first + len(rows))
            rows = _evened(rows, width, needed, table)
        try:
            cells = np.array(rows, StringDType())
        except UnicodeError:
            raise SpecError(f"{table.place}: holds a character that is not text.") from None
        wanted = np.strings.strip(cells[:, list(found.values())])
        filled = (wanted != "").any(axis=1)
        filled[~filled] = (np.strings.strip(cells[~filled]) != "").any(axis=1)
        batches.append(wanted[filled])
        numbers.append(first + np.flatnonzero(filled))
        first += len(rows)
        if sum(map(len, numbers)) > max_rows:
            raise SpecError(f"{table.place}: has more rows than the limit of {max_rows:,}.")
    table.row_numbers = np.concatenate(numbers)
    return {name: np.concatenate([batch[:, i] for batch in batches]) for i, name in enumerate(found)}


def _evened(rows: list[Row], width: int, needed: int, table: Table) -> list[Row]:
    """Rows padded to one width. A row whose cells may have slipped into other columns is a problem."""
    slipped = [
        bool("".join(row if len(row) < needed else row[width:]).strip()) if len(row) != width else False for row in rows
    ]
    table.problems += table.flag(
        np.array(slipped),
        lambda i: (
            f"has {counted(len(rows[i]), 'cell')}, but the header has {width}."
            + (" Put quotes around a cell that holds the separator." if len(rows[i]) > width else "")
        ),
    )
    blank = [""] * width
    return [blank if bad else (row + blank)[:width] for row, bad in zip(rows, slipped, strict=True)]


def _fill(
    table: Table,
    cells: dict[str, Cells],
    columns: Sequence[Column],
    delimiter: str | None,
    decimal: str | None,
) -> None:
    present = [column for column in columns if column.name in cells]
    numeric = {column.name: (cells[column.name], column.high) for column in present if not column.text}
    numbers = read_numbers(numeric, delimiter, decimal)

    def fill(column: Column, name: str, text: Cells) -> None:
        if column.text:
            long = np.strings.str_len(text) > _LONGEST_TEXT
            table.problems += table.flag(long, lambda _: f"{name} is longer than {_LONGEST_TEXT} characters.")
            table.columns[name] = text
            return
        values, ambiguous = numbers[name].values, numbers[name].ambiguous
        unread = ~np.isfinite(values) & ~numbers[name].missing
        outside = ~unread & ((values < column.low) | (values > column.high))
        mend = 'Give the table as { file = "...", decimal = "," } or with decimal = ".".'
        swapped = " Are latitude and longitude swapped?" if name == "latitude" else ""
        table.problems += [
            *table.flag(ambiguous, lambda i: f"{name} is {text[i]}, which can be read two ways. {mend}"),
            *table.flag(unread & ~ambiguous, lambda i: f"{name} is {shown(text[i])}; it must be a finite number."),
            *table.flag(outside, lambda i: f"{name} is {text[i]}; it must be {column.rule}.{swapped}"),
        ]
        table.unreadable[name] = unread | outside | table.unreadable.get(name, False)
        table.columns[name] = np.where(table.unreadable[name], np.nan, values)

    for column in present:
        fill(column, column.name, cells[column.name] if delimiter else np.strings.lstrip(cells[column.name], STORED))
