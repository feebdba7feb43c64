"""CBC, through python-mip, as a MILP engine.

It always runs in a child process: it swallows Ctrl-C, prints from C, and is not safe under threads.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from qnetfw.engines.child import in_child
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Milp, MilpLimits, MilpResult, Report

_TOLERANCE = 1e-9
_SHORTEST_RUN_S, _LONGEST_RUN_S = 0.01, 1e9
_CLOCK_SLACK = 0.1
"""CBC's clock is not ours. An answer in this last share of the time may have been cut short."""


def cbc_engine(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    """CBC's result."""
    return in_child(_solve, milp, limits, report)


def _solve(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    deadline = Deadline(limits.time_limit_s)
    import mip

    model = _model(mip, milp)
    model.max_mip_gap, model.max_mip_gap_abs = limits.relative_gap, limits.absolute_gap
    seconds = min(max(deadline.left, _SHORTEST_RUN_S), _LONGEST_RUN_S)
    surely_in_time = Deadline(seconds * (1 - _CLOCK_SLACK))
    status = model.optimize(max_seconds=seconds)
    states = mip.OptimizationStatus
    if status in (states.INFEASIBLE, states.INT_INFEASIBLE):
        # When time runs out in preprocessing, CBC reports that as infeasibility.
        return MilpResult(status="infeasible" if surely_in_time.left else "stopped")
    if status not in (states.OPTIMAL, states.FEASIBLE):
        return MilpResult(status="stopped")
    values = np.array([column.x for column in model.vars], float)
    if status != states.OPTIMAL or not surely_in_time.left:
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
