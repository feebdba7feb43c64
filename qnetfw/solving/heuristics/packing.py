"""Local search over plans in which each user has one link, where the problem is one of packing.

A change, such as one more user or a higher level, overloads some stations or uses up their terminals.
Users then move or trade places to lower the weighted overload. Where nothing helps, the station's weight
rises, which pushes its overload on towards stations with room (Morris's breakout method).
"""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats, Ints, group_best, group_sum, group_top, ratio
from qnetfw.model.forms import COUNT, LEVEL
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.search import Search
from qnetfw.solving.threshold import search_threshold

_OPTIONS = 16
"""The number of its strongest links that a user may move to."""
_TOO_LARGE = 1e6
"""The size of a user at a station that cannot take it."""
_LIGHTNESS = 0.05
"""Of two trades that lower the overload about equally, the one that uses less capacity wins."""
_WEIGHT_GROWTH = 1.25
_HEAVIEST = 1e6
_FIRST_MOVES, _MOVES_GROWTH = 8, 3
"""How many moves may make room for one more user in the first pass, and how that grows with each pass."""
_MOVES, _MOVES_PER_USER = 800, 2
"""The moves for each unit of effort. A small network needs no more than so many for each user."""
_LEVEL_MOVES, _LEVEL_MOVES_PER_USER = 100, 1
"""The same for one level."""
_FIRST_RISE, _LEAST_RISE = 0.02, 1e-3


class Packing:
    """Where each user is. A user with no place, or with several links that stay as they are, is `outside`."""

    def __init__(self, model: Model, plan: Candidate, score: Floats, rng: np.random.Generator) -> None:
        routes, used = model.routes, plan.rate > 0
        self._routes, self._rng = routes, rng
        self.outside, users, user = routes.station_count, routes.demand_count, routes.demand
        split = np.bincount(user[used], minlength=users) > 1
        self._fixed = routes.using(plan.rate * split[user], plan.served & (split | (model.demands.need == 0)))
        self._room = np.r_[1 - ratio(model.station_loads(self._fixed.rate), routes.capacity), np.inf]
        terminals = model.allowances.terminals
        fixed_links = np.bincount(routes.station[used & split[user]], minlength=self.outside)
        self._terminals = np.r_[terminals - fixed_links, np.inf]
        self._terminal_size = np.r_[1 / np.maximum(terminals, 1), 0]
        """A user without a terminal is as bad as an overload of this size."""
        options = model.permitted[~split[user[model.permitted]]]
        ranking = np.where(used[options], np.inf, score[options])
        options = options[group_top(user[options], ranking, np.full(users, _OPTIONS))]
        self.routes = options[np.lexsort((-score[options], user[options]))]
        self.user, self.station = user[self.routes], routes.station[self.routes]
        self._first_of_user = self.user.searchsorted(np.arange(users + 1))
        self._by_station = np.argsort(self.station, kind="stable")
        self._first_of_station = self.station[self._by_station].searchsorted(np.arange(self.outside + 1))
        self.place = np.full(users, self.outside)
        self.place[self.user[used[self.routes]]] = self.station[used[self.routes]]
        self.moves = 0

    def resize(self, size: Floats) -> None:
        """Set the share of its station that each of `routes` would take."""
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
        """Each user's first option, as an index into `routes`."""
        return np.flatnonzero(np.diff(self.user, prepend=-1))

    def move(self, user: int, station: int, size: float) -> None:
        """Put one user at a station."""
        self._excess[self.place[user]] -= self._taken[user]
        self._excess[station] += size
        self._crowd[self.place[user]] -= 1
        self._crowd[station] += 1
        self.place[user], self._taken[user] = station, size

    def repair(self, moves: int, deadline: Deadline) -> bool:
        """Try to end every overload within this many moves."""
        weight = np.ones(self.outside + 1)
        for _ in range(moves):
            overloaded = self._overloaded()
            if not len(overloaded):
                break
            deadline.check()
            self.moves += 1
            station = int(overloaded[self._rng.integers(len(overloaded))])
            if not self._relieve(station, weight):
                weight[station] = min(weight[station] * _WEIGHT_GROWTH, _HEAVIEST)
        return not len(self._overloaded())

    def _overloaded(self) -> Ints:
        return np.flatnonzero((self._excess > ROUNDING) | (self._crowd > 0))

    def candidate(self) -> Candidate:
        """The plan in which each placed user takes just its size."""
        chosen = self._chosen()
        served = self._fixed.served | (self.place != self.outside)
        placed = self._routes.with_shares(self.routes[chosen], self._size[chosen], served)
        return self._routes.using(placed.rate + self._fixed.rate, served)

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
        merit = np.where(gain > ROUNDING, gain - _LIGHTNESS * weight[station] * (change_here + change_there), -np.inf)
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


def pack(search: Search, start: Candidate) -> None:
    """From this candidate, pack more users in; or under max-min, the same users at a higher level."""
    (_pack_more if search.objective is COUNT else _raise_level)(search, start)


def _pack_more(search: Search, start: Candidate) -> None:
    """Add the users whom a candidate leaves out, one at a time and the smallest first, in ever more patient passes."""
    ledger, model = search.ledger, search.model
    packing = Packing(model, trimmed(model, start), model.sufficient.peak, search.random)
    size = model.sufficient.least_shares(packing.routes)
    packing.resize(size)
    entries = packing.best_options()
    entries = entries[(size[entries] > 0) & (size[entries] <= 1)]
    entries = entries[np.argsort(size[entries], kind="stable")]
    count, most = start.count, ledger.bound(COUNT)
    most_moves, moves_each = min(_MOVES, _MOVES_PER_USER * len(entries)) * search.effort, _FIRST_MOVES
    while count < most and packing.moves < most_moves and moves_each < most_moves:
        count_before = count
        for entry in entries[packing.place[packing.user[entries]] == packing.outside]:
            if count < most and packing.moves < most_moves and packing.place[packing.user[entry]] == packing.outside:
                before = packing.place.copy()
                packing.move(packing.user[entry], packing.station[entry], size[entry])
                if packing.repair(moves_each, search.deadline):
                    count += 1
                else:
                    packing.move_all(before)
        if count > count_before:
            offer_greedy(ledger, search.deadline, packing.candidate())
        moves_each *= _MOVES_GROWTH


def _raise_level(search: Search, plan: Candidate) -> None:
    """Under max-min, with each user on its main link alone: ask a little more for everyone, and repair."""
    ledger, model, routes, used = search.ledger, search.model, search.model.routes, np.flatnonzero(plan.rate)
    supplied = routes.shares(plan, used) * model.sufficient.peak[used]
    main = used[group_best(routes.demand[used], supplied, routes.demand_count)]
    packing = Packing(model, routes.with_shares(main, np.ones(len(main)), plan.served), routes.value, search.random)
    for_need = model.sufficient.least_shares(packing.routes)
    moves = min(_LEVEL_MOVES, _LEVEL_MOVES_PER_USER * plan.count) * search.effort

    def can_be_packed(level: float) -> bool:
        before = packing.place.copy()
        packing.resize(np.maximum(for_need, LEVEL.condition(model, level).least_shares(packing.routes)))
        if packing.repair(moves, search.deadline) and ledger.offer(spend_spare(model, packing.candidate())):
            return True
        packing.move_all(before)
        return False

    search_threshold(search, can_be_packed, max(ledger.target_gap(LEVEL), _LEAST_RISE), _FIRST_RISE)
