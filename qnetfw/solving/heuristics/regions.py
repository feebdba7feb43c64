"""Improves a plan one region at a time: a MILP for the region's demands, while all others are held.

It needs to know nothing about the rules, so it is the step that every problem can fall back on.
"""

from dataclasses import replace

import numpy as np

from qnetfw.checks.conditions import failing_counts
from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_sum, group_top, mask_of
from qnetfw.model.forms import COUNT, LEVEL
from qnetfw.model.parts import Part, without
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import prove
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.search import Search

_OPTIONS = 4
"""A demand may move to so many of its best routes, and to as many at built stations."""
_NO_ROOM = 1e-9
_GAP = 1e-3
"""Of a region's own score, which is a small part of the whole."""


def improve_regions(search: Search, deadline: Deadline) -> None:
    """Until several regions in a row bring no gain, or the regions' gains have gone round without one for the whole."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    rng, failures, since_best = np.random.default_rng(search.round), 0, 0
    plan = ledger.best
    assert plan is not None
    options, visited = _options(problem, plan), np.zeros(problem.routes.demand_count, np.bool_)
    while failures < tuning.REGION_PATIENCE * search.effort and deadline.left and not ledger.settled(aim):
        region = _region(problem, plan, options, _centre(search, plan, visited, rng), search.round)
        visited |= region
        routes = np.union1d(options, problem.routes.opened_by(plan.associated))
        better = _improved(search, plan, region, routes[region[problem.routes.demand[routes]]], deadline)
        if better is not None and not ledger.offer(better):
            better = offer_best_rates(ledger, better, deadline).draft
            better = better if ledger.offer(better) else None
        failures = failures + 1 if better is None else 0
        since_best = 0 if better is ledger.best else since_best + (better is not None)
        plan = better or plan
        if since_best > problem.routes.demand_count:
            break
    if plan is not ledger.best and aim is not COUNT:
        offer_best_rates(ledger, plan, deadline)
    if aim is COUNT:
        ledger.offer(spend_spare(problem, plan))


def _options(problem: Problem, plan: Draft) -> Ints:
    routes, each = problem.routes, np.full(problem.routes.demand_count, _OPTIONS)
    usable = problem.candidate_links[~problem.allowances.forbidden[problem.candidate_links]]
    at_built = problem.built(plan.associated)[routes.station[usable]]
    strength = problem.hardest.peak + _NO_ROOM * routes.peak
    best = [
        some[group_top(routes.demand[some], strength[some], each)] for some in (usable[~at_built], usable[at_built])
    ]
    return np.union1d(*best)


def _centre(search: Search, plan: Draft, visited: Bools, rng: np.random.Generator) -> int:
    """A demand around which there may be something to gain: one that waits, or the worst off, or any."""
    problem = search.problem
    demands = problem.servable & ~plan.served if search.aim is COUNT else plan.served
    if search.aim is LEVEL:
        levels = problem.user_values(plan.rate) / problem.weight
        demands = demands & (levels <= levels[demands].min() * (1 + _GAP))
    return int(rng.choice(np.flatnonzero(demands & ~visited if (demands & ~visited).any() else demands)))


def _region(problem: Problem, plan: Draft, options: Ints, centre: int, growth: int) -> Bools:
    """The centre, and all demands of the stations that the region's demands could best move to, station by station."""
    routes = problem.routes
    waiting = options[~plan.served[routes.demand[options]]]
    waiting = waiting[group_best(routes.demand[waiting], routes.peak[waiting], routes.demand_count)]
    homes = np.concatenate([routes.opened_by(plan.associated), waiting])
    demand, station, peak = routes.demand[options], routes.station[options], routes.peak[options]
    region, taken = mask_of(np.array([centre]), routes.demand_count), np.zeros(routes.station_count, np.bool_)
    while (inside := np.flatnonzero(region[demand])).size < tuning.REGION_ROUTES * (1 + growth):
        if not (pull := group_sum(station[inside], peak[inside], len(taken)) * ~taken).any():
            break
        taken[pull.argmax()] = True
        region[routes.demand[homes[taken[routes.station[homes]]]]] = True
    return region


def _improved(search: Search, plan: Draft, region: Bools, routes: Ints, deadline: Deadline) -> Draft | None:
    """The plan with a better one for the region, if the MILP finds any."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    held = without(problem, plan, region)
    if not problem.allowances.on_rates:
        held = trimmed(problem, held, aim.enough(problem, ledger.reached(aim)))
    capacity = _capacity_left(problem, plan, held)
    part = Part(_beside(problem, held), region, routes, held=held, capacity=capacity)
    own = Ledger(part.problem, max(ledger.gap, _GAP))
    if not own.offer(part.lower(plan)):
        return None
    before = own.reached(aim)
    prove(own, aim, search.engine, Deadline(min(deadline.left, tuning.REGION_SECONDS * search.effort)))
    assert own.best is not None
    return part.lift(own.best) if own.reached(aim) > before + abs(before) * _NO_ROOM else None


def _beside(problem: Problem, held: Draft) -> Problem:
    """The hours that the held plan loses are spent, and cost a region nothing more."""
    if problem.targets is None:
        return problem
    tiers = []
    for number, tier in enumerate(problem.tiers):
        counts, hours = failing_counts(problem.targets, number, held), tier.hours.copy()
        lost = np.concatenate([chain[:count] for chain, count in zip(tier.chains, counts, strict=True)])
        hours[lost] = 0
        tiers.append(replace(tier, hours=hours, allowance=max(tier.allowance - tier.hours[lost].sum(), _NO_ROOM)))
    return replace(problem, tiers=tuple(tiers))


def _capacity_left(problem: Problem, plan: Draft, held: Draft) -> Floats:
    """Beside the held rates. A standby link keeps what it would need in an outage, when those rates may fall."""
    routes = problem.routes
    left = routes.capacity - problem.station_loads(held.rate)
    if problem.targets is not None:
        links = routes.opened_by(held.associated)
        links = links[group_best(routes.demand[links], problem.hardest.peak[links], routes.demand_count)]
        share = problem.hardest.least_shares(links)
        in_weather = group_sum(routes.station[links], share * (share <= 1), routes.station_count)
        left = np.minimum(left, routes.capacity * (1 - in_weather))
    if problem.outages is not None:
        own = routes.opened_by(plan.associated & ~held.associated)
        needed = group_sum(routes.station[own], problem.normal.least_shares(own), routes.station_count)
        spare = routes.capacity - problem.station_loads(trimmed(problem, held).rate)
        left = np.maximum(left, np.minimum(needed * routes.capacity, spare))
    return np.where(left > routes.capacity * _NO_ROOM, left, 0)
