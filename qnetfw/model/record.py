"""The rows of a weather record, and how a store of key fares through them.

A condition's supply factor λ is the largest multiple of some demands that can be given in it. A row of length t moves
the store's level, in hours, by (λ − 1)·t, up to its size at most. What would take it below 0 is time short. The record
repeats for ever, so nothing is gained from a first filling.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.plan import TOLERANCE

ENDLESS_FACTOR = 1e15
"""That of demands which need nothing."""

_ENOUGH = 1 / (1 + 2 * TOLERANCE)
"""A factor from here up to 1 counts as 1, as in the plan check."""
_VALUES_AT_ONCE = 2**22
_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class Walk:
    """For each step and each store: the `level` at its end, and the time `short` in it."""

    level: Floats
    short: Floats


def walk(changes: Floats, size: Floats | float) -> Walk:
    """The state into which stores of this size settle, if these changes repeat. Each store has a column.

    The steps are cut into legs, which are walked at once. A leg moves any level by its changes in all, to no less than
    an empty store would reach, and no more than a full one.
    """
    steps, stores = len(changes), np.broadcast(changes[0], size).size
    width = math.isqrt(steps - 1) + 1
    padded = np.pad(changes, ((0, -steps % width), (0, 0)))
    legs = padded.reshape(len(padded) // width, width, changes.shape[1])
    empty = np.zeros((len(legs), stores))
    least, most = (_unclipped(legs, start, size)[:, -1].clip(0, size) for start in (empty, empty + size))
    level, starts, sums = np.where(changes.sum(axis=0) >= 0, size, 0.0), empty.copy(), legs.sum(axis=1)
    for leg in 2 * list(range(len(legs))):
        starts[leg], level = level, np.minimum(np.maximum(level + sums[leg], least[leg]), most[leg])
    unclipped = _unclipped(legs, starts, size).reshape(len(padded), stores)[:steps]
    return Walk(unclipped.clip(0, size), np.maximum(-unclipped, 0))


def _unclipped(legs: Floats, level: Floats, size: Floats | float) -> Floats:
    """Where each step of each leg would take the level, if it could pass the store's limits."""
    reached = np.empty((*legs.shape[:2], level.shape[1]))
    for step in range(legs.shape[1]):
        reached[:, step] = level + legs[:, step]
        level = np.minimum(np.maximum(reached[:, step], 0), size)
    return reached


@dataclass(frozen=True, eq=False)
class Record:
    """Each row's `condition` and `hours`. Where the rows have times, `order` lists them by those.

    Methods take `factors` with a row for each condition, and a column for each store.
    """

    condition: Ints
    hours: Floats
    order: Ints | None = None

    @cached_property
    def in_time(self) -> "Record":
        """The rows in the order of time."""
        order = slice(None) if self.order is None else self.order
        return Record(self.condition[order], self.hours[order])

    def blocks(self, stores: int) -> list[slice]:
        """So many stores, in blocks that are small enough to walk row by row."""
        width = max(_VALUES_AT_ONCE // len(self.hours), 1)
        return [slice(first, first + width) for first in range(0, stores, width)]

    def by_row(self, factors: Floats, size: float) -> Walk:
        """The walk with a step for each row, in the rows' own order."""
        rows, place = self.in_time, slice(None) if self.order is None else np.argsort(self.order)
        walked = walk(_surplus(factors)[rows.condition] * rows.hours[:, None], size)
        return Walk(walked.level[place], walked.short[place])

    def time_short(self, factors: Floats, size: Floats | float) -> Floats:
        """For each store. One column of factors may stand for stores of many sizes."""
        if len(blocks := self.blocks(factors.shape[1])) > 1:
            sizes = np.broadcast_to(size, factors.shape[1])
            return np.concatenate([self.time_short(factors[:, each], sizes[each]) for each in blocks])
        return np.asarray(walk(self._stretches(factors)[1], size).short.sum(axis=0))

    def least_store(self, factors: Floats, allowance: Floats | float) -> Floats:
        """For each column, the least size that is short for no more than the allowance; ∞ if none is."""
        deficits = self.hours @ np.maximum(-_surplus(factors), 0)[self.condition]
        too_small, enough = np.zeros(len(deficits)), deficits * (deficits > allowance)
        is_chronic = self.time_short(factors, enough) > allowance
        for _ in range(_BISECTIONS if (enough * ~is_chronic).any() else 0):
            middle = (too_small + enough) / 2
            is_short = self.time_short(factors, middle) > allowance
            too_small, enough = np.where(is_short, middle, too_small), np.where(is_short, enough, middle)
        return np.where(is_chronic, np.inf, enough)

    def dry_spells(self, factors: Floats, size: float) -> Ints:
        """For one store, the rows that decide its time short: from when it was last full until it runs dry.

        They are numbered in the order of time.
        """
        stretch, changes = self._stretches(factors)
        walked = walk(changes, size)
        is_short, is_full = walked.short[:, 0] > 0, (walked.level[:, 0] == size) & (walked.short[:, 0] == 0)
        if not is_short.any():
            return np.empty(0, np.intp)
        events = np.flatnonzero(is_short | is_full)
        next_event = events[events.searchsorted(np.arange(len(changes))) % len(events)]
        return np.flatnonzero(is_short[next_event][stretch])

    def spell_hours(self, rows: Bools, hours: Floats) -> Floats:
        """These hours, summed over each unbroken spell of these rows."""
        order = slice(None) if self.order is None else self.order
        return np.bincount(spell_numbers(rows[order]), (hours * rows)[order]).astype(float)

    def _stretches(self, factors: Floats) -> tuple[Ints, Floats]:
        """Rows in which all stores rise, or all fall, make one step. Returns each row's, and the steps' changes."""
        from scipy.sparse import csr_array

        rows, surplus = self.in_time, _surplus(factors)
        rises, falls = (surplus >= 0).all(axis=1), (surplus <= 0).all(axis=1)
        kind = np.select([rises, falls], [-1, -2], np.arange(len(surplus)))[rows.condition]
        starts = np.r_[True, kind[1:] != kind[:-1]]
        first_rows = np.r_[np.flatnonzero(starts), len(starts)]
        hours = csr_array((rows.hours, rows.condition, first_rows), (len(first_rows) - 1, len(surplus)), copy=True)
        hours.sum_duplicates()
        return starts.cumsum() - 1, hours @ surplus


def spell_numbers(rows: Bools) -> Ints:
    """Of rows in the order of time, those in one unbroken spell get one number. It may go on past the record's end."""
    return np.asarray((~rows).cumsum() % max(np.count_nonzero(~rows), 1))


def _surplus(factors: Floats) -> Floats:
    return np.where((factors >= _ENOUGH) & (factors < 1), 0, np.minimum(factors, ENDLESS_FACTOR) - 1)
