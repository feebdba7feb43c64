"""Readings that are only bounds: "less than", and a sensor's floor and cap."""

import re
from dataclasses import dataclass

import numpy as np

from qnetfw.errors import counted, figure
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools

VISIBILITY = "channel.visibility_km"

_NUMBER = r"(?P<number>\d*[.,]?\d+(\s*[a-zA-Z]{1,3})?)"
_BELOW = re.compile(rf"(?:<=?|≤|M(?=\d)|(?i:less than|below|under))\s*{_NUMBER}")
_ABOVE = re.compile(rf"(?:>=?|≥|P(?=\d)|(?i:more than|greater than|above|over)|(?=.*\+$))\s*{_NUMBER}\+?")
_QUARTER_MILE_KM = 0.402336
"""Automatic stations in the United States report any thicker fog as this."""
_HIGHEST_FLOOR_KM, _LOWEST_CAP_KM = 0.5, 5.0


@dataclass(frozen=True, eq=False)
class SensorLimit:
    """In these `rows`, the weather may be worse than the record says, or else better. The `note` says so."""

    rows: Bools
    may_be_worse: bool
    note: str

    def notes(self, all_served: Bools) -> list[str]:
        """The note, if the result of any row rests on the limit."""
        return [self.note] if (self.rows & (all_served == self.may_be_worse)).any() else []


def bounds_in(texts: Cells) -> dict[str, str]:
    """Each cell such as "<0.1" or "10+", with its number."""
    found = ((text, _BELOW.fullmatch(text) or _ABOVE.fullmatch(text)) for text in np.unique(texts).tolist())
    return {text: bound["number"] for text, bound in found if bound}


def visibility_limits(table: Table, unread: Cells | None) -> list[SensorLimit]:
    """`unread` has the cells that were no plain numbers. Readings pile up at a sensor's floor, and at its cap."""
    values = table.columns[VISIBILITY]
    distinct, counts = np.unique(values, return_counts=True)
    piled = (counts > 1) & (counts >= np.maximum(np.r_[counts[1:], 0], np.r_[0, counts[:-1]]))
    has_floor = (piled[0] and 0 < distinct[0] <= _HIGHEST_FLOOR_KM) or np.isclose(distinct[0], _QUARTER_MILE_KM, 0.01)
    low, high = (values == distinct[0]) & has_floor, (values == distinct[-1]) & piled[-1] & (values >= _LOWEST_CAP_KM)
    for text in () if unread is None else bounds_in(unread):
        (low if _BELOW.fullmatch(text) else high)[unread == text] = True

    def limit(rows: Bools, may_be_worse: bool, words: str) -> SensorLimit:
        span = " to ".join(dict.fromkeys(figure(each) for each in (values[rows].min(), values[rows].max())))
        subject = f"{table.place}: {table.found[VISIBILITY].column.called} is {span} km in {counted(rows.sum(), 'row')}"
        written = f"{values[rows].min() / table.found[VISIBILITY].scale:.9g}"
        mend = f"To try another value, give it in replace, for the cell {written}."
        return SensorLimit(rows, may_be_worse, f"{subject}, {words} {mend}")

    floor = (
        "which may be a sensor's floor, and stand for that or less. They count as served, so the share may be too high."
    )
    cap = "which may be a sensor's cap, and stand for that or more. They count as out, so the share may be too low."
    return [limit(rows, worse, words) for rows, worse, words in ((low, True, floor), (high, False, cap)) if rows.any()]
