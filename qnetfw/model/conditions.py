"""The conditions under which a plan must supply its demands: normal running, and outages. See also targets.py."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnetfw.model.arrays import Floats, Ints, group_sum, ratio
from qnetfw.model.network import Network
from qnetfw.model.plan import Draft
from qnetfw.model.routes import Routes

Loss = Literal["station", "link"]

_NEVER = 1e200
"""The share that a route would take for a need that it does nothing for."""
_TINY = 1e-300


@dataclass(frozen=True, kw_only=True, eq=False)
class Condition:
    """What each route supplies with its whole station, and what each served demand must get."""

    routes: Routes
    peak: Floats
    need: Floats

    @property
    def name(self) -> str:
        """What the names of its rows and columns start with."""
        return ""

    def peak_of(self, routes: Ints) -> Floats:
        """What these routes supply."""
        return self.peak[routes]

    def supplies(self, draft: Draft) -> Floats:
        """What each demand gets from a draft's shares of the stations."""
        routes, used = self.routes, np.flatnonzero(draft.rate)
        return group_sum(routes.demand[used], routes.shares(draft, used) * self.peak_of(used), routes.demand_count)

    def covers(self, routes: Ints) -> Floats:
        """How many times over each of these routes could meet its demand's need. 0 where there is no need."""
        return ratio(self.peak_of(routes), self.need[self.routes.demand[routes]])

    def least_shares(self, routes: Ints) -> Floats:
        """The share of its station with which each of these routes would meet its demand's need alone."""
        need = self.need[self.routes.demand[routes]]
        return np.asarray(need / np.maximum(self.peak_of(routes), need / _NEVER + _TINY))


@dataclass(frozen=True, kw_only=True, eq=False)
class Outage(Condition):
    """A station or a link is lost. `outage_of` has, for each route, the one whose loss takes it out."""

    lost: int
    outage_of: Ints

    PREFIX = "outage:"

    @property
    def name(self) -> str:
        return f"{self.PREFIX}{self.lost}:"

    def peak_of(self, routes: Ints) -> Floats:
        return np.asarray(self.peak[routes] * (self.outage_of[routes] != self.lost))


@dataclass(frozen=True, eq=False)
class Failure:
    """A condition, and demands that some plan cannot all supply in it, even if no others were there."""

    condition: Condition
    demands: Ints


@dataclass(frozen=True, kw_only=True)
class Survival:
    """After the loss of any one station or link, every served user can still get `share` of its demand."""

    loss: Loss
    share: float


class Outages:
    """The loss of each station, or of each link, from a condition. An outage has the index of what is lost."""

    def __init__(self, before: Condition, survival: Survival) -> None:
        routes = before.routes
        self.intact = Condition(routes=routes, peak=before.peak, need=before.need * survival.share)
        """An outage's needs, while nothing is lost."""
        self.of_route = routes.station if survival.loss == "station" else np.arange(len(routes))

    def __getitem__(self, lost: int) -> Outage:
        intact = self.intact
        return Outage(routes=intact.routes, peak=intact.peak, need=intact.need, lost=lost, outage_of=self.of_route)


def outage_name(network: Network, loss: Loss, outage: int) -> str:
    """Such as "s3", or "the link s3 to u7"."""
    return str(network.station_ids[outage]) if loss == "station" else f"the link {network.link_name(outage)}"
