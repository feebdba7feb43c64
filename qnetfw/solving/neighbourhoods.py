"""Neighbourhood search: the MILP on a part of the model, around the incumbent.

It needs to know nothing about the rules, so every model can fall back on it. Its bounds hold only for the part, so
it always runs on HiGHS, whose work can be counted.
"""

from dataclasses import replace

import numpy as np

from qnetfw.engines.highs import highs_engine
from qnetfw.model.arrays import Bools, Ints, group_best, group_sum, group_top, mask_of
from qnetfw.model.forms import COST, COUNT, LEVEL
from qnetfw.model.model import Model
from qnetfw.model.parts import Part, all_served, without
from qnetfw.model.plan import Candidate
from qnetfw.model.rows import Constraint, Rows
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import Prover
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.milp_steps import is_worth_a_milp, prover
from qnetfw.solving.search import Search

REGION_DEMANDS = 80
"""The size of a region of independent routes in the first round. Each further round adds a quarter."""

_REGION_WORK = 5e4
"""An engine finds most of what it will in a region early, and spends the rest on a proof that is of no use."""
_WORK_PER_ROUTE = 0.1
"""What cutting out a region, and checking the whole plan, count for."""
_OPTIONS = 4
"""A demand may move to so many of its best routes at built stations, and to as many at others."""
_NO_ROOM = 1e-9
_REGION_GAP = 1e-3
"""Of a region's own score, which is a small part of the whole."""
_NEED_GAP, _NEED_WORK = 1e-4, 2e6


def search_among(search: Search, routes: Ints | None) -> None:
    """Solve the MILP on just these routes, which some relaxation favours, and on the incumbent's."""
    ledger, model = search.ledger, search.model
    if routes is not None and ledger.incumbent is not None:
        routes = np.union1d(routes, model.routes.open_to(ledger.incumbent))
    if routes is not None and is_worth_a_milp(search, len(routes)):
        own = ledger.of_part(Part(model, np.ones(len(model.demands), np.bool_), routes), from_incumbent=True)
        replace(prover(search), ledger=own, engine=highs_engine).prove()


def search_regions(search: Search, plan: Candidate) -> None:
    """Choose the links of one region's users after another anew, while all others are held.

    A gain for a region is kept even if the whole gains nothing yet, as under max-min with several bottlenecks.
    """
    ledger, model, objective, work = search.ledger, search.model, search.objective, _REGION_WORK * search.effort
    rng, visited = search.random, np.zeros(len(model.demands), np.bool_)
    options = _best_routes(model, plan, model.permitted)
    while work > 0 and not ledger.settled(objective) and (centre := _centre(search, plan, visited, rng)) is not None:
        region = _region(search, plan, options, centre)
        visited |= region
        better, spent = _solve_region(search, plan, model.users_of(region))
        if better is not None and not ledger.offer(better):
            better = offer_best_rates(ledger, better, search.deadline).candidate
            better = better if ledger.offer(better) else None
        plan, work = better or plan, work - spent - _WORK_PER_ROUTE * len(model.routes)
    if objective is COUNT:
        ledger.offer(spend_spare(model, plan))
    elif plan is not ledger.incumbent:
        offer_best_rates(ledger, plan, search.deadline)


def _best_routes(model: Model, plan: Candidate, routes: Ints) -> Ints:
    """Of these, each demand's strongest at built stations, and at others."""
    at_built = model.assets.built(plan.associated)[model.routes.stations[routes]].all(axis=1)
    strength, each = model.sufficient.peak + _NO_ROOM * model.normal.peak, np.full(len(model.demands), _OPTIONS)
    kinds = routes[at_built], routes[~at_built]
    return np.union1d(*(some[group_top(model.routes.demand[some], strength[some], each)] for some in kinds))


def _centre(search: Search, plan: Candidate, visited: Bools, rng: np.random.Generator) -> int | None:
    """A demand around which there may be something to gain: one that waits, or the worst off, or any."""
    model = search.model
    demands = model.servable & ~plan.served if search.objective is COUNT else plan.served
    if search.objective is LEVEL:
        levels = model.routes.values(plan.rate) / model.demands.weight
        demands = demands & (levels <= levels[demands].min() * (1 + _REGION_GAP))
    preferred = np.flatnonzero(demands & ~visited if (demands & ~visited).any() else demands)
    return int(rng.choice(preferred)) if len(preferred) else None


def _region(search: Search, plan: Candidate, options: Ints, centre: int) -> Bools:
    """The centre, and all demands of the stations that the region's demands could best move to, station by station."""
    routes, peak = search.model.routes, search.model.normal.peak
    size = REGION_DEMANDS * (3 + search.round) / 4 / routes.links.shape[1] ** 3  # Each further link multiplies choices.
    waiting = options[~plan.served[routes.demand[options]]]
    homes = np.r_[routes.open_to(plan), waiting[group_best(routes.demand[waiting], peak[waiting], routes.demand_count)]]
    region, taken = mask_of(np.array([centre]), routes.demand_count), np.zeros(routes.station_count, np.bool_)
    while region.sum() < size:
        inside = options[region[routes.demand[options]]]
        if not (pull := group_sum(routes.station[inside], peak[inside], len(taken)) * ~taken).any():
            break
        taken[pull.argmax()] = True
        region[routes.demand[homes[taken[routes.station[homes]]]]] = True
    return region


def _solve_region(search: Search, plan: Candidate, users: Bools) -> tuple[Candidate | None, float]:
    """The plan with better links for these users, if the MILP finds any; and the work that it took."""
    ledger, model, objective = search.ledger, search.model, search.objective
    free, may_change = model.demands_of(users), users[model.assets.sites.link_user]
    # Shared links, outages and weather tie the others to the region. They keep their links, but not their rates.
    demands = free if model.routes.are_independent and not model.has_requirements else free | plan.served
    routes = model.permitted[free[model.routes.demand[model.permitted]]]
    routes = _best_routes(model, plan, routes[(plan.associated | may_change)[model.routes.links[routes]].all(axis=1)])
    routes = np.union1d(routes, model.routes.open_to(replace(plan, served=plan.served & demands)))
    held = without(model, plan, demands)
    if not model.allowances.on_rates:
        held = trimmed(model, held, objective.enough(model, ledger.reached(objective)))
    left = model.routes.capacity - model.station_loads(held.rate)
    part = Part(model, demands, routes, held=held, capacity=left * (left > model.routes.capacity * _NO_ROOM))
    own = Ledger(part.model, max(ledger.gap, _REGION_GAP))
    if not own.offer(part.lower(plan)):
        return None, _REGION_WORK
    before, most_work = own.reached(objective), _REGION_WORK * (2 + search.round)
    proving = Prover(own, objective, highs_engine, most_work, search.deadline, least_rounds=1)
    proving.prove(held=part.lower(Candidate(plan.rate, plan.associated & ~may_change, plan.served & ~free)))
    spent = max(most_work - proving.work, _REGION_WORK / 4)
    if own.incumbent is None or own.reached(objective) <= before + abs(before) * _NO_ROOM:
        return None, spent
    return part.lift(own.incumbent), spent


def shorten_links(search: Search, plan: Candidate) -> None:
    """On the cheapest plan's stations, and for no more money, take the links that need the least capacity."""
    model, assets, built = search.model, search.model.assets, search.model.assets.built(plan.associated)
    routes = model.usable_by(plan.served)
    routes = routes[built[model.routes.station[routes]] & (model.normal.peak[routes] > 0)]
    routes, need = np.union1d(routes, model.routes.open_to(plan)), np.zeros(model.routes.link_count)
    if model.routes.are_independent and len(routes) > np.count_nonzero(plan.associated):
        need[model.routes.links[routes, 0]] = model.normal.least_shares(routes) * (model.normal.peak[routes] > 0)
        no_dearer = Rows(associated=assets.link_cost[None], upper=assets.link_cost @ plan.associated)
        by_need = replace(
            all_served(model),
            assets=replace(assets, station_cost=np.zeros(len(built)), link_cost=need),
            rules=(*model.rules, Constraint.of("cost", no_dearer, assets.sites)),
        )
        part = Part(by_need, plan.served, routes, paid=built if model.allowances.only_limits else None)
        own = Ledger(part.model, _NEED_GAP)
        own.offer(part.lower(plan))
        Prover(own, COST, highs_engine, _NEED_WORK, search.deadline).prove()
        if not own.settled(COST):
            offer_greedy(own, search.deadline)
        search.ledger.offer(own.incumbent and part.lift(own.incumbent))
    offer_best_rates(search.ledger, search.ledger.incumbent or plan, search.deadline)
