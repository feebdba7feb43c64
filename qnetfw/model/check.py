"""Checks on what components return. Each gives the faults found, in words; none means sound."""

import math
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Bools, group_sum
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import SMALLEST_GAP, WITH_PLAN, Plan, Status
from qnetfw.model.problem import Goal, LinkLimits, Problem

TOLERANCE = 1e-6
"""Relative tolerance of C1–C3, in physical units."""

_LARGEST = np.finfo(float).max


def _breaches(broken: Bools, describe: Callable[[int], str]) -> list[str]:
    if not broken.any():
        return []
    where = np.flatnonzero(broken)
    return [describe(int(where[0])) + (f" (and {len(where) - 1:,} more)" if len(where) > 1 else "")]


def _shape_faults(name: str, values: NDArray[Any] | None, size: int) -> list[str]:
    shape = None if values is None else values.shape
    return [] if shape == (size,) else [f"{name} has shape {shape}; it must have shape ({size},)"]


def _array_faults(name: str, values: NDArray[Any], size: int, high: float = _LARGEST) -> list[str]:
    if faults := _shape_faults(name, values, size):
        return faults
    if size == 0 or (values.min() >= 0 and values.max() <= high):
        return []
    rule = "finite and not negative" if high == _LARGEST else f"between 0 and {high:g}"
    broken = ~((values >= 0) & (values <= high))
    return _breaches(broken, lambda i: f"{name}[{i}] is {values[i]}; it must be {rule}".replace("nan", "NaN"))


def network_faults(network: Network) -> list[str]:
    """Check a topology's network."""
    stations, users, links = network.station_count, network.user_count, network.link_count
    distance = network.distance_m
    faults = [
        *_array_faults("capacity", network.capacity, stations),
        *_array_faults("min_rate", network.min_rate, users),
        *_array_faults("min_fidelity", network.min_fidelity, users, 1),
        *_array_faults("link_station", network.link_station, links, stations - 1),
        *_array_faults("link_user", network.link_user, links, users - 1),
        *_array_faults("distance_m", np.where(np.isnan(distance), 0, distance), links),
    ]
    for name, ids in (("station_ids", network.station_ids), ("user_ids", network.user_ids)):
        distinct = set(ids.tolist())
        if not distinct or len(distinct) < len(ids) or not all(isinstance(id_, str) for id_ in distinct):
            faults.append(f"{name} must be one or more distinct strings")
    for positions, size in ((network.station_positions, stations), (network.user_positions, users)):
        for name, values in vars(positions).items() if positions else ():
            faults += [] if values is None else _shape_faults(name, values, size)
    if not faults and not np.diff(np.sort(network.link_station * users + network.link_user)).all():
        faults.append("two links join the same station and user")
    return faults


def quality_faults(network: Network, quality: LinkQuality) -> list[str]:
    """Check a channel's link qualities."""
    return [
        *_array_faults("success_probability", quality.success_probability, network.link_count, 1),
        *_array_faults("fidelity", quality.fidelity, network.link_count, 1),
    ]


def limits_faults(network: Network, limits: LinkLimits) -> list[str]:
    """Check a scheme's link limits."""
    return _array_faults("max_links", limits.max_links, network.user_count)


def goal_faults(network: Network, goal: Goal) -> list[str]:
    """Check an objective's goal."""
    return _array_faults("worth", goal.worth, network.link_count)


def plan_faults(problem: Problem, plan: Plan, gap: float) -> list[str]:
    """Check a plan against C1–C4, and its status and bound against its objective."""
    if plan.status not in get_args(Status):
        return [f"status is {plan.status!r}; it must be one of {get_args(Status)}"]
    rate, network = plan.generation_rate, problem.network
    if plan.status not in WITH_PLAN:
        if plan.status == "infeasible" and problem.drop_users:
            return ["status is infeasible, but serving nobody is a plan under drop-users"]
        return [] if rate is None else [f"status is {plan.status}, yet there are generation rates"]
    if rate is None:
        return [f"status is {plan.status}, but there are no generation rates"]
    associated, served = decisions(problem, plan)
    faults = [
        *_array_faults("generation_rate", rate, network.link_count),
        *_shape_faults("associated", associated, network.link_count),
        *_shape_faults("served", served, network.user_count),
    ]
    faults = faults or constraint_faults(problem, rate, associated, served) or _count_faults(plan, int(served.sum()))
    if faults:
        return faults
    if math.isnan(plan.bound):
        return ["status is optimal, but no bound proves it"] if plan.status == "optimal" else []
    objective = problem.objective(rate, served)
    proven = problem.gap(objective, plan.bound, served)
    if proven < -TOLERANCE:
        return [f"the bound {plan.bound:.9g} is below the plan's own objective {objective:.9g}"]
    if plan.status == "optimal" and not proven <= allowed_gap(problem, gap):
        return [f"status is optimal, but the bound leaves a gap of {proven:.3g}, more than {gap:g}"]
    return []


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


def decisions(problem: Problem, plan: Plan) -> tuple[Bools, Bools]:
    """A plan's associated links and served users, with the defaults filled in."""
    network = problem.network
    if plan.generation_rate is None:
        return np.zeros(network.link_count, np.bool_), np.zeros(network.user_count, np.bool_)
    associated = plan.generation_rate > 0 if plan.associated is None else plan.associated
    return associated, np.ones(network.user_count, np.bool_) if plan.served is None else plan.served


def constraint_faults(problem: Problem, rate: NDArray[Any], associated: Bools, served: Bools) -> list[str]:
    """Check rates of the right shape and sign against every constraint."""
    network, fidelity, limit = problem.network, problem.quality.fidelity, problem.limits.max_links
    users, stations, link = network.user_ids, network.station_ids, network.link_name
    used = np.flatnonzero(associated)
    user, used_rate = network.link_user[used], rate[used]
    received = group_sum(user, used_rate * problem.quality.success_probability[used], network.user_count)
    load = group_sum(network.link_station[used], used_rate, network.station_count)
    needed = network.min_fidelity[user]
    links = np.bincount(user, minlength=network.user_count)
    return [
        *_breaches(
            served & ~(received >= network.min_rate * (1 - TOLERANCE)),
            lambda j: f"C1: {users[j]} receives {received[j]:.9g} pairs/s of {network.min_rate[j]:.9g}",
        ),
        *_breaches(
            fidelity[used] < needed * (1 - TOLERANCE),
            lambda i: f"C2: {link(used[i])} has fidelity {fidelity[used[i]]:.9g}, below {needed[i]:.9g}",
        ),
        *_breaches(
            load > network.capacity * (1 + TOLERANCE),
            lambda n: f"C3: {stations[n]} generates {load[n]:.9g} pairs/s of {network.capacity[n]:.9g}",
        ),
        *_breaches(links > limit, lambda j: f"C4: {users[j]} has {links[j]} links; its limit is {limit[j]}"),
        *_breaches((rate > 0) & ~associated, lambda i: f"{link(i)} has a rate but is not associated"),
        *_breaches(~served & (links > 0), lambda j: f"{users[j]} is not served, yet has a link"),
        *_breaches(~served & (not problem.drop_users), lambda j: f"C1: {users[j]} is not served"),
    ]
