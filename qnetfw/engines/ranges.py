"""Keeps the numbers that an engine sees within a range that it can be trusted on.

Where a row's entries span about 1e9, engines prove optima that are false. So an entry that is too small beside its
row's largest is rounded, always so that the row lets more solutions in. The bound of that program holds for the true
one, and the plan check refuses what it lets in wrongly.
"""

from dataclasses import replace

import numpy as np

from qnetfw.engines.milp import Milp
from qnetfw.model.arrays import group_max, group_sum

SMALLEST_SHARE = 1e-7
"""Of a row's largest entry, or of 1 if that is more."""


def within_range(milp: Milp) -> Milp:
    """A relaxation of a program, with the same columns, in which no entry is below `SMALLEST_SHARE`."""
    entries, rows = milp.matrix.tocoo(copy=True), len(milp.row_lower)
    row, column, value = entries.row, entries.col, entries.data
    least = SMALLEST_SHARE * group_max(row, abs(value), rows, empty=1.0)[row]
    if not (small := abs(value) < least).any():
        return milp
    # An entry that helps its row to hold may help more. Any other goes, and the row makes room for what it could add.
    helps = np.isinf(np.where(value > 0, milp.row_upper[row], milp.row_lower[row])) & (milp.lower[column] >= 0)
    gone = small & ~helps
    ends = value[gone] * np.array([milp.lower[column[gone]], milp.upper[column[gone]]])
    lower = milp.row_lower - group_sum(row[gone], ends.max(axis=0), rows)
    upper = milp.row_upper - group_sum(row[gone], ends.min(axis=0), rows)
    entries.data = np.where(small, np.copysign(least, value) * helps, value)
    entries.eliminate_zeros()
    return replace(milp, matrix=entries.tocsr(), row_lower=lower, row_upper=upper)
