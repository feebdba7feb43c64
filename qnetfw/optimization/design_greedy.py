"""Designs that need no LP: users are placed one by one, as far as capacities, rules and outages allow."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top
from qnetfw.model.design import outage_of_links
from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.optimization.design_rows import needs_built
from qnetfw.optimization.drafts import Association, Draft
from qnetfw.optimization.greedy import least_shares
from qnetfw.optimization.tally import Tally

_FULL = 1 + ROUNDING
_OPTIONS = 24
"""The number of its links that a user tries."""
_PAIRED_OPTIONS = 5
"""The number of its links with room that a user tries in pairs."""
_FREE = 1e-9
"""What a free station counts as costing, as a share of the dearest."""


def greedy_designs(problem: Problem, preference: Floats) -> Iterator[Draft]:
    """Drafts that give users just their demands. Some may break a rule.

    Links are tried by their `preference`, from 1 down to 0, and users by that of their first link.
    """
    options = _Options(problem, preference)
    flexibility = np.bincount(options.user[options.share <= 1], minlength=problem.network.user_count)
    favour = group_max(options.user, preference[options.links], len(flexibility))
    cheapest_first = np.lexsort((options.least_share, -favour))
    least_flexible_first = np.lexsort((-options.least_share, np.where(flexibility, flexibility, np.inf), -favour))
    preferred = preference > 0
    everywhere = np.ones(problem.network.station_count, np.bool_)
    for order in (least_flexible_first, cheapest_first):
        placer = _Placer(problem, options)
        placer.place_all(order, everywhere)
        yield placer.finished(preferred)
    if needs_built(problem):
        yield _station_by_station(problem, options, least_flexible_first).finished(preferred)


class _Options:
    """Each user's best links, in the order in which it tries them, with the `share` that would meet its demand."""

    def __init__(self, problem: Problem, preference: Floats) -> None:
        network, links = problem.network, problem.usable_links
        share, user = least_shares(problem, links), network.link_user[links]
        link_cost = problem.link_cost[links] * needs_built(problem)
        order = np.lexsort((-problem.peak_rate[links], link_cost, share > 1, -preference[links], user))
        first = user[order].searchsorted(user[order])
        kept = order[np.arange(len(order)) - first < _OPTIONS]
        self.links, self.user, self.share = links[kept], user[kept], share[kept]
        self.station = network.link_station[self.links]
        self.least_share = np.full(network.user_count, np.inf)
        np.minimum.at(self.least_share, self.user, self.share)
        self._first = self.user.searchsorted(np.arange(network.user_count + 1)).tolist()

    def of(self, user: int) -> range:
        """A user's options, as indices into `links`."""
        return range(self._first[user], self._first[user + 1])


def _station_by_station(problem: Problem, options: _Options, order: Ints) -> "_Placer":
    """Open the station that could carry the most waiting users for its cost, and place those users."""
    network, placer = problem.network, _Placer(problem, options)
    cost = problem.station_cost if problem.form == "cost" else sum(abs(r.built).sum(axis=0) for r in problem.rules)
    cost = np.asarray(cost) + _FREE * (np.max(cost) or 1)
    whole = np.flatnonzero(options.share <= 1)
    whole = whole[np.lexsort((np.argsort(order)[options.user[whole]], options.station[whole]))]
    users_at = np.split(options.user[whole], options.station[whole].searchsorted(np.arange(1, len(cost))))
    waiting = np.bincount(options.station[whole], minlength=len(cost))
    opened = np.zeros(network.station_count, np.bool_)
    while (gain := waiting * ~opened / cost).any():
        station = int(gain.argmax())
        opened[station] = True
        for user in placer.place_all(users_at[station], opened):
            own = np.array(options.of(user), np.intp)
            waiting[options.station[own[options.share[own] <= 1]]] -= 1
    placer.place_all(order, np.ones(len(cost), np.bool_))
    return placer


class _Placer:
    """A design in the making. Loads are shares of capacity.

    A standby link reserves room for the outage of its user's working link. Only one outage happens at a time,
    so a station needs room for its largest reserve.
    """

    def __init__(self, problem: Problem, options: _Options) -> None:
        network = problem.network
        self._problem, self._options, self._tally = problem, options, Tally(problem)
        self._link, self._station = options.links.tolist(), options.station.tolist()
        self._share, self._capacity = options.share.tolist(), network.capacity.tolist()
        self._rate, self._associated = np.zeros(network.link_count), np.zeros(network.link_count, np.bool_)
        self._served = np.zeros(network.user_count, np.bool_)
        self._load, self._largest_reserve = [0.0] * network.station_count, [0.0] * network.station_count
        self._reserve: dict[tuple[int, int], float] = defaultdict(float)
        self._outage_share = 0.0 if problem.survive is None else problem.survive.share
        self._outage = outage_of_links(network, "station" if problem.survive is None else problem.survive.loss)

    def place_all(self, users: Ints, opened: Bools) -> list[int]:
        """Place these users, those whom a rule asks for first, on the opened stations. Returns who was placed."""
        users = users[self._problem.servable[users] & ~self._served[users]]
        users = users[np.argsort(~self._tally.wanted_users[users], kind="stable")]
        return [user for user in users.tolist() if self._place(user, opened)]

    def finished(self, preferred: Bools) -> Draft:
        """The draft, with each station's most valuable link and the preferred ones added where they may be."""
        problem, network = self._problem, self._problem.network
        if problem.form != "cost":
            links = problem.usable_links[self._served[network.link_user[problem.usable_links]]]
            one_each = np.ones(network.station_count, np.intp)
            best = links[group_top(network.link_station[links], problem.peak_value[links], one_each)]
            links = np.union1d(best, links[preferred[links]])
            self._add_links(links[np.argsort(-problem.peak_value[links], kind="stable")])
        return Draft(Association(self._associated, self._served), self._rate)

    def _add_links(self, links: Ints) -> None:
        network = self._problem.network
        used = group_sum(network.link_user, self._associated.astype(float), network.user_count)
        places = self._problem.limits.max_links - used
        for link in links[~self._associated[links]].tolist():
            user = network.link_user[link]
            if places[user] > 0 and self._tally.add(None, {link: 0.0}):
                self._associated[link] = True
                places[user] -= 1

    def _place(self, user: int, opened: Bools) -> bool:
        if self._problem.network.min_rate[user] == 0:
            return self._take(user, {})
        options = [option for option in self._options.of(user) if opened[self._station[option]]]
        if self._outage_share:
            return any(self._place_pair(user, *pair) for pair in permutations(self._allowed(options), 2))
        fitting = (option for option in options if self._share[option] <= self._room(option))
        return any(self._take(user, {each: self._share[each]}) for each in fitting) or self._place_split(user, options)

    def _room(self, option: int) -> float:
        """The share that a working link may take, in normal running and beside the reserves."""
        station: int = self._station[option]
        load = self._load[station]
        if not self._outage_share:
            return _FULL - load
        return min(_FULL - load, (_FULL - self._largest_reserve[station]) / self._outage_share - load)

    def _allowed(self, options: Iterable[int]) -> list[int]:
        """The first few options that have room, and that no rule forbids by themselves."""
        allowed = [each for each in options if self._room(each) > ROUNDING and self._tally.allows(self._link[each])]
        return allowed[:_PAIRED_OPTIONS]

    def _place_split(self, user: int, options: list[int]) -> bool:
        """On the links that can still carry the most of the demand."""
        options = sorted(options, key=lambda option: -self._room(option) / self._share[option])
        shares, lacking = {}, 1.0
        for option in self._allowed(options)[: self._problem.limits.max_links[user]]:
            part = min(lacking, self._room(option) / self._share[option])
            shares[option] = part * self._share[option]
            if (lacking := lacking - part) <= 0:
                return self._take(user, shares)
        return False

    def _place_pair(self, user: int, working: int, standby: int) -> bool:
        station = self._station[standby]
        key = station, int(self._outage[self._link[working]])
        reserve = self._reserve[key] + self._share[standby] * self._outage_share
        fits = (
            self._share[working] <= self._room(working) and self._load[station] * self._outage_share + reserve <= _FULL
        )
        if not (fits and self._take(user, {working: self._share[working], standby: 0.0})):
            return False
        self._reserve[key] = reserve
        self._largest_reserve[station] = max(self._largest_reserve[station], reserve)
        return True

    def _take(self, user: int, shares: dict[int, float]) -> bool:
        """Serve a user with these shares on these options, if the rules allow it."""
        rates = {self._link[option]: share * self._capacity[self._station[option]] for option, share in shares.items()}
        if not self._tally.add(user, rates):
            return False
        self._served[user] = True
        for option, share in shares.items():
            self._load[self._station[option]] += share
        for link, rate in rates.items():
            self._associated[link], self._rate[link] = True, rate
        return True
