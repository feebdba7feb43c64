"""Proportional fairness with one link for each user, which is a minimum-cost flow.

While no demand binds, a station's K users get 1/K each, and the objective is Σ ln(peak value) − Σ K·ln K.
So a user flows over a link into one of the station's seats, and each seat costs more than the last. This
LP is integral. It ignores the demands of users who still have a choice of links. A user without one has
its demand counted in the cost of its station's seats, so a user whose demand binds is fractional.
"""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import add_columns, finish_lp
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, group_top, water_fill
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.solving.relaxations.route_lp import Block, Columns, RouteLp, Solution, tie_breaker

_FIRST_LINKS = 3
_GAINFUL = 1e-7
_NO_ROOM = 1e-30
"""The share that stands for none, so that its logarithm is finite."""
_BINDING = 1 + 1e-9


def is_single_link_log(model: Model) -> bool:
    """Whether the objective is the plain sum of logarithms, and the users have one link each."""
    return bool(model.form == "log-sum" and (model.demands.weight == 1).all() and model.demands.most_routes.max() == 1)


def is_flow(model: Model) -> bool:
    """Whether that is so, and no link is worth nothing."""
    return is_single_link_log(model) and bool(model.routes.value[model.usable].all())


class SeatFlow(RouteLp):
    """The flow of the users whom `start` serves."""

    def __init__(self, model: Model, start: Candidate, deadline: Deadline) -> None:
        super().__init__(model, start.served, deadline)
        value = model.routes.value[self.routes]
        self._log_value, self._least = np.log(value), model.normal.least_shares(self.routes)
        self._flowing = np.bincount(self.demand, minlength=self._demands) > 0
        self._open(0.0, [Block(self._flowing, self._flowing)])
        self._add_seats()
        self._reserved_logs = np.zeros(self._stations)
        """Each station's Σ ln(share) if it has only the users without a choice, whose seats are free."""
        self._reserved = self.no_bans
        first = group_top(self.demand, value * tie_breaker(len(value)), np.full(self._demands, _FIRST_LINKS))
        self.admit(np.arange(len(value)) if self.complete else np.union1d(first, self.routes_of(start)))

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        reserved = ~banned & (np.bincount(self.demand[~banned], minlength=self._demands) == 1)[self.demand]
        overbooked = group_sum(self.station[reserved], self._least[reserved], self._stations) > 1 + ROUNDING
        if overbooked.any():
            short = np.bincount(self.demand[reserved & overbooked[self.station]], minlength=self._demands) > 0
            return Solution("infeasible", -math.inf, short=short)
        self._reserve(reserved)
        bound = math.inf
        while (status := finish_lp(self._highs, self.deadline)) == "solved":
            pricing = self._price()
            users_gain = (pricing.demand[0] + self._best_gains(pricing, self.demand, self._demands))[self._flowing]
            seats_gain = np.maximum(pricing.station[self._seat_station] - self._seat_cost, 0)
            gain = users_gain.sum() + seats_gain.sum() + self._reserved_logs.sum()
            bound = min(bound, float(gain) + self._rules_worth(pricing))
            if bound <= cutoff:
                return Solution(status, bound)
            if self.complete or not self._add_gainful(pricing, _GAINFUL):
                return self._solution(bound)
        return self._failure(status, bound)

    def _columns(self, kind: int, routes: Ints | slice) -> Columns:
        return Columns(self._log_value[routes], 1.0, (1.0,))

    def _add_seats(self) -> None:
        """As many seats as a station has links. They are the LP's first columns."""
        seats = np.bincount(self.station, minlength=self._stations)
        self._first_seat = np.concatenate([[0], seats.cumsum()])
        self._seat_station = np.repeat(np.arange(self._stations), seats)
        taken = np.arange(len(self._seat_station)) - self._first_seat[self._seat_station]
        self._seat_cost = (taken + 1) * np.log(taken + 1) - taken * np.log(np.maximum(taken, 1))
        ones = np.ones(len(taken))
        add_columns(self._highs, self._seat_cost, ones, self._seat_station[:, None], -ones[:, None])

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

    def _solution(self, bound: float) -> Solution:
        links = self._in_use(self._values(), 0.5)[0]
        ones, least = np.ones(len(links)), self._least[links]
        share = water_fill(self.station[links], least * self._reserved[links], ones, np.ones(self._stations))
        excess = least / np.maximum(share, _NO_ROOM)
        binding = excess > _BINDING
        return Solution("solved", bound, links, share, ones, self.demand[links[binding]], excess[binding])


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
