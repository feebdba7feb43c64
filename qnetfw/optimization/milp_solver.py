"""The base of solvers that wrap a MILP engine."""

from abc import abstractmethod
from typing import ClassVar

from qnetfw.components import ExactSolver, Feature
from qnetfw.engines.milp import Deadline, Milp, MilpLimits, MilpResult
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.optimization.search import Search


class MilpSolver(ExactSolver):
    """An exact solver for every objective and for `drop-users`, given one method that solves a MILP."""

    supports: ClassVar[frozenset[Feature]] = frozenset({"sum", "max-min", "log-sum", "drop-users"})

    @abstractmethod
    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        """Solve one program. It may be called several times for one plan."""

    def solve(self, problem: Problem) -> Plan:
        return Search(problem, self.solve_milp, self.gap, Deadline(self.time_limit_s)).run()
