"""A square matrix with sites' ids along its top and its side, as rows of two ends and a value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qnetfw.inputs.tables.cells import MISSING
from qnetfw.inputs.tables.sheet import STORED, Row, Sheet
from qnetfw.model.arrays import Ints

_MOST_TITLES = 10
_NOTHING = re.compile(rf"{STORED}?(-|[+-]?0+([.,]0*)?)")


@dataclass(frozen=True, eq=False)
class Matrix:
    """The `rows` have an id, and a cell for each of the `ids`. The `caption` is the text above and in the corner."""

    caption: str
    ids: Row
    rows: list[Row]
    numbers: list[int]
    """Of those rows in the file."""

    def entries(self, missing: list[str]) -> tuple[Iterator[Row], Ints]:
        """A row for each cell that holds something, and the file's row that it stands in."""
        texts = {cell for row in self.rows for cell in row[1:]}
        empty = {cell for cell in texts if _name(cell) in (*MISSING, *missing) or _NOTHING.fullmatch(cell.strip())}
        filled = [[i for i, cell in enumerate(row[1:]) if cell not in empty] for row in self.rows]
        entries = ([row[0], self.ids[i], row[i + 1]] for row, own in zip(self.rows, filled, strict=True) for i in own)
        return entries, np.repeat(self.numbers, list(map(len, filled)))


def find_matrix(sheet: Sheet, top: list[Row], start: int) -> Matrix | None:
    """If the sheet is one: its rows have the names of its columns. `top` has its first rows, from `start` on."""
    if sheet.headings is not None:
        return _square([], sheet.headings, sheet.rows(0), 1)
    for index, (header, below) in enumerate(pairwise(top[:_MOST_TITLES])):
        if below and _name(below[0]) and _name(below[0]) in map(_name, header):
            rows = sheet.rows(start + index)
            return _square(top[:index], next(rows), rows, start + index + 2)
    return None


def _square(titles: list[Row], header: Row, below: Iterator[Row], first_number: int) -> Matrix | None:
    names = list(map(_name, header))
    while names and not names[-1]:
        names.pop()
    known, rows, numbers = set(names), list[Row](), list[int]()
    for number, row in enumerate(below, first_number):
        if not any(cell.strip() for cell in row):
            continue
        if _name(row[0]) not in known or len(rows) == len(names):
            return None
        rows.append(row)
        numbers.append(number)
    corner, ids = names[: len(names) - len(rows)], names[len(names) - len(rows) :]  # R writes no corner.
    is_square = len(corner) <= 1 < len(rows) == len(set(ids)) and {_name(row[0]) for row in rows} == set(ids)
    if not is_square or any(cell.strip() for row in rows for cell in row[len(ids) + 1 :]):
        return None
    caption = " ".join(cell.strip() for row in (*titles, corner) for cell in row if cell.strip())
    return Matrix(caption, ids, [row[: len(ids) + 1] for row in rows], numbers)


def _name(cell: str) -> str:
    return cell.strip().lstrip(STORED)
