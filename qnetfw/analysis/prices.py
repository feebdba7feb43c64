"""What one more pair a second at each station would add to the objective, with the association fixed."""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import row_prices
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.problem import Problem
from qnetfw.optimization.drafts import Association
from qnetfw.optimization.rates import objective_lp
from qnetfw.pipeline import Outcome

_NUDGE = 1e-6
"""Where a station is exactly used up, an LP's dual may be the loss from one pair less. With this much
more capacity, it is the gain."""


def plan_prices(outcome: Outcome, deadline: Deadline) -> Floats:
    """The prices of an outcome's stations; NaN without a plan."""
    if outcome.plan.generation_rate is None:
        return np.full(outcome.problem.network.station_count, np.nan)
    return station_prices(outcome.problem, Association(outcome.associated, outcome.served), deadline)


def station_prices(problem: Problem, association: Association, deadline: Deadline) -> Floats:
    """Each station's price. Those that are not found in time are NaN."""
    capacity = problem.network.capacity
    if not deadline.left:
        return np.full(len(capacity), np.nan)
    lp, _ = objective_lp(problem, association, deadline)
    if lp.stage.maximise != problem.form:  # Some user can have no value, whatever the capacities.
        return np.zeros(len(capacity))
    rows = lp.model.capacity_rows

    def nudged(stations: Bools) -> Floats:
        lp.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -math.inf), 1 + _NUDGE * stations)
        return row_prices(lp.highs)[rows] if lp.solve(deadline) == "solved" else np.full(len(rows), np.nan)

    prices = nudged(np.ones(len(rows), np.bool_))
    if problem.form == "max-min":
        # Of two stations that hold down the lowest rate separately, neither can raise it alone.
        for station in np.flatnonzero(prices > 0):
            prices[station] = nudged(np.arange(len(rows)) == station)[station]
    per_pair = np.maximum(prices, 0) * lp.stage.unit / np.where(capacity > 0, capacity, np.inf)
    return np.abs(per_pair)  # No negative zeros.
