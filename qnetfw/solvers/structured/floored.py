"""Max-min's total above a floor, as two LPs.

The floor lies so near the highest level that most bans put it out of reach by a hair, and then the
total's LP fails numerically. So the level's LP first says whether the floor can be had.
"""

import math

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.problem import Problem
from qnetfw.optimization.formulation import Stage
from qnetfw.solvers.structured.level import LevelLp
from qnetfw.solvers.structured.relaxation import Relaxation, Solution
from qnetfw.solvers.structured.sums import SumLp

_MISSED = 1 - 1e-11


class FlooredSum(Relaxation):
    """The total of the `served` users, none of whom has a value below the floor."""

    def __init__(self, problem: Problem, floor: float, served: Bools, gap: float, deadline: Deadline) -> None:
        super().__init__(problem, served, deadline)
        self._least_level = floor * _MISSED
        self._level = LevelLp(problem, Stage(maximise="max-min", scale=floor), served, floor, deadline)
        self._total = SumLp(problem, Stage(maximise="sum", floor=floor), served, gap, deadline)
        self._total.forbid_shortfall()
        self.unit = self._total.unit

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        level = self._level.solve(banned, self._least_level)
        if level.bound <= self._least_level:
            return Solution("infeasible", -math.inf, starved=self._level.tight_users())
        if level.status != "solved":
            return Solution(level.status, math.inf, starved=level.starved)
        if not self.complete:
            self._total.admit(level.links)
        return self._total.solve(banned, cutoff)

    def admit(self, links: Ints) -> None:
        self._level.admit(links)
        self._total.admit(links)

    def link_bounds(self) -> Floats | None:
        return self._total.link_bounds()
