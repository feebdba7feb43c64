"""The ways in which a demand can be supplied."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, mask_of, spread
from qnetfw.model.fibres import Fibres
from qnetfw.model.plan import Candidate


def peak_from(strength: Floats) -> Floats:
    """A route supplies what the weaker of its stations could."""
    return strength if strength.ndim == 1 else np.minimum(strength[:, 0], strength[:, 1])


@dataclass(frozen=True, kw_only=True, eq=False)
class Routes:
    """A route supplies one `demand`, needs a link for each of that demand's users, and spends time at a `station`.

    Over `fibres`, its last link may be at a `far_station`, and it spends time there too.
    """

    demand: Ints
    links: Ints
    """A row for each route."""
    link_rates: Floats
    """Beside `links`: the generation rate on each, for a unit of the route's own."""
    station: Ints
    far_station: Ints | None = None
    pure: Bools
    """Whether a route has the fidelity that it needs. Any other may carry nothing."""
    yields: Floats
    """The supply from each pair that the route's station generates. Over fibres, a column for each station."""
    worth: Floats
    """The value to the objective of each such pair."""
    capacity: Floats
    """Of each station."""
    fibres: Fibres | None = None
    demand_count: int
    link_count: int

    def __len__(self) -> int:
        return len(self.station)

    @property
    def station_count(self) -> int:
        return len(self.capacity)

    @property
    def are_independent(self) -> bool:
        """Whether each route needs one link of its own, so that demands meet only in their stations and the rules."""
        return bool(self.links.shape[1] == 1)

    @cached_property
    def stations(self) -> Ints:
        """A row for each route, with the one or two stations that it spends time at."""
        return self.station[:, None] if self.far_station is None else np.c_[self.station, self.far_station]

    def strength(self, yields: Floats) -> Floats:
        """What each route gives with a station's whole time, from what it gives for each pair."""
        return np.asarray((self.capacity[self.station] * self.pure * yields.T).T)

    @cached_property
    def value(self) -> Floats:
        """What each route is worth with its station's whole time."""
        return self.strength(self.worth)

    def only(self, routes: Ints) -> "Routes":
        """Just these routes, numbered from 0."""
        names = "demand", "links", "link_rates", "station", "far_station", "pure", "yields", "worth"
        return replace(self, **{name: each[routes] for name in names if (each := getattr(self, name)) is not None})

    def opened_by(self, associated: Bools) -> Ints:
        """The routes whose links are all associated, and whose stations the fibres join."""
        routes = np.flatnonzero(reduce(np.logical_and, (associated[links] for links in self.links.T)))
        if self.fibres is None or self.fibres.is_whole:
            return routes
        near, far = self.fibres.component[self.stations[routes]].T
        return np.asarray(routes[near == far])

    def open_to(self, plan: Candidate) -> Ints:
        """The routes that a plan's links open to the demands that it serves."""
        routes = self.opened_by(plan.associated)
        return routes[plan.served[self.demand[routes]]]

    def using(self, rate: Floats, served: Bools) -> Candidate:
        """The plan that associates just the links of the routes with a rate."""
        return Candidate(rate, mask_of(self.links[np.flatnonzero(rate > 0)], self.link_count), served)

    def with_shares(self, routes: Ints, share: Floats, served: Bools) -> Candidate:
        """The plan in which these routes have these shares of their stations."""
        return self.using(spread(routes, share * self.capacity[self.station[routes]], len(self)), served)

    def shares(self, plan: Candidate, routes: Ints) -> Floats:
        """The shares of their stations that these routes have in a plan."""
        capacity = self.capacity[self.station[routes]]
        return np.asarray(plan.rate[routes] / np.where(capacity > 0, capacity, np.inf))

    def values(self, rate: Floats) -> Floats:
        """What each demand gets at these rates, counted in the objective's worth."""
        used = np.flatnonzero(rate)
        return group_sum(self.demand[used], rate[used] * self.worth[used], self.demand_count)
