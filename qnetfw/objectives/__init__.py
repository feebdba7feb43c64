"""The built-in objectives."""

from qnetfw.objectives.rates import AlphaFair, MaxMin, MinCost, ProportionalFair, TotalRate
from qnetfw.plugin import Objective, hookimpl


@hookimpl
def qnetfw_objectives() -> list[type[Objective]]:
    return [TotalRate, MaxMin, ProportionalFair, AlphaFair, MinCost]
