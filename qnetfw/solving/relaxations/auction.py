"""A small network's total without an LP: each station goes to its best route, whose value is the station's price.

Every other demand buys its need where that costs the least at those prices. This overlooks capacities and link limits,
so it bounds the total; and while the needs fit, only the link limits are left for a tree to settle.
"""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools
from qnetfw.model.problem import Problem
from qnetfw.solving.relaxations.relaxation import Relaxation, Solution

_THRIFT = 1e-12
"""As a share of the best value. Of two routes that cost a need nothing, it takes the stronger."""


class Auction(Relaxation):
    """It works on tables of stations by demands. Every demand must have a need."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        super().__init__(problem, problem.servable, deadline)
        self._value = problem.criterion.gains(problem)[self.routes]
        self._thrift = _THRIFT * self._value.max()
        self._route = np.zeros((self._stations, self._demands), np.intp)
        self._route[self.station, self.demand] = np.arange(len(self.routes))
        self._share = np.ones(self._route.shape)
        self._share[self.station, self.demand] = problem.normal.least_shares(self.routes)

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        value = np.full(self._route.shape, -math.inf)
        value[self.station, self.demand] = np.where(banned, -math.inf, self._value)
        price, demands = value.max(axis=1, initial=0), np.arange(self._demands)
        cost = (price[:, None] - value + self._thrift) * self._share
        seller = cost.argmin(axis=0)
        bought = self._share[seller, demands]
        bound = float(price.sum() - cost.min(axis=0).sum() + self._thrift * self._stations)
        if bound <= cutoff:
            return Solution("solved", bound)
        share = np.zeros(value.shape)
        share[seller, demands] = bought
        spare = 1 - np.bincount(seller, bought, self._stations)
        share[np.arange(self._stations), value.argmax(axis=1)] += np.maximum(spare, 0) * (price > 0)
        used = share.nonzero()
        routes, share = self._route[used], share[used]
        score = self._value[routes] * share
        return Solution("solved", bound, routes, share, score, *self._torn(routes, score))
