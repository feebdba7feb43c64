"""Proportional fairness with one link for each user, which is a minimum-cost flow.

While no demand binds, a station's K users get 1/K each, and the objective is Σ ln(peak value) − Σ K·ln K.
So a user flows over a link into one of the station's seats, and each seat costs more than the last. This
LP is integral. It ignores the demands of users who still have a choice of links. A user without one has
its demand counted in the cost of its station's seats, so a user whose demand binds is torn.
"""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import add_columns, add_rows, column_values, new_highs, row_prices, run_lp
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top
from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.greedy import least_shares, water_fill
from qnetfw.solvers.structured.relaxation import Relaxation, Solution, tie_breaker

_FIRST_LINKS = 3
_ENTERING_PER_USER = 2
_GAINFUL = 1e-7
_NO_ROOM = 1e-30
"""The share that stands for none, so that its logarithm is finite."""
_BINDING = 1 + 1e-9


class Sharing(Relaxation):
    """The flow of the users whom `start` serves. Every usable link of theirs must be worth something."""

    def __init__(self, problem: Problem, start: Draft, deadline: Deadline) -> None:
        super().__init__(problem, start.served, deadline)
        self._stations, self._users = problem.network.station_count, problem.network.user_count
        self._log_value = np.log(problem.peak_value[self.links])
        self._least = least_shares(problem, self.links)
        self._highs = new_highs(presolve="off")
        self._flowing = np.bincount(self.user, minlength=self._users) > 0
        sides = np.concatenate([np.zeros(self._stations), self._flowing.astype(float)])
        add_rows(self._highs, np.where(np.arange(len(sides)) < self._stations, -math.inf, sides), sides)
        self._add_seats()
        self._reserved_logs = np.zeros(self._stations)
        """Each station's Σ ln(share) if it has only the users without a choice, whose seats are free."""
        self._column = np.full(len(self.links), -1)
        self._banned = self._reserved = self.no_bans
        ranking = problem.peak_value[self.links] * tie_breaker(len(self.links))
        first = group_top(self.user, ranking, np.full(self._users, _FIRST_LINKS))
        self.admit(np.arange(len(self.links)) if self.complete else np.union1d(first, self.links_of(start)))

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        reserved = ~banned & (np.bincount(self.user[~banned], minlength=self._users) == 1)[self.user]
        overbooked = group_sum(self.station[reserved], self._least[reserved], self._stations) > 1 + ROUNDING
        if overbooked.any():
            starved = np.bincount(self.user[reserved & overbooked[self.station]], minlength=self._users) > 0
            return Solution("infeasible", -math.inf, starved=starved)
        self._reserve(reserved)
        bound = math.inf
        while (status := run_lp(self._highs, self.deadline)) == "solved":
            seat_price = np.maximum(row_prices(self._highs)[: self._stations], 0)
            net = np.where(banned, -math.inf, self._log_value - seat_price[self.station])
            best_net = group_max(self.user, net, self._users, -math.inf)
            seats_gain = np.maximum(seat_price[self._seat_station] - self._seat_cost, 0).sum()
            bound = min(bound, float(best_net[self._flowing].sum() + seats_gain + self._reserved_logs.sum()))
            if bound <= cutoff:
                return Solution(status, bound)
            if self.complete or not self._add_gainful(net):
                return self._solution(bound)
        return self.failure(status, bound)

    def admit(self, links: Ints) -> None:
        links = links[self._column[links] < 0]
        self._column[links] = self._highs.getNumCol() + np.arange(len(links))
        rows = np.column_stack([self.station[links], self._stations + self.user[links]])
        upper = np.where(self._banned[links], 0, math.inf)
        add_columns(self._highs, -self._log_value[links], upper, rows, np.ones(rows.shape))

    def _add_seats(self) -> None:
        """As many seats as a station has links. They are the LP's first columns."""
        seats = np.bincount(self.station, minlength=self._stations)
        self._first_seat = np.concatenate([[0], seats.cumsum()])
        self._seat_station = np.repeat(np.arange(self._stations), seats)
        taken = np.arange(len(self._seat_station)) - self._first_seat[self._seat_station]
        self._seat_cost = (taken + 1) * np.log(taken + 1) - taken * np.log(np.maximum(taken, 1))
        ones = np.ones(len(taken))
        add_columns(self._highs, self._seat_cost, ones, self._seat_station[:, None], -ones[:, None])

    def _ban(self, banned: Bools) -> None:
        changed = np.flatnonzero((banned != self._banned) & (self._column >= 0))
        upper = np.where(banned[changed], 0, math.inf)
        self._highs.changeColsBounds(len(changed), self._column[changed], np.zeros(len(changed)), upper)
        self._banned = banned

    def _reserve(self, reserved: Bools) -> None:
        """Price the seats anew at the stations where the links without a choice have changed."""
        links = np.flatnonzero(reserved)
        for station in np.unique(self.station[reserved != self._reserved]).tolist():
            seats = np.arange(self._first_seat[station], self._first_seat[station + 1])
            least = self._least[links[self.station[links] == station]]
            logs = _share_logs(least, len(seats))
            self._reserved_logs[station] = logs[0]
            self._seat_cost[seats] = np.concatenate([np.zeros(len(least)), -np.diff(logs)])
            self._highs.changeColsCost(len(seats), seats, self._seat_cost[seats])
        self._reserved = reserved

    def _add_gainful(self, net: Floats) -> bool:
        present = self._column >= 0
        gain = net - group_max(self.user[present], net[present], self._users, -1e300)[self.user]
        links = np.flatnonzero(gain > _GAINFUL)
        score = gain[links] * tie_breaker(len(links))
        self.admit(links[group_top(self.user[links], score, np.full(self._users, _ENTERING_PER_USER))])
        return len(links) > 0

    def _solution(self, bound: float) -> Solution:
        present = np.flatnonzero(self._column >= 0)
        links = present[column_values(self._highs)[self._column[present]] > 0.5]
        ones, least = np.ones(len(links)), self._least[links]
        share = water_fill(self.station[links], least * self._reserved[links], ones, np.ones(self._stations))
        excess = least / np.maximum(share, _NO_ROOM)
        binding = excess > _BINDING
        return Solution("solved", bound, links, share, ones, self.user[links[binding]], excess[binding])


def _share_logs(reserved: Floats, seats: int) -> Floats:
    """A station's best Σ ln(share), for each number of users from those with `reserved` shares up to `seats`.

    The largest reserved shares are held, and all other users get the same water level.
    """
    falling = np.sort(reserved)[::-1]
    users = np.arange(len(reserved), seats + 1)[:, None]
    held = np.arange(len(reserved) + 1)
    room = np.maximum(1 - np.concatenate([[0], falling.cumsum()]), _NO_ROOM)
    level = np.where(users > held, room / np.maximum(users - held, 1), 1.0).min(axis=1, keepdims=True)
    others = (users - len(reserved)) * np.log(level)
    return np.asarray(np.log(np.maximum(falling, level)).sum(axis=1) + others[:, 0])
