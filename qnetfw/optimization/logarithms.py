"""A sum of logarithms in an LP: each is a chain of chords, which is refined where the optimum lies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.engines.highs import add_columns
from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.problem import Problem
from qnetfw.optimization.shares import ratio

_FIRST_POINTS = np.exp([-16, -3, -1, -0.4, -0.15, -0.05, 0.05, 0.15, 0.4, 1, 3])
"""The chords' first ends, as multiples of the estimated value."""
_PIECES = 4
_TINY = 1e-300
_LARGEST_BUDGET = 1e6


@dataclass(frozen=True, eq=False)
class Estimate:
    """Roughly each user's value and each station's price under proportional fairness."""

    value: Floats
    price: Floats


def estimate_market(problem: Problem, links: Ints, rounds: int) -> Estimate:
    """Proportional response: each user bids on its links as they paid off, and a station is shared by its bids.

    A user has a budget of 1, or as much more as meets its demand.
    """
    network = problem.network
    users, stations = network.user_count, network.station_count
    links = links[problem.peak_value[links] > 0]
    user, station = network.link_user[links], network.link_station[links]
    value, peak = problem.peak_value[links], problem.peak_rate[links]
    budget, gained = np.ones(users), value
    for _ in range(rounds):
        bid = np.maximum(budget[user] * ratio(gained, group_sum(user, gained, users)[user]), _TINY)
        price = group_sum(station, bid, stations)
        share = bid / price[station]
        gained = share * value
        lacking = ratio(network.min_rate, group_sum(user, share * peak, users))
        budget = np.clip(budget * np.sqrt(lacking), 1, _LARGEST_BUDGET)
    return Estimate(group_sum(user, gained, users), price)


class Chords:
    """Adds −Σ ln(value) to an LP's cost. Each of `rows` must hold −value ≤ 0, for a value of at most 1.

    A chord is a column as wide as its span of values, which gains the chord's slope. The logarithm is
    concave, so the LP fills a user's chords in order.
    """

    def __init__(self, highs: Any, rows: Ints, estimate: Floats) -> None:
        self._highs = highs
        self._row, self._column = np.empty((2, 0), np.intp)
        self._low, self._high = np.empty((2, 0))
        points = np.outer(np.clip(estimate, 1e-9, 1), _FIRST_POINTS)
        self._add(rows, np.column_stack([points, np.maximum(2 * points[:, -1], 2)]))

    def refine(self, prices: Floats, precision: float) -> bool:
        """Split the chords that underrate a logarithm by more than `precision`, given the LP's row prices.

        At a price λ, a user's best value is 1/λ. Returns whether any chord was split.
        """
        price = prices[self._row]
        spanning = np.flatnonzero((self._low * price < 1) & (self._high * price > 1))
        ends = np.array([self._low[spanning], self._high[spanning]]) * price[spanning]
        loss = (ends - 1 - np.log(ends)).min(axis=0)
        split = spanning[loss > precision]
        if not len(split):
            return False
        low, high = self._low[split, None], self._high[split, None]
        points = low * (high / low) ** np.linspace(0, 1, _PIECES + 1)
        self._high[split] = points[:, 1]
        columns, width = self._column[split], points[:, 1] - points[:, 0]
        self._highs.changeColsCost(len(split), columns, -np.log(points[:, 1] / points[:, 0]) / width)
        self._highs.changeColsBounds(len(split), columns, np.zeros(len(split)), width)
        self._add(self._row[split], points[:, 1:])
        return True

    def _add(self, rows: Ints, points: Floats) -> None:
        """For each row, the chords between its points."""
        low, high = points[:, :-1].ravel(), points[:, 1:].ravel()
        row = np.repeat(rows, points.shape[1] - 1)
        columns = self._highs.getNumCol() + np.arange(len(row))
        add_columns(self._highs, -np.log(high / low) / (high - low), high - low, row[:, None], np.ones((len(row), 1)))
        self._row, self._column = np.concatenate([self._row, row]), np.concatenate([self._column, columns])
        self._low, self._high = np.concatenate([self._low, low]), np.concatenate([self._high, high])
