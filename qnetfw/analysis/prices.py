"""What one more pair a second at each station would add to the objective, with the association fixed.

A brighter source gives its station more to share out. It may also change the links themselves: a counting channel has
more accidental coincidences then, so a price can be negative.
"""

import math
from dataclasses import replace

import numpy as np

from qnetfw.engines.deadline import Deadline, OutOfTime
from qnetfw.engines.highs import row_prices
from qnetfw.model.arrays import Bools, Floats, group_sum, ratio, spread
from qnetfw.model.forms import COST, LEVEL
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem
from qnetfw.pipeline.medium import Medium
from qnetfw.pipeline.outcome import Outcome
from qnetfw.pipeline.posing import pose_again
from qnetfw.solving.milp.rates import RateLp, objective_lp
from qnetfw.spec.hardware import Equipment
from qnetfw.spec.models import Strategy

_NUDGE = 1e-6
"""Where a station is exactly used up, an LP's dual may be the loss from one pair less. With this much
more capacity, it is the gain."""
_BRIGHTER = 1e-4
"""The step by which the links' response to the capacity is found. That is about its error too."""


def plan_prices(outcome: Outcome, equipment: Equipment, strategy: Strategy, deadline: Deadline) -> Floats:
    """The prices of an outcome's stations; NaN without a plan, or if time runs out."""
    problem = outcome.problem
    if outcome.plan.generation_rate is None or not deadline.left:
        return np.full(problem.network.station_count, np.nan)
    matters = any(each.varies_with_capacity for each in equipment.channels) and problem.criterion is not COST
    brighter = None
    if matters:
        network = replace(problem.sites, capacity=problem.sites.capacity * (1 + _BRIGHTER))
        brighter = pose_again(problem, strategy, Medium(equipment, network))
    try:
        return station_prices(problem, outcome.candidate, deadline, brighter)
    except OutOfTime:
        return np.full(problem.network.station_count, np.nan)


def station_prices(
    problem: Problem, association: Candidate, deadline: Deadline, brighter: Problem | None = None
) -> Floats:
    """Each station's price. Those whose LP fails are NaN."""
    capacity = problem.network.capacity
    lp = objective_lp(problem.model, association, deadline)
    if lp.stage.form is not problem.criterion:  # A cost, or a level of 0, is the same whatever the capacities.
        return np.zeros(len(capacity))
    stations, rows = lp.program.normal_rows.stations, lp.program.normal_rows.capacity

    def nudged(chosen: Bools) -> Floats:
        """What more time would gain, and what the links' change would, each for a capacity twice as large."""
        lp.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -math.inf), 1 + _NUDGE * chosen[stations])
        if lp.solve() != "solved":
            return np.tile(spread(stations, np.full(len(rows), np.nan), len(capacity)), (2, 1))
        time = spread(stations, row_prices(lp.highs)[rows].clip(0) * lp.unit, len(capacity))
        if brighter is None:
            return np.array([time, 0 * time])
        return np.array(
            [time, time * _time_saved(lp, brighter) if problem.model.routes.fibres else _link_gains(lp, brighter)]
        )

    gains = nudged(np.ones(len(capacity), np.bool_))
    if problem.criterion is LEVEL:
        # Of two stations that hold down the lowest rate separately, neither can raise it alone. Either can lower it.
        for station in np.flatnonzero(gains[0] > 0):
            alone = nudged(np.arange(len(capacity)) == station)[:, station]
            gains[:, station] = gains[:, station] if alone.sum() > gains[:, station].sum() else alone
    total = np.where(abs(gains.sum(axis=0)) < _BRIGHTER * gains[0], 0, gains.sum(axis=0))
    return np.asarray(total / np.where(capacity > 0, capacity, np.inf) + 0.0)  # No negative zeros.


def _link_gains(lp: RateLp, brighter: Problem) -> Floats:
    """What each station's routes gain from growing faster or slower than its capacity, at the LP's prices."""
    assert lp.candidate is not None
    routes, used = lp.program.model.routes, np.flatnonzero(lp.candidate.rate)
    gain = np.zeros(len(used))
    changes = (
        (lp.program.model.normal.peak, brighter.peak_supply, lp.need_prices()),
        (routes.value, brighter.model.routes.value, lp.value_prices()),
    )
    for before, after, price in changes:
        gain += ((after[used] - before[used]) / _BRIGHTER - before[used]) * price[routes.demand[used]]
    return group_sum(routes.station[used], gain * routes.shares(lp.candidate, used), routes.station_count)


def _time_saved(lp: RateLp, brighter: Problem) -> Floats:
    """Where key is passed on: the time that each station's links save by growing faster than its capacity."""
    assert lp.candidate is not None
    normal, used = lp.program.model.normal, np.flatnonzero(lp.candidate.rate)
    shares = normal.routes.shares(lp.candidate, used)
    after = brighter.model.normal.loads(used, shares * ratio(normal.peak[used], brighter.model.normal.peak[used]))
    return (normal.loads(used, shares) - after * (1 + _BRIGHTER)) / _BRIGHTER
