"""The ways in which a demand can be supplied."""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, spread
from qnetfw.model.plan import Draft


@dataclass(frozen=True, kw_only=True, eq=False)
class Routes:
    """A route spends a share of one `station`, needs some links, and supplies one `demand`.

    Each user has one demand, and each link is one route. They are numbered alike.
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

    def __len__(self) -> int:
        return len(self.station)

    @property
    def station_count(self) -> int:
        return len(self.capacity)

    def of_demands(self, demands: Bools) -> Ints:
        """The usable routes of these demands."""
        return self.usable if demands.all() else self.usable[demands[self.demand[self.usable]]]

    def only(self, routes: Ints) -> "Routes":
        """Just these, numbered from 0."""
        kept = {name: getattr(self, name)[routes] for name in ("station", "demand", "peak", "value")}
        return replace(self, **kept, usable=np.arange(len(routes)))

    def opened_by(self, associated: Bools) -> Ints:
        """The routes whose links are all associated."""
        return np.flatnonzero(associated)

    def draft(self, routes: Ints, share: Floats, served: Bools) -> Draft:
        """The draft in which these routes have these shares of their stations."""
        return Draft.of_rates(spread(routes, share * self.capacity[self.station[routes]], len(self)), served)

    def shares(self, draft: Draft, routes: Ints) -> Floats:
        """The shares of their stations that these routes have in a draft."""
        capacity = self.capacity[self.station[routes]]
        return np.asarray(draft.rate[routes] / np.where(capacity > 0, capacity, np.inf))
