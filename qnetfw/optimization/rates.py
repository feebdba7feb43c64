"""The best rates for a fixed association (LP (7) and its fair variants), and the stations' prices."""

import math
from typing import Any

import numpy as np

from qnetfw.engines.highs import TOLERANCE, column_values, new_highs, row_prices, run_lp
from qnetfw.engines.milp import Deadline
from qnetfw.model.arrays import Bools, Floats, group_max, group_sum, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization.formulation import OBJECTIVE_SIZE, Formulation, Stage

SMALLEST_TANGENT = 1e-10
"""Relative to a user's reach. A steeper tangent would be lost in rounding."""

_NUDGE = 1e-6


def value_ceiling(problem: Problem, associated: Bools) -> float:
    """An upper bound on the sum of values: no station gives more than its best link carries."""
    network, value = problem.network, problem.peak_value[associated]
    return float(group_max(network.link_station[associated], value, network.station_count).sum())


class _RateLp:
    def __init__(self, problem: Problem, associated: Bools, served: Bools, deadline: Deadline) -> None:
        self._deadline = deadline
        self.associated = associated & (problem.peak_rate > 0)
        self.ceiling = value_ceiling(problem, self.associated) or 1.0
        self.stage = Stage(aim="log-sum" if problem.form == "log-sum" else "sum", scale=self.ceiling)
        if problem.form == "max-min" and served.any():
            network = problem.network
            reach = group_sum(network.link_user, problem.peak_value * self.associated, network.user_count)
            if reach[served].min() > 0:
                self.stage = Stage(aim="max-min", scale=float(reach[served].min()))
        self.model = Formulation(problem, self.stage, (self.associated, served))
        # Presolve pays only on a large model, where it removes each user of a single link.
        self.highs: Any = new_highs(self.model.milp, presolve="on" if served.size > 500 else "off")

    def solve(self) -> bool:
        solved = run_lp(self.highs, self._deadline.left) == "solved"
        for _ in range(100):
            if not solved or self.stage.aim != "log-sum" or not self._add_tangents():
                break
            solved = run_lp(self.highs, self._deadline.left) == "solved"
        return solved

    def _add_tangents(self) -> bool:
        model, values = self.model, column_values(self.highs)
        users = np.flatnonzero(model.logs >= 0)
        claimed, reach = values[model.logs[users]], model.reach[users]
        # A user left with nothing gets a tangent a little below its last, not one at zero.
        lowest = np.maximum(np.exp(claimed - 3), reach * SMALLEST_TANGENT)
        points = np.maximum(values[model.amounts[users]] * reach, lowest)
        loose = claimed - np.log(points) > 2 * TOLERANCE
        if count := int(loose.sum()):
            columns, coefficients = model.tangent_rows(users[loose], points[loose])
            bounds = np.full(count, -math.inf), np.zeros(count)
            self.highs.addRows(count, *bounds, 3 * count, 3 * np.arange(count), columns.ravel(), coefficients.ravel())
        return count > 0

    def maximise_total(self, values: Floats) -> Floats:
        """Hold the lowest value where it is, and spend what is left on the total."""
        model, lowest = self.model, int(self.model.lowest[0])
        self.highs.changeColBounds(lowest, values[lowest], 1)
        self.highs.changeColCost(lowest, 0)
        costs = -model.share_values() * (OBJECTIVE_SIZE / self.ceiling)
        self.highs.changeColsCost(len(costs), model.shares, costs)
        return column_values(self.highs) if run_lp(self.highs, self._deadline.left) == "solved" else values


def best_rates(problem: Problem, associated: Bools, served: Bools | None = None) -> Floats | None:
    """The best generation rates on the associated links, or None if they cannot meet the demands.

    `served` defaults to every user. Links of too low a fidelity get no rate. C4 is the caller's duty.
    """
    served = np.ones(problem.network.user_count, bool) if served is None else served
    return best_rates_until(problem, associated, served, Deadline(None))


def best_rates_until(problem: Problem, associated: Bools, served: Bools, deadline: Deadline) -> Floats | None:
    """`best_rates`, but None also if time runs out."""
    lp = _RateLp(problem, associated, served, deadline)
    if not lp.solve():
        return None
    values = column_values(lp.highs)
    return lp.model.rates(lp.maximise_total(values) if lp.stage.aim == "max-min" else values)


def station_prices(problem: Problem, associated: Bools, served: Bools) -> Floats:
    """The objective gained from one more pair a second at each station, with the association fixed.

    Where a station is exactly used up, an LP's dual may be the loss from one pair less. Solving with
    a little more capacity gives the gain.
    """
    lp, capacity = _RateLp(problem, associated, served, Deadline(None)), problem.network.capacity
    rows, prices = lp.model.capacity_rows, np.zeros(len(capacity))
    # A share's own bound of 1 would take the price of a station that has a single link.
    milp = lp.model.milp
    free = np.flatnonzero(~mask_of(lp.model.served, len(milp.cost)))
    lp.highs.changeColsBounds(len(free), free, milp.lower[free], np.full(len(free), math.inf))

    def nudged(stations: Bools) -> Floats:
        lp.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -math.inf), 1 + _NUDGE * stations)
        return row_prices(lp.highs)[rows] if lp.solve() else np.full(len(rows), np.nan)

    if lp.stage.aim == problem.form:
        prices = nudged(np.ones(len(rows), bool))
    if lp.stage.aim == "max-min":
        # Of two stations that hold down the lowest rate separately, neither can raise it alone.
        for station in np.flatnonzero(prices > 0):
            prices[station] = nudged(np.arange(len(rows)) == station)[station]
    return np.maximum(prices, 0) * lp.model.unit / np.where(capacity > 0, capacity, np.inf) + 0.0
