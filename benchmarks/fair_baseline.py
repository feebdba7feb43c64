"""The textbook MILP on HiGHS for `drop-users`, max-min and proportional fairness. It shares no model with qnetfw.

It extends the model of baseline.py: by a binary for each user that scales its demand; by a column for the
level, and then a second solve for the total; or by tangents to each logarithm, with more where it lands.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from baseline import highs_model, textbook
from scipy import sparse

from qnetfw.plugin import Problem

_FIRST_TANGENTS = np.geomspace(1, 1e-3, 25)
_SPREAD = (0.93, 1.0, 1.07)


@dataclass(frozen=True)
class Answer:
    """The users served or the objective, NaN without a plan, and whether that is proven within the gap."""

    value: float = math.nan
    proven: bool = False


class _Model:
    def __init__(self, problem: Problem, gap: float, seconds: float) -> None:
        self._end = time.perf_counter() + seconds
        network = problem.network
        self.milp, self.unit = textbook(problem)
        self.users, self.links = network.user_count, len(self.milp.cost) // 2
        self.highs = highs_model(replace(self.milp, cost=0 * self.milp.cost), gap)
        self.demand_rows = network.station_count + np.arange(self.users)
        # A demand row holds −peak/demand for each of its user's links.
        self.rates = sparse.csr_array(-self.milp.matrix[self.demand_rows].multiply(network.min_rate[:, None]))

    def add_columns(self, count: int, cost: float, lower: float, upper: float) -> Any:
        columns = self.highs.getNumCol() + np.arange(count)
        self.highs.addVars(count, np.full(count, lower), np.full(count, upper))
        self.highs.changeColsCost(count, columns, np.full(count, cost))
        return columns

    def add_rows(self, rates: Any, others: Any, upper: Any) -> None:
        """Rows over the textbook's columns and the added ones, each at most `upper`."""
        rows = sparse.hstack([rates, others], format="csr")
        self.highs.addRows(len(upper), upper - math.inf, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def solve(self) -> tuple[Any, bool]:
        """The best solution, if there is one, and whether it is proven."""
        self.highs.setOptionValue("time_limit", max(self._end - time.perf_counter(), 1e-3))
        self.highs.run()
        found = self.highs.getInfo().primal_solution_status == 2
        values = np.array(self.highs.getSolution().col_value) if found else None
        return values, self.highs.modelStatusToString(self.highs.getModelStatus()) == "Optimal"


def most_users(problem: Problem, gap: float, seconds: float) -> Answer:
    """The first stage of `drop-users`, with all of the time."""
    model = _Model(problem, 0.0, seconds)
    count, highs = model.users, model.highs
    highs.changeRowsBounds(count, model.demand_rows, np.full(count, -math.inf), np.zeros(count))
    columns, ones = highs.getNumCol() + np.arange(count), np.ones(count)
    highs.addCols(count, -ones, 0 * ones, ones, count, np.arange(count), model.demand_rows, ones)
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    values, proven = model.solve()
    return Answer() if values is None else Answer(round(values[columns].sum()), proven)


def max_min(problem: Problem, gap: float, seconds: float) -> Answer:
    """The level, and then the total at half a gap below it."""
    model = _Model(problem, gap / 2, seconds)
    scale = problem.model.reach.min()
    level = model.add_columns(1, -100.0, 0.0, 1.0)
    model.add_rows(-model.rates / scale, np.ones((model.users, 1)), np.zeros(model.users))
    values, proven = model.solve()
    if values is None:
        return Answer()
    lowest = (model.rates @ values[:-1]).min() / scale  # The level's column lags in an unfinished solve.
    model.highs.changeColBounds(level[0], lowest * (1 - gap / 2), 1.0)
    model.highs.changeColsCost(len(values), np.arange(len(values)), np.r_[model.milp.cost, 0.0])
    return Answer(lowest * scale, proven and model.solve()[1])


def proportional_fair(problem: Problem, gap: float, seconds: float) -> Answer:
    """Outer approximation, until the geometric mean is proven within the gap."""
    model = _Model(problem, 0.0, seconds)
    users, reach, slack = model.users, problem.model.reach, model.users * math.log1p(gap)
    model.highs.setOptionValue("mip_abs_gap", slack / 2)
    amounts, logs = model.add_columns(users, 0.0, 0.0, 1.0), model.add_columns(users, -1.0, -50.0, 0.0)
    eye = sparse.eye_array(users)
    model.add_rows(-model.rates.multiply(1 / reach[:, None]), sparse.hstack([eye, 0 * eye]), np.zeros(users))
    best, points = -math.inf, [np.full(users, each) for each in _FIRST_TANGENTS]
    while True:
        for point in points:
            model.add_rows(0 * model.rates, sparse.hstack([sparse.diags_array(-1 / point), eye]), np.log(point) - 1)
        values, solved = model.solve()
        if values is not None:
            best = max(best, np.log(np.maximum(model.rates @ values[: -2 * users], 1e-300)).sum())
        proven = solved and -model.highs.getInfo().mip_dual_bound + np.log(reach).sum() - best <= slack
        if proven or not solved:
            return Answer(best if best > -math.inf else math.nan, bool(proven))
        lowest = np.exp(values[logs] - 3)
        points = [np.maximum(values[amounts] * factor, lowest) for factor in _SPREAD]
