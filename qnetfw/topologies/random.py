"""The paper's random networks."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qnetfw.geography.distances import links_within
from qnetfw.limits import MAX_SITES, check_link_count
from qnetfw.model.arrays import Floats
from qnetfw.plugin import Network, Positions, Snapshot, SpecError, Topology
from qnetfw.topologies import quantities
from qnetfw.topologies.backbone import BackboneSource, read_backbone
from qnetfw.topologies.pairs import PairsSource, read_pairs, with_pairs
from qnetfw.topologies.quantities import Capacity, MinFidelity, MinRate, draw
from qnetfw.topologies.sites import numbered_ids

_Count = Annotated[int, Field(ge=1, le=MAX_SITES)]

_BATCH = 512
_EMPTY_BATCHES = 8
"""Stations are redrawn if this many batches in a row find no place for a first user."""
_STATION_DRAWS = 2000


class Random(Topology):
    """Stations and users drawn uniformly in a square, with random capacities and demands."""

    kind: Literal["random"] = "random"
    stations: _Count = 10
    """How many stations."""
    users: _Count = 20
    """How many users."""
    side_m: Annotated[float, Field(gt=0, le=quantities.MAX_LENGTH_M)] = 600.0
    """The side of the square."""
    distance_m: quantities.DistanceRange = quantities.DistanceRange()
    """The range of link lengths."""
    placement: Literal["clipped", "rejection", "independent"] = "clipped"
    """How lengths come into range. `clipped`: shorter links count as `low`, and longer ones do not exist.
    `rejection`: sites are redrawn until every link fits. `independent`: each length is drawn by itself."""
    capacity: Capacity = quantities.CapacityRange()
    """Pairs per second that a station can generate."""
    min_rate: MinRate = quantities.MinRateRange()
    """What a user needs each second, in the unit of `strategy.demand_in`."""
    min_fidelity: MinFidelity = quantities.MinFidelityRange()
    """The lowest fidelity that a user accepts."""
    pairs: PairsSource | None = None
    """Rows of `a`, `b`, `min_rate` and `min_fidelity`, or a count to draw. Only these pairs of users have demands."""
    backbone: BackboneSource | None = None
    """Rows of `a`, `b` and `capacity`: fibres between stations, which carry key under the relay `trusted`."""

    def build(self, snapshot: Snapshot) -> Network:
        network, files = self._drawn(snapshot.rng), snapshot.files
        problems: list[str] = []
        notes: list[str] = []
        if self.backbone is not None:
            ids, positions = network.station_ids, network.station_positions
            network = replace(
                network, backbone=read_backbone(self.backbone, ids, positions, None, files, problems, notes)
            )
        pairs = (
            self.pairs
            if isinstance(self.pairs, int | None)
            else read_pairs(self.pairs, network.user_ids, None, files, problems, notes)
        )
        if problems:
            raise SpecError(problems)
        network = replace(network, notes=tuple(notes)) if notes else network
        return with_pairs(network, pairs, (self.min_rate, self.min_fidelity), snapshot.rng)

    def _drawn(self, rng: np.random.Generator) -> Network:
        span = self.distance_m
        stations = users = None
        mend = "Use fewer sites, or the clipped placement in a larger square."
        if self.placement != "clipped":
            check_link_count(self.stations * self.users, mend)
        if self.placement == "independent":
            station, user = np.divmod(np.arange(self.stations * self.users), self.users)
            distance_m = draw(span, len(user), rng)
        else:
            # A low estimate of the links to expect, which refuses a hopeless size before any site is drawn.
            check_link_count(self.stations * self.users * min(1, span.high / self.side_m) ** 2 / 2, mend)
            points = self._rejection(rng) if self.placement == "rejection" else self._uniform(rng)
            stations, users = (Positions(x_m=x, y_m=y) for x, y in points)
            station, user, distance_m = links_within(stations, users, span.high, mend)
        return Network(
            station_ids=numbered_ids("s", self.stations),
            capacity=draw(self.capacity, self.stations, rng),
            user_ids=numbered_ids("u", self.users),
            min_rate=draw(self.min_rate, self.users, rng),
            min_fidelity=draw(self.min_fidelity, self.users, rng),
            link_station=station,
            link_user=user,
            distance_m=np.maximum(distance_m, span.low),
            station_positions=stations,
            user_positions=users,
        )

    def _points(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.random((count, 2)).T * self.side_m

    def _uniform(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._points(self.stations, rng), self._points(self.users, rng)

    def _rejection(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        for _ in range(_STATION_DRAWS):
            stations = self._points(self.stations, rng)
            batches: list[Floats] = []
            found = 0
            while found < self.users and (found or len(batches) < _EMPTY_BATCHES):
                batches.append(self._in_range(self._points(_BATCH, rng), stations))
                found += batches[-1].shape[1]
            if found:
                return stations, np.hstack(batches)[:, : self.users]
        raise SpecError(
            f"topology.placement: rejection found no place {self.distance_m.low:g}–{self.distance_m.high:g} m from "
            f'all {self.stations} stations in a square of {self.side_m:g} m. Use "clipped", or widen distance_m.'
        )

    def _in_range(self, points: Floats, stations: Floats) -> Floats:
        low, high = self.distance_m.low**2, self.distance_m.high**2
        for first in range(0, self.stations, 16):
            x, y = stations[:, first : first + 16, None]
            squared = (points[0] - x) ** 2 + (points[1] - y) ** 2
            points = points[:, (squared.min(axis=0) >= low) & (squared.max(axis=0) <= high)]
            if not points.size:
                break
        return points
