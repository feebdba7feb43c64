"""Supply factors: the largest multiple of their demands that a plan's links can give together, in each condition."""

import math

import numpy as np

from qnetfw.checks.sharing import solve_lp
from qnetfw.checks.traffic import add_flows
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints, group_min, group_sum, mask_of, ratio
from qnetfw.model.climate import Climate
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import Candidate
from qnetfw.model.record import ENDLESS_FACTOR

_CONDITIONS_AT_ONCE = 1024
_SAME = 1 - 1e-9
_NEVER = 1e200
"""The share of a station that a route would take for a need that it does nothing for."""


class Factors:
    """Those of each group of served demands that shares no station or fibre with the rest.

    `known` has a row for each condition and a column for each group. At first it has what the routes give if they share
    each demand as in normal running. That is exact unless a demand has several routes or fibres may fill; where it may
    be too low, `refine` solves an LP.
    """

    def __init__(self, normal: Condition, climate: Climate, plan: Candidate) -> None:
        self._open, self._climate = normal.routes.open_to(plan), climate
        self._routes, self._need = normal.routes.only(self._open), normal.need * plan.served
        self.group_of = self._groups()
        """For each demand. One that is not served, or needs nothing, has −1."""
        self._count = int(self.group_of.max(initial=-1)) + 1
        self._needy = np.flatnonzero(self._need[self._routes.demand] > 0)
        self.known, self._is_exact = self._first_estimate(normal.strength[self._open])

    @property
    def joint(self) -> Floats:
        """A column with what is known of the factor of all groups together."""
        return np.asarray(self.known.min(axis=1, keepdims=True, initial=ENDLESS_FACTOR))

    def doubtful(self, conditions: Ints) -> Ints:
        """Those of these conditions whose `joint` factor may be too low."""
        surely = np.where(self._is_exact, self.known, np.inf)[conditions].min(axis=1, initial=ENDLESS_FACTOR)
        return np.asarray(conditions[self.joint[conditions, 0] < surely])

    def refine(self, conditions: Ints) -> None:
        """Make every group's factor exact in these conditions."""
        for condition in conditions[~self._is_exact[conditions].all(axis=1)].tolist():
            routes = self._needy[~self._is_exact[condition, self.group_of[self._routes.demand[self._needy]]]]
            found = self._solve(self._strength(condition), routes)[0]
            self.known[condition], self._is_exact[condition] = np.maximum(self.known[condition], found), True

    def _groups(self) -> Ints:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        routes, has_need = self._routes, self._need > 0
        needy = np.flatnonzero(has_need[routes.demand])
        demand, places = routes.demand[needy], routes.stations[needy]
        if routes.fibres is not None:  # Key between two stations may take any fibre of their backbone.
            backbone = routes.station_count + routes.fibres.component[places[:, 0]]
            places = np.c_[places, np.where(places[:, 0] != places[:, 1], backbone, places[:, 0])]
        ends = np.repeat(demand, places.shape[1]), routes.demand_count + places.ravel()
        nodes = routes.demand_count + 2 * routes.station_count
        component = connected_components(coo_array((np.ones(places.size), ends), (nodes, nodes)), directed=False)[1]
        group = np.full(routes.demand_count, -1)
        group[has_need] = np.unique(component[: routes.demand_count][has_need], return_inverse=True)[1]
        return group

    def _strength(self, condition: int) -> Floats:
        return self._routes.strength(self._climate.yields(condition)[self._open])

    def _first_estimate(self, normal_strength: Floats) -> tuple[Floats, np.ndarray]:
        """A factor that can be reached, and whether the demands with only one route already rule out a higher one."""
        routes, needy = self._routes, self._needy
        is_only_route = np.bincount(routes.demand[needy], minlength=routes.demand_count)[routes.demand] == 1
        part, in_fibres = is_only_route * 1.0, np.full(self._count, ENDLESS_FACTOR)
        fibres_may_fill = routes.fibres is not None and routes.fibres.may_fill
        if len(needy) and (fibres_may_fill or not is_only_route[needy].all()):
            in_normal, supply = self._solve(normal_strength, needy)
            part = ratio(supply, group_sum(routes.demand, supply, routes.demand_count)[routes.demand])
            in_fibres = in_normal if fibres_may_fill else np.where(in_normal > 0, in_fibres, 0)
        reached, at_most = np.empty((2, len(self._climate), self._count))
        for first in range(0, len(self._climate), _CONDITIONS_AT_ONCE):
            conditions = slice(first, first + _CONDITIONS_AT_ONCE)
            strengths = np.array([self._strength(each) for each in range(len(self._climate))[conditions]])
            reached[conditions] = np.minimum(self._in_stations(strengths, part), in_fibres)
            at_most[conditions] = self._in_stations(strengths, is_only_route * 1.0)
        without_route = self.group_of[(self._need > 0) & ~mask_of(routes.demand, routes.demand_count)]
        reached[:, without_route] = at_most[:, without_route] = 0
        return reached, reached >= at_most * _SAME

    def _in_stations(self, strengths: Floats, part: Floats) -> Floats:
        """In each of some conditions, the factors at which the routes' parts of their demands fill a station."""
        routes, carried = self._routes, part * self._need[self._routes.demand]
        strengths, stations = strengths.reshape(len(strengths), *routes.stations.shape), routes.stations
        spends_time = np.c_[carried > 0, (carried > 0) & (stations[:, 0] != stations[:, -1])][:, : stations.shape[1]]
        route, end = np.nonzero(spends_time)
        used, first, place = np.unique(stations[route, end], return_index=True, return_inverse=True)
        loads, fullest = np.zeros((len(used), len(strengths))), np.zeros((self._count, len(strengths)))
        np.add.at(loads, place, (carried[route] / np.maximum(strengths[:, route, end], carried[route] / _NEVER)).T)
        np.maximum.at(fullest, self.group_of[routes.demand[route[first]]], loads)
        return np.asarray(np.where(fullest < _NEVER / 2, 1 / np.maximum(fullest, 1 / ENDLESS_FACTOR), 0).T)

    def _solve(self, strength: Floats, routes: Ints) -> tuple[Floats, Floats]:
        """The factors of the groups that have these routes, and what each route then supplies.

        Factors span many powers of ten, so each is measured against the most that its weakest demand could get alone.
        """
        every, builder = self._routes, MilpBuilder()
        condition = Condition(routes=every, strength=strength, need=self._need)
        demands, demand = np.unique(every.demand[routes], return_inverse=True)
        most = condition.peak[routes]
        if every.fibres is not None and every.fibres.may_fill:
            most = np.minimum(most, every.fibres.most_key(*every.stations[routes].T))
        reach = group_sum(demand, most, len(demands)) / self._need[demands]
        scale = np.nan_to_num(group_min(self.group_of[demands], reach, self._count), posinf=0)
        wanted = (self._need * scale[self.group_of])[every.demand[routes]]
        size, time = ratio(np.minimum(wanted, most), condition.peak[routes]), condition.time_of(routes)
        factors = builder.columns("factor", np.arange(self._count), 0, 1)
        carried = builder.columns("carried", routes, 0, math.inf)
        capacities = builder.rows("capacity", np.arange(every.station_count), upper=1)
        builder.add(capacities[time.station], carried[time.place], size[time.place] * time.part)
        needs = builder.rows("need", demands, lower=0)
        builder.add(needs[demand], carried, ratio(size * condition.peak[routes], wanted))
        builder.add(needs, factors[self.group_of[demands]], -1)
        add_flows(builder, condition, routes, carried, size)
        if (values := solve_lp(builder.build(factors, -1))) is None:
            return np.zeros(self._count), np.zeros(len(every))
        supply = group_sum(routes, values[carried].clip(0) * size * condition.peak[routes], len(every))
        return values[factors].clip(0) * scale, supply
