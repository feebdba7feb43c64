"""The schedule on HiGHS, with its LPs first."""

from typing import ClassVar, Literal

from qnetfw.components import EVERY_FEATURE, Feature
from qnetfw.plugin import ExactSolver, Plan, Problem
from qnetfw.solving.schedule import STRUCTURED, solve


class Structured(ExactSolver):
    """An exact solver for every objective, from a few users to a city. It builds on nearly integral LPs."""

    kind: Literal["structured"] = "structured"
    supports: ClassVar[frozenset[Feature]] = EVERY_FEATURE
    libraries = ("highspy",)

    def solve(self, problem: Problem) -> Plan:
        return solve(problem, self, STRUCTURED)
