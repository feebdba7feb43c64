"""The ways in which a demand can be supplied."""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, mask_of, spread
from qnetfw.model.fibres import Fibres
from qnetfw.model.plan import Draft


@dataclass(frozen=True, kw_only=True, eq=False)
class Routes:
    """A route spends a share of a `station`, needs one or two links, and supplies one `demand`.

    Where users have the demands, each link is one route, and they are numbered alike. A pair's route has two `links`.
    Over `fibres`, the second may be at a `far_station`, and takes a share of that too.
    """

    station: Ints
    demand: Ints
    capacity: Floats
    """Of each station."""
    demand_count: int
    peak: Floats
    """What each route supplies with its station's whole capacity."""
    value: Floats
    """What that is worth to the objective."""
    usable: Ints
    """The routes that can supply something in some plan."""
    link_count: int
    links: Ints | None = None
    far_station: Ints | None = None
    fibres: Fibres | None = None

    def __len__(self) -> int:
        return len(self.station)

    @property
    def station_count(self) -> int:
        return len(self.capacity)

    def of_demands(self, demands: Bools) -> Ints:
        """The usable routes of these demands."""
        return self.usable if demands.all() else self.usable[demands[self.demand[self.usable]]]

    def only(self, routes: Ints) -> "Routes":
        """Just these, numbered from 0, for sharing out the stations."""
        arrays = {name: getattr(self, name) for name in ("station", "demand", "peak", "value", "links", "far_station")}
        kept = {name: values[routes] for name, values in arrays.items() if values is not None}
        return replace(self, **kept, usable=np.arange(len(routes)))

    def links_of(self, routes: Ints) -> Ints:
        """A row for each of these routes, with its links."""
        return routes[:, None] if self.links is None else self.links[routes]

    def opened_by(self, associated: Bools) -> Ints:
        """The routes whose links are all associated."""
        return np.flatnonzero(associated if self.links is None else associated[self.links].all(axis=1))

    def open_to(self, draft: Draft) -> Ints:
        """The routes that a draft's links open to the demands that it serves."""
        routes = self.opened_by(draft.associated)
        return routes[draft.served[self.demand[routes]]]

    def using(self, rate: Floats, served: Bools) -> Draft:
        """The draft that associates just the links of the routes with a rate."""
        if self.links is None:
            return Draft.of_rates(rate, served)
        return Draft(rate, mask_of(self.links[rate > 0], self.link_count), served)

    def draft(self, routes: Ints, share: Floats, served: Bools) -> Draft:
        """The draft in which these routes have these shares of their stations."""
        return self.using(spread(routes, share * self.capacity[self.station[routes]], len(self)), served)

    def shares(self, draft: Draft, routes: Ints) -> Floats:
        """The shares of their stations that these routes have in a draft."""
        capacity = self.capacity[self.station[routes]]
        return np.asarray(draft.rate[routes] / np.where(capacity > 0, capacity, np.inf))
