"""The textbook MILP of a design on HiGHS, with its default settings. It shares no model with qnetfw.

Each link has a share y and a binary x, each station a binary b, and each user a binary z, with y ≤ x ≤ b. The rules'
rows are taken as they are. Under `survive` a user has two links, which is enough where no capacity binds. Unless the
users are counted, the model is told to serve all who could be served alone.
"""

import math

import highspy
import numpy as np
from baseline import highs_model
from fair_baseline import Answer
from scipy import sparse

from qnetfw.plugin import Milp, Problem


def _model(problem: Problem, counting: bool) -> tuple[Milp, float]:
    """The model, and the objective that one unit of its cost stands for. Columns: y, x, b, z and the level."""
    network, links = problem.network, np.flatnonzero(problem.pure_enough)
    count, stations, users = len(links), network.station_count, network.user_count
    of_station = sparse.csr_array((np.ones(count), (network.link_station[links], np.arange(count))), (stations, count))
    of_user = sparse.csr_array((np.ones(count), (network.link_user[links], np.arange(count))), (users, count))
    rates, scale = of_user * problem.peak_rate[links], problem.model.reach[problem.servable].min()
    each_link, each_user = sparse.eye_array(count), sparse.eye_array(users)
    in_level = problem.servable * (problem.form == "max-min") * 1.0
    blocks = [
        [of_station, None, -sparse.eye_array(stations), None, None],
        [-rates / network.min_rate[:, None], None, None, each_user, None],
        [each_link, -each_link, None, None, None],
        [None, each_link, -of_station.T, None, None],
        [None, of_user, None, -sparse.diags_array(problem.limits.max_links * 1.0), None],
        [None, -of_user, None, (1 + (problem.survive is not None)) * each_user, None],
        [-rates / scale, None, None, None, sparse.csr_array(in_level[:, None])],
    ]
    own_rows = stations + 2 * count + 4 * users
    blocks += [[None, rule.associated[:, links], rule.built, rule.served, None] for rule in problem.rules]
    sizes = [count, count, stations, users, 1]
    if counting or problem.form == "max-min":
        cost, unit = np.repeat([0.0, 0, 0, -counting, counting - 1], sizes), -1.0 if counting else -scale
    else:
        unit = float(problem.station_cost.min())
        cost = np.r_[np.zeros(count), problem.link_cost[links], problem.station_cost, np.zeros(users + 1)] / unit
    return Milp(
        cost=cost,
        lower=np.r_[np.zeros(2 * count + stations), problem.servable * (not counting), 0],
        upper=np.ones(len(cost)),
        integer=np.repeat([False, True, True, True, False], sizes),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.concatenate([np.full(own_rows, -math.inf), *(rule.lower for rule in problem.rules)]),
        row_upper=np.concatenate([np.zeros(own_rows), *(rule.upper for rule in problem.rules)]),
    ), unit


def _answer(problem: Problem, counting: bool, gap: float, seconds: float) -> Answer:
    milp, unit = _model(problem, counting)
    highs = highs_model(milp, gap)
    highs.setOptionValue("time_limit", float(seconds))
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return Answer()
    return Answer(highs.getObjectiveValue() * unit, highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def best_design(problem: Problem, gap: float, seconds: float) -> Answer:
    """The least cost, or the highest level."""
    return _answer(problem, False, gap, seconds)


def fullest_design(problem: Problem, gap: float, seconds: float) -> Answer:
    """The most users."""
    return _answer(problem, True, gap, seconds)
