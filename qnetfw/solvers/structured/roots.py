"""Which LP relaxes which aim, and the bounds that it gives before any rounding."""

import math
from dataclasses import dataclass

from qnetfw.engines.deadline import Deadline
from qnetfw.optimization.formulation import Stage
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.search import first_stage
from qnetfw.solvers.structured.counting import count_lp, whole_users
from qnetfw.solvers.structured.floored import FlooredSum
from qnetfw.solvers.structured.level import LevelLp
from qnetfw.solvers.structured.market import Market
from qnetfw.solvers.structured.relaxation import Relaxation, Solution
from qnetfw.solvers.structured.sharing import Sharing
from qnetfw.solvers.structured.sums import SumLp

_SMALLEST_OPTIMUM = 0.1
"""In an LP's own units. Below it, the LP's absolute tolerances could exceed the gap."""
_LP_ERROR = 1e-5
"""In an LP's own units, what its tolerances can amount to."""
_RESCALE_BELOW = 0.02
_MOST_RESCALINGS = 6
_BISECTIONS = 12
_BOUND_TIME = 0.5


@dataclass(frozen=True, eq=False)
class Root:
    """An LP and its solution without bans. If that is `usable`, it is worth rounding or branching on."""

    relaxation: Relaxation
    solution: Solution
    usable: bool


def solve_root(ledger: Ledger, aim: Aim, deadline: Deadline) -> Root:
    """Solve the aim's LP for the users whom the best plan serves, and give the ledger its bound."""
    form = ledger.problem.form
    if form == "log-sum":
        return _log_root(ledger, deadline)
    if form == "max-min" and aim is Aim.OBJECTIVE:
        return _level_root(ledger, deadline)
    return _total_root(ledger, aim, deadline)


def _total_root(ledger: Ledger, aim: Aim, deadline: Deadline) -> Root:
    problem, best, gap = ledger.problem, ledger.best, ledger.target_gap(aim)
    served = problem.servable if best is None else best.served
    lp: FlooredSum | SumLp
    if ledger.floor:
        lp = FlooredSum(problem, ledger.floor, served, gap, deadline)
    else:
        lp = SumLp(problem, Stage(maximise="sum"), served, gap, deadline)
    _admit_best(ledger, lp)
    solution = lp.solve(lp.no_bans)
    reliable = not (lp.complete and solution.bound < _SMALLEST_OPTIMUM * lp.unit)
    ledger.limit(aim, solution.bound if reliable else solution.bound + _LP_ERROR * lp.unit)
    return Root(lp, solution, reliable and solution.status == "solved")


def _admit_best(ledger: Ledger, lp: Relaxation) -> None:
    if ledger.best is not None and not lp.complete:
        lp.admit(lp.links_of(ledger.best))


def _level_root(ledger: Ledger, deadline: Deadline) -> Root:
    """Tolerances are absolute, so a level far below the scale is found again at its own."""
    assert ledger.best is not None
    for _ in range(_MOST_RESCALINGS):
        stage = first_stage(ledger, Aim.OBJECTIVE)
        lp = LevelLp(ledger.problem, stage, ledger.best.served, ledger.reached(Aim.OBJECTIVE), deadline)
        too_low = stage.scale * _RESCALE_BELOW
        solution = lp.solve(lp.no_bans, too_low)
        if solution.bound > too_low:
            ledger.limit(Aim.OBJECTIVE, solution.bound)
            return Root(lp, solution, solution.status == "solved")
        ledger.limit(Aim.OBJECTIVE, solution.bound + _LP_ERROR * stage.unit)
    return Root(lp, solution, usable=False)


def _log_root(ledger: Ledger, deadline: Deadline) -> Root:
    problem, best = ledger.problem, ledger.best
    assert best is not None
    is_flow = problem.limits.max_links.max() == 1 and problem.peak_value[problem.usable_links].all()
    lp = Sharing(problem, best, deadline) if is_flow else Market(problem, best, ledger.gap, deadline)
    solution = lp.solve(lp.no_bans)
    ledger.limit(Aim.OBJECTIVE, solution.bound)
    return Root(lp, solution, solution.status == "solved")


def bound_for_count(ledger: Ledger, aim: Aim, deadline: Deadline) -> float:
    """Where users compete: a bound on the plans that serve as many as the best one, whichever they are."""
    problem, best = ledger.problem, ledger.best
    assert best is not None
    deadline = deadline.part(_BOUND_TIME)
    if problem.form == "log-sum":
        market = Market(problem, best, ledger.gap, deadline)
        return market.bound_for_count(best.count) if market.solve(market.no_bans).status == "solved" else math.inf
    if problem.form == "max-min" and aim is Aim.OBJECTIVE:
        return _level_for_count(ledger, deadline)
    stage = Stage(maximise="sum", floor=ledger.floor, served_count=best.count)
    lp = SumLp(problem, stage, problem.servable, ledger.target_gap(aim), deadline)
    _admit_best(ledger, lp)
    return lp.solve(lp.no_bans).bound + _LP_ERROR * lp.unit


def _level_for_count(ledger: Ledger, deadline: Deadline) -> float:
    """Bisect for the lowest level that too few users can have."""
    low, high = ledger.reached(Aim.OBJECTIVE), ledger.bound(Aim.OBJECTIVE)
    for _ in range(_BISECTIONS):
        if not deadline.left:
            break
        level = math.sqrt(low * high) or high / 2
        lp = count_lp(ledger, level, deadline)
        if whole_users(lp.solve(lp.no_bans, ledger.count - 1).bound) < ledger.count:
            high = level
        else:
            low = level
    return high
