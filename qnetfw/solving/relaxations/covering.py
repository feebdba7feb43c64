"""The covering LP, which is nearly integral: for a total, or for the number of demands served.

A route has a column for its station's whole capacity, and for each need one for just the share that meets
it. Each demand has a row that each need be covered, where no column counts for more than 1, and a row that
its columns sum to at most k. Every plan maps to a solution of equal value, so the LP bounds the optimum;
for k = 1 these rows describe a demand's choices exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import (
    DUAL_SIMPLEX,
    EITHER_SIMPLEX,
    TOLERANCE,
    add_columns,
    column_losses,
    finish_lp,
    row_prices,
    set_basis,
)
from qnetfw.model.arrays import (
    Bools,
    Floats,
    Ints,
    group_best,
    group_max,
    group_top,
    largest,
    mask_of,
    ratio,
)
from qnetfw.model.conditions import Condition
from qnetfw.model.forms import COUNT, LEVEL, OBJECTIVE_SIZE
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.solving.milp.program import Stage
from qnetfw.solving.relaxations.route_lp import Block, Columns, Pricing, RouteLp, Solution, tie_breaker

SHORTFALL_COST = 1e3 * OBJECTIVE_SIZE
SURELY_NEGATIVE = -1e-6
"""A lower bound than this, in the LP's units, proves that there is no plan."""
GAINFUL = 10 * TOLERANCE

_WHOLE_STATION = 0
"""The first kind of column. The others are the least share for each need."""
_SQUEEZED_PRICE = SHORTFALL_COST / 100
"""A need with a higher price takes part in a shortfall."""
_UNUSED = TOLERANCE / 100
_ENTERING_PER_STATION = 4
_COVER_SCORE, _VALUE_SCORE = 1e-3, 1e-6
"""Where routes have a value, they rank by their columns' sum, then by what they cover, then by that value."""
_LEAST_LOSS = 1e-6
"""Makes a small share cheaper than a large one, even on a station's best route."""
_PRICING_GAP = 0.02
"""Pricing ends once the missing columns could add only this share of the gap."""
_SERVED_IN_FULL = 1 - 10 * TOLERANCE


@dataclass(frozen=True, eq=False)
class _Need:
    """A minimum rate or a level: the `demands` that have it, and the `share` with which each route would meet it."""

    demands: Bools
    share: Floats


def _tightest(model: Model) -> Condition:
    """Of the conditions in which every plan holds, the one in which the demands need the most of their stations."""
    return max((model.normal, *model.necessary), key=Condition.load) if model.necessary else model.normal


def _is_one_unit(model: Model, routes: Ints) -> bool:
    """Whether these routes' values are their supplies, but for one factor and rounding."""
    worth = ratio(model.routes.value[routes], model.normal.peak[routes])
    return bool(worth.all() and np.ptp(worth) <= ROUNDING * worth.max())


class Covering(RouteLp):
    """The rows and the routes' columns. A subclass adds its own columns, and then calls `_start`."""

    def __init__(self, model: Model, stage: Stage, served: Bools, deadline: Deadline) -> None:
        super().__init__(model, served, deadline)
        self._needs = self._stage_needs(stage)
        self._kinds = 1 + len(self._needs)
        self._value: Floats | None = None
        """What each route gains with its whole station."""
        self._shortfalls = np.empty(0, np.intp)

    def forbid_shortfall(self) -> None:
        zeros = np.zeros(len(self._shortfalls))
        self._highs.changeColsBounds(len(zeros), self._shortfalls, zeros, zeros)

    def _stage_needs(self, stage: Stage) -> tuple[_Need, ...]:
        """The minimum rates and then, if the stage has one, the level. A floor in the same units joins them."""
        model = self.model
        condition = _tightest(model) if stage.form is COUNT and not stage.level else model.normal
        rate = _Need(self.served & (condition.need > 0), condition.least_shares(self.routes))
        if not stage.level:
            return (rate,)
        level = _Need(self.served, LEVEL.condition(model, stage.level).least_shares(self.routes))
        if stage.form is not LEVEL and _is_one_unit(model, self.routes):
            return (_Need(self.served, np.maximum(rate.share, level.share)),)
        return rate, level

    def _columns(self, kind: int, routes: Ints | slice) -> Columns:
        shares = [need.share[routes] for need in self._needs]
        value = np.zeros(len(shares[0])) if self._value is None else self._value[routes]
        if kind == _WHOLE_STATION:
            return Columns(value, 1.0, [*(1 / np.maximum(share, 1) for share in shares), 1.0])
        own = shares[kind - 1]
        exists = (own > 0) & (own < 1)
        size = np.where(exists, own, 1.0)
        covers = [1.0 if share is own else size / np.maximum(share, size) for share in shares]
        return Columns(np.where(exists, value * size, -math.inf), size, [*covers, 1.0])

    def _open_rows(self, asked: float, simplex: int) -> None:
        """Rows that ask for this much of each need, and give this much of each demand's places."""
        needs = [Block(lower=np.where(need.demands, asked, -math.inf)) for need in self._needs]
        # The LP is born well scaled, and scaling it again doubles the time of a small solve.
        self._open(1.0, [*needs, Block(upper=self.limit * asked)], simplex_scale_strategy=0, simplex_strategy=simplex)

    def _add_shortfall_columns(self, block: int, cost: float) -> Ints:
        """With them the LP has a solution, and duals to price with, even while columns are missing."""
        rows = self._rows(block)[self._needs[block].demands]
        first: int = self._highs.getNumCol()
        ones = np.ones(len(rows))
        add_columns(self._highs, cost * ones, math.inf * ones, rows[:, None], ones[:, None])
        return first + np.arange(len(rows))

    def _start(self) -> None:
        if self.complete:
            self._add([np.arange(len(self.routes))] * self._kinds)
        else:
            self._start_promising()

    def _start_promising(self) -> None:
        """Each station's best routes in full, and each demand's cheapest if capacity is worth what those give."""
        need, value = self._needs[-1], self._value
        least = np.flatnonzero((need.share > 0) & (need.share < 1))
        per_station, loss = least[:0], np.ones(len(least))
        if value is not None:
            per_station = self._entering(_WHOLE_STATION, np.arange(len(value)), value * tie_breaker(len(value)))
            price = group_max(self.station[per_station], value[per_station], self._stations)
            loss = price[self.station[least]] - value[least] + _LEAST_LOSS
        loss *= need.share[least] * tie_breaker(len(least))
        least = least[group_best(self.demand[least], -loss, self._demands)]
        too_weak = need.demands & ~mask_of(self.demand[least], self._demands)
        weak = np.flatnonzero(too_weak[self.demand])
        weak = weak[group_top(self.demand[weak], -need.share[weak], self.limit + 1)]
        self._add([np.union1d(per_station, weak), *[least] * len(self._needs)])
        # Starting with the last columns meeting their demands' needs saves a simplex step for each demand.
        columns = self._highs.getNumCol()
        tight = mask_of(self._rows(len(self._needs) - 1)[self.demand[least]], self._highs.getNumRow())
        set_basis(self._highs, np.arange(columns) >= columns - len(least), ~tight)

    def _entering(self, kind: int, routes: Ints, gain: Floats) -> Ints:
        """Where routes have a value, whole stations enter by station."""
        if kind != _WHOLE_STATION or self._value is None:
            return super()._entering(kind, routes, gain)
        return routes[group_top(self.station[routes], gain, np.full(self._stations, _ENTERING_PER_STATION))]

    def _solution(self, bound: float) -> Solution:
        values = self._values()
        routes, columns_sum, share = self._in_use(values, _UNUSED)
        short = self._squeezed() if len(self._shortfalls) and values[self._shortfalls].max() > TOLERANCE else None
        if self.complete and (np.bincount(self.demand[routes], minlength=self._demands) <= self.limit).all():
            return Solution("solved", bound, routes, share, columns_sum, short=short)
        score = share / np.maximum(self._needs[-1].share[routes], share)
        if self._value is not None:
            score = columns_sum + _COVER_SCORE * score + _VALUE_SCORE * share * self._value[routes]
        return Solution("solved", bound, routes, share, score, *self._fractional(routes, score), short)

    def _need_prices(self, pricing: Pricing) -> Floats:
        """For each need, what it costs to cover each demand's."""
        return -pricing.demand[:-1]

    def _squeezed(self) -> Bools:
        return np.asarray((self._need_prices(self._duals()) > _SQUEEZED_PRICE).any(axis=0))

    def _places_worth(self, pricing: Pricing) -> Floats:
        """What each demand's k places are worth, if none of its columns is to gain."""
        return np.asarray(self.limit * (pricing.demand[-1] + self._best_gains(pricing, self.demand, self._demands)))

    def _supplies_worth(self, pricing: Pricing) -> float:
        """What the stations' capacities and the rules' limits are worth."""
        return float(pricing.station.sum()) + self._rules_worth(pricing)


class SumLp(Covering):
    """Under a stage that counts demands, or has a `served_count`, any of the `served` demands may be dropped."""

    def __init__(self, model: Model, stage: Stage, served: Bools, gap: float, deadline: Deadline) -> None:
        super().__init__(model, stage, served, deadline)
        self._stage, self._gap = stage, gap
        self._may_drop = stage.form is COUNT or stage.served_count is not None
        self._root_bound = math.inf
        self.scale = OBJECTIVE_SIZE
        """The score that `OBJECTIVE_SIZE` stands for in the LP."""
        if stage.form is not COUNT:
            self._value = stage.form.gains(model)[self.routes]
            self.scale = float(self._value.max(initial=0)) or OBJECTIVE_SIZE
            self._value *= OBJECTIVE_SIZE / self.scale
        self._unit = self.scale / OBJECTIVE_SIZE
        # A plain total's start is nearly optimal, and from there the dual method takes half the time.
        plain_total = not (self._may_drop or stage.floor or model.rules)
        self._open_rows(not self._may_drop, DUAL_SIMPLEX if self.complete or plain_total else EITHER_SIMPLEX)
        if self._may_drop:
            self._add_served_columns()
        if stage.form is not COUNT and not self.complete:
            blocks = range(len(self._needs))
            self._shortfalls = np.concatenate([self._add_shortfall_columns(block, SHORTFALL_COST) for block in blocks])
        self._start()

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        bound = self._root_bound
        while (status := finish_lp(self._highs, self.deadline)) == "solved":
            reached = -self._highs.getObjectiveValue()
            if self.complete:
                bound = reached * self._unit
                break
            if self._priced_out(reached, bound):
                break
            pricing = self._price()
            if (dual_bound := self._dual_bound(pricing)) < SURELY_NEGATIVE:
                return Solution("infeasible", -math.inf, short=self._squeezed())
            bound = min(bound, dual_bound * self._unit)
            if bound <= cutoff or self._priced_out(reached, bound) or not self._add_gainful(pricing, GAINFUL):
                break
        if status != "solved":
            return self._failure(status, bound)
        if banned is self.no_bans:
            self._root_bound = bound
        if bound <= cutoff:
            return Solution(status, bound)
        solution = self._solution(bound)
        if self._stage.floor and len(solution.fractional) and not self.complete:
            return solution.by_price(self._need_prices(self._duals()).sum(axis=0))
        return solution

    def candidate(self, solution: Solution) -> Candidate:
        """The last solution's rates. Where demands may be dropped, the fractional ones and those served in part are."""
        if not self._may_drop:
            return super().candidate(solution)
        whole = self._values()[: self._demands] > _SERVED_IN_FULL
        whole[solution.fractional] = False
        return self.model.routes.with_shares(self.routes[solution.routes], solution.share, whole)

    def bound_without(self, route: int) -> float:
        """Its station's price may fall until another route would take the whole station. Smaller shares then gain."""
        if not self.complete:
            return math.inf
        station, routes = self.station[route], self._column_route
        rivals = ((self.station[routes] == station) & (routes != route) & ~self._banned[routes]).nonzero()[0]
        loss, size = column_losses(self._highs)[self._column[rivals]], self._column_size[rivals]
        fall = max(loss[size == 1].min(initial=row_prices(self._highs)[station]), 0)
        return float(np.maximum(fall * size - loss, 0).sum() - fall - self._highs.getObjectiveValue()) * self._unit

    def _priced_out(self, reached: float, bound: float) -> bool:
        """Whether the missing columns could add too little to matter."""
        return bound / self._unit - reached <= _PRICING_GAP * self._gap * abs(reached)

    def _add_served_columns(self) -> None:
        """z, which asks for its demand's needs and gives it k places. The count maximises Σ z; a total holds it."""
        rows = np.column_stack([self._rows(block) for block in range(len(self._needs) + 1)])
        entries = -np.column_stack([*(need.demands for need in self._needs), self.limit]).astype(float)
        gain = 1.0 if self._stage.form is COUNT else 0.0
        add_columns(self._highs, np.full(self._demands, -gain), self.served.astype(float), rows, entries)
        if (count := self._stage.served_count) is not None:
            self._highs.addRow(count, count, self._demands, np.arange(self._demands), np.ones(self._demands))

    def _dual_bound(self, pricing: Pricing) -> float:
        """What the supplies are worth at these prices, plus what the demands can gain."""
        surplus = (self._places_worth(pricing) - self._need_prices(pricing).sum(axis=0))[self.served]
        if self._stage.form is COUNT:
            surplus = np.maximum(1 + surplus, 0)
        elif self._stage.served_count is not None:
            surplus = largest(surplus, self._stage.served_count)
        return self._supplies_worth(pricing) + float(surplus.sum())
