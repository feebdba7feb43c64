"""A small MILP for the number of demands and their cost, which leaves out every capacity."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import Candidate
from qnetfw.solving.milp.formulation import Formulation
from qnetfw.solving.milp.shares import Shares


class Reach(Formulation):
    """A demand needs only a link from each of its users to one place: a station, or a group that fibres join.

    Every plan has that, so the optimum is a bound. It has a column for each place where the whole MILP has one for
    each route.
    """

    def _add_normal_running(self, only_needs: bool) -> None:
        """A served demand takes one way. A way is all of its routes at one place."""
        model, every = self.model, self.model.routes
        routes = self.routes[model.normal.covers(self.routes) > 0]
        self.shares, demand = Shares.up_to_need(self, model.normal, routes[:0]), every.demand[routes]
        place = every.station[routes] if every.fibres is None else every.fibres.component[every.station[routes]]
        _, first, way_of = np.unique(demand * every.station_count + place, return_index=True, return_inverse=True)
        ways = self.columns("way", routes[first], 0, 1)
        reached = self._demand_rows("reached", model.demands.need > 0, lower=0, upper=0)
        self.add(reached[demand[first]], ways, 1)
        self.add(reached, self.served, -1)
        # A user with a single demand loses nothing by having only its way's one link, unless a rule asks for more.
        has_one_use = (np.bincount(model.demands.users.ravel()) == 1) & model.allowances.only_limits
        for links in every.links[routes].T:
            is_exact = has_one_use[model.assets.sites.link_user[links[first]]]
            rows = self.rows("way_needs_link", routes[first], np.where(is_exact, 0, -np.inf), 0)
            way, link = np.unique([way_of, links], axis=1)
            self.add(rows, ways, 1)
            self.add(rows[way], self._associated[self._links.searchsorted(link)], -1)

    def association(self, values: Floats) -> Candidate:
        """No key flows here, so the leases are still to be chosen."""
        return replace(super().association(values), leased=None)

    def _add_carrying(self, condition: Condition, shares: Shares, equal: Bools | bool = False) -> None:
        """There are no rates to carry."""
