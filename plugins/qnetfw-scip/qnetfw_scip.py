"""qnetfw's MILP on SCIP. `MilpSolver` supplies the formulation, every objective and `drop-users`."""

import math
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from qnetfw.plugin import Milp, MilpLimits, MilpResult, MilpSolver, Solver, hookimpl


class Scip(MilpSolver):
    """The exact MILP on SCIP, through PySCIPOpt."""

    kind: Literal["scip"] = "scip"
    libraries = ("pyscipopt",)

    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        model, columns = _model(milp)
        model.setParam("numerics/feastol", 1e-8)
        model.setParam("numerics/dualfeastol", 1e-8)
        model.setParam("limits/gap", limits.relative_gap)
        model.setParam("limits/absgap", limits.absolute_gap)
        model.setParam("limits/time", min(limits.time_limit_s, 1e20))
        model.setParam("misc/catchctrlc", False)
        model.optimizeNogil()
        if model.getStatus() in ("infeasible", "inforunbd"):
            return MilpResult(status="infeasible")
        bound = model.getDualbound()
        return MilpResult(
            status="solved" if model.getStatus() in ("optimal", "gaplimit") else "stopped",
            values=np.array([model.getVal(column) for column in columns]) if model.getNSols() else None,
            bound=-math.inf if model.isInfinity(abs(bound)) else bound,
        )


def _model(milp: Milp) -> tuple[Any, list[Any]]:
    import pyscipopt  # Here, so that commands which do not use SCIP need not load it.

    model = pyscipopt.Model()
    model.hideOutput()
    columns = [
        model.addVar(vtype="I" if integer else "C", lb=lower, ub=upper, obj=cost)
        for integer, lower, upper, cost in zip(milp.integer, milp.lower, milp.upper, milp.cost, strict=True)
    ]
    matrix = milp.matrix
    for (first, end), *sides in zip(pairwise(matrix.indptr), milp.row_lower, milp.row_upper, strict=True):
        terms = zip(matrix.indices[first:end].tolist(), matrix.data[first:end].tolist(), strict=True)
        total = pyscipopt.quicksum(weight * columns[i] for i, weight in terms)
        model.addCons(pyscipopt.ExprCons(total, *(side if math.isfinite(side) else None for side in sides)))
    return model, columns


@hookimpl
def qnetfw_solvers() -> list[type[Solver]]:
    return [Scip]
