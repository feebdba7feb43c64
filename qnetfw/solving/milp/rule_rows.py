"""Writes a rule's rows so that engines, whose tolerances are absolute, read them rightly.

Beside a price of 1e9, a price of 1 is lost in those tolerances, and an engine then proves what is false. So a row whose
whole columns span many powers of ten is written as in long addition: a row for each digit, joined by whole carries.
What is still too small to be seen is rounded in the plan's favour. So the rows never leave a plan out, and the plan
check refuses what they let in wrongly.
"""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, group_sum
from qnetfw.model.plan import ROUNDING

RULE_BLOCK = "rule:"
"""What the names of these blocks start with. The rule's name follows."""
CARRY_BLOCK = "carry:"

_BASE = 1024.0
"""A power of two, so that digits are exact."""
_LEEWAY = 0.5
"""A whole sum cannot use it. An LP can, and so need not tell a row's last digit from its first."""
_WIDEST = 1e5
"""The largest ratio of two entries in a row that is written as it is."""
_LARGEST_ENTRY = 1e4
_UNREACHABLE = 1e15


@dataclass(frozen=True, eq=False)
class Terms:
    """Entries by `row` and `column`. Each column runs from `low` to `high`, and may be `whole`."""

    row: Ints
    column: Ints
    value: Floats
    whole: Bools
    low: Floats
    high: Floats

    @classmethod
    def of(cls, row: Ints, column: Ints, value: Floats, whole: bool, high: float = 1.0) -> "Terms":
        """Of columns that start at 0."""
        return cls(row, column, value, np.full(len(row), whole), np.zeros(len(row)), np.full(len(row), high))

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, kept: Bools) -> "Terms":
        return Terms(*(each[kept] for each in vars(self).values()))

    def extremes(self, rows: int) -> tuple[Floats, Floats]:
        """The least and the most that each row's sum can be."""
        ends = np.array([self.value * self.low, self.value * self.high])
        return group_sum(self.row, ends.min(axis=0), rows), group_sum(self.row, ends.max(axis=0), rows)


@dataclass(frozen=True, eq=False)
class Carries:
    """Whole columns, each of which takes up what its row has to spare."""

    columns: Ints
    rows: Ints


def add_rule_rows(builder: MilpBuilder, name: str, terms: Terms, lower: Floats, upper: Floats) -> list[Carries]:
    """`lower` ≤ Σ terms ≤ `upper`. Returns the carries, from the highest digits down."""
    terms = terms[terms.value != 0]
    finest = _finest(terms, len(lower))
    wide = _largest_whole(terms, len(lower)) > _WIDEST * finest
    _add_scaled(builder, name, terms, ~wide, lower, upper)
    carries = []
    for sign, bound in ((1.0, upper), (-1.0, -lower)):
        if (rows := wide & np.isfinite(bound)).any():
            signed = replace(terms, value=sign * terms.value)[rows[terms.row]]
            carries += _add_by_digits(builder, name, signed, rows, np.where(rows, bound, 0), finest)
    return carries


def _largest_whole(terms: Terms, rows: int) -> Floats:
    return group_max(terms.row, abs(terms.value) * terms.whole, rows)


def _finest(terms: Terms, rows: int) -> Floats:
    """The smallest amount that each row must tell apart. Beside a large rate, that is no finer than its tolerance."""
    size = abs(terms.value)
    largest_rate = group_max(terms.row, size * ~terms.whole, rows)
    finest_whole = group_min(terms.row[terms.whole], size[terms.whole], rows)
    finest = np.where(largest_rate > 0, np.minimum(finest_whole, largest_rate), finest_whole)
    return np.asarray(np.maximum(finest, largest_rate / _WIDEST))


def _add_by_digits(
    builder: MilpBuilder, name: str, terms: Terms, rows: Bools, upper: Floats, finest: Floats
) -> list[Carries]:
    """Σ a·x ≤ U becomes Σ digit(a)·x + carry ≤ digit(U), and Σ rest(a)·x − unit·carry ≤ rest(U), and so on."""
    count, carries = len(rows), []
    has_fractions = group_sum(terms.row, terms.value % 1 + ~terms.whole, count) > 0
    upper = np.where(has_fractions, upper + abs(upper) * ROUNDING / 2, np.floor(upper) + _LEEWAY)
    while (wide := rows & ((largest := _largest_whole(terms, count)) > _WIDEST * finest)).any():
        which = np.flatnonzero(wide)
        unit = 2.0 ** np.ceil(np.log2(np.where(wide, largest, 1) / _BASE))
        digit = np.trunc(terms.value / unit[terms.row]) * (terms.whole & wide[terms.row])
        upper_digit = np.floor(upper / unit) * wide
        terms, upper = replace(terms, value=terms.value - digit * unit[terms.row]), upper - upper_digit * unit
        least, most = (np.ceil((each - upper) / unit)[which] for each in terms.extremes(count))
        carry = builder.columns(CARRY_BLOCK + name, which, least, most, integer=True)
        digit_rows = np.full(count, -1)
        digit_rows[which] = builder.rows(RULE_BLOCK + name, which, upper=_within_reach(upper_digit[which] + _LEEWAY))
        builder.add(digit_rows[terms.row], terms.column, digit)
        builder.add(digit_rows[which], carry, 1)
        carries.append(Carries(carry, digit_rows[which]))
        terms = terms[terms.value != 0] + Terms(which, carry, -unit[which], wide[which], least, most)
    _add_scaled(builder, name, terms, rows, np.full(count, -np.inf), upper)
    return carries


def _add_scaled(builder: MilpBuilder, name: str, terms: Terms, rows: Bools, lower: Floats, upper: Floats) -> None:
    """Each row is divided by its bound, unless that leaves all entries below 1, or one too large."""
    count = len(rows)
    largest = group_max(terms.row, abs(terms.value), count)
    unseen = terms.whole & (abs(terms.value) < largest[terms.row] / _WIDEST / _BASE)
    least, most = terms[unseen].extremes(count)
    terms, lower, upper = terms[~unseen], lower - most, upper - least
    sizes = abs(np.array([lower, upper]))
    bound = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    scale = np.clip(bound, largest / _LARGEST_ENTRY, largest)
    scale = np.where(scale > 0, scale, np.where(np.isfinite(bound), bound, 1))
    index = np.full(count, -1)
    sides = _within_reach(lower / scale)[rows], _within_reach(upper / scale)[rows]
    index[rows] = builder.rows(RULE_BLOCK + name, np.flatnonzero(rows), *sides)
    builder.add(index[terms.row], terms.column, terms.value / scale[terms.row])


def _within_reach(bound: Floats) -> Floats:
    """A scaled bound that an engine accepts. One that no sum can meet, or every sum, stays so."""
    return np.where(np.isfinite(bound), bound.clip(-_UNREACHABLE, _UNREACHABLE), bound)
