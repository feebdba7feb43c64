"""A plan for pairs that grows and shrinks by one pair at a time.

Pairs share their users' links. So the next route to take is the one whose missing links open the most for the least.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_min, mask_of, ratio
from qnetfw.model.fibres import Fibres
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.rule_sums import RuleSums

_FULL = 1 + ROUNDING
_ROUTES_AT_ONCE = 30_000
"""Each step looks at all the routes in play, so a larger network is connected a part at a time."""
_WORKING_TRIED, _STANDBYS_TRIED = 3, 3
_LEAST_PRICE = 1e-3


@dataclass(frozen=True)
class Taste:
    """What a greedy step weighs. A missing link has the price 1, and gains each pair that it opens.

    `thrift` prices money, against the cost of a usual link with its part of a station; and `lightness` the share of
    stations and fibres that a route takes. `foresight` is the gain from a pair that a link might open later.
    """

    thrift: float = 0.0
    lightness: float = 1.0
    foresight: float = 0.3
    noise: float = 0.0
    sharing: float = 1.0
    """How much those gains count at all. Where fibres are scarce, they mislead."""


@dataclass(frozen=True, eq=False)
class Claim:
    """A route, the share of its two stations that it takes, and the key that it sends through some stations."""

    route: int
    time: Floats
    key: float
    path: list[int]


class Connections:
    """Each served pair has a working claim and, under `survive`, one that stands by. Both keep their room for good.

    A standby keeps the part `reserve` of what it needs. Below 1, the plan may fail in an outage.
    """

    def __init__(self, problem: Problem, seed: int, reserve: float = 1.0) -> None:
        assert problem.wiring is not None
        self._problem, self._rng, routes = problem, np.random.default_rng(seed), problem.routes
        self._links, self._stations, self._pair = problem.wiring.links, problem.wiring.stations, routes.demand
        self._user, self._station = problem.sites.link_user, problem.sites.link_station
        self._time, self._need = _time_for_need(problem), problem.normal.need
        self._standby_share = 0.0 if problem.survive is None else problem.survive.share * reserve
        self._sums, self._fibres = RuleSums(problem), routes.fibres
        self._candidates = routes.usable[(self._time[routes.usable] <= _FULL).all(axis=1)]
        self._candidates = self._candidates[~problem.allowances.forbidden[self._links[self._candidates]].any(axis=1)]
        self._first = self._pair[self._candidates].searchsorted(np.arange(routes.demand_count + 1))
        self._uses = np.zeros(routes.link_count, np.intp)
        self._places, self._terminals = problem.link_limits.copy(), problem.allowances.terminals.copy()
        self._room, self._links_at = np.full(routes.station_count, _FULL), np.zeros(routes.station_count, np.intp)
        self._fibre_room = np.empty(0) if self._fibres is None else self._fibres.backbone.capacity * _FULL
        self._burden = self._time.sum(axis=1) + self._fibre_shares()
        if problem.survive is not None:
            self._burden += self._standby_share * self._standby_burdens()[self._pair]
        self.claims: dict[int, tuple[Claim, ...]] = dict.fromkeys(np.flatnonzero(self._need == 0).tolist(), ())
        self.cost = 0.0
        for link in problem.allowances.required.tolist():
            self._use(link, 1)

    def draft(self) -> Draft:
        """The plan so far, with each pair's need on its working route."""
        problem = self._problem
        working = np.array([claims[0].route for claims in self.claims.values() if claims], np.intp)
        draft = problem.routes.draft(working, problem.normal.least_shares(working), self.served)
        return replace(draft, associated=self._uses > 0)

    @property
    def served(self) -> Bools:
        return mask_of(np.fromiter(self.claims, np.intp), len(self._need))

    def follow(self, plan: Draft) -> None:
        """Serve what a plan serves on its links, as far as whole routes fit."""
        routes = np.intersect1d(self._problem.routes.open_to(plan), self._candidates)
        for route in routes[np.lexsort((self._burden[routes], plan.rate[routes] == 0))].tolist():
            if self._pair[route] not in self.claims:
                self._try(route)

    def connect(self, pairs: Ints, taste: Taste) -> list[int]:
        """Serve as many of these waiting pairs as greed can. Returns them."""
        joined = []
        parts = 1 + int((self._first[pairs + 1] - self._first[pairs]).sum()) // _ROUTES_AT_ONCE
        if parts > 1:
            own = self._routes_of(pairs)
            own = own[group_best(self._pair[own], -self._burden[own], len(self._need))]
            pairs = self._pair[own[np.argsort(self._stations[own, 0], kind="stable")]]
        for part in np.array_split(pairs, parts):
            joined += self._connect(self._routes_of(part), taste)
        return joined

    def put(self, pair: int, claims: tuple[Claim, ...]) -> None:
        """Serve a pair by these claims, which must fit."""
        self.claims[pair] = claims
        for claim in claims:
            self._take(claim, 1)

    def drop(self, pair: int) -> tuple[Claim, ...]:
        """Stop serving a pair, and return its claims. The links that only it used go too."""
        claims = self.claims.pop(pair)
        for claim in claims:
            self._take(claim, -1)
        return claims

    def _routes_of(self, pairs: Ints) -> Ints:
        spans = [self._candidates[self._first[pair] : self._first[pair + 1]] for pair in pairs.tolist()]
        return np.concatenate([self._candidates[:0], *spans])

    def _connect(self, routes: Ints, taste: Taste) -> list[int]:
        joined, waiting, failures = [], ~self.served, Counter[int]()
        links, place = np.unique(self._links[routes], return_inverse=True)
        place = place.reshape(-1, 2)
        sharing = [np.unique(self._pair[routes] * len(links) + each) % max(len(links), 1) for each in place.T]
        prospect = taste.foresight * (np.bincount(np.concatenate(sharing), minlength=len(links)) - 1)
        luck = 1 + taste.noise * self._rng.random(len(links))
        while len(routes):
            missing, addable = self._uses[links] == 0, self._addable(links)
            live = waiting[self._pair[routes]] & addable[place[:, 0]] & addable[place[:, 1]]
            routes, place = routes[live], place[live]
            lacking = missing[place[:, 0]] * 1 + missing[place[:, 1]]
            chosen = np.flatnonzero((lacking == 0) & (taste.lightness * self._burden[routes] < 1))
            if len(chosen):
                chosen = chosen[np.argsort(self._burden[routes[chosen]], kind="stable")]
            elif len(routes):
                opens = np.bincount(place[lacking == 1].ravel(), minlength=len(links))
                gain = taste.sharing * (np.maximum(opens - 1, 0) + prospect) * missing
                price = self._prices(links, taste) * luck * missing
                weight = price[place[:, 0]] + price[place[:, 1]] + taste.lightness * self._burden[routes]
                chosen = ((1 + gain[place[:, 0]] + gain[place[:, 1]]) / weight).argmax(keepdims=True)
            for route in routes[chosen].tolist():
                if waiting[pair := int(self._pair[route])] and self._try(route, taste.lightness):
                    waiting[pair] = False
                    joined.append(pair)
                elif self._problem.survive is not None:
                    failures[pair] += 1
                    waiting[pair] &= failures[pair] < _WORKING_TRIED
            untried = self._may_fit(routes) if len(chosen) == 1 and waiting[pair] else np.ones(len(routes), np.bool_)
            untried[chosen] = False
            routes, place = routes[untried], place[untried]
        return joined

    def _addable(self, links: Ints) -> Bools:
        has_place = (self._places[self._user[links]] > 0) & (self._terminals[self._station[links]] >= 1)
        return np.asarray((self._uses[links] > 0) | has_place)

    def _may_fit(self, routes: Ints) -> Bools:
        """After a failure: the routes whose stations have room, and are joined by fibres that have some."""
        stations = self._stations[routes]
        fits = (self._time[routes] <= self._room[stations]).all(axis=1)
        if self._fibres is not None and self._fibres.may_fill:
            roomy = self._fibre_room * (self._fibre_room >= self._need[self._pair[routes]].min())
            near, far = (
                replace(self._fibres, backbone=replace(self._fibres.backbone, capacity=roomy)).component[stations].T
            )
            fits &= near == far
        return np.asarray(fits)

    def _prices(self, links: Ints, taste: Taste) -> Floats:
        if not taste.thrift:
            return np.ones(len(links))
        problem, station = self._problem, self._station[links]
        part = ratio(problem.station_cost, problem.allowances.terminals)[station]
        cost = problem.link_cost[links] + np.sqrt(part * problem.station_cost[station]) * (self._links_at[station] == 0)
        usual = float(np.median(problem.link_cost[links] + part) or cost.max() or 1)
        return np.asarray(1 + taste.thrift * cost / usual)

    def _try(self, route: int, lightness: float = 1.0) -> bool:
        """Serve a route's pair by it, and under `survive` by the best other route that shares nothing with it."""
        pair, survive, share = int(self._pair[route]), self._problem.survive, self._standby_share
        if (working := self._claim(route, self._time[route], self._need[pair], [])) is None:
            return False
        self.put(pair, (working,))
        if survive is None:
            return True
        others = self._routes_of(np.array([pair]))
        links = self._links[others]
        avoided = working.path if survive.loss == "station" else []
        apart = (links != self._links[route]) & ~np.isin(self._stations[others], avoided)
        others = others[(self._addable(links) & apart).all(axis=1)]
        links = self._links[others]
        unbuilt = (self._links_at[self._station[links]] == 0) / 2
        burden = self._time[others].sum(axis=1) + self._detours(others, working.key * share, avoided)
        weight = ((self._uses[links] == 0) + unbuilt).sum(axis=1) + lightness * burden
        for other in others[np.argsort(weight, kind="stable")[:_STANDBYS_TRIED]].tolist():
            standby = self._claim(other, self._time[other] * share, working.key * share, avoided)
            if standby is not None:
                self.put(pair, (*self.drop(pair), standby))
                return True
        self.drop(pair)
        return False

    def _claim(self, route: int, time: Floats, key: float, avoided: list[int]) -> Claim | None:
        """None if link limits, rules, stations or fibres leave no room."""
        links, (near, far) = self._links[route], self._stations[route].tolist()
        if (
            near in avoided
            or far in avoided
            or (time > self._room[[near, far]]).any()
            or not self._addable(links).all()
        ):
            return None
        if new := dict.fromkeys(links[self._uses[links] == 0].tolist(), 0.0):
            change = self._sums.change({}, new)
            if not all(self._sums.can_be_relieved(row, change.sums[row]) for row in self._sums.worsened(change)):
                return None
        path = [near] if near == far else self._path(near, far, key, avoided)
        return None if path is None else Claim(route, time, key, path)

    def _path(self, near: int, far: int, key: float, avoided: list[int]) -> list[int] | None:
        """Over the fibres with room, of which the emptier count as shorter."""
        assert self._fibres is not None
        distance, before = self._fibres.distances(self._lengths(self._fibres, key, avoided), np.array([near]))
        return self._fibres.path(before[0], far) if np.isfinite(distance[0, far]) else None

    def _detours(self, routes: Ints, key: float, avoided: list[int]) -> Floats | float:
        """The length of each route's `_path`."""
        if self._fibres is None or not len(routes):
            return 0.0
        sources, row = np.unique(self._stations[routes, 0], return_inverse=True)
        distance, _ = self._fibres.distances(self._lengths(self._fibres, key, avoided), sources)
        return np.asarray(distance[row, self._stations[routes, 1]])

    def _lengths(self, fibres: Fibres, key: float, avoided: list[int]) -> Floats:
        shut = mask_of(np.array(avoided, np.intp), fibres.stations)
        allowed = (self._fibre_room >= key) & ~shut[fibres.backbone.a] & ~shut[fibres.backbone.b]
        return np.where(allowed, _LEAST_PRICE + key / np.maximum(self._fibre_room, key), 0)

    def _standby_burdens(self) -> Floats:
        """For each pair, that of the lightest route which shares no link with its very lightest."""
        routes, pairs = self._candidates, len(self._need)
        lightest, links = routes[group_best(self._pair[routes], -self._burden[routes], pairs)], np.zeros((pairs, 2))
        links[self._pair[lightest]] = self._links[lightest]
        apart = routes[(self._links[routes] != links[self._pair[routes]]).all(axis=1)]
        return np.nan_to_num(group_min(self._pair[apart], self._burden[apart], pairs), posinf=1)

    def _fibre_shares(self) -> Floats | float:
        """For each route, the shares of the fibres on its lightest path that its need takes, summed."""
        if (fibres := self._fibres) is None or not fibres.may_fill:
            return 0.0
        nodes = np.unique(np.r_[fibres.backbone.a, fibres.backbone.b])
        lengths = 1 / np.where(fibres.working, fibres.backbone.capacity, 1) + np.finfo(float).tiny
        near, far = self._stations.T
        distance = fibres.distances(lengths, nodes)[0][nodes.searchsorted(near).clip(max=len(nodes) - 1), far]
        return np.asarray(np.where(near == far, 0, distance) * self._need[self._pair])

    def _take(self, claim: Claim, sign: int) -> None:
        for station, time in zip(self._stations[claim.route].tolist(), claim.time.tolist(), strict=True):
            self._room[station] -= sign * time
        if self._fibres is not None:
            self._fibre_room[self._fibres.along(claim.path)] -= sign * claim.key
        for link in self._links[claim.route].tolist():
            self._use(link, sign)

    def _use(self, link: int, sign: int) -> None:
        """Count one more or one less claim on a link. The first adds it, and the last takes it away."""
        self._uses[link] += sign
        if self._uses[link] != (sign > 0):
            return
        station, own = self._station[link], {link: 0.0}
        self._sums.make(self._sums.change({}, own) if sign > 0 else self._sums.change(own, {}))
        self._places[self._user[link]] -= sign
        self._terminals[station] -= sign
        self._links_at[station] += sign
        with_station = self._links_at[station] == (sign > 0)
        self.cost += sign * (self._problem.link_cost[link] + with_station * self._problem.station_cost[station])


def _time_for_need(problem: Problem) -> Floats:
    """For each route, the shares of its two links' stations with which it meets its need at the hardest."""
    hardest, routes = problem.hardest, np.arange(len(problem.routes))
    time, shares = np.zeros((len(routes), 2)), hardest.least_shares(routes)
    entries = hardest.time_of(routes)
    time[entries.place, (np.arange(len(entries.place)) >= len(routes)) * 1] = entries.part * shares[entries.place]
    return np.where((hardest.peak > 0)[:, None], time, np.inf)
