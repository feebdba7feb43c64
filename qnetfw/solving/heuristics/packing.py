"""Local search over plans in which each user has one link, where the problem is one of packing.

A change, such as one more user or a higher level, overloads some stations or uses up their terminals.
Users then move or trade places to lower the weighted overload. Where nothing helps, the station's weight
rises, which pushes its overload on towards stations with room (Morris's breakout method).
"""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats, Ints, group_best, group_sum, group_top, ratio
from qnetfw.model.forms import COUNT, LEVEL
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.search import Search

_OPTIONS = 16
"""The number of its strongest links that a user may move to."""
_TOO_LARGE = 1e6
"""The size of a user at a station that cannot take it."""
_THRIFT = 0.05
"""Of two trades that lower the overload about equally, the one that uses less capacity wins."""
_WEIGHT_GROWTH = 1.25
_HEAVIEST = 1e6
_FIRST_STEPS = 8
_STEPS_GROWTH = 3
_PATIENCE_PER_USER = 40
"""The search gives up after this many steps for each user without a better plan."""
_LEVEL_STEPS_PER_USER = 5
_FIRST_RISE, _LEAST_RISE = 0.02, 1e-5
_EASY, _RISE_GROWTH = 0.02, 1.5
"""After a repair that took this small a share of its steps, the next rise is larger."""


class Packing:
    """Where each user is. A user with no place, or with several links that stay as they are, is `outside`."""

    def __init__(self, problem: Problem, draft: Draft, score: Floats, seed: int) -> None:
        routes = problem.routes
        self._routes, self._rng = routes, np.random.default_rng(seed)
        self.outside, users = routes.station_count, routes.demand_count
        user, used = routes.demand, draft.rate > 0
        split = np.bincount(user[used], minlength=users) > 1
        self._fixed = Draft.of_rates(draft.rate * split[user], draft.served & (split | (problem.normal.need == 0)))
        self._room = np.r_[1 - ratio(problem.station_loads(self._fixed.rate), routes.capacity), np.inf]
        terminals = problem.allowances.terminals
        fixed_links = np.bincount(routes.station[self._fixed.associated], minlength=self.outside)
        self._terminals = np.r_[terminals - fixed_links, np.inf]
        self._terminal_size = np.r_[1 / np.maximum(terminals, 1), 0]
        """A user without a terminal is as bad as an overload of this size."""
        links = routes.usable[~split[user[routes.usable]] & ~problem.allowances.forbidden[routes.usable]]
        ranking = np.where(used[links], np.inf, score[links])
        links = links[group_top(user[links], ranking, np.full(users, _OPTIONS))]
        self.links = links[np.lexsort((-score[links], user[links]))]
        self.user, self.station = user[self.links], routes.station[self.links]
        self._first_of_user = self.user.searchsorted(np.arange(users + 1))
        self._by_station = np.argsort(self.station, kind="stable")
        self._first_of_station = self.station[self._by_station].searchsorted(np.arange(self.outside + 1))
        self.place = np.full(users, self.outside)
        self.place[self.user[used[self.links]]] = self.station[used[self.links]]
        self.steps = 0

    def resize(self, size: Floats) -> None:
        """Set the share of its station that each of `links` would take."""
        self._size = np.minimum(size, _TOO_LARGE)
        self.move_all(self.place)

    def move_all(self, place: Ints) -> None:
        """Put every user in its place."""
        self.place = place.copy()
        chosen = self._chosen()
        self._taken = group_sum(self.user[chosen], self._size[chosen], len(place))
        self._excess = group_sum(self.place, self._taken, self.outside + 1) - self._room
        self._crowd = np.bincount(self.place, minlength=self.outside + 1) - self._terminals

    def best_options(self) -> Ints:
        """Each user's first option, as an index into `links`."""
        return np.flatnonzero(np.diff(self.user, prepend=-1))

    def move(self, user: int, station: int, size: float) -> None:
        """Put one user at a station."""
        self._excess[self.place[user]] -= self._taken[user]
        self._excess[station] += size
        self._crowd[self.place[user]] -= 1
        self._crowd[station] += 1
        self.place[user], self._taken[user] = station, size

    def repair(self, steps: int, deadline: Deadline) -> bool:
        """Try to end every overload within this many steps."""
        weight = np.ones(self.outside + 1)
        for _ in range(steps):
            overloaded = self._overloaded()
            if not len(overloaded) or not deadline.left:
                break
            self.steps += 1
            station = int(overloaded[self._rng.integers(len(overloaded))])
            if not self._relieve(station, weight):
                weight[station] = min(weight[station] * _WEIGHT_GROWTH, _HEAVIEST)
        return not len(self._overloaded())

    def _overloaded(self) -> Ints:
        return np.flatnonzero((self._excess > ROUNDING) | (self._crowd > 0))

    def draft(self) -> Draft:
        """The plan in which each placed user takes just its size."""
        chosen = self._chosen()
        served = self._fixed.served | (self.place != self.outside)
        placed = self._routes.draft(self.links[chosen], self._size[chosen], served)
        return Draft.of_rates(placed.rate + self._fixed.rate, served)

    def _chosen(self) -> Ints:
        return np.flatnonzero(self.place[self.user] == self.station)

    def _relieve(self, station: int, weight: Floats) -> bool:
        """Make the best trade of a user here for one elsewhere, or for nobody. False if none helps."""
        options = self._by_station[self._first_of_station[station] : self._first_of_station[station + 1]]
        here = self.place[self.user[options]] == station
        leavers, entries = self.user[options[here]], options[~here]
        if not len(leavers):
            return False
        size_at = self._sizes_by_station(leavers)
        open_places = np.flatnonzero((size_at[:, :-1] <= 1).any(axis=0))
        open_places = open_places[open_places != station]
        nobody = np.zeros(len(open_places))
        partners = self.user[entries]
        target = np.concatenate([self.place[partners], open_places])
        if not len(target):
            return False
        change_here = np.concatenate([self._size[entries], nobody]) - self._taken[leavers, None]
        change_there = size_at[:, target] - np.concatenate([self._taken[partners], nobody])
        excess_here, excess_there = self._excess[station], self._excess[target]
        relief = weight[station] * (max(excess_here, 0) - np.maximum(excess_here + change_here, 0))
        burden = weight[target] * (np.maximum(excess_there + change_there, 0) - np.maximum(excess_there, 0))
        gain = relief - burden
        freed = weight[station] * self._terminal_size[station] * (self._crowd[station] > 0)
        gain[:, len(partners) :] += freed - (weight * self._terminal_size * (self._crowd >= 0))[open_places]
        merit = np.where(gain > ROUNDING, gain - _THRIFT * weight[station] * (change_here + change_there), -np.inf)
        leaver, trade = divmod(int(merit.argmax()), len(target))
        if merit[leaver, trade] == -np.inf:
            return False
        self.move(leavers[leaver], target[trade], size_at[leaver, target[trade]])
        if trade < len(partners):
            self.move(partners[trade], station, self._size[entries[trade]])
        return True

    def _sizes_by_station(self, users: Ints) -> Floats:
        """A row for each of these users, with its size at every station and outside."""
        first, count = self._first_of_user[users], self._first_of_user[users + 1] - self._first_of_user[users]
        row = np.repeat(np.arange(len(users)), count)
        options = np.arange(len(row)) + (first - count.cumsum() + count)[row]
        sizes = np.full((len(users), self.outside + 1), _TOO_LARGE)
        sizes[row, self.station[options]] = self._size[options]
        sizes[:, self.outside] = 0
        return sizes


def pack_more(search: Search, deadline: Deadline) -> None:
    """Add the users whom the fullest draft leaves out, one at a time and with growing effort."""
    ledger, problem = search.ledger, search.problem
    start = max(filter(None, (ledger.best, search.fullest)), key=lambda draft: draft.count)
    packing = Packing(problem, trimmed(problem, start), problem.hardest.peak, search.round)
    size = problem.hardest.least_shares(packing.links)
    packing.resize(size)
    entries = packing.best_options()
    entries = entries[(size[entries] > 0) & (size[entries] <= 1)]
    entries = entries[np.argsort(size[entries], kind="stable")]
    count, most = start.count, ledger.bound(COUNT)
    patience = _PATIENCE_PER_USER * len(entries) * search.effort
    steps, last_gain = _FIRST_STEPS, 0
    while count < most and packing.steps - last_gain < patience and steps < patience and deadline.left:
        for entry in entries[packing.place[packing.user[entries]] == packing.outside]:
            if count == most or packing.steps - last_gain >= patience or not deadline.left:
                break
            if packing.place[packing.user[entry]] != packing.outside:
                continue
            before = packing.place.copy()
            packing.move(packing.user[entry], packing.station[entry], size[entry])
            if packing.repair(steps, deadline):
                count, last_gain = count + 1, packing.steps
            else:
                packing.move_all(before)
        search.keep_fullest(offer_greedy(ledger, deadline, packing.draft()))
        steps *= _STEPS_GROWTH


def raise_level(search: Search, deadline: Deadline) -> None:
    """Under max-min, with each user on its main link alone: ask a little more for everyone, and repair."""
    ledger, problem = search.ledger, search.problem
    assert ledger.best is not None
    routes, used = problem.routes, np.flatnonzero(ledger.best.rate)
    supplied = routes.shares(ledger.best, used) * problem.hardest.peak[used]
    main = used[group_best(routes.demand[used], supplied, routes.demand_count)]
    packing = Packing(problem, routes.draft(main, np.ones(len(main)), ledger.served), routes.value, search.round)
    for_need = problem.hardest.least_shares(packing.links)
    steps = _LEVEL_STEPS_PER_USER * ledger.count * search.effort
    rise = _FIRST_RISE
    while rise > _LEAST_RISE and ledger.reached(LEVEL) > 0 and not ledger.settled(LEVEL) and deadline.left:
        reached, before, steps_before = ledger.reached(LEVEL), packing.place.copy(), packing.steps
        level = reached * (1 + rise)
        packing.resize(np.maximum(for_need, LEVEL.condition(problem, level).least_shares(packing.links)))
        repaired = level <= ledger.bound(LEVEL) and packing.repair(steps, deadline)
        if not (repaired and ledger.offer(spend_spare(problem, packing.draft())) and ledger.floor > reached):
            packing.move_all(before)
            rise /= _STEPS_GROWTH
        elif packing.steps - steps_before < steps * _EASY:
            rise *= _RISE_GROWTH
