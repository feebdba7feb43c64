"""The base of solvers that wrap a MILP engine."""

from abc import abstractmethod
from typing import ClassVar

from qnetfw.components import EVERY_FEATURE, ExactSolver, Feature
from qnetfw.engines.milp import Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.thread import in_thread
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.solving.schedule import engine_method, solve


class MilpSolver(ExactSolver):
    """An exact solver for every problem, given one method that solves a MILP."""

    supports: ClassVar[frozenset[Feature]] = EVERY_FEATURE

    @abstractmethod
    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        """Solve one program. It may be called several times for one plan."""

    def solve(self, problem: Problem) -> Plan:
        return solve(problem, engine_method(self._engine), self.gap, self.time_limit_s)

    def _engine(self, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        """`solve_milp`, in such a way that Ctrl-C is heeded."""
        return in_thread(lambda *_: self.solve_milp(milp, limits), milp, limits, report)
