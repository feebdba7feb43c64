"""A sum of utilities in an LP: each is a chain of chords, which is refined where the optimum lies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.engines.highs import add_columns
from qnetfw.model.arrays import Floats, Ints, group_sum, ratio, spread
from qnetfw.model.model import Model
from qnetfw.model.utilities import Utility

_FIRST_POINTS = np.exp([-16, -3, -1, -0.4, -0.15, -0.05, 0.05, 0.15, 0.4, 1, 3])
"""The chords' first ends, as multiples of the estimated value."""
_LOWEST_ESTIMATE = 1e-9
"""As a share of the reach."""
_PIECES = np.linspace(0, 1, 9)[:, None]
"""Where a chord is split, in the logarithm of its span."""
_STEEPEST = 1e3
"""A chord gains at most this many times the slope at its upper end. Near zero, a slope can be astronomical."""
_DEAREST = 1e11
_TINY = 1e-300
_LARGEST_URGENCY = 1e6


@dataclass(frozen=True, eq=False)
class Estimate:
    """Roughly each demand's value at the optimum, the proportions of the stations' prices, and the mean budget."""

    value: Floats
    price: Floats
    budget: float


def estimate_market(model: Model, routes: Ints, rounds: int) -> Estimate:
    """Proportional response: each demand bids on its routes as they paid off, and a station is shared by its bids.

    A demand's budget moves towards what its value is worth to it. It bids as much more as meets its need.
    """
    all_routes, utility = model.routes, model.utility
    demands, stations = all_routes.demand_count, all_routes.station_count
    routes = routes[all_routes.value[routes] > 0]
    demand, station = all_routes.demand[routes], all_routes.station[routes]
    value, peak = all_routes.value[routes], model.normal.peak[routes]
    gained, urgency = value, np.ones(demands)
    values = group_sum(demand, value, demands)
    budget = utility.weight
    for _ in range(rounds):
        bid = np.maximum((budget * urgency)[demand] * ratio(gained, values[demand]), _TINY)
        price = group_sum(station, bid, stations)
        share = bid / price[station]
        gained = share * value
        values = group_sum(demand, gained, demands)
        budget = utility.next_budgets(budget, values)
        lacking = ratio(model.normal.need, group_sum(demand, share * peak, demands))
        urgency = np.clip(urgency * np.sqrt(lacking), 1, _LARGEST_URGENCY)
    budgets = utility.budgets(values)
    budgets = budgets[np.isfinite(budgets) & (budgets > 0)]
    return Estimate(values, price, float(budgets.mean()) if len(budgets) else 1.0)


class Chords:
    """Adds −Σ utility/`unit` to an LP's cost. Each of `rows` must hold its demand's −value/reach ≤ 0.

    A chord is a column as wide as its span of values, which gains the chord's slope. A utility is
    concave, so the LP fills a demand's chords in order.
    """

    def __init__(self, highs: Any, utility: Utility, demands: Ints, rows: Ints, estimate: Estimate) -> None:
        self._highs, self._utility, self.unit = highs, utility, estimate.budget
        self._demands, self._row_of = demands, np.zeros(len(utility.reach), np.intp)
        self._row_of[demands] = rows
        self._demand, self._column = np.empty((2, 0), np.intp)
        self._ends, self._utilities = np.empty((2, 2, 0))
        reach = utility.reach[demands]
        points = np.outer(_FIRST_POINTS, np.clip(estimate.value[demands], reach * _LOWEST_ESTIMATE, reach))
        self._add(demands, np.vstack([points, 2 * np.maximum(points[-1], reach)]))

    def value_prices(self, row_prices: Floats) -> Floats:
        """What a unit of each demand's value costs, given the LP's row prices."""
        demands, reach = self._demands, self._utility.reach
        return spread(demands, row_prices[self._row_of[demands]].clip(0) * self.unit / reach[demands], len(reach))

    def refine(self, row_prices: Floats, precision: Floats | float) -> bool:
        """Split the chords that underrate a demand's utility by more than `precision`. Returns whether any does."""
        utility, price, demand = self._utility, self.value_prices(row_prices), self._demand
        best = utility.best_values(price, np.zeros(len(price)), 2 * utility.reach)[1]
        spanning = np.flatnonzero((self._ends[0] < best[demand]) & (best[demand] < self._ends[1]))
        demand = demand[spanning]
        at_ends = (self._utilities[:, spanning] - price[demand] * self._ends[:, spanning]).max(axis=0)
        loss = (utility.of(best) - price * best)[demand] - at_ends
        split = spanning[loss > np.broadcast_to(precision, len(price))[demand]]
        if not len(split):
            return False
        low, high = self._ends[:, split]
        zeros = np.zeros(len(split))
        self._highs.changeColsBounds(len(split), self._column[split], zeros, zeros)
        self._ends[:, split] = 0
        self._add(self._demand[split], low * (high / low) ** _PIECES)
        return True

    def _add(self, demands: Ints, points: Floats) -> None:
        """For each demand, the chords between its column of points."""
        utility = self._utility
        utilities, slopes = utility.at(demands, points)
        steepest = _STEEPEST * slopes[1:].ravel()
        ends = np.array([points[:-1].ravel(), points[1:].ravel()])
        at_ends = np.array([utilities[:-1].ravel(), utilities[1:].ravel()])
        demand, width = np.tile(demands, len(points) - 1), ends[1] - ends[0]
        with np.errstate(all="ignore"):
            slope = (at_ends[1] - at_ends[0]) / width
            gain = np.fmin(
                np.where(steepest > 0, np.fmin(slope, steepest), slope) * utility.reach[demand] / self.unit, _DEAREST
            )
        columns = self._highs.getNumCol() + np.arange(len(demand))
        rows = self._row_of[demand][:, None]
        add_columns(self._highs, -gain, width / utility.reach[demand], rows, np.ones(rows.shape))
        self._demand, self._column = np.concatenate([self._demand, demand]), np.concatenate([self._column, columns])
        self._ends, self._utilities = np.hstack([self._ends, ends]), np.hstack([self._utilities, at_ends])
