"""What could be done in an infeasible network, and where its users compete for capacity."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qnetfw.analysis.obstacles import HighTarget, Obstacle, find_plan, obstacles
from qnetfw.analysis.store_advice import StoreAdvice, advise_store
from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, mask_of
from qnetfw.model.forms import COUNT, LEVEL
from qnetfw.model.parts import Part
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem
from qnetfw.solving.heuristics.spare_time import trimmed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle

_GAP = 1e-6
_COUNT_TIME, _DESIGN_COUNT_TIME = 0.5, 0.3
_STORE_TIME = 0.4
_KEY_ROUNDING = 0.999


@dataclass(frozen=True)
class Reached:
    """What some plan reaches, and whether it is proven that none does better."""

    value: float
    proven: bool


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The most users that can be served, the links over which users compete, and the share of every
    demand that can be met at once, if all could be served alone.

    `served` is None if dropping users gives no plan either. `obstacles` are the parts of a design in the way.
    Where pairs compete, `fullest` is a plan that serves the most of them.
    """

    served: Reached | None
    contested_links: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    demand_share: Reached | None = None
    obstacles: tuple[Obstacle, ...] = ()
    fullest: Candidate | None = None
    store: StoreAdvice | None = None


def diagnose(problem: Problem, deadline: Deadline) -> Diagnosis:
    """Explain a problem that is proven infeasible."""
    found = _diagnose_routes(problem, deadline)
    if problem.shortlist is None:
        return found
    # A plan on a shortlist is one, but a proof that there is none says nothing of the other links.
    served = found.served and Reached(found.served.value, found.served.value == problem.shortlist.servable.sum())
    return Diagnosis(served, store=found.store if found.store and math.isfinite(found.store.hours) else None)


def _diagnose_routes(problem: Problem, deadline: Deadline) -> Diagnosis:
    if not (problem.model.has_requirements or problem.rules):
        return _diagnose_plain(replace(problem, form="sum"), deadline)
    served = None if problem.drop_users else _most_served(problem, deadline.part(_DESIGN_COUNT_TIME))
    if not (problem.drop_users or problem.servable.all()):
        misses_target = bool((replace(problem.model, tiers=()).servable & ~problem.servable).any())
        store = advise_store(replace(problem, drop_users=True).model, deadline) if misses_target else None
        is_idle = (
            store is not None and math.isfinite(store.hours) and served is not None and store.demands <= served.value
        )
        return Diagnosis(served, store=None if is_idle else store)
    plain = replace(problem, form="sum", survive=None, rules=(), tiers=())
    if (ledger := find_plan(plain, deadline.part(_COUNT_TIME))).infeasible:
        return replace(_diagnose_plain(plain, deadline.part(_COUNT_TIME)), served=served, demand_share=None)
    if ledger.incumbent is None:
        return Diagnosis(served)
    may_need_store = problem.model.may_have_store and bool(problem.tiers)
    found = obstacles(problem, ledger.incumbent, deadline.part(1 - _STORE_TIME) if may_need_store else deadline)
    misses_target = any(isinstance(each, HighTarget) for each in found)
    return Diagnosis(served, obstacles=found, store=advise_store(problem.model, deadline) if misses_target else None)


def _most_served(problem: Problem, deadline: Deadline) -> Reached | None:
    ledger = find_plan(replace(problem, drop_users=True, form="sum"), deadline)
    return None if ledger.incumbent is None else Reached(ledger.count, ledger.proven(COUNT))


def _diagnose_plain(problem: Problem, deadline: Deadline) -> Diagnosis:
    servable = problem.servable
    ledger = find_plan(replace(problem, drop_users=True, existing=None), deadline.part(_COUNT_TIME))
    assert ledger.incumbent is not None
    served = Reached(ledger.count, ledger.proven(COUNT))
    dropped = servable & ~ledger.incumbent.served
    certainly_compete = servable.all() or ledger.bound(COUNT) < servable.sum()
    if not dropped.any() or not certainly_compete:
        return Diagnosis(served)
    if problem.wiring is not None:
        return Diagnosis(served, fullest=ledger.incumbent)
    links = _contested_links(problem, trimmed(problem.model, ledger.incumbent).rate, dropped)
    return Diagnosis(served, links, _demand_share(problem, deadline) if servable.all() else None)


def _contested_links(problem: Problem, rate: Floats, dropped: Bools) -> Ints:
    """The links over which users compete, given rates that serve all but the dropped users.

    A user cannot do without one of its key links: those that could carry 1/k of its demand. The dropped
    users' key stations run out. A user that draws on one of those competes for it, unless it could move
    to a station with room; and then its own key stations run out too.
    """
    network = problem.network
    station, user = network.link_station, network.link_user
    demand = network.min_rate[user]
    carries_its_part = problem.peak_supply * problem.limits.max_links[user] >= demand * _KEY_ROUNDING
    key = mask_of(problem.usable_links, network.link_count) & (demand > 0) & carries_its_part
    room = (network.capacity - problem.model.station_loads(rate))[station] + rate
    fits = key & (problem.supplied(room * problem.quality.success_probability) >= demand)
    competing = dropped
    while True:
        runs_out = mask_of(station[key & competing[user]], network.station_count)[station]
        can_move = mask_of(user[fits & ~runs_out], network.user_count)
        joining = mask_of(user[runs_out & (rate > 0)], network.user_count) & ~can_move & ~competing
        if not joining.any():
            return np.flatnonzero(competing[user] & runs_out & (key | (rate > 0)))
        competing = competing | joining


def _demand_share(problem: Problem, deadline: Deadline) -> Reached:
    """Max-min's level, if a pair is worth the part of its user's demand that it meets."""
    model = problem.model
    needy = model.demands.need > 0
    part = Part(model, needy, np.flatnonzero(needy[model.routes.demand] & (model.normal.peak > 0))).model
    routes, demands = part.routes, part.demands
    shares = replace(
        part,
        routes=replace(routes, worth=routes.yields / demands.need[routes.demand]),
        demands=replace(demands, need=np.zeros(len(demands)), weight=np.ones(len(demands))),
        form="max-min",
    )
    ledger = settle(Ledger(shares, _GAP), (COUNT, LEVEL), deadline)
    return Reached(ledger.reached(LEVEL), ledger.proven(LEVEL))
