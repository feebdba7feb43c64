"""The exact MILP on HiGHS."""

from typing import Literal

from qnetfw.engines.child import guarded
from qnetfw.engines.highs import solve_with_highs
from qnetfw.plugin import Milp, MilpLimits, MilpResult, MilpSolver


class Highs(MilpSolver):
    """The exact MILP on HiGHS."""

    kind: Literal["highs"] = "highs"
    libraries = ("highspy",)

    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        return guarded(solve_with_highs, milp, limits)
