"""The built-in objectives, which count the users' rates in pairs, secret bits or distillable pairs."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qnetfw.plugin import Goal, LinkQuality, Network, Objective, distillable_pairs_per_pair, secret_bits_per_pair


class _RateObjective(Objective):
    worth: Literal["pairs", "secret-key", "distillable"] = "pairs"
    """What a delivered pair counts as, given its link's fidelity. Demands stay in pairs."""

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        if self.worth == "secret-key":
            return Goal(worth=secret_bits_per_pair(quality.fidelity), units="bit/s")
        if self.worth == "distillable":
            return Goal(worth=distillable_pairs_per_pair(quality.fidelity), units="distillable pairs/s")
        return Goal(worth=np.ones(network.link_count))


class TotalRate(_RateObjective):
    """The sum of the users' rates (eq. 6). It gives nearly all pairs to the users with the best links."""

    kind: Literal["total-rate"] = "total-rate"


class MaxMin(_RateObjective):
    """The lowest rate of any served user and, among the plans that reach it, the total."""

    kind: Literal["max-min"] = "max-min"
    form = "max-min"


class ProportionalFair(_RateObjective):
    """The sum of the natural logarithms of the served users' rates."""

    kind: Literal["proportional-fair"] = "proportional-fair"
    form = "log-sum"
    tolerance: Annotated[float, Field(ge=1e-7, le=1)] = 1e-4
    """A plan is optimal once the geometric mean of its rates is proven within this share of the best."""

    def define(self, network: Network, quality: LinkQuality) -> Goal:
        return replace(super().define(network, quality), tolerance=self.tolerance)


class MinCost(_RateObjective):
    """The cheapest stations and links that meet the demands, by `strategy.costs`. The rates give the largest total."""

    kind: Literal["min-cost"] = "min-cost"
    form = "cost"
