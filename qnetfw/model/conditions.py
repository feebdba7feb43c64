"""The conditions under which a plan must supply its demands: normal running, and outages. See also targets.py."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from qnetfw.model.arrays import Floats, Ints, group_min, group_sum, ratio
from qnetfw.model.fibres import Fibres
from qnetfw.model.network import Network
from qnetfw.model.plan import Candidate
from qnetfw.model.routes import Routes, peak_from

Loss = Literal["station", "link", "backbone"]

_NEVER = 1e200
"""The share that a route would take for a need that it does nothing for."""
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class StationTime:
    """Entries that say which `part` of a `station` the route at some `place` of a list takes at its peak."""

    place: Ints
    station: Ints
    part: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Condition:
    """What each route supplies with its whole station, and what each served demand must get.

    `strength` is that peak or, where a route may have two stations, two columns with what each of them could give.
    """

    routes: Routes
    strength: Floats
    need: Floats

    @cached_property
    def peak(self) -> Floats:
        """What each route supplies."""
        return peak_from(self.strength)

    @property
    def fibres(self) -> Fibres | None:
        """The backbone, as far as it works."""
        return self.routes.fibres

    @property
    def name(self) -> str:
        """What the names of its rows and columns start with."""
        return ""

    def peak_of(self, routes: Ints) -> Floats:
        """What these routes supply."""
        return self.peak[routes]

    def time_of(self, routes: Ints) -> StationTime:
        """The stations that these routes spend."""
        place, station, far_station = np.arange(len(routes)), self.routes.station[routes], self.routes.far_station
        if far_station is None:
            return StationTime(place, station, np.ones(len(routes)))
        part, crossing = ratio(self.peak[routes, None], self.strength[routes]), place[far_station[routes] != station]
        return StationTime(
            np.r_[place, crossing], np.r_[station, far_station[routes][crossing]], np.r_[part[:, 0], part[crossing, 1]]
        )

    def loads(self, routes: Ints, shares: Floats) -> Floats:
        """The share of each station that these shares of these routes take."""
        time = self.time_of(routes)
        return group_sum(time.station, shares[time.place] * time.part, self.routes.station_count)

    def supplies(self, candidate: Candidate) -> Floats:
        """What each demand gets from a candidate's shares of the stations."""
        routes, used = self.routes, np.flatnonzero(candidate.rate)
        return group_sum(routes.demand[used], routes.shares(candidate, used) * self.peak_of(used), routes.demand_count)

    def covers(self, routes: Ints) -> Floats:
        """How many times over each of these routes could meet its demand's need. 0 where there is no need."""
        return ratio(self.peak_of(routes), self.need[self.routes.demand[routes]])

    def least_shares(self, routes: Ints) -> Floats:
        """The share of its station with which each of these routes would meet its demand's need alone."""
        need = self.need[self.routes.demand[routes]]
        return np.asarray(need / np.maximum(self.peak_of(routes), need / _NEVER + _TINY))

    def load(self) -> float:
        """How hard it is: the shares that the demands need on their best routes, summed, each as 1 at most."""
        shares = self.least_shares(np.arange(len(self.routes)))
        return float(group_min(self.routes.demand, shares, len(self.need)).clip(max=1).sum())


@dataclass(frozen=True, kw_only=True, eq=False)
class Outage(Condition):
    """A station, a link or a fibre is lost. `outage_of` has for each route those whose loss takes it out."""

    loss: Loss
    lost: int
    outage_of: Ints

    PREFIX = "outage:"

    @property
    def name(self) -> str:
        return f"{self.PREFIX}{self.lost}:"

    @cached_property
    def fibres(self) -> Fibres | None:
        return self.routes.fibres and self.routes.fibres.after(self.loss, self.lost)

    def peak_of(self, routes: Ints) -> Floats:
        spared = (self.outage_of[routes] != self.lost).all(axis=1)
        if self.fibres is not None and not self.fibres.is_whole:
            near, far = self.fibres.component[self.routes.stations[routes]].T
            spared &= near == far
        return np.asarray(self.peak[routes] * spared)


@dataclass(frozen=True, eq=False)
class Failure:
    """A condition, and demands that some plan cannot all supply in it, even if no others were there."""

    condition: Condition
    demands: Ints

    @property
    def name(self) -> str:
        return self.condition.name

    def __len__(self) -> int:
        return len(self.demands)

    def joined(self, other: Self) -> Self:
        """With the demands of another failure in the same condition."""
        return replace(self, demands=np.union1d(self.demands, other.demands))


@dataclass(frozen=True, eq=False)
class Shortage:
    """Rows, by time, in which some plan's store runs dry for too long, however well it does in all others."""

    rows: Ints

    name = "store"

    def __len__(self) -> int:
        return len(self.rows)

    def joined(self, other: Self) -> Self:
        """With the rows of another."""
        return replace(self, rows=np.union1d(self.rows, other.rows))


@dataclass(frozen=True, kw_only=True)
class Survival:
    """After the loss of any one station, link or fibre, every served user can still get `share` of its demand."""

    loss: Loss
    share: float

    @property
    def takes_links(self) -> bool:
        """Whether an outage takes users' links out, so that each needs a second one."""
        return self.loss != "backbone"


class Outages:
    """The loss of each station, link or fibre from a condition. An outage has the index of what is lost."""

    def __init__(self, before: Condition, survival: Survival) -> None:
        routes = before.routes
        self.loss, self.intact = survival.loss, replace(before, need=before.need * survival.share)
        """An outage's needs, while nothing is lost."""
        self.of_route = {"link": routes.links, "station": routes.stations, "backbone": routes.links[:, :0]}[
            survival.loss
        ]
        """A row for each route, with the outages that take it out wherever its key goes."""

    def __getitem__(self, lost: int) -> Outage:
        intact = self.intact
        return Outage(
            routes=intact.routes,
            strength=intact.strength,
            need=intact.need,
            loss=self.loss,
            lost=lost,
            outage_of=self.of_route,
        )

    def touching(self, routes: Ints) -> Ints:
        """The outages that could harm these routes. A station that only passes key on can fail too."""
        lost, fibres = self.of_route[routes].ravel(), self.intact.fibres
        if fibres is not None and self.loss == "station":
            lost = np.r_[lost, fibres.backbone.a[fibres.working], fibres.backbone.b[fibres.working]]
        if fibres is not None and self.loss == "backbone":
            lost = np.flatnonzero(fibres.working)
        return np.unique(lost)


def outage_name(network: Network, loss: Loss, outage: int) -> str:
    """Such as "s3", "the link s3 to u7", or "the fibre s3 to s4"."""
    if loss == "backbone":
        return f"the fibre {network.fibre_name(outage)}"
    return str(network.station_ids[outage]) if loss == "station" else f"the link {network.link_name(outage)}"
