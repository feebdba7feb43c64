"""The textbook MILP of eq. 6 on CBC and on HiGHS, with their default settings. It shares no model with qnetfw.

Each link that meets its user's fidelity has a share y of its station's capacity and a binary x, with y ≤ x.
Demand rows are divided by the demand, and the objective is scaled to about 100 and minimised.
"""

import math
import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import highspy
import mip
import numpy as np
from scipy import sparse

from qnetfw.plugin import Milp, Problem
from qnetfw.streams import stdout_to


def textbook(problem: Problem) -> tuple[Milp, float]:
    """The model, and the pairs per second that one unit of its objective stands for."""
    network, quality = problem.network, problem.quality
    allowed = quality.fidelity >= network.min_fidelity[network.link_user]
    station, user = network.link_station[allowed], network.link_user[allowed]
    peak = network.capacity[station] * quality.success_probability[allowed]
    links, stations, users = len(peak), network.station_count, network.user_count

    def rows(index: np.ndarray, count: int, values: np.ndarray | float = 1.0) -> sparse.csr_array:
        return sparse.csr_array((np.broadcast_to(values, links), (index, np.arange(links))), (count, links))

    eye = sparse.eye_array(links)
    blocks = [
        [rows(station, stations), None],
        [rows(user, users, -peak / network.min_rate[user]), None],
        [None, rows(user, users)],
        [eye, -eye],
    ]
    upper = np.r_[np.ones(stations), -np.ones(users), problem.limits.max_links, np.zeros(links)]
    unit = peak.max() / 100
    return Milp(
        cost=np.r_[-peak / unit, np.zeros(links)],
        lower=np.zeros(2 * links),
        upper=np.ones(2 * links),
        integer=np.arange(2 * links) >= links,
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.full(len(upper), -math.inf),
        row_upper=upper,
    ), unit


def highs_model(milp: Milp, gap: float) -> Any:
    """HiGHS, holding the model."""
    highs, matrix, columns = highspy.Highs(), milp.matrix, np.flatnonzero(milp.integer)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.addVars(len(milp.cost), milp.lower, milp.upper)
    highs.changeColsCost(len(milp.cost), np.arange(len(milp.cost)), milp.cost)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    sides = milp.row_lower, milp.row_upper
    highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def on_highs(problem: Problem, gap: float) -> float:
    """The proven total rate, or NaN."""
    milp, unit = textbook(problem)
    highs = highs_model(milp, gap)
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return float(-highs.getObjectiveValue() * unit) if solved else math.nan


def on_cbc(problem: Problem, gap: float) -> float:
    """The proven total rate, or NaN."""
    milp, unit = textbook(problem)
    model = mip.Model(solver_name="CBC")
    model.verbose, model.max_mip_gap = 0, gap
    kinds = np.where(milp.integer, mip.BINARY, mip.CONTINUOUS).tolist()
    columns = [
        model.add_var(ub=1, obj=cost, var_type=kind) for cost, kind in zip(milp.cost.tolist(), kinds, strict=True)
    ]
    terms, weights = [columns[i] for i in milp.matrix.indices.tolist()], milp.matrix.data.tolist()
    for (first, end), upper in zip(pairwise(milp.matrix.indptr.tolist()), milp.row_upper.tolist(), strict=True):
        if first < end:
            model.add_constr(mip.LinExpr(terms[first:end], weights[first:end], -upper, "<"))
        elif upper < 0:
            return math.nan
    with Path(os.devnull).open("wb") as nowhere, stdout_to(nowhere.fileno()):
        solved = model.optimize() == mip.OptimizationStatus.OPTIMAL
    return float(-model.objective_value * unit) if solved else math.nan


ENGINES = {"HiGHS": on_highs, "CBC": on_cbc}
