"""Marks in cells: those for missing values, those that stand for a value, and flags."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qnetfw.inputs.formats.sheet import STORED
from qnetfw.inputs.tables.numbers import Cells
from qnetfw.inputs.tables.options import ColumnSource, Value
from qnetfw.model.arrays import Bools, Floats

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def each_distinct(function: Callable[[str], Any], cells: Cells, dtype: Any = float) -> Cells:
    """The function of each cell, called once for each distinct one."""
    import pandas as pd

    codes, texts = pd.factorize(cells.astype(object))
    results: Cells = np.array([function(text) for text in texts], dtype)[codes]
    return results


def as_number(value: Value) -> float:
    """A spec's value or a cell as a number, or NaN."""
    text = str(value).strip()
    return float(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else math.nan


def is_among(cells: Cells, values: Sequence[Value]) -> Bools:
    """Whether each cell is one of the values: a text as it is, and a number however it is written."""
    texts = {value.strip() for value in values if isinstance(value, str)}
    numbers = {value for value in values if not isinstance(value, str)}
    return each_distinct(lambda cell: cell in texts or as_number(cell) in numbers, cells, bool)


def marks_of(source: ColumnSource, missing: Sequence[Value]) -> dict[str, str]:
    """The cells that stand for something else, each with the cell to read in its place."""
    replacements = {
        text.strip(): f"{STORED}{value}" if isinstance(value, float) else str(value)
        for text, value in source.replace.items()
    }
    return {str(mark).strip(): "" for mark in missing} | replacements


def cleaned(cells: Cells, marks: dict[str, str], flags: str) -> Cells:
    """Cells with the marks put right, and the flags dropped. A mark may carry a flag too."""

    def clean(cell: str) -> str:
        text = cell.lstrip(STORED)
        bare = text.strip(flags).strip()
        if text in marks or bare in marks:
            return marks[text if text in marks else bare]
        return cell if bare == text else bare

    return each_distinct(clean, cells, cells.dtype) if marks or flags else cells


def with_same_numbers(cells: Cells, original: Cells, values: Floats, marks: dict[str, str]) -> Cells:
    """Also put right the cells whose `values` are a mark's number, such as 999.00 for 999."""
    cells, untouched = cells.copy(), ~is_among(np.strings.lstrip(original, STORED), list(marks))
    for text, replacement in marks.items():
        cells[untouched & (values == as_number(text))] = replacement
    return cells
