"""A small MILP for the number of pairs and their cost, which leaves out every capacity."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import Bools, Ints
from qnetfw.model.conditions import Condition
from qnetfw.model.problem import Problem
from qnetfw.solving.milp.formulation import Formulation, Stage
from qnetfw.solving.milp.hubs import Hub, find_hubs
from qnetfw.solving.milp.shares import Shares

_MOST_SETS = 200
"""More columns for one hub slow the LP down by more than they tighten it."""


class Reach(Formulation):
    """A pair needs only a link from each of its users to one place: a station, or a group that fibres join.

    Every plan has that, so the optimum is a bound.
    """

    def __init__(self, problem: Problem, stage: Stage) -> None:
        fibres, every = problem.routes.fibres, problem.routes
        self._place = np.arange(every.station_count) if fibres is None else fibres.component
        routes = problem.candidate_links[problem.normal.covers(problem.candidate_links) > 0]
        self._hubs = [] if stage.served_count is None else self._find_hubs(problem, routes, stage.served_count)
        for hub in self._hubs:
            is_elsewhere = ~np.isin(self._place[every.station[routes]], hub.places[hub.holds.any(axis=0)])
            routes = routes[~(np.isin(every.demand[routes], hub.pairs) & is_elsewhere)]
        super().__init__(problem, replace(stage, routes=routes))

    def _find_hubs(self, problem: Problem, routes: Ints, count: int) -> list[Hub]:
        assert problem.wiring is not None
        pairs, pair = problem.wiring.pairs, problem.routes.demand[routes]
        within_reach = len(np.unique(pair)) + np.count_nonzero(problem.normal.need == 0)
        ends, place = np.column_stack([pairs.a, pairs.b]), self._place[problem.routes.station[routes]]
        return find_hubs(ends, problem.link_limits, pair, place, unserved=int(within_reach) - count)

    def _add_normal_running(self, only_needs: bool) -> None:
        """A served pair takes one way. A way is all of a pair's routes at one place."""
        normal, routes = self.problem.normal, self.routes
        self.shares = Shares.up_to_need(self, normal, routes[:0])
        place = self._place[self.problem.routes.station[routes]]
        _, first, way_of = np.unique(self._demand * len(self._place) + place, return_index=True, return_inverse=True)
        ways = self.columns("way", routes[first], 0, 1)
        reached = self._demand_rows("reached", normal.need > 0, lower=0, upper=0)
        self.add(reached[self._demand[first]], ways, 1)
        self.add(reached, self.served, -1)
        for links in self.problem.routes.links_of(routes).T:
            is_exact = self._has_one_use(links[first])
            rows = self.rows("way_needs_link", routes[first], np.where(is_exact, 0, -np.inf), 0)
            way, link = np.unique([way_of, links], axis=1)
            self.add(rows, ways, 1)
            self.add(rows[way], self._associated[self._links.searchsorted(link)], -1)
        for hub in self._hubs:
            if len(hub.holds) <= _MOST_SETS:
                self._add_sets(hub)

    def _has_one_use(self, links: Ints) -> Bools:
        """A user with a single pair loses nothing by having only its way's one link, unless a rule asks for more."""
        wiring = self.problem.wiring
        assert wiring is not None
        pair_count = np.bincount(np.r_[wiring.pairs.a, wiring.pairs.b])
        return np.asarray((pair_count[wiring.network.link_user[links]] == 1) & self.problem.allowances.only_limits)

    def _add_sets(self, hub: Hub) -> None:
        """A hub takes at most one set. That must reach each of its served pairs, and needs a link to each place."""
        sets = self.columns("hub_set", np.arange(len(hub.holds)), 0, 1)
        self.add(self.rows("one_set", np.array([hub.user]), upper=1), sets, 1)
        reached = self.rows("set_reaches", hub.pairs, upper=0)
        self.add(reached, self.served[hub.pairs], 1)
        self.add(reached, sets[:, None], -1.0 * hub.reaches)
        linked = self.rows("set_needs_link", hub.places, upper=0)
        self.add(linked, sets[:, None], 1.0 * hub.holds)
        place = self._place[self.problem.sites.link_station[self._links]]
        own = (self._user == hub.user) & np.isin(place, hub.places)
        self.add(linked[hub.places.searchsorted(place[own])], self._associated[own], -1)

    def _add_carrying(self, condition: Condition, shares: Shares, equal: Bools | bool = False) -> None:
        """There are no rates to carry."""
