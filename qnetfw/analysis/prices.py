"""What one more pair a second at each station would add to the objective, with the association fixed."""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import row_prices
from qnetfw.model.arrays import Bools, Floats, spread
from qnetfw.model.forms import LEVEL
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.pipeline import Outcome
from qnetfw.solving.milp.rates import objective_lp

_NUDGE = 1e-6
"""Where a station is exactly used up, an LP's dual may be the loss from one pair less. With this much
more capacity, it is the gain."""


def plan_prices(outcome: Outcome, deadline: Deadline) -> Floats:
    """The prices of an outcome's stations; NaN without a plan."""
    if outcome.plan.generation_rate is None:
        return np.full(outcome.problem.network.station_count, np.nan)
    return station_prices(outcome.problem, Draft.of_links(outcome.associated, outcome.served), deadline)


def station_prices(problem: Problem, association: Draft, deadline: Deadline) -> Floats:
    """Each station's price. Those that are not found in time are NaN."""
    capacity = problem.network.capacity
    if not deadline.left:
        return np.full(len(capacity), np.nan)
    lp = objective_lp(problem, association, deadline)
    if lp.stage.form is not problem.criterion:  # A cost, or a level of 0, is the same whatever the capacities.
        return np.zeros(len(capacity))
    rows = lp.model.capacity_rows

    def nudged(stations: Bools) -> Floats:
        lp.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -math.inf), 1 + _NUDGE * stations)
        return row_prices(lp.highs)[rows] if lp.solve() == "solved" else np.full(len(rows), np.nan)

    prices = nudged(np.ones(len(rows), np.bool_))
    if problem.criterion is LEVEL:
        # Of two stations that hold down the lowest rate separately, neither can raise it alone.
        for station in np.flatnonzero(prices > 0):
            prices[station] = nudged(np.arange(len(rows)) == station)[station]
    per_pair = spread(lp.model.stations, np.maximum(prices, 0) * lp.unit, len(capacity))
    per_pair /= np.where(capacity > 0, capacity, np.inf)
    return np.abs(per_pair)  # No negative zeros.
