"""What a growing plan leaves of each station and fibre: in normal running, in bad weather and in every outage."""

from collections import defaultdict
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.conditions import Condition
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING

_FULL = 1 + ROUNDING
_HOP = 1e-9
"""The length of a fibre without a limit, as a share of the longest with one."""
_KEPT_PATHS = 100_000

Uses = dict[int, float]
"""The shares that are taken of some resources, by their numbers."""
_Path = tuple[list[int], list[int]]
"""Its stations, and its fibres."""


class Way(NamedTuple):
    """What a route takes for its demand's whole need, and the `stations` and `fibres` that it passes."""

    uses: Uses
    stations: list[int]
    fibres: list[int]


class Room:
    """The resources are the stations' time, then their time in the sufficient condition, and then the fibres.

    Only one outage happens at a time. So a resource has a usual `load`, and a shift of that for each outage.
    """

    def __init__(self, model: Model) -> None:
        routes = self._routes = model.routes
        self._need, self._fibres = model.sufficient.need, routes.fibres
        self._fibre_capacity = np.empty(0) if routes.fibres is None else routes.fibres.backbone.capacity
        self._outage_share = 1.0 if model.survive is None else model.survive.share
        self._loss = None if model.survive is None else model.survive.loss
        self._time = _station_time(model.normal)
        self._weather_time = self._time if model.targets is None else _station_time(model.sufficient)
        self._first_in_weather = 0 if model.targets is None else routes.station_count
        self._first_fibre = self._first_in_weather + routes.station_count
        self.load = np.zeros(self._first_fibre + len(self._fibre_capacity))
        self._shifts: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._path = lru_cache(_KEPT_PATHS)(self._lightest_path)

    @property
    def taken(self) -> float:
        """How full the resources are: the sum of their squared loads, each in its worst outage."""
        return sum((1 - self.free(resource)) ** 2 for resource in np.flatnonzero(self.load > ROUNDING).tolist())

    def free(self, resource: int, outage: int | None = None) -> float:
        """The share that is left in one outage; or by default, in normal running and all outages."""
        load, shifts = self.load.item(resource), self._shifts.get(resource)
        if outage is not None:
            return _FULL / self._outage_share - load - (shifts.get(outage, 0.0) if shifts else 0.0)
        return (min(_FULL, _FULL / self._outage_share - max(shifts.values())) if shifts else _FULL) - load

    def fits(self, uses: Uses, outage: int | None = None) -> bool:
        """Whether all of these shares are free."""
        return all(share <= self.free(resource, outage) for resource, share in uses.items())

    def take(self, uses: Uses, outage: int | None, sign: int) -> None:
        """Take these shares, always or in one outage. With a sign of −1, give them back."""
        for resource, share in uses.items():
            if outage is None:
                self.load[resource] += sign * share
            else:
                self._shifts[resource][outage] += sign * share

    def way(self, route: int, outage: int | None = None) -> Way | None:
        """A route's way: over its usual fibres, or else over any with room. Outages happen in clear air."""
        ends = self._routes.stations[route].tolist()
        near, far = ends[0], ends[-1]
        way = Way({}, [near], []) if near == far else self._way_over_fibres(route, near, far, outage)
        if way is None:
            return None
        for end in range(1 + (near != far)):
            way.uses[ends[end]] = self._time.item(route, end)
            if outage is None:
                way.uses[self._first_in_weather + ends[end]] = self._weather_time.item(route, end)
        return way

    def parts_left(self, routes: Ints) -> Floats:
        """A quick test, by the stations' usual loads: the part of its need for which each route has room."""
        free = _FULL - self.load[self._first_in_weather + self._routes.stations[routes]]
        return np.asarray((free / np.maximum(self._weather_time[routes], _HOP * ROUNDING)).min(axis=1))

    def may_fit(self, routes: Ints) -> Bools:
        """Whether each route passes that test in full, and fibres with room join its stations."""
        stations, fits = self._routes.stations[routes], self.parts_left(routes) >= 1
        if self._fibres is not None and self._fibres.may_fill and len(routes):
            key_left = (_FULL - self.load[self._first_fibre :]) * self._fibre_capacity
            if not (roomy := key_left >= self._need[self._routes.demand[routes]].min()).all():
                near, far = self._fibres.joined_by(roomy)[stations].T
                fits &= near == far
        return np.asarray(fits)

    @cached_property
    def burden(self) -> Floats:
        """For each route, the shares of stations and of its usual fibres that its need takes, summed."""
        return np.asarray(self.standby_burden + (self._weather_time - self._time).sum(axis=1))

    @cached_property
    def standby_burden(self) -> Floats:
        """The same in clear air."""
        burden, fibres = self._time.sum(axis=1), self._fibres
        if fibres is not None and fibres.may_fill:
            near, far = self._routes.stations.T
            crossing = np.flatnonzero(near != far)
            sources, row = np.unique(near[crossing], return_inverse=True)
            distance = fibres.distances(self._lengths, sources)[0][row, far[crossing]]
            burden[crossing] += distance * self._need[self._routes.demand[crossing]]
        return np.asarray(burden)

    def _way_over_fibres(self, route: int, near: int, far: int, outage: int | None) -> Way | None:
        """The lightest path. While that has fibres without room, the lightest that avoids those too."""
        need, lost = self._need.item(self._routes.demand[route]), outage if self._loss == "station" else None
        full = frozenset([outage] if outage is not None and self._loss == "backbone" else [])
        while (path := self._path(near, far, lost, full)) is not None:
            stations, fibres = path
            uses = {self._first_fibre + fibre: need / self._fibre_capacity.item(fibre) for fibre in fibres}
            short = [each - self._first_fibre for each, share in uses.items() if share > self.free(each, outage)]
            if not short:
                return Way(uses, stations, fibres)
            full = full.union(short)
        return None

    def _lightest_path(self, near: int, far: int, lost: int | None, full: frozenset[int]) -> _Path | None:
        """The path on which a bit takes the least of the capacities."""
        if (fibres := self._fibres) is None:
            return None
        lengths = self._lengths * (fibres.backbone.a != lost) * (fibres.backbone.b != lost)
        lengths[list(full)] = 0
        distance, before = fibres.distances(lengths, near)
        return (path := fibres.path(before, far), fibres.along(path)) if np.isfinite(distance[far]) else None

    @cached_property
    def _lengths(self) -> Floats:
        """The share of each fibre that one bit takes."""
        inverse = 1 / np.where(self._fibre_capacity > 0, self._fibre_capacity, np.inf)
        return np.asarray(inverse + _HOP * (inverse.max(initial=0) or 1))


def _station_time(condition: Condition) -> Floats:
    """Beside `Routes.stations`: the share of each with which a route meets its need in a condition."""
    routes = np.arange(len(condition.routes))
    time, entries = np.zeros(condition.routes.stations.shape), condition.time_of(routes)
    is_far = np.arange(len(entries.place)) >= len(routes)
    part = np.where(condition.peak[entries.place] > 0, entries.part, 1)
    time[entries.place, is_far.astype(np.intp)] = part * condition.least_shares(routes)[entries.place]
    return time
