"""Plain-text tables and numbers for summaries."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qnetfw.errors import counted, figure, printable
from qnetfw.model.arrays import Floats

ROWS_SHOWN = 30
_CENTS, _MONEY_DIGITS, _SUM_ERROR = 2, 5, 1e-13


def number(value: Any, digits: int = 4) -> str:
    """A number, or a dash for NaN."""
    return "-" if math.isnan(value) else figure(float(value), digits)


def money(amount: Any, currency: str = "") -> str:
    """An amount to the hundredth, unless it is whole or small; with its currency, if it has one."""
    if math.isnan(amount):
        return "-"
    return f"{float(amount):,.{money_decimals(np.array([amount], float))}f} {currency}".rstrip()


def money_decimals(amounts: Floats) -> int:
    """How many decimals a column of money needs."""
    amounts = abs(amounts[np.isfinite(amounts)])
    if np.allclose(amounts, amounts.round(), rtol=_SUM_ERROR, atol=0):
        return 0
    most = max(_CENTS, _MONEY_DIGITS - 1 - math.floor(math.log10(amounts.max())))
    exact = (places for places in range(_CENTS, most) if np.allclose(amounts, amounts.round(places), _SUM_ERROR, 0))
    return next(exact, most)


def rounded_to_sum(amounts: Floats) -> Floats:
    """Amounts with the decimals that their sum is shown with, which add up to it. The largest remainders round up."""
    unit = 10.0 ** -max(money_decimals(np.array([amounts.sum()])), _CENTS)
    if not len(amounts) or np.allclose(amounts / unit, (amounts / unit).round(), _SUM_ERROR, 0):
        return amounts
    whole, remainder = np.divmod(amounts / unit, 1)
    whole[np.argsort(-remainder, kind="stable")[: round(remainder.sum())]] += 1
    return np.asarray(whole * unit)


def percent(share: Any, sign: str = "", digits: int = 1) -> str:
    """A share, with the digits that keep one short of the whole from reading as 100%."""
    if math.isnan(share):
        return "-"
    digits = next((d for d in range(digits, 7) if not 0 < share < 1 or round(100 * float(share), d) < 100), 7)
    return f"{round(100 * float(share), digits) + 0.0:{sign}.{digits}f}%"


def label(value: Any) -> str:
    """One label of an axis."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "s")).replace("T", " ").removesuffix(":00")
    return f"{value:.10g}" if isinstance(value, float) else printable(value)


def short(text: object, most: int = 28) -> str:
    """Users' text, cut to fit."""
    whole = printable(text)
    return whole if len(whole) <= most else f"{whole[: most - 1]}…"


def short_labels(values: Iterable[Any]) -> list[str]:
    """An axis's labels, cut to fit unless that would make different ones alike."""
    whole = list(map(label, values))
    cut = list(map(short, whole))
    return cut if len(set(cut)) == len(set(whole)) else whole


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Lines of columns, each aligned by its `<` or `>` in `align`."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, side: str) -> str:
        space = " " * (width - _width(cell))
        return cell + space if side == "<" else space + cell

    return ["  ".join(map(padded, row, widths, align)).rstrip() for row in cells]


def more(hidden: int, noun: str) -> list[str]:
    """The line that ends a shortened table."""
    return [f"... and {counted(hidden, f'more {noun}')}; qnetfw show --all lists them."] if hidden > 0 else []


def notes(text: str) -> list[str]:
    """The lines for a result's `notes`."""
    return ["", *(f"Note: {printable(note)}" for note in text.split("\n"))] if text else []


def jsonable(value: Any) -> Any:
    """A value that strict JSON can hold: NaN and infinity become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = label(np.asarray(value)[()]) if value.dtype.kind == "M" else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
