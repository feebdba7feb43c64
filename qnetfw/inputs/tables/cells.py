"""What cells say: numbers, with decimal commas and thousands separators and without guessing; and marks and flags."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.inputs.tables.options import ColumnSource, Value
from qnetfw.inputs.tables.sheet import STORED
from qnetfw.model.arrays import Bools, Floats

Cells = NDArray[Any]

MISSING = ("", "NA", "N/A", "n/a", "null", "NULL", "None", "#N/A")

_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, other in _OTHER_MARK.items()
}

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where a cell is missing, ambiguous or no number."""

    values: Floats
    missing: Bools
    ambiguous: Bools


def read_numbers(
    columns: dict[str, tuple[Cells, float]], delimiter: str | None, decimal: str | None
) -> dict[str, Numbers]:
    """Read a table's numeric columns, each given with the largest magnitude that it allows.

    "1,234" and "1.234" can be read two ways. They follow `decimal` if it is given, or else the table's
    other numbers, or else the convention of its delimiter. If none of these settles it, they are ambiguous.
    """
    stored = {name: np.strings.startswith(cells, STORED) for name, (cells, _) in columns.items()}
    if not any(each.any() for each in stored.values()):
        return _written_numbers(columns, delimiter, decimal)
    written = {name: (np.where(stored[name], "0", cells), largest) for name, (cells, largest) in columns.items()}
    result = _written_numbers(written, delimiter, decimal)
    for name, (cells, _) in columns.items():
        result[name].values[stored[name]] = _plain_numbers(np.strings.lstrip(cells[stored[name]], STORED)).values
    return result


def point_is_assumed(columns: dict[str, tuple[Cells, float]], delimiter: str | None) -> str | None:
    """A number such as 20.000, if only custom says that its point is decimal. Tabs part cells in every country."""
    if delimiter in (None, ",", ";"):
        return None
    example = None
    for cells, largest in columns.values():
        for text in cells[(np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)]:
            mark = _decimal_mark(text, largest)
            if mark in (".", ",", ",?"):
                return None
            example = example or (text if mark == ".?" else None)
    return example


def _written_numbers(
    columns: dict[str, tuple[Cells, float]], delimiter: str | None, decimal: str | None
) -> dict[str, Numbers]:
    point_is_decimal = decimal == "." or (decimal is None and delimiter not in (";", None))
    if point_is_decimal or not any((np.strings.find(cells, ".") >= 0).any() for cells, _ in columns.values()):
        with contextlib.suppress(ValueError):
            return {name: _plain_numbers(cells) for name, (cells, _) in columns.items()}
    distinct = {name: np.unique(cells, return_inverse=True) for name, (cells, _) in columns.items()}
    texts = {
        name: [_SPACED_THOUSANDS.sub("", text).replace("−", "-") for text in distinct[name][0].tolist()]
        for name in columns
    }
    marks = {name: [_decimal_mark(text, columns[name][1]) for text in texts[name]] for name in columns}
    settled = _settle({mark for column in marks.values() for mark in column}, delimiter)
    result = {}
    for name, (cells, _) in columns.items():
        chosen = [decimal or settled.get(mark) for mark in marks[name]]
        values = np.array(list(map(_number, texts[name], chosen)), float)
        ambiguous = np.array([mark is None for mark in chosen], bool)
        inverse = distinct[name][1]
        result[name] = Numbers(values[inverse], is_missing(cells), ambiguous[inverse])
    return result


def is_missing(cells: Cells) -> Bools:
    """Which cells are empty, or hold a word that every program uses for that."""
    missing: Bools = np.logical_or.reduce([cells == word for word in MISSING])
    return missing


def _plain_numbers(cells: Cells) -> Numbers:
    none = missing = np.zeros(len(cells), bool)
    with np.errstate(over="ignore"):
        try:
            values = cells.astype(float)
        except ValueError:
            missing = is_missing(cells)
            values = np.full(len(cells), np.nan)
            values[~missing] = cells[~missing].astype(float)
    return Numbers(values, missing, none)


def _decimal_mark(text: str, largest: float) -> str:
    """The mark that this number must be using; with "?" if its one mark may separate thousands."""
    either = _EITHER_WAY.fullmatch(text)
    if either:
        return either[1] + ("?" if abs(int(text.replace(either[1], ""))) <= largest else "")
    fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return fits[0] if len(fits) == 1 else ""


def _settle(marks: set[str], delimiter: str | None) -> dict[str, str]:
    settled = {"": ".", ".": ".", ",": ","}
    certain = marks & {".", ","}
    if len(certain) == 1:
        settled[".?"] = settled[",?"] = certain.pop()
    elif delimiter and not certain and not marks >= {".?", ",?"}:
        settled.update({",?": ","} if delimiter == ";" else {".?": "."})
    return settled


def _number(text: str, mark: str | None) -> float:
    if mark is None or not _NUMBER[mark].fullmatch(text):
        return math.nan
    try:
        return float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
    except ValueError:
        return math.nan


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
