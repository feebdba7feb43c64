"""HiGHS, as a warm-started LP solver and as a MILP engine."""

import math
from typing import Any, Literal

import highspy
import numpy as np

from qnetfw.engines.milp import Milp, MilpLimits, MilpResult
from qnetfw.model.arrays import Bools, Floats

TOLERANCE = 1e-9
"""Feasibility tolerance. Rows are scaled to 1, so it is also the relative error in demands and capacities."""

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # No model here is unbounded.
_SETTLED = (_STATUS.kOptimal, _STATUS.kModelEmpty, _STATUS.kTimeLimit, *_INFEASIBLE)

# `threads` stays unset: HiGHS fails silently if it differs from an earlier solve in the same process.
_OPTIONS = {
    "output_flag": False,
    "parallel": "off",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}


def new_highs(milp: Milp | None = None, **options: object) -> Any:
    """A silent HiGHS instance, holding `milp` if one is given."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    if milp is not None:
        matrix = milp.matrix
        status = highs.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            *(milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, milp.integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")
    return highs


def use_one_thread() -> None:
    """Keep HiGHS to one thread in this process. Call it before any solve."""
    new_highs(threads=1).run()


def run_lp(highs: Any, seconds: float = math.inf) -> Literal["solved", "infeasible", "stopped"]:
    """Solve the LP from its last basis; after numerical trouble, once more from scratch."""
    if seconds < math.inf:
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # Its clock spans all runs.
    highs.run()
    status = highs.getModelStatus()
    if status not in _SETTLED:
        highs.clearSolver()
        highs.run()
        status = highs.getModelStatus()
    if status in (_STATUS.kOptimal, _STATUS.kModelEmpty):
        return "solved"
    return "infeasible" if status in _INFEASIBLE else "stopped"


def set_basis(highs: Any, basic_columns: Bools, basic_rows: Bools) -> None:
    """Start the next solve from this basis, with everything else at its lower bound."""
    states, basis = (highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic), highspy.HighsBasis()
    basis.col_status, basis.row_status = ([states[b] for b in each.tolist()] for each in (basic_columns, basic_rows))
    basis.valid, basis.alien = True, False
    highs.setBasis(basis)


def column_values(highs: Any) -> Floats:
    """The last solution."""
    return np.array(highs.getSolution().col_value, float)


def row_prices(highs: Any) -> Floats:
    """How much the last solution's cost would fall for each unit that a row's bound rose."""
    return -np.array(highs.getSolution().row_dual, float)


def solve_with_highs(milp: Milp, limits: MilpLimits) -> MilpResult:
    """The HiGHS engine."""
    highs = new_highs(
        milp,
        mip_feasibility_tolerance=TOLERANCE,
        mip_rel_gap=limits.relative_gap,
        mip_abs_gap=limits.absolute_gap,
        time_limit=limits.time_limit_s,
    )
    if milp.start is not None:
        columns = np.flatnonzero(milp.integer)
        highs.setSolution(len(columns), columns, milp.start[columns])
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in _INFEASIBLE:
        return MilpResult(status="infeasible")
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return MilpResult(
        status="solved" if status == _STATUS.kOptimal else "stopped",
        values=column_values(highs) if found else None,
        bound=info.mip_dual_bound if status in _SETTLED else -math.inf,
    )
