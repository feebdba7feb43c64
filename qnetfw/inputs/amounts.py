"""An option that is one number for all stations, users or links, or a column of their table."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw.errors import SpecError, counted, did_you_mean, listed, shown
from qnetfw.inputs.options import Options, either
from qnetfw.inputs.tables.table import OtherColumns
from qnetfw.limits import MAX_RATE
from qnetfw.model.arrays import Floats
from qnetfw.model.network import Network

_ROWS_SHOWN = 10
_FIELDS = {"station": ("capacity",), "user": ("min_rate", "min_fidelity"), "link": ("distance_m",), "fibre": ()}
"""The network's own arrays, which can be named like any other column."""


class FromColumn(Options):
    """A column of a table."""

    column: str
    """A heading of the table's file, or a key of its inline rows."""


_Number = Annotated[float, Field(ge=0, le=MAX_RATE)]


def _amount_type(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError(f"is {shown(value)}; it must be a number, or {{ column = {shown(value)} }}.")
    return FromColumn if isinstance(value, dict | FromColumn) else _Number


Amount = Annotated[_Number | FromColumn, either(_amount_type)]


def amounts(amount: float | FromColumn, network: Network, of: str, key: str, may_be_empty: bool = False) -> Floats:
    """A number from 0 up for each "station", "user", "link" or "fibre". A fault is a `SpecError` at `key`.

    A cell that `may_be_empty` gives NaN.
    """
    if not isinstance(amount, FromColumn):
        return np.full(getattr(network, f"{of}_count"), float(amount))
    cells = _column(amount.column, network, of, key)
    values = cells.astype(float) if cells.dtype.kind in "biuf" else np.array([_number(cell) for cell in cells])
    is_empty = np.isnan(values) if cells.dtype.kind in "biuf" else cells == ""
    faulty = np.flatnonzero(~((values >= 0) & (values <= MAX_RATE) | (is_empty & may_be_empty)))
    problems = [
        f"{key}: {amount.column} of {_subject(network, of, row)} {_fault(cells[row])}"
        for row in faulty[:_ROWS_SHOWN].tolist()
    ]
    if len(faulty) > _ROWS_SHOWN:
        problems.append(f"{key}: the same in {counted(len(faulty) - _ROWS_SHOWN, 'more row')}.")
    if problems:
        raise SpecError(problems)
    if cells.dtype.kind not in "biuf" and not is_empty.all():
        raise SpecError(
            f"{key}: the column {shown(amount.column)} holds text, or numbers that can be read two ways. Write "
            'numbers without quotes; or give the table as { file = "...", decimal = "," } or with decimal = ".".'
        )
    return values


def _column(heading: str, network: Network, of: str, key: str) -> NDArray[Any]:
    data = getattr(network, f"{of}_data")
    alike = [heading] if heading in data else [name for name in data if name.casefold() == heading.casefold()]
    if len(alike) == 1:
        return np.asarray(data[alike[0]])
    if heading in _FIELDS[of]:
        return np.asarray(getattr(network, heading))
    of = network.user_noun if of == "user" else of
    mend = f" Add it to a table of {of}s, once, or give a number."
    if data:
        mend = f"{did_you_mean(heading, data)} Their other columns are: {listed(list(data), 20)}."
    raise SpecError(f"{key}: the {of}s have no column {shown(heading)}, besides their own fields.{mend}")


def _number(cell: object) -> float:
    """A text as a number with either decimal mark, to find the cell that made its column text."""
    try:
        return float(str(cell).replace(",", ""))
    except ValueError:
        return math.nan


def _subject(network: Network, of: str, row: int) -> str:
    name = getattr(network, f"{of}_name")(row) if of in ("link", "fibre") else getattr(network, f"{of}_ids")[row]
    data = getattr(network, f"{of}_data")
    return f"{name}, in {data.place(row)}," if isinstance(data, OtherColumns) else str(name)


def _fault(cell: Any) -> str:
    if cell == "" or (isinstance(cell, float) and math.isnan(cell)):
        return "is missing. Fill it in, with 0 if there is none."
    return f"is {shown(cell)}; it must be a number from 0 up to {MAX_RATE:g}."
