"""The optimum of a tiny problem, by trying every association. It shares no model with the solvers."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, combinations, product

import numpy as np
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse import csr_array

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import column_values, new_highs, run_lp
from qnetfw.engines.milp import Milp
from qnetfw.model.arrays import Floats
from qnetfw.model.problem import Problem
from qnetfw.model.record import Record

_SURELY_BROKEN, _ANY_FACTOR = 1e-9, 1e9
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True)
class Optimum:
    """The most users that can be served, the best objective among such plans, and then the best total."""

    served: int
    objective: float
    total: float


def brute_force(problem: Problem) -> Optimum | None:
    """The optimum, or None if the problem is infeasible."""
    network, limit = problem.network, problem.limits.max_links
    allowed = problem.quality.fidelity >= network.min_fidelity[network.link_user]
    own = [np.flatnonzero(allowed & (network.link_user == user)).tolist() for user in range(network.user_count)]
    choices = [_link_sets(problem, links, most) for links, most in zip(own, limit, strict=True)]
    for count in range(network.user_count, -1 if problem.drop_users else network.user_count - 1, -1):
        found = [
            result
            for users in combinations(range(network.user_count), count)
            for links in product(*(choices[user] for user in users))
            if (result := _best(problem, list(users), list(chain(*links)))) is not None
        ]
        if found:
            best = max(found)[0]
            total = max(total for each, total in found if math.isclose(each, best))
            return Optimum(count, -best if problem.form == "cost" else best, total)
    return None


def _link_sets(problem: Problem, links: list[int], most: int) -> list[tuple[int, ...]]:
    """A link may carry nothing, so without rules and costs only the largest sets of links need trying."""
    largest = min(len(links), most)
    sizes = range(largest + 1) if problem.rules or problem.form == "cost" else [largest]
    return [chosen for size in sizes for chosen in combinations(links, size)]


def _rule_rows(problem: Problem, users: list[int], links: list[int]) -> tuple[Floats, Floats]:
    """The rules as rows·shares ≤ sides, for fixed users and links."""
    network = problem.network
    station = network.link_station[links]
    rows, sides = [np.empty((0, len(links)))], [np.empty(0)]
    for rule in problem.rules:
        parts = (rule.associated, links), (rule.built, np.unique(station)), (rule.served, users)
        constant = sum(matrix.toarray()[:, chosen].sum(axis=1) for matrix, chosen in parts)
        per_share = rule.generation_rate.toarray()[:, links] * network.capacity[station]
        scale = abs(per_share).max(axis=1, initial=1)
        rows += [per_share / scale[:, None], -per_share / scale[:, None]]
        sides += [(rule.upper - constant) / scale, (constant - rule.lower) / scale]
    finite = np.isfinite(np.concatenate(sides))
    return np.concatenate(rows)[finite], np.concatenate(sides)[finite]


def _survives(problem: Problem, links: list[int], rows: Floats, sides: Floats) -> bool:
    """Whether the rows of the capacities and the demands can be met after each outage."""
    if problem.survive is None:
        return True
    outage = problem.network.link_station[links] if problem.survive.loss == "station" else np.array(links)
    sides = np.where(sides < 0, sides * problem.survive.share, sides)
    return all(_maximise(np.zeros(len(links)), rows * (outage != lost), sides) is not None for lost in set(outage))


def _keeps_targets(problem: Problem, users: list[int], links: list[int]) -> bool:
    """Whether each tier's users are met together for long enough, with an LP for every condition."""
    network, climate = problem.network, problem.climate
    station = network.link_station[links]
    at_station = station == np.arange(network.station_count)[:, None]
    for tier in problem.tiers:
        assert climate is not None
        own = np.array([user for user in users if tier.demands[user] and network.min_rate[user]], np.intp)
        of_user = (network.link_user[links] == own[:, None]) * network.capacity[station] / network.min_rate[own, None]
        factors = np.array([_factor(at_station, of_user * climate.yields(each)[links]) for each in range(len(climate))])
        if problem.store_hours is None:
            hours_out = climate.hours[factors < 1 - _SURELY_BROKEN].sum()
        else:
            hours_out = _time_short(climate.record.in_time, factors, problem.store_hours)
        if hours_out > (1 - tier.target + _SURELY_BROKEN) * climate.hours.sum():
            return False
    return True


def _factor(at_station: Floats, covers: Floats) -> float:
    """The largest multiple of the users' demands that shares of these links can give together."""
    if not len(covers):
        return _ANY_FACTOR
    return _fairest(covers, at_station, np.ones(len(at_station)))[1] if covers.any(axis=1).all() else 0.0


def _time_short(rows: Record, factors: Floats, size: float) -> float:
    """In the second of two walks through the record."""
    changes = ((factors[rows.condition] - 1) * rows.hours).tolist()
    level, short = size if sum(changes) >= 0 else 0.0, []
    for change in 2 * changes:
        short.append(max(-level - change, 0))
        level = min(max(level + change, 0), size)
    return sum(short[len(changes) :])


def _best(problem: Problem, users: list[int], links: list[int]) -> tuple[float, float] | None:
    """The objective, or minus the cost, and the total for fixed users and links. The unknowns are shares."""
    network = problem.network
    station, demand = network.link_station[links], network.min_rate[users]
    pairs = (network.link_user[links] == np.array(users)[:, None]) * (
        network.capacity[station] * problem.quality.success_probability[links]
    )
    value = pairs * problem.goal.worth[links]
    supply = pairs if problem.demand_unit is None else pairs * problem.demand_unit.per_pair[links]
    rows = np.r_[station == np.arange(network.station_count)[:, None], -supply[demand > 0] / demand[demand > 0, None]]
    sides = np.r_[np.ones(network.station_count), -np.ones(np.count_nonzero(demand))]
    rule_rows, rule_sides = _rule_rows(problem, users, links)
    needs = rows, sides
    rows, sides = np.r_[rows, rule_rows], np.r_[sides, rule_sides]
    if (shares := _maximise(value.sum(axis=0), rows, sides)) is None or not _survives(problem, links, *needs):
        return None
    if not _keeps_targets(problem, users, links):
        return None
    total = float(value.sum(axis=0) @ shares)
    if problem.form == "cost":
        return -float(problem.station_cost[np.unique(station)].sum() + problem.link_cost[links].sum()), total
    weight = problem.model.demands.weight[users]
    if problem.form == "sum" or not users:
        shares = _maximise(weight @ value, rows, sides)
        assert shares is not None
        return float(weight @ value @ shares), total
    if problem.form == "max-min":
        return _max_min(value, weight, rows, sides, total)
    valued = value.any(axis=1)
    start = _fairest(value[valued], rows, sides)[0] if valued.any() else shares
    return _utility_sum(problem, users, value, rows, sides, start), total


def _fairest(value: Floats, rows: Floats, sides: Floats) -> tuple[Floats, float]:
    """The shares with the highest lowest value, and that value. Every user must be able to have some."""
    scale = value.sum(axis=1).min()
    with_level = np.c_[np.r_[rows, -value / scale], np.r_[np.zeros(len(rows)), np.ones(len(value))]]
    fairest = _maximise(np.r_[np.zeros(value.shape[1]), 1], with_level, np.r_[sides, np.zeros(len(value))])
    assert fairest is not None
    return fairest[:-1], float(fairest[-1] * scale)


def _max_min(value: Floats, weight: Floats, rows: Floats, sides: Floats, total: float) -> tuple[float, float]:
    """The level, and the highest total at that level."""
    if not value.any(axis=1).all():
        return 0.0, total
    levels = value / weight[:, None]
    fairest, level = _fairest(levels, rows, sides)
    scale = levels.sum(axis=1).min()
    shares = _maximise(
        value.sum(axis=0), np.r_[rows, -levels / scale], np.r_[sides, np.full(len(value), -level / scale)]
    )
    return level, float(value.sum(axis=0) @ (fairest if shares is None else shares))


def _maximise(gains: Floats, rows: Floats, sides: Floats) -> Floats | None:
    if (rows.clip(max=0).sum(axis=1) > sides + _SURELY_BROKEN).any():  # No share exceeds 1, nor does a level.
        return None
    if not len(gains):
        return gains
    program = Milp(
        cost=-100 * gains / (gains.max() or 1),
        lower=np.zeros(len(gains)),
        upper=np.full(len(gains), math.inf),
        integer=np.zeros(len(gains), np.bool_),
        matrix=csr_array(rows, dtype=float),
        row_lower=np.full(len(sides), -math.inf),
        row_upper=sides,
    )
    highs = new_highs(program, **_TIGHT)
    return column_values(highs) if run_lp(highs, Deadline(None)) == "solved" else None


def _utility_sum(
    problem: Problem, users: list[int], value: Floats, rows: Floats, sides: Floats, start: Floats
) -> float:
    """A user to whom no link is worth anything counts only if the utility of nothing is finite."""
    goal = problem.goal

    def weighted(curve: Callable[[Floats], Floats], values: Floats) -> Floats:
        everyone = np.ones(problem.network.user_count)
        everyone[users] = values
        with np.errstate(all="ignore"):
            return np.asarray((curve(everyone) * problem.model.demands.weight)[users])

    utility, slope, valued = goal.utility or np.log, goal.slope or np.reciprocal, value.any(axis=1)
    of_nothing = weighted(utility, np.zeros(len(users)))
    constant = of_nothing[~valued & ((problem.model.value_reach[users] > 0) | np.isfinite(of_nothing))].sum()
    at_start = weighted(utility, value @ start)[valued]
    if not valued.any() or not np.isfinite(at_start).all():
        return float(constant + at_start.sum())
    size = float((weighted(slope, np.maximum(value @ start, 1e-100)) * (value @ start))[valued].mean()) or 1.0

    def cost(shares: Floats) -> tuple[float, Floats]:
        values = np.maximum(value @ shares, 1e-9 * (value @ start))
        return -weighted(utility, values)[valued].sum() / size, -weighted(slope, values)[valued] @ value[valued] / size

    norms = abs(rows).max(axis=1, initial=1)
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=LinearConstraint(rows / norms[:, None], ub=sides / norms),
            options={"ftol": 1e-12, "maxiter": 300},
        )
    feasible = (rows @ result.x <= sides + 1e-8).all()
    return float(constant - size * min(cost(start)[0], cost(result.x)[0] if feasible else math.inf))
