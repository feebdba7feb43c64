"""The exact MILP on CBC, through python-mip."""

from typing import Literal

from qnetfw.engines.cbc import cbc_engine
from qnetfw.engines.milp import Report
from qnetfw.plugin import Milp, MilpLimits, MilpResult, MilpSolver


class Mip(MilpSolver):
    """The exact MILP on CBC, through python-mip."""

    kind: Literal["mip"] = "mip"
    libraries = ("mip", "cbcbox")

    def solve_milp(self, milp: Milp, limits: MilpLimits) -> MilpResult:
        return cbc_engine(milp, limits, lambda _: None)

    def _engine(self, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        return cbc_engine(milp, limits, report)
