"""The base of solvers that wrap a MILP engine."""

from abc import abstractmethod
from typing import ClassVar

from qnetfw.components import EVERY_FEATURE, ExactSolver, Feature
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.thread import in_thread
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.optimization.design_search import solve_design
from qnetfw.optimization.first_plans import improve_objective, offer_greedy
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.packing import pack_more
from qnetfw.optimization.search import prove

_HEURISTICS_TIME = 0.4
"""The share of an aim's time that passes before the engine starts, at most."""


class MilpSolver(ExactSolver):
    """An exact solver for every problem, given one method that solves a MILP."""

    supports: ClassVar[frozenset[Feature]] = EVERY_FEATURE

    @abstractmethod
    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        """Solve one program. It may be called several times for one plan."""

    def solve(self, problem: Problem) -> Plan:
        deadline, ledger = Deadline(self.time_limit_s), Ledger(problem, self.gap)
        if problem.is_design:
            solve_design(ledger, self._engine, deadline)
            return ledger.plan()
        settle_count(ledger, self._engine, ledger.time_for(Aim.COUNT, deadline))
        objective_time = ledger.time_for(Aim.OBJECTIVE, deadline)
        improve_objective(ledger, objective_time.part(_HEURISTICS_TIME))
        prove(ledger, Aim.OBJECTIVE, self._engine, objective_time)
        if Aim.TOTAL in ledger.aims and ledger.best is not None:
            prove(ledger, Aim.TOTAL, self._engine, deadline)
        return ledger.plan()

    def _engine(self, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        """`solve_milp`, in such a way that Ctrl-C is heeded."""
        return in_thread(lambda *_: self.solve_milp(milp, limits), milp, limits, report)


def settle_count(ledger: Ledger, engine: Engine, deadline: Deadline) -> None:
    """Serve as many users as possible. Where all must be served, the objective's own MILP decides."""
    draft = offer_greedy(ledger)
    if not ledger.settled(Aim.COUNT):
        pack_more(ledger, draft, deadline.part(_HEURISTICS_TIME))
    if ledger.problem.drop_users:
        prove(ledger, Aim.COUNT, engine, deadline)
