"""The base of solvers that wrap a MILP engine."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from qnetfw.components import EVERY_FEATURE, ExactSolver, Feature
from qnetfw.engines.milp import Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.thread import in_thread
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.solving.schedule import solve, take_turn
from qnetfw.solving.search import Method

_WORK_PER_SECOND = 1e5
"""A slow engine's pace."""


class MilpSolver(ExactSolver):
    """An exact solver for every problem, given one method that solves a MILP."""

    supports: ClassVar[frozenset[Feature]] = EVERY_FEATURE

    @abstractmethod
    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        """Solve one program. It may be called several times for one plan."""

    def solve(self, problem: Problem) -> Plan:
        return solve(problem, self, Method(take_turn, self._engine, engine_first=True))

    def _engine(self, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        """`solve_milp`, in such a way that Ctrl-C is heeded. It need not count its work, so it gets a time for that."""
        in_time = replace(limits, time_limit_s=min(limits.time_limit_s, limits.work / _WORK_PER_SECOND))
        return in_thread(lambda *_: self.solve_milp(milp, in_time), milp, limits, report)
