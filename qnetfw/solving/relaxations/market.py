"""A sum of utilities without C4, which is a market: demands buy capacity at the stations' prices.

A route has one column, its share. A demand has rows for its need, its value and its k places, of which a route
fills at least its share. A basic solution is a forest, so few demands have more than two routes. The bound comes
from the prices alone, and holds for the true utility and for all routes.
"""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import TOLERANCE, finish_lp, row_prices
from qnetfw.model.arrays import Bools, Ints, group_max, group_sum, group_top, ratio
from qnetfw.model.forms import FORMS
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.milp.chords import Chords, estimate_market
from qnetfw.solving.relaxations.route_lp import Block, Columns, Pricing, RouteLp, Solution, tie_breaker

_NEED, _VALUE, _PLACES = range(3)
_PRECISION = 0.1
"""The share of the gap that the chords and the missing routes may cost."""
_ESTIMATE_ROUTES = 12
_SMALL_ESTIMATE_ROUNDS, _LARGE_ESTIMATE_ROUNDS = 20, 300
_FIRST_ROUTES = 3
_NEARLY_BEST = 0.9
"""A route starts in the LP if its value for money is estimated at this share of its demand's best."""
_LARGEST_ENTRY = 1e9
_UNUSED = TOLERANCE / 1e4
_FINEST = 1e-11
"""In the LP's units. A smaller gain is lost in rounding."""


class Market(RouteLp):
    """The market of the demands that `start` serves. Its routes are in the LP, so that it has a solution."""

    def __init__(self, model: Model, start: Candidate, gap: float, deadline: Deadline) -> None:
        super().__init__(model, start.served, deadline)
        self._gap, self._utility = gap, model.utility
        self._value = ratio(model.routes.value[self.routes], model.value_reach[self.demand])
        self._covers = np.minimum(model.normal.covers(self.routes), _LARGEST_ENTRY)
        in_need = self.served & (model.normal.need > 0)
        self._open(1.0, [Block(lower=np.where(in_need, 1, -math.inf)), Block(upper=0), Block(upper=self.limit)])
        self._start(start)

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        model, form, bound = self.model, FORMS[self.model.form], math.inf
        while (status := finish_lp(self._highs, self.deadline)) == "solved":
            pricing = self._price()
            bound = min(bound, self._bound(pricing))
            if bound <= cutoff:
                return Solution(status, bound)
            routes, _, share = self._in_use(self._values(), _UNUSED)
            gained = share * self._value[routes]
            reached = group_sum(self.demand[routes], gained, self._demands)
            slack = form.above(model, bound, _PRECISION * self._gap, self.served) - bound
            if bound - model.utility.of(reached * model.value_reach)[self.served].sum() <= slack:
                break
            precision = max(slack / (2 * np.count_nonzero(self.served)), _FINEST * self._chords.unit)
            refined = self._chords.refine(row_prices(self._highs), precision)
            if not self._add_gainful(pricing, precision / self._chords.unit) and not refined:
                break
        if status != "solved":
            return self._failure(status, bound)
        # A route that is worth nothing may still be the one that meets the need.
        for_need = np.minimum(share * self._covers[routes], 1) * (self._value[routes] == 0)
        score = ratio(gained, reached[self.demand[routes]]) + for_need
        solution = Solution(status, bound, routes, share, score, *self._fractional(routes, score))
        return solution.by_price(pricing.demand[_VALUE] * reached)

    def _columns(self, kind: int, routes: Ints | slice) -> Columns:
        value = self._value[routes]
        return Columns(np.zeros(len(value)), 1.0, (self._covers[routes], -value, 1.0))

    def _start(self, start: Candidate) -> None:
        """Centre the chords on estimated values, and admit the routes that estimated prices favour."""
        ties = tie_breaker(len(self.routes))
        strong = group_top(self.demand, self._value * ties, np.full(self._demands, _ESTIMATE_ROUTES))
        rounds = _SMALL_ESTIMATE_ROUNDS if self.complete else _LARGE_ESTIMATE_ROUNDS
        estimate = estimate_market(self.model, self.routes[strong], rounds)
        valued = np.flatnonzero(self.served & (self._utility.reach > 0))
        self._chords = Chords(self._highs, self._utility, valued, self._rows(_VALUE)[valued], estimate)
        if self.complete:
            self.admit(np.arange(len(self.routes)))
            return
        demand = self.demand[strong]
        for_money = ratio(self._value[strong], estimate.price[self.station[strong]]) * ties[strong]
        best = group_top(demand, for_money, np.full(self._demands, _FIRST_ROUTES))
        best = best[for_money[best] >= _NEARLY_BEST * group_max(demand, for_money, self._demands)[demand[best]]]
        self.admit(np.union1d(strong[best], self.routes_of(start)))

    def _bound(self, pricing: Pricing) -> float:
        """What the stations are worth at prices at which no route gains, plus what the demands then gain."""
        unit, reach = self._chords.unit, self._utility.reach
        station_price = pricing.station + self._best_gains(pricing, self.station, self._stations)
        supplies = unit * (float(station_price.sum()) + self._rules_worth(pricing))
        of_value = self._utility.surplus(ratio(unit * pricing.demand[_VALUE], reach), np.zeros(len(reach)), reach)
        surplus = of_value + unit * (self.limit * pricing.demand[_PLACES] + pricing.demand[_NEED])
        return supplies + float(surplus[self.served].sum())
