"""Bounds that need no LP. They hold for the plans that serve `count` users."""

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_max
from qnetfw.model.problem import Problem


def station_ceiling(problem: Problem, links: Bools | Ints) -> float:
    """On the total: no station gives more than the best of these links carries."""
    network = problem.network
    return float(group_max(network.link_station[links], problem.peak_value[links], network.station_count).sum())


def total_ceiling(problem: Problem, count: int) -> float:
    """On the total: no station, and no user, does better than on its own."""
    return min(station_ceiling(problem, problem.usable_links), float(_best_reaches(problem, count).sum()))


def objective_ceiling(problem: Problem, count: int) -> float:
    """On the objective."""
    if problem.form == "sum" or count == 0:
        return total_ceiling(problem, count)
    if problem.form == "max-min":
        return min(float(_best_reaches(problem, count)[-1]), total_ceiling(problem, count) / count)
    reach = problem.value_reach[problem.servable]
    logarithms = np.log(np.where(reach > 0, reach, 1.0))
    return float(largest(logarithms, count).sum())


def largest(values: Floats, count: int) -> Floats:
    """The `count` largest values, in falling order."""
    return np.sort(values)[::-1][:count]


def _best_reaches(problem: Problem, count: int) -> Floats:
    return largest(problem.value_reach, count)
