"""The exact MILP on HiGHS."""

from typing import Literal

from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Report
from qnetfw.plugin import Milp, MilpLimits, MilpResult, MilpSolver


class Highs(MilpSolver):
    """The exact MILP on HiGHS."""

    kind: Literal["highs"] = "highs"
    libraries = ("highspy",)

    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        return highs_engine(milp, limits, lambda _: None)

    def _engine(self, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        return highs_engine(milp, limits, report)
