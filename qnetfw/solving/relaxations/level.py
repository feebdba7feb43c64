"""The covering LP for max-min's level, by Newton's method.

A column for the level would touch every demand's row, and make each simplex step as slow as the network is
large. So the LP asks for a fixed level, and minimises the demands' shortfall from it. Only the stations
that are tight take part. Their prices bound the level, and that bound is what is asked for next.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import DUAL_SIMPLEX, EITHER_SIMPLEX, TOLERANCE, finish_lp
from qnetfw.model.arrays import Bools, Ints
from qnetfw.model.forms import LEVEL, OBJECTIVE_SIZE, TOTAL
from qnetfw.model.model import Model
from qnetfw.solving.milp.program import Stage
from qnetfw.solving.relaxations.covering import GAINFUL, SHORTFALL_COST, SURELY_NEGATIVE, Covering, SumLp
from qnetfw.solving.relaxations.route_lp import Pricing, Solution

_RATE, _LEVEL = 0, 1
_PROBE = 1.3
"""Until a level falls short, each is this much higher than the last: one far too high would stir every station."""
_LOWEST_PROBE = 1e-3
_NO_SHORTFALL = OBJECTIVE_SIZE * TOLERANCE / 10
_FLOOR_MISSED = 1 - 1e-11


@dataclass(frozen=True, eq=False)
class _Start:
    """Where a solve ended. Its bound, from that pricing, also holds under more bans."""

    banned: Bools
    level: float
    bound: float
    pricing: Pricing | None


class LevelLp(Covering):
    """Inside, levels are shares of `scale`. `reached` is a level that some plan has."""

    def __init__(self, model: Model, scale: float, served: Bools, reached: float, deadline: Deadline) -> None:
        super().__init__(model, Stage(form=LEVEL, scale=scale), served, deadline)
        self._scale = scale
        first_level = 1.0 if self.complete else min(max(reached / scale * _PROBE, _LOWEST_PROBE), 1.0)
        self._root = self._last = _Start(self.no_bans, first_level, bound=1.0, pricing=None)
        self._open_rows(1.0, DUAL_SIMPLEX if self.complete else EITHER_SIMPLEX)
        self._shortfalls = self._add_shortfall_columns(_RATE, SHORTFALL_COST)
        self._add_shortfall_columns(_LEVEL, OBJECTIVE_SIZE)
        self._start()

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        # A dive only adds bans. Asking for the root's level again would stir up the demands that it has settled.
        dives_on = not self.complete and banned[self._last.banned].all()
        start = self._last if dives_on else self._root
        level, bound, tightest = start.level, start.bound, start.pricing
        self._ask_for(level)
        while (status := finish_lp(self._highs, self.deadline)) == "solved":
            if self._highs.getObjectiveValue() < _NO_SHORTFALL:
                if level >= bound:
                    break
                level = self._ask_for(min(level * _PROBE, bound))
                continue
            pricing = self._price()
            if self._worth(pricing) < SURELY_NEGATIVE:
                return Solution("infeasible", -math.inf, short=self._squeezed())
            if (priced_bound := self._level_bound(pricing)) < bound:
                bound, tightest = priced_bound, pricing
            if bound * self._scale <= cutoff:
                return Solution(status, bound * self._scale)
            if not self._add_gainful(pricing, GAINFUL) and bound >= level:
                break
            level = self._ask_for(min(level, bound))
        if status != "solved":
            return self._failure(status, bound * self._scale)
        self._last = _Start(banned, level, bound, tightest)
        if banned is self.no_bans:
            self._root = self._last
        solution = self._solution(bound * self._scale)
        if tightest is None:
            return solution
        return solution.by_price(self._need_prices(tightest)[_LEVEL])

    def tight_demands(self) -> Bools:
        """The demands whose needs had a price in the last solution."""
        return np.asarray((self._need_prices(self._duals()) > 0).any(axis=0))

    def _ask_for(self, level: float) -> float:
        rows = self._rows(_LEVEL)[self.served]
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), level), np.full(len(rows), math.inf))
        return level

    def _worth(self, pricing: Pricing) -> float:
        """At these prices, what the supplies and the places are worth beyond the minimum rates."""
        beyond_rates = self._places_worth(pricing) - self._need_prices(pricing)[_RATE]
        return self._supplies_worth(pricing) + float(beyond_rates[self.served].sum())

    def _level_bound(self, pricing: Pricing) -> float:
        """The level that this worth pays for."""
        per_level = float(self._need_prices(pricing)[_LEVEL].sum())
        return max(self._worth(pricing), 0) / per_level if per_level else math.inf


class FlooredLp(SumLp):
    """Max-min's total above a floor.

    The floor lies so near the highest level that most bans put it out of reach by a hair, and then the
    total's LP fails numerically. So the level's LP first says whether the floor can be had.
    """

    def __init__(self, model: Model, floor: float, served: Bools, gap: float, deadline: Deadline) -> None:
        super().__init__(model, Stage(form=TOTAL, floor=floor), served, gap, deadline)
        self.forbid_shortfall()
        self._least_level = floor * _FLOOR_MISSED
        self._level = LevelLp(model, floor, served, floor, deadline)

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        level = self._level.solve(banned, self._least_level)
        if level.bound <= self._least_level:
            return Solution("infeasible", -math.inf, short=self._level.tight_demands())
        if level.status != "solved":
            return Solution(level.status, math.inf, short=level.short)
        if not self.complete:
            super().admit(level.routes)
        return super().solve(banned, cutoff)

    def admit(self, routes: Ints) -> None:
        self._level.admit(routes)
        super().admit(routes)
