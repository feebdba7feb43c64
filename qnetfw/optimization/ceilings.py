"""Bounds that need no LP. They hold for the plans that serve `count` users."""

import math

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top
from qnetfw.model.problem import Problem
from qnetfw.model.rows import Constraint
from qnetfw.optimization.link_limits import most_links

_LARGEST_WHOLE = 2.0**53
_SUM_ROUNDING = 1e-9


def station_ceiling(problem: Problem, links: Bools | Ints) -> float:
    """On the total: no station gives more than the best of these links carries."""
    network = problem.network
    return float(group_max(network.link_station[links], problem.peak_value[links], network.station_count).sum())


def total_ceiling(problem: Problem, count: int) -> float:
    """On the total: no station, and no user, does better than on its own."""
    ceiling = min(station_ceiling(problem, problem.usable_links), float(_best_reaches(problem, count).sum()))
    budgets = [rule for rule in problem.rules if rule.is_price_list and rule.built.nnz]
    return min([ceiling, *(_affordable_total(problem, budget) for budget in budgets)])


def _affordable_total(problem: Problem, budget: Constraint) -> float:
    """A budget buys the stations that give the most for their price, and a part of the next."""
    network, links = problem.network, problem.usable_links
    value = group_max(network.link_station[links], problem.peak_value[links], network.station_count)
    price = budget.built.toarray()[0]
    priced = np.flatnonzero(price)
    order = priced[np.argsort(-value[priced] / price[priced])]
    spent, gained = np.r_[0, price[order].cumsum()], np.r_[0, value[order].cumsum()]
    return float(value[price == 0].sum() + np.interp(budget.upper[0] * (1 + _SUM_ROUNDING), spent, gained))


def objective_ceiling(problem: Problem, count: int) -> float:
    """On the objective, or on a cost with a minus sign."""
    if problem.form == "cost":
        return -_least_cost(problem, count)
    if problem.form == "sum" or count == 0:
        return total_ceiling(problem, count)
    if problem.form == "max-min":
        return min(float(_best_reaches(problem, count)[-1]), total_ceiling(problem, count) / count)
    reach = problem.value_reach[problem.servable]
    logarithms = np.log(np.where(reach > 0, reach, 1.0))
    return float(largest(logarithms, count).sum())


def _least_cost(problem: Problem, count: int) -> float:
    """Each link pays its part of a full station, and each user takes the cheapest that it needs."""
    network, links = problem.network, problem.usable_links
    station, seats = network.link_station[links], most_links(problem)
    price = problem.link_cost[links] + problem.station_cost[station] / np.maximum(seats[station], 1)
    cheapest = group_top(network.link_user[links], -price, problem.fewest_links)
    of_user = group_sum(network.link_user[links[cheapest]], price[cheapest], network.user_count)
    least = float(np.sort(of_user[problem.servable])[:count].sum())
    costs = np.r_[problem.station_cost, problem.link_cost]
    if not costs.any() or costs.max() > _LARGEST_WHOLE or (costs % 1).any():
        return least
    step = float(np.gcd.reduce(costs.astype(np.int64)))
    return math.ceil(least / step * (1 - _SUM_ROUNDING)) * step


def largest(values: Floats, count: int) -> Floats:
    """The `count` largest values, in falling order."""
    return np.sort(values)[::-1][:count]


def _best_reaches(problem: Problem, count: int) -> Floats:
    return largest(problem.value_reach, count)
