"""A table whose rows stand in the spec."""

from collections.abc import Sequence, Set
from functools import partial
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qnetfw.errors import shown, unknown_key
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.columns import Column, Found
from qnetfw.inputs.tables.converting import convert
from qnetfw.inputs.tables.options import Rows
from qnetfw.inputs.tables.table import ROWS_SHOWN, Table

_LARGEST = 1e300
"""A larger whole number is no float."""


def inline_table(rows: Rows, columns: Sequence[Column], key: str, named: Set[str]) -> Table:
    """Keys that are no field are problems, unless the spec has `named` them as columns."""
    table = Table(key, None, np.arange(1, len(rows) + 1))
    names = [column.name for column in columns]
    aliases = {alias: column.name for column in columns for alias in column.aliases}
    given = dict.fromkeys(name for row in rows for name in row)
    others = [name for name in given if name not in names]
    table.others = {name: partial(_values, rows, name) for name in others if name in named}
    for name in [name for name in others if name not in named][:ROWS_SHOWN]:
        row = next(i for i, row in enumerate(rows) if name in row)
        mend = f"unknown key. Did you mean {aliases[name]}?" if name in aliases else unknown_key(name, names)
        table.problems.append(f"{table.row_place(row)}: {name}: {mend}")
    table.found = {column.name: Found(column, heading=column.name) for column in columns if column.name in given}
    convert(table, {name: _cells(table, rows, found.column) for name, found in table.found.items()}, None, ".", {})
    return table


def _values(rows: Rows, name: str) -> NDArray[Any]:
    values = [row.get(name) for row in rows]
    if all(value is None or (isinstance(value, int | float) and abs(value) < _LARGEST) for value in values):
        return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)


def _cells(table: Table, rows: Rows, column: Column) -> Cells:
    values = [row.get(column.name) for row in rows]
    allowed, rule = ((str, int), "text, in quotes") if column.text else ((float, int), "a number")
    wrong = [
        value is not None and (type(value) not in allowed or (type(value) is int and abs(value) > _LARGEST))
        for value in values
    ]
    table.problems += table.flag(np.array(wrong), lambda i: f"{column.name} is {shown(values[i])}; it must be {rule}.")
    table.unreadable[column.name] = np.array(wrong)
    texts = ["" if value is None or bad else str(value) for value, bad in zip(values, wrong, strict=True)]
    return np.array(texts, StringDType())
