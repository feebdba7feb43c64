"""The default solver, which picks another."""

from typing import Literal

from qnetfw.components import Feature
from qnetfw.plugin import ExactSolver, Plan, Problem, Solver
from qnetfw.solvers.structured import Structured


class Auto(ExactSolver):
    """The fastest exact solver for the problem. For every problem so far, that is `structured`."""

    kind: Literal["auto"] = "auto"
    supports = Structured.supports

    def delegate(self, needs: frozenset[Feature]) -> Solver:
        return Structured.model_construct(**{key: value for key, value in self if key != "kind"})

    def solve(self, problem: Problem) -> Plan:
        return self.delegate(self.supports).solve(problem)
