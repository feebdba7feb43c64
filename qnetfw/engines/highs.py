"""HiGHS, as a warm-started LP solver and as a MILP engine."""

import math
import threading
import weakref
from collections import defaultdict
from functools import partial
from typing import Any, Literal

import highspy
import numpy as np

from qnetfw.engines import child
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import NODE_WORK, SMALLEST_ENTRY, Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.signals import held_signals
from qnetfw.engines.thread import TICK_S, heeds_ctrl_c, in_thread, interruptibly
from qnetfw.model.arrays import Bools, Floats

LpStatus = Literal["solved", "infeasible", "stopped"]

TOLERANCE = 1e-9
"""Feasibility tolerance. Rows are scaled to 1, so it is also the relative error in demands and capacities."""

_MILP_TOLERANCE = 1e-7
"""With a finer one, HiGHS takes rounding errors for proofs. What this lets in wrongly, the plan check refuses."""

EITHER_SIMPLEX, DUAL_SIMPLEX = 0, 1
"""Values of `simplex_strategy`. The first takes the primal method after new columns."""

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # No model here is unbounded.
_SOLVED = (_STATUS.kOptimal, _STATUS.kModelEmpty)
_SETTLED = (*_SOLVED, *_INFEASIBLE, _STATUS.kTimeLimit, _STATUS.kInterrupt)
_SLOW_FROM_ENTRIES = 20_000
"""A smaller LP is solved in less time than Ctrl-C may wait."""
_ANY_EDGE_WEIGHTS, _DEVEX = -1, 1
_SHORT_STEPS = {"simplex_strategy": DUAL_SIMPLEX, "simplex_dual_edge_weight_strategy": _DEVEX, "presolve": "off"}
"""With other options, HiGHS can work for many seconds between two steps."""

# `threads` stays unset: HiGHS fails silently if it differs from an earlier solve in the same process.
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "parallel": "off",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": SMALLEST_ENTRY,
}
_EQUILIBRATION, _PRIMAL_SIMPLEX = 2, 4
_REMEDIES: tuple[dict[str, object], ...] = (
    {"simplex_strategy": DUAL_SIMPLEX, "simplex_scale_strategy": _EQUILIBRATION},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"simplex_strategy": DUAL_SIMPLEX, "simplex_scale_strategy": _EQUILIBRATION, "presolve": "on"},
)
_GOOD_PROGRESS = 0.75
"""A run goes on for as much work again while the last half of its work has cut the gap to this share."""
_JUST_BRANCH: dict[str, object] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}
"""For a program with a start. It then needs only a proof, and the work of these heuristics cannot be counted."""
_FEWER_TRIAL_BRANCHES: dict[str, object] = {"mip_pscost_minreliable": 2}
"""For a program with rates, on which each trial is a large LP."""


def new_highs(milp: Milp | None = None, **options: object) -> Any:
    """A silent HiGHS instance, holding `milp` if one is given."""
    highs = highspy.Highs()
    _set_options(highs, _OPTIONS | options)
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


_spare: dict[tuple[object, ...], list[Any]] = defaultdict(list)
"""Instances without a model, by the options that they have."""


def lend_highs(borrower: object, **options: object) -> Any:
    """An empty HiGHS instance that is used again once `borrower` is gone. A new one costs a fifth of a small solve."""
    spare = _spare[tuple(options.items())]
    try:
        highs = spare.pop()
    except IndexError:
        highs = new_highs(None, **options)
    weakref.finalize(borrower, _take_back, highs, spare).atexit = False
    return highs


def _take_back(highs: Any, spare: list[Any]) -> None:
    if highs.getNumNz() < _SLOW_FROM_ENTRIES:  # After Ctrl-C, a larger LP may still be running.
        highs.clearModel()
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _ANY_EDGE_WEIGHTS)
        spare.append(highs)


def _set_options(highs: Any, options: dict[str, object]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def use_one_thread() -> None:
    """Keep HiGHS to one thread in this process. Call it before any solve."""
    new_highs(threads=1).run()


def add_rows(highs: Any, lower: Floats, upper: Floats) -> None:
    """Add empty rows, for later columns to fill."""
    no_indices = np.empty(0, np.int32)
    highs.addRows(len(lower), lower, upper, 0, no_indices, no_indices, np.empty(0))


def add_columns(highs: Any, cost: Floats, upper: Floats, rows: Any, entries: Floats) -> None:
    """Add columns from 0 to `upper`. Line i of `rows` and `entries` holds the entries of column i."""
    count, width = entries.shape
    starts = np.arange(0, count * width, width, dtype=np.int32)
    highs.addCols(count, cost, np.zeros(count), upper, count * width, starts, rows.ravel(), entries.ravel())


def add_columns_with(highs: Any, cost: Floats, upper: Floats, rows: Any, entries: Floats, more: Any) -> None:
    """`add_columns`, with more entries from a sparse matrix over all rows."""
    from scipy.sparse import csc_array

    count, width = entries.shape
    matrix = csc_array((entries.ravel(), rows.ravel(), np.arange(count + 1) * width), more.shape) + more
    highs.addCols(count, cost, np.zeros(count), upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def run_lp(highs: Any, deadline: Deadline) -> LpStatus:
    """Solve the LP from its last basis; after numerical trouble, from scratch and by other means."""
    status = _run_until(highs, deadline)
    for options in _REMEDIES:
        if status in _SETTLED:
            break
        usual = {name: highs.getOptionValue(name)[1] for name in options}
        highs.clearSolver()
        _set_options(highs, options)
        status = _run_until(highs, deadline)
        _set_options(highs, usual)
    if status in _SOLVED:
        return "solved"
    return "infeasible" if status in _INFEASIBLE else "stopped"


def finish_lp(highs: Any, deadline: Deadline) -> LpStatus:
    """`run_lp` for work that must not depend on the clock: it raises `OutOfTime`, so `stopped` means a failure."""
    status = run_lp(highs, deadline)
    deadline.check()
    return status


def _run_until(highs: Any, deadline: Deadline) -> Any:
    if not (seconds := deadline.left):
        return _STATUS.kTimeLimit
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # Its clock spans all runs.
    if highs.getNumNz() < _SLOW_FROM_ENTRIES or not heeds_ctrl_c():
        highs.run()
    elif all(highs.getOptionValue(name)[1] == value for name, value in _SHORT_STEPS.items()):
        _run_stepwise(highs)
    else:
        _run_in_thread(highs)
    return highs.getModelStatus()


def _run_stepwise(highs: Any) -> None:
    """Pause at the next step after a signal, for its handler. A large LP takes half as long again in a thread."""
    with held_signals() as arrived:

        def on_step(event: Any) -> None:
            event.interrupt(bool(arrived))

        highs.cbSimplexInterrupt += on_step
        highs.run()
        highs.cbSimplexInterrupt -= on_step
    if highs.getModelStatus() == _STATUS.kInterrupt:
        _run_in_thread(highs)


def _run_in_thread(highs: Any) -> None:
    try:
        interruptibly(highs.run)
    except KeyboardInterrupt:
        highs.setOptionValue("time_limit", 0.0)  # The run that is left behind reads this at its next step.
        raise


def set_basis(highs: Any, basic_columns: Bools, basic_rows: Bools) -> None:
    """Start the next solve from this basis, with everything else at a bound."""
    states, basis = (highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic), highspy.HighsBasis()
    basis.col_status, basis.row_status = ([states[b] for b in each.tolist()] for each in (basic_columns, basic_rows))
    basis.valid, basis.alien = True, False
    highs.setBasis(basis)
    # Steepest-edge weights for a given basis would cost a solve for each row; Devex weights are free.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)


def column_values(highs: Any) -> Floats:
    """The last solution."""
    return np.array(highs.getSolution().col_value, float)


def column_losses(highs: Any) -> Floats:
    """How much the last solution's cost would rise for each unit of each column."""
    return np.array(highs.getSolution().col_dual, float)


def row_prices(highs: Any) -> Floats:
    """How much the last solution's cost would fall for each unit that a row's bound rose."""
    return -np.array(highs.getSolution().row_dual, float)


def highs_engine(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    """HiGHS's result: from a child process for a large model, and otherwise from a thread."""
    if len(milp.cost) >= child.LARGE_COLUMNS:
        return child.in_child(_solve, milp, limits, report)
    unwanted = threading.Event()
    try:
        return in_thread(partial(_solve, unwanted=unwanted), milp, limits, report)
    finally:
        unwanted.set()


def _solve(milp: Milp, limits: MilpLimits, report: Report, unwanted: threading.Event | None = None) -> MilpResult:
    highs = new_highs(
        milp,
        mip_feasibility_tolerance=_MILP_TOLERANCE,
        mip_rel_gap=limits.relative_gap,
        mip_abs_gap=limits.absolute_gap,
        time_limit=limits.time_limit_s,
        presolve="off" if milp.delicate else "choose",
    )
    if milp.start is not None:
        columns = np.flatnonzero(milp.integer)
        highs.setSolution(len(columns), columns, milp.start[columns])
        _set_options(highs, _JUST_BRANCH if milp.integer.all() else _JUST_BRANCH | _FEWER_TRIAL_BRANCHES)
    listener = _Listener(milp, limits, report, unwanted)
    highs.cbMipImprovingSolution += listener.on_solution
    highs.cbMipInterrupt += listener.on_step
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in _INFEASIBLE:
        return MilpResult(status="infeasible", work=listener.work)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return MilpResult(
        status="solved" if status == _STATUS.kOptimal else "stopped",
        values=column_values(highs) if found else None,
        bound=_proven_bound(milp, status, info),
        work=listener.work,
    )


def _proven_bound(milp: Milp, status: Any, info: Any) -> float:
    if milp.integer.any():
        return float(info.mip_dual_bound) if status in _SETTLED else -math.inf
    return float(info.objective_function_value) if status == _STATUS.kOptimal else -math.inf


class _Listener:
    """Counts the work, and reports each better solution at once, and a better bound at most once a tick."""

    def __init__(self, milp: Milp, limits: MilpLimits, report: Report, unwanted: threading.Event | None) -> None:
        self._report, self._unwanted = report, unwanted
        self.work, self._size, self._most_work = 0.0, milp.size, limits.work
        self._gap_at_half = math.inf
        self._values: Floats | None = None
        self._bound = -math.inf
        self._quiet = Deadline(TICK_S)

    def on_solution(self, event: Any) -> None:
        # Its bound is not used: while HiGHS completes a start, that is the bound of the fixed problem.
        self._values = np.array(event.data_out.mip_solution, float)
        self._send()

    def on_step(self, event: Any) -> None:
        self.work += self._size * (NODE_WORK if event.data_out.mip_node_count else 1)
        gap = event.data_out.mip_primal_bound - event.data_out.mip_dual_bound
        if self.work <= self._most_work / 2:
            self._gap_at_half = gap
        elif self.work > self._most_work and gap < _GOOD_PROGRESS * self._gap_at_half < math.inf:
            self._most_work, self._gap_at_half = 2 * self._most_work, gap
        if self.work > self._most_work or (self._unwanted is not None and self._unwanted.is_set()):
            event.interrupt()
        elif not self._quiet.left and event.data_out.mip_dual_bound > self._bound:
            self._bound = event.data_out.mip_dual_bound
            self._quiet = Deadline(TICK_S)
            self._send()

    def _send(self) -> None:
        self._report(MilpResult(status="stopped", values=self._values, bound=self._bound))
