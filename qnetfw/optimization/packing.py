"""Local search over plans in which each user has one link, where the problem is one of packing.

A change, such as one more user or a higher level, overloads some stations. Users then move or trade
places to lower the weighted overload. Where nothing helps, the station's weight rises, which pushes
its overload on towards stations with room (Morris's breakout method).
"""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats, Ints, group_sum, group_top
from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.greedy import draft_of_shares, meet_demands, spend_spare, trimmed
from qnetfw.optimization.ledger import Aim, Ledger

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
_FIRST_RISE, _LEAST_RISE = 0.02, 1e-5


class Packing:
    """Where each user is. A user with no place, or with several links that stay as they are, is `outside`."""

    def __init__(self, problem: Problem, draft: Draft, score: Floats) -> None:
        network = problem.network
        self._problem, self._rng = problem, np.random.default_rng(0)
        self.outside = network.station_count
        user, used = network.link_user, draft.association.links
        split = np.bincount(user[used], minlength=network.user_count) > 1
        self._fixed = Draft.of_rates(draft.rate * split[user], draft.served & (split | (network.min_rate == 0)))
        self._room = np.r_[1 - problem.station_loads(self._fixed.rate) / np.maximum(network.capacity, ROUNDING), np.inf]
        links = problem.usable_links[~split[user[problem.usable_links]]]
        ranking = np.where(used[links], np.inf, score[links])
        links = links[group_top(user[links], ranking, np.full(network.user_count, _OPTIONS))]
        self.links = links[np.lexsort((-score[links], user[links]))]
        self.user, self.station = user[self.links], network.link_station[self.links]
        self._first_of_user = self.user.searchsorted(np.arange(network.user_count + 1))
        self._by_station = np.argsort(self.station, kind="stable")
        self._first_of_station = self.station[self._by_station].searchsorted(np.arange(self.outside + 1))
        self.place = np.full(network.user_count, self.outside)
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

    def best_options(self) -> Ints:
        """Each user's first option, as an index into `links`."""
        return np.flatnonzero(np.diff(self.user, prepend=-1))

    def move(self, user: int, station: int, size: float) -> None:
        """Put one user at a station."""
        self._excess[self.place[user]] -= self._taken[user]
        self._excess[station] += size
        self.place[user], self._taken[user] = station, size

    def repair(self, steps: int, deadline: Deadline) -> bool:
        """Try to end every overload within this many steps."""
        weight = np.ones(self.outside + 1)
        for _ in range(steps):
            overloaded = np.flatnonzero(self._excess > ROUNDING)
            if not len(overloaded) or not deadline.left:
                break
            self.steps += 1
            station = int(overloaded[self._rng.integers(len(overloaded))])
            if not self._relieve(station, weight):
                weight[station] = min(weight[station] * _WEIGHT_GROWTH, _HEAVIEST)
        return not (self._excess > ROUNDING).any()

    def draft(self) -> Draft:
        """The plan in which each placed user takes just its size."""
        chosen = self._chosen()
        served = self._fixed.served | (self.place != self.outside)
        placed = draft_of_shares(self._problem, self.links[chosen], self._size[chosen], served)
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
        relief = weight[station] * np.minimum(-change_here, excess_here)
        burden = weight[target] * (np.maximum(excess_there + change_there, 0) - np.maximum(excess_there, 0))
        gain = relief - burden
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


def pack_more(ledger: Ledger, start: Draft, deadline: Deadline) -> None:
    """Add the users whom `start` leaves out, one at a time and with growing effort."""
    problem = ledger.problem
    packing = Packing(problem, trimmed(problem, start), problem.peak_rate)
    size = problem.network.min_rate[packing.user] / problem.peak_rate[packing.links]
    packing.resize(size)
    entries = packing.best_options()
    entries = entries[(size[entries] > 0) & (size[entries] <= 1)]
    entries = entries[np.argsort(size[entries], kind="stable")]
    count, most = start.count, ledger.bound(Aim.COUNT)
    patience = _PATIENCE_PER_USER * len(entries)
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
        ledger.offer(spend_spare(problem, meet_demands(problem, packing.draft())))
        steps *= _STEPS_GROWTH


def raise_level(ledger: Ledger, deadline: Deadline) -> None:
    """Under max-min with one link for each user: ask a little more for everyone, and repair."""
    problem, best = ledger.problem, ledger.best
    if best is None or not ledger.reached(Aim.OBJECTIVE) > 0:
        return
    packing = Packing(problem, best, problem.peak_value)
    for_demand = problem.network.min_rate[packing.user] / problem.peak_rate[packing.links]
    value = problem.peak_value[packing.links]
    patience = _PATIENCE_PER_USER * best.count
    rise = _FIRST_RISE
    while rise > _LEAST_RISE and not ledger.settled(Aim.OBJECTIVE) and deadline.left:
        level = ledger.reached(Aim.OBJECTIVE) * (1 + rise)
        before = packing.place.copy()
        packing.resize(np.maximum(for_demand, level / np.maximum(value, level / _TOO_LARGE)))
        repaired = level <= ledger.bound(Aim.OBJECTIVE) and packing.repair(patience // 8, deadline)
        if not (repaired and ledger.offer(spend_spare(problem, packing.draft())) and ledger.floor > level / (1 + rise)):
            packing.move_all(before)
            rise /= _STEPS_GROWTH
