"""The exact MILP on CBC, through python-mip."""

import math
import os
import threading
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qnetfw.engines.child import guarded
from qnetfw.engines.milp import Deadline
from qnetfw.plugin import Milp, MilpLimits, MilpResult, MilpSolver
from qnetfw.streams import stdout_to

_ONE_AT_A_TIME = threading.Lock()
"""CBC is not safe under threads."""


class Mip(MilpSolver):
    """The exact MILP on CBC, through python-mip."""

    kind: Literal["mip"] = "mip"
    libraries = ("mip", "cbcbox")

    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        return guarded(solve_with_cbc, milp, limits)


def solve_with_cbc(milp: Milp, limits: MilpLimits) -> MilpResult:
    """The CBC engine."""
    deadline = Deadline(limits.time_limit_s)
    # CBC prints from C whatever `verbose` says.
    with _ONE_AT_A_TIME, Path(os.devnull).open("wb") as nowhere, stdout_to(nowhere.fileno()):
        import mip

        model = _model(mip, milp)
        model.max_mip_gap, model.max_mip_gap_abs = limits.relative_gap, limits.absolute_gap
        status = model.optimize(max_seconds=min(max(deadline.left, 0.01), 1e9))
        states = mip.OptimizationStatus
        if status in (states.INFEASIBLE, states.INT_INFEASIBLE):
            # When time runs out in preprocessing, CBC reports that as infeasibility.
            return MilpResult(status="infeasible" if deadline.left else "stopped")
        if status not in (states.OPTIMAL, states.FEASIBLE):
            return MilpResult(status="stopped")
        values, bound = np.array([column.x for column in model.vars], float), model.objective_bound
        return MilpResult(status="solved" if status == states.OPTIMAL else "stopped", values=values, bound=bound)


def _model(mip: Any, milp: Milp) -> Any:
    model = mip.Model(sense=mip.MINIMIZE, solver_name="CBC")
    model.verbose, model.threads = 0, 1
    model.integer_tol = model.infeas_tol = model.opt_tol = 1e-9
    # CBC takes bound propagation that converges slowly for a proof of infeasibility, which it is not.
    mip.cbc.cbc_set_parameter(model.solver, "boundPropLevel", "singletons")
    columns = [
        model.add_var(lb=lower, ub=upper, obj=cost, var_type=mip.INTEGER if integer else mip.CONTINUOUS)
        for lower, upper, cost, integer in zip(
            milp.lower.tolist(), milp.upper.tolist(), milp.cost.tolist(), milp.integer.tolist(), strict=True
        )
    ]
    terms, weights = [columns[i] for i in milp.matrix.indices.tolist()], milp.matrix.data.tolist()
    spans = pairwise(milp.matrix.indptr.tolist())
    for (first, end), lower, upper in zip(spans, milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True):
        for sense, side in [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]:
            if first < end and math.isfinite(side):
                model.add_constr(mip.LinExpr(terms[first:end], weights[first:end], -side, sense))
    return model
