"""CBC, through python-mip, as a MILP engine.

It always runs in a child process: it swallows Ctrl-C, prints from C, and is not safe under threads.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from qnetfw.engines.child import in_child
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import NODE_WORK, Milp, MilpLimits, MilpResult, Report

_TOLERANCE = 1e-9
_SHORTEST_RUN_S, _LONGEST_RUN_S = 0.01, 1e9
_CLOCK_SLACK = 2.0
"""CBC's clock is not ours, and may cut an answer short early. So it is told this many times the time."""
_NODE_SPEED = 10
"""CBC needs more nodes than HiGHS, and is quicker with each. They are all that can be counted of its work."""


def cbc_engine(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    """CBC's result."""
    return in_child(_solve, milp, limits, report)


def _solve(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    deadline = Deadline(limits.time_limit_s)
    import mip

    model = _model(mip, milp)
    model.max_mip_gap, model.max_mip_gap_abs = limits.relative_gap, limits.absolute_gap
    seconds = min(max(deadline.left * _CLOCK_SLACK, _SHORTEST_RUN_S), _LONGEST_RUN_S)
    nodes = 1 + limits.work / milp.size / NODE_WORK * _NODE_SPEED
    status = model.optimize(max_seconds=seconds, max_nodes=int(min(nodes, mip.INT_MAX)))
    states = mip.OptimizationStatus
    if status in (states.INFEASIBLE, states.INT_INFEASIBLE):
        # When time runs out in preprocessing, CBC reports that as infeasibility.
        return MilpResult(status="infeasible" if deadline.left else "stopped")
    if status not in (states.OPTIMAL, states.FEASIBLE):
        return MilpResult(status="stopped")
    values = np.array([column.x for column in model.vars], float)
    if status != states.OPTIMAL or not deadline.left:
        # A stopped CBC forgets its open nodes, so its bound can be anything up to its incumbent.
        return MilpResult(status="stopped", values=values)
    # It drops the nodes that lie within the gap, and leaves them out of its bound too.
    cost = float(milp.cost @ values)
    unexplored = max(limits.absolute_gap, limits.relative_gap * abs(cost))
    return MilpResult(status="solved", values=values, bound=min(model.objective_bound, cost - unexplored))


def _model(mip: Any, milp: Milp) -> Any:
    model = mip.Model(sense=mip.MINIMIZE, solver_name="CBC")
    model.verbose, model.threads = 0, 1
    model.integer_tol = model.infeas_tol = model.opt_tol = _TOLERANCE
    # CBC takes bound propagation that converges slowly for a proof of infeasibility, which it is not.
    mip.cbc.cbc_set_parameter(model.solver, "boundPropLevel", "singletons")
    # By default it ignores solutions that are less than 1e-4 better, which is more than a small gap allows.
    mip.cbc.cbc_set_parameter(model.solver, "increment", str(_TOLERANCE))
    columns = [
        model.add_var(lb=lower, ub=upper, obj=cost, var_type=mip.INTEGER if integer else mip.CONTINUOUS)
        for lower, upper, cost, integer in zip(
            milp.lower.tolist(), milp.upper.tolist(), milp.cost.tolist(), milp.integer.tolist(), strict=True
        )
    ]
    terms, weights = [columns[i] for i in milp.matrix.indices.tolist()], milp.matrix.data.tolist()
    spans = pairwise(milp.matrix.indptr.tolist())
    for (first, end), lower, upper in zip(spans, milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True):
        if first == end and not lower <= 0 <= upper:  # python-mip refuses an empty row.
            model.add_constr(model.add_var(ub=0) >= 1)
        for sense, side in [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]:
            if first < end and math.isfinite(side):
                model.add_constr(mip.LinExpr(terms[first:end], weights[first:end], -side, sense))
    return model
