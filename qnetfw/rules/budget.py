"""A limit on a plan's cost."""

from typing import Literal

from pydantic import NonNegativeFloat

from qnetfw.plugin import Problem, Rows, Rule


class Budget(Rule):
    """The built stations, the associated links and the leased fibres cost at most a sum, by `strategy.costs`."""

    kind: Literal["budget"] = "budget"
    most: NonNegativeFloat
    """The sum."""

    def constrain(self, problem: Problem) -> Rows:
        leases = None if problem.fibre_cost is None else problem.fibre_cost[None, :]
        return Rows(
            leased=leases, built=problem.station_cost[None, :], associated=problem.link_cost[None, :], upper=self.most
        )
