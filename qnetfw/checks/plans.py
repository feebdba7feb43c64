"""The plan check: every constraint, in physical units, and the status against the bounds."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np

from qnetfw.checks.arrays import array_faults, breaches, shape_faults
from qnetfw.checks.conditions import failed_conditions
from qnetfw.checks.traffic import carry
from qnetfw.errors import figure
from qnetfw.model.arrays import group_sum, mask_of
from qnetfw.model.conditions import Outage, Shortage, outage_name
from qnetfw.model.model import Model
from qnetfw.model.plan import SMALLEST_GAP, TOLERANCE, WITH_PLAN, Candidate, Plan, Status
from qnetfw.model.problem import Problem
from qnetfw.model.routes import peak_from
from qnetfw.model.rows import NOBODY, Constraint
from qnetfw.model.targets import Weather

_NOT_ASSOCIATED = "has a rate but is not associated"


def plan_faults(problem: Problem, plan: Plan, gap: float) -> list[str]:
    """Check a plan against every constraint, and its status and bound against its objective."""
    if plan.status not in get_args(Status):
        return [f"status is {plan.status!r}; it must be one of {get_args(Status)}"]
    rate, network = plan.generation_rate, problem.network
    if plan.status not in WITH_PLAN:
        if plan.status == "infeasible" and problem.drop_users and _nobody_is_a_plan(problem):
            return ["status is infeasible, but serving nobody is a plan under drop-users"]
        return [] if rate is None else [f"status is {plan.status}, yet there are generation rates"]
    if rate is None:
        return [f"status is {plan.status}, but there are no generation rates"]
    candidate = decisions(problem, plan)
    associated, served = candidate.associated, candidate.served
    faults = [
        *array_faults("generation_rate", rate, network.link_count),
        *shape_faults("associated", associated, problem.sites.link_count),
        *shape_faults("leased", plan.leased, problem.sites.fibre_count) * (plan.leased is not None),
        *shape_faults("served", served, network.user_count),
    ]
    faults = faults or constraint_faults(problem.model, candidate) or _count_faults(plan, candidate.count)
    if faults:
        return faults
    if math.isnan(plan.bound):
        return ["status is optimal, but no bound proves it"] if plan.status == "optimal" else []
    objective = problem.objective(rate, served, associated, candidate.leased)
    proven = problem.gap(objective, plan.bound, served)
    if proven < -TOLERANCE:
        side = "below" if problem.criterion.sign > 0 else "above"
        return [f"the bound {plan.bound:.9g} is {side} the plan's own objective {objective:.9g}"]
    if plan.status == "optimal" and not proven <= allowed_gap(problem, gap):
        return [f"status is optimal, but the bound leaves a gap of {proven:.3g}, more than {gap:g}"]
    return []


def _nobody_is_a_plan(problem: Problem) -> bool:
    return not (
        problem.model.demands.must_serve.any() or rule_faults(problem.model, decisions(problem, Plan(status="no-plan")))
    )


def _count_faults(plan: Plan, count: int) -> list[str]:
    most = plan.served_bound
    if most is not None and not most >= count:
        return [f"served_bound is {most}, but the plan itself serves {count}"]
    if most is not None and most > count and plan.status == "optimal":
        return [f"status is optimal with {count} users served, but served_bound allows {most}"]
    return []


def allowed_gap(problem: Problem, gap: float) -> float:
    """The gap within which a plan is optimal, for a solver that was asked for `gap`."""
    return max(gap, problem.goal.tolerance, SMALLEST_GAP)


def decisions(problem: Problem, plan: Plan) -> Candidate:
    """A plan's rates, associated links, served users and leases, with the defaults filled in."""
    leased = np.zeros(problem.sites.fibre_count, np.bool_) if plan.leased is None else plan.leased
    return replace(_on_routes(problem, plan), leased=None if problem.fibre_cost is None else leased)


def _on_routes(problem: Problem, plan: Plan) -> Candidate:
    network, rate = problem.network, plan.generation_rate
    if rate is None:
        return problem.model.routes.using(np.zeros(network.link_count), np.zeros(network.user_count, np.bool_))
    served = np.ones(network.user_count, np.bool_) if plan.served is None else plan.served
    if plan.associated is None and rate.shape == (network.link_count,):
        return problem.model.routes.using(rate, served)
    return Candidate(rate, rate > 0 if plan.associated is None else plan.associated, served)


def constraint_faults(model: Model, candidate: Candidate) -> list[str]:
    """Check rates of the right shape and sign against every constraint."""
    return normal_faults(model, candidate) or _condition_faults(model, candidate)


def normal_faults(model: Model, candidate: Candidate) -> list[str]:
    """Check a candidate in normal running."""
    return _basic_faults(model.as_built(candidate), candidate) + rule_faults(model, candidate)


def rule_faults(model: Model, candidate: Candidate) -> list[str]:
    """Check a candidate against the rules alone."""
    on_links = model.on_links(candidate) if model.rules else candidate
    return [fault for rule in model.rules for fault in _broken_rows(rule, on_links)]


def _broken_rows(rule: Constraint, candidate: Candidate) -> list[str]:
    excess = rule.excess(candidate)

    def describe(row: int) -> str:
        subject = list(rule.subjects(rule.network.station_ids, rule.network.user_ids))[row]
        place = f" at {subject}" if subject else ""
        side, bound = ("above", rule.upper[row]) if excess[row] > 0 else ("below", rule.lower[row])
        return f"the rule {rule.name} is broken{place}: {figure(bound + excess[row], 9)} is {side} {figure(bound, 9)}"

    return breaches(excess != 0, describe)


def _condition_faults(model: Model, candidate: Candidate) -> list[str]:
    if (failure := next(failed_conditions(model, candidate), None)) is None:
        return []
    if isinstance(failure, Shortage):
        return [f"availability: the store runs dry for longer than a target of {model.tiers[0].target:g} allows"]
    if isinstance(failure.condition, Weather):
        target = model.tiers[failure.condition.tier].target
        return [f"availability: the served users with a target of {target:g} or more are met together for less time"]
    assert model.survive is not None and isinstance(failure.condition, Outage)
    lost = outage_name(model.assets.sites, model.survive.loss, failure.condition.lost)
    return [f"survive: after the loss of {lost}, no rates on the other links supply every served user"]


def _basic_faults(model: Model, candidate: Candidate) -> list[str]:
    """C1 to C4."""
    routes, demands, assets, sites = model.routes, model.demands, model.assets, model.assets.sites
    used, associated, served = np.flatnonzero(candidate.rate), np.flatnonzero(candidate.associated), candidate.served
    demand, load = routes.demand[used], model.station_loads(candidate.rate)
    received = group_sum(demand, peak_from(routes.yields[used]) * candidate.rate[used], len(demands))
    fidelity, needed = assets.fidelity[associated], sites.min_fidelity[sites.link_user[associated]]
    links, limit = np.bincount(sites.link_user[associated], minlength=sites.user_count), assets.link_limits
    owners = model.own_demand[links > 0]
    takes_part = mask_of(demand, len(served)) | mask_of(owners[owners != NOBODY], len(served))
    return [
        *breaches(
            served & ~(received >= demands.need * (1 - TOLERANCE)),
            lambda j: f"C1: {demands.ids[j]} receives {received[j]:.9g} {demands.units} of {demands.need[j]:.9g}",
        ),
        *breaches(
            fidelity < needed * (1 - TOLERANCE),
            lambda i: f"C2: {sites.link_name(associated[i])} has fidelity {fidelity[i]:.9g}, below {needed[i]:.9g}",
        ),
        *breaches(
            load > sites.capacity * (1 + TOLERANCE),
            lambda n: f"C3: {sites.station_ids[n]} generates {load[n]:.9g} pairs/s of {sites.capacity[n]:.9g}",
        ),
        *breaches(links > limit, lambda j: f"C4: {sites.user_ids[j]} has {links[j]} links; its limit is {limit[j]}"),
        *breaches(
            np.asarray(~candidate.associated[routes.links[used]].all(axis=1)),
            lambda i: f"{sites.station_ids[routes.station[used[i]]]} to {demands.ids[demand[i]]} {_NOT_ASSOCIATED}",
        ),
        *breaches(~served & takes_part, lambda j: f"{demands.ids[j]} is not served, yet has a link"),
        *breaches(~served & demands.must_serve, lambda j: f"C1: {demands.ids[j]} is not served"),
        *["the backbone cannot carry the key"] * (carry(model.normal, used, routes.shares(candidate, used)) is None),
    ]
