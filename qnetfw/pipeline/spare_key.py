"""The rates of the cheapest plan for pairs. Its cost leaves them open, and spare key must not widen who sees it."""

import math
from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import normal_faults
from qnetfw.checks.sharing import Sharing, solve_lp
from qnetfw.checks.traffic import Traffic, carry
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate


def on_needed_paths(whole: Model, plan: Candidate) -> Candidate:
    """A checked plan whose spare key takes only the routes and paths of its demands, if its rules allow those rates."""
    model = whole.as_built(plan)
    sharing = Sharing(model.normal, model.routes.open_to(plan))
    if (shares := sharing.lightest(plan.served)) is None or not shares.any():
        return plan
    routes, shares = sharing.routes[shares > 0], shares[shares > 0]
    if (traffic := carry(model.normal, routes, shares, wanted=True)) is None:
        return plan
    multiples = _most_multiples(model, routes, shares, traffic)[model.routes.demand[routes]]
    confined = replace(plan, rate=model.routes.with_shares(routes, shares * multiples, plan.served).rate)
    return plan if normal_faults(whole, confined) else confined


def _most_multiples(model: Model, routes: Ints, shares: Floats, traffic: Traffic) -> Floats:
    """For each demand, the multiple of these shares that gives the highest total, on the same paths."""
    normal, fibres, builder = model.normal, model.routes.fibres, MilpBuilder()
    assert fibres is not None
    demand, supply, time = model.routes.demand[routes], shares * normal.peak[routes], normal.time_of(routes)
    count = len(model.demands)
    size = group_sum(demand, shares, count)  # A column of 1 takes about a station's time, to keep the entries near 1.
    size[size == 0] = 1
    spare = builder.columns("spare", np.arange(count), 0, np.where(group_sum(demand, shares, count) > 0, math.inf, 0))
    room = (1 - normal.loads(routes, shares)).clip(0)
    stations = builder.rows("capacity", np.arange(len(room)), upper=room)
    builder.add(stations[time.station], spare[demand[time.place]], (shares / size[demand])[time.place] * time.part)
    capacity = np.where(fibres.working, fibres.backbone.capacity, math.inf)
    limits = builder.rows("fibre", np.arange(len(capacity)), upper=(1 - traffic.loads / capacity).clip(0))
    for own, key, ends in zip(
        demand.tolist(), supply / size[demand], model.routes.stations[routes].tolist(), strict=True
    ):
        for path, part in traffic.paths.get(tuple(ends), ()) if fibres.may_fill else ():
            along = np.array(fibres.along(path), np.intp)
            builder.add(limits[along], spare[np.full(len(along), own)], key * part / capacity[along])
    gain = group_sum(demand, supply, count) / size
    values = solve_lp(builder.build(spare, -gain / gain.max()))
    return np.ones(count) if values is None else 1 + values[spare].clip(0) / size
