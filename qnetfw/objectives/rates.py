"""The built-in objectives, which count the users' rates in pairs, secret bits or distillable pairs."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw.plugin import (
    Amount,
    Goal,
    LinkQuality,
    Network,
    Objective,
    RateUnit,
    SpecError,
    amounts,
    goal_in,
)

_MOST_DIGITS = 250
"""Of a utility's exponent. A floating-point number has room for 308."""


class RateObjective(Objective):
    worth: RateUnit = "pairs"
    """What a delivered pair counts as, given its link's fidelity. Unless it is set, this is `strategy.demand_in`."""

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        return goal_in(self.worth, quality)


class _WeightedObjective(RateObjective):
    weight: Amount | None = None
    """Each user's priority, above 0. By default all have 1."""

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        goal = super().define(network, quality)
        if self.weight is None:
            return goal
        weight = amounts(self.weight, network, "user", "strategy.objective.weight")
        if not weight.all():
            raise SpecError(
                f"strategy.objective.weight: is 0 for {network.user_ids[weight.argmin()]}; it must be more than 0. "
                "For a user who should get only its demand, give a small weight."
            )
        return replace(goal, weight=weight)


class TotalRate(_WeightedObjective):
    """The sum of the users' rates (eq. 6), each times its weight. It gives nearly all pairs to the best links."""

    kind: Literal["total-rate"] = "total-rate"


class MaxMin(_WeightedObjective):
    """The lowest rate of any served user, over its weight; and, among the plans that reach it, the total."""

    kind: Literal["max-min"] = "max-min"
    form = "max-min"


class _FairObjective(_WeightedObjective):
    tolerance: Annotated[float, Field(ge=1e-7, le=1)] = 1e-4
    """A plan is optimal once it is proven that no plan is as good as this one with every rate higher by this share."""

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        return replace(super().define(network, quality), tolerance=self.tolerance)


class ProportionalFair(_FairObjective):
    """The sum of the natural logarithms of the served users' rates, each times its weight."""

    kind: Literal["proportional-fair"] = "proportional-fair"
    form = "log-sum"


class AlphaFair(_FairObjective):
    """The sum over the served users of weight × rate^(1 − α)/(1 − α), with the logarithm at α = 1."""

    kind: Literal["alpha-fair"] = "alpha-fair"
    alpha: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 2.0
    """Near 0 this is the total rate, at 1 proportional fairness, and as it grows it comes near max-min."""

    @property
    def form(self) -> Literal["log-sum", "concave"]:  # type: ignore[override]
        return "log-sum" if self.alpha == 1 else "concave"

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        goal, alpha = super().define(network, quality), self.alpha
        if alpha == 1:
            return goal
        best_value = np.zeros(network.user_count)
        peak_value = network.capacity[network.link_station] * quality.success_probability * goal.worth
        np.maximum.at(best_value, network.link_user, peak_value)
        if alpha * (digits := abs(np.log10(best_value[best_value > 0])).max(initial=0)) > _MOST_DIGITS:
            raise SpecError(
                f"strategy.objective.alpha: is {alpha:g}; for this network's rates it must be at most "
                f"{_MOST_DIGITS // digits:g}, or their powers cannot be computed. Its limit is the objective max-min."
            )
        tolerance = self.tolerance * min(abs(1 - alpha), 1)  # Near α = 1, the sum hardly moves with the rates.
        return replace(goal, utility=self._utility, slope=self._slope, tolerance=tolerance)

    def _utility(self, value: NDArray[np.float64]) -> NDArray[np.float64]:
        return value ** (1 - self.alpha) / (1 - self.alpha)

    def _slope(self, value: NDArray[np.float64]) -> NDArray[np.float64]:
        return value**-self.alpha


class MinCost(RateObjective):
    """The cheapest stations and links that meet the demands, by `strategy.costs`. The rates give the largest total."""

    kind: Literal["min-cost"] = "min-cost"
    form = "cost"
