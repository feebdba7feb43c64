"""The default solver, which picks another."""

from typing import Literal

from qnetfw.components import Feature
from qnetfw.plugin import ExactSolver, Plan, Problem, Solver
from qnetfw.solvers.highs import Highs
from qnetfw.solvers.structured.solver import Structured


class Auto(ExactSolver):
    """The fastest exact solver for the problem: `structured` where it applies, and otherwise `highs`."""

    kind: Literal["auto"] = "auto"
    supports = Highs.supports

    def delegate(self, needs: frozenset[Feature]) -> Solver:
        chosen = Structured if needs <= Structured.supports else Highs
        return chosen.model_construct(gap=self.gap, time_limit_s=self.time_limit_s)

    def solve(self, problem: Problem) -> Plan:
        return self.delegate(frozenset({problem.form})).solve(problem)
