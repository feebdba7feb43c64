"""The plan check: every constraint, in physical units, and the status against the bounds."""

import math
from typing import get_args

import numpy as np

from qnetfw.checks.arrays import array_faults, breaches, shape_faults
from qnetfw.checks.conditions import failed_conditions
from qnetfw.checks.traffic import carry
from qnetfw.errors import figure
from qnetfw.model.arrays import group_sum, mask_of
from qnetfw.model.conditions import Outage, outage_name
from qnetfw.model.plan import SMALLEST_GAP, TOLERANCE, WITH_PLAN, Draft, Plan, Status
from qnetfw.model.problem import Problem
from qnetfw.model.rows import Constraint
from qnetfw.model.targets import Weather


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
    draft = decisions(problem, plan)
    associated, served = draft.associated, draft.served
    faults = [
        *array_faults("generation_rate", rate, network.link_count),
        *shape_faults("associated", associated, problem.sites.link_count),
        *shape_faults("served", served, network.user_count),
    ]
    faults = faults or constraint_faults(problem, draft) or _count_faults(plan, draft.count)
    if faults:
        return faults
    if math.isnan(plan.bound):
        return ["status is optimal, but no bound proves it"] if plan.status == "optimal" else []
    objective = problem.objective(rate, served, associated)
    proven = problem.gap(objective, plan.bound, served)
    if proven < -TOLERANCE:
        side = "below" if problem.criterion.sign > 0 else "above"
        return [f"the bound {plan.bound:.9g} is {side} the plan's own objective {objective:.9g}"]
    if plan.status == "optimal" and not proven <= allowed_gap(problem, gap):
        return [f"status is optimal, but the bound leaves a gap of {proven:.3g}, more than {gap:g}"]
    return []


def _nobody_is_a_plan(problem: Problem) -> bool:
    return not (problem.must_serve.any() or rule_faults(problem, decisions(problem, Plan(status="no-plan"))))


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


def decisions(problem: Problem, plan: Plan) -> Draft:
    """A plan's rates, associated links and served users, with the defaults filled in."""
    network, rate = problem.network, plan.generation_rate
    if rate is None:
        return problem.routes.using(np.zeros(network.link_count), np.zeros(network.user_count, np.bool_))
    served = np.ones(network.user_count, np.bool_) if plan.served is None else plan.served
    if plan.associated is None and rate.shape == (network.link_count,):
        return problem.routes.using(rate, served)
    return Draft(rate, rate > 0 if plan.associated is None else plan.associated, served)


def constraint_faults(problem: Problem, draft: Draft) -> list[str]:
    """Check rates of the right shape and sign against every constraint."""
    return normal_faults(problem, draft) or _condition_faults(problem, draft)


def normal_faults(problem: Problem, draft: Draft) -> list[str]:
    """Check a draft in normal running."""
    return _basic_faults(problem, draft) + rule_faults(problem, draft)


def rule_faults(problem: Problem, draft: Draft) -> list[str]:
    """Check a draft against the rules alone."""
    return [fault for rule in problem.rules for fault in _broken_rows(rule, problem.on_links(draft))]


def _broken_rows(rule: Constraint, draft: Draft) -> list[str]:
    excess = rule.excess(draft)

    def describe(row: int) -> str:
        subject = list(rule.subjects(rule.network.station_ids, rule.network.user_ids))[row]
        place = f" at {subject}" if subject else ""
        side, bound = ("above", rule.upper[row]) if excess[row] > 0 else ("below", rule.lower[row])
        return f"the rule {rule.name} is broken{place}: {figure(bound + excess[row], 9)} is {side} {figure(bound, 9)}"

    return breaches(excess != 0, describe)


def _condition_faults(problem: Problem, draft: Draft) -> list[str]:
    if (failure := next(failed_conditions(problem, draft), None)) is None:
        return []
    if isinstance(failure.condition, Weather):
        target = problem.tiers[failure.condition.tier].target
        return [f"availability: the served users with a target of {target:g} or more are met together for less time"]
    assert problem.survive is not None and isinstance(failure.condition, Outage)
    lost = outage_name(problem.sites, problem.survive.loss, failure.condition.lost)
    return [f"survive: after the loss of {lost}, no rates on the other links supply every served user"]


def _basic_faults(problem: Problem, draft: Draft) -> list[str]:
    """C1 to C4."""
    routes, network, sites = problem.routes, problem.network, problem.sites
    demands, stations, users, served = network.user_ids, network.station_ids, sites.user_ids, draft.served
    used, associated = np.flatnonzero(draft.rate), np.flatnonzero(draft.associated)
    fidelity, limit = problem.link_quality.fidelity[associated], problem.link_limits
    shares, demand = routes.shares(draft, used), routes.demand[used]
    supplied = problem.supplied(problem.quality.success_probability)[used] * draft.rate[used]
    received = group_sum(demand, supplied, network.user_count)
    load = (
        problem.station_loads(draft.rate)
        if routes.fibres
        else group_sum(routes.station[used], draft.rate[used], len(stations))
    )
    needed = sites.min_fidelity[sites.link_user[associated]]
    links = np.bincount(sites.link_user[associated], minlength=sites.user_count)
    takes_part = links > 0 if problem.wiring is None else mask_of(demand, len(served))
    return [
        *breaches(
            served & ~(received >= network.min_rate * (1 - TOLERANCE)),
            lambda j: (
                f"C1: {demands[j]} receives {received[j]:.9g} {problem.demand_units} of {network.min_rate[j]:.9g}"
            ),
        ),
        *breaches(
            fidelity < needed * (1 - TOLERANCE),
            lambda i: f"C2: {sites.link_name(associated[i])} has fidelity {fidelity[i]:.9g}, below {needed[i]:.9g}",
        ),
        *breaches(
            load > network.capacity * (1 + TOLERANCE),
            lambda n: f"C3: {stations[n]} generates {load[n]:.9g} pairs/s of {network.capacity[n]:.9g}",
        ),
        *breaches(links > limit, lambda j: f"C4: {users[j]} has {links[j]} links; its limit is {limit[j]}"),
        *breaches(
            np.asarray(~draft.associated[routes.links_of(used)].all(axis=1)),
            lambda i: f"{network.link_name(used[i])} has a rate but is not associated",
        ),
        *breaches(~served & takes_part, lambda j: f"{demands[j]} is not served, yet has a link"),
        *breaches(~served & problem.must_serve, lambda j: f"C1: {demands[j]} is not served"),
        *["the backbone cannot carry the key"] * (carry(problem.normal, used, shares) is None),
    ]
