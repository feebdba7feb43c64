"""Proportional fairness without C4, which is a Fisher market: users buy capacity at the stations' prices.

A link has one column, its share. Stations have capacity rows. A user has rows for its demand, its value
and its k places, of which a link fills at least its share. A basic solution is a forest, so few users
have more than two links. The bound comes from the prices alone, and holds for the true logarithm and
for all links.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import TOLERANCE, add_columns, add_rows, column_values, new_highs, row_prices, run_lp
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top
from qnetfw.model.problem import Problem
from qnetfw.optimization.ceilings import largest
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.logarithms import Chords, estimate_market
from qnetfw.optimization.shares import ratio
from qnetfw.solvers.structured.relaxation import Relaxation, Solution, tie_breaker

_PRECISION = 0.1
"""The share of the gap that the chords and the missing links may cost."""
_ESTIMATE_LINKS = 12
_SMALL_ESTIMATE_ROUNDS, _LARGE_ESTIMATE_ROUNDS = 20, 300
_FIRST_LINKS = 3
_NEARLY_BEST = 0.9
"""A link starts in the LP if its value for money is estimated at this share of its user's best."""
_ENTERING_PER_USER = 2
_LARGEST_ENTRY = 1e9
_UNUSED = TOLERANCE / 1e4
_LARGEST_SHARE = 2.0
"""Never reached, so that the price falls on the station and not on the share's own bound."""


@dataclass(frozen=True, eq=False)
class _Pricing:
    """Station prices at which no link gains, what each user then gains, and each link's gain at the LP's prices."""

    capacity: Floats
    surplus: Floats
    gain: Floats

    @property
    def bound(self) -> float:
        return float(self.capacity.sum() + self.surplus.sum())


class Market(Relaxation):
    """The market of the users whom `start` serves. Its links are in the LP, so that it has a solution."""

    def __init__(self, problem: Problem, start: Draft, gap: float, deadline: Deadline) -> None:
        super().__init__(problem, start.served, deadline)
        network = problem.network
        self._stations, self._users = network.station_count, network.user_count
        self._precision = _PRECISION * math.log1p(gap)
        self._reach = problem.value_reach * self.served
        self._valued = self._reach > 0
        self._value = ratio(problem.peak_value[self.links], self._reach[self.user])
        self._coverage = ratio(problem.peak_rate[self.links], network.min_rate[self.user])
        self._demanding = self.served & (network.min_rate > 0)
        self._highs = new_highs(presolve="off")
        self._add_rows()
        self._column = np.full(len(self.links), -1)
        self._banned = self.no_bans
        self._start(start)

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        bound = math.inf
        while (status := run_lp(self._highs, self.deadline)) == "solved":
            prices = row_prices(self._highs)
            self._pricing = self._price(prices)
            bound = min(bound, self._pricing.bound)
            if bound <= cutoff:
                return Solution(status, bound)
            links, share = self._support()
            if bound - self._objective(links, share) <= self._precision * self.problem.log_terms(self.served):
                break
            refined = self._chords.refine(prices, self._precision / 2)
            if not self._add_gainful(self._pricing.gain) and not refined:
                break
        if status != "solved":
            return self.failure(status, bound)
        gained = share * self._value[links]
        part_of_value = ratio(gained, group_sum(self.user[links], gained, self._users)[self.user[links]])
        # A link that is worth nothing may still be the one that meets the demand.
        score = part_of_value + np.minimum(share * self._coverage[links], 1) * (self._value[links] == 0)
        return Solution(status, bound, links, share, score, *self.crowded(links, score))

    def admit(self, links: Ints) -> None:
        links = links[self._column[links] < 0]
        self._column[links] = self._highs.getNumCol() + np.arange(len(links))
        rows = np.column_stack([self.station[links], *(self._user_rows(block)[self.user[links]] for block in range(3))])
        ones = np.ones(len(links))
        entries = np.column_stack([ones, np.minimum(self._coverage[links], _LARGEST_ENTRY), -self._value[links], ones])
        add_columns(self._highs, 0 * ones, np.where(self._banned[links], 0, _LARGEST_SHARE), rows, entries)

    def bound_for_count(self, count: int) -> float:
        """From the last prices, a bound on the plans that serve `count` users, whichever they are."""
        problem, network, price = self.problem, self.problem.network, self._pricing.capacity
        links = problem.usable_links
        user, link_price = network.link_user[links], price[network.link_station[links]]

        def lowest(values: Floats) -> Floats:
            return -group_max(user, -values, self._users, -np.inf)

        # A user buys value at its lowest price, and at least what the pairs of its demand are worth.
        valued = problem.value_reach > 0
        value_price = lowest(
            np.where(problem.peak_value[links] > 0, ratio(link_price, problem.peak_value[links]), np.inf)
        )
        least_value = network.min_rate[valued] * lowest(problem.goal.worth[links])[valued]
        surplus = np.zeros(self._users)
        surplus[valued] = _best_surplus(value_price[valued], least_value, problem.value_reach[valued])
        surplus[self.served] = np.minimum(surplus, self._pricing.surplus)[self.served]
        return float(price.sum() + largest(surplus[problem.servable], count).sum())

    def _user_rows(self, block: int) -> Ints:
        """The rows of the demands, the values or the places."""
        return self._stations + block * self._users + np.arange(self._users)

    def _add_rows(self) -> None:
        unlimited = np.full(self._users, math.inf)
        lower = np.concatenate([np.full(self._stations, -math.inf), self._demanding, -unlimited, -unlimited])
        upper = np.concatenate([np.ones(self._stations), unlimited, np.zeros(self._users), self.limit])
        add_rows(self._highs, lower, upper)

    def _start(self, start: Draft) -> None:
        """Centre the chords on estimated values, and admit the links that estimated prices favour."""
        ties = tie_breaker(len(self.links))
        strong = group_top(self.user, self._value * ties, np.full(self._users, _ESTIMATE_LINKS))
        rounds = _SMALL_ESTIMATE_ROUNDS if self.complete else _LARGE_ESTIMATE_ROUNDS
        estimate = estimate_market(self.problem, self.links[strong], rounds)
        self._chords = Chords(
            self._highs, self._user_rows(1)[self._valued], ratio(estimate.value, self._reach)[self._valued]
        )
        if self.complete:
            self.admit(np.arange(len(self.links)))
            return
        for_money = ratio(self._value[strong], estimate.price[self.station[strong]]) * ties[strong]
        best = group_top(self.user[strong], for_money, np.full(self._users, _FIRST_LINKS))
        nearly_best = (
            for_money[best]
            >= _NEARLY_BEST * group_max(self.user[strong], for_money, self._users)[self.user[strong[best]]]
        )
        self.admit(np.union1d(strong[best[nearly_best]], self.links_of(start)))

    def _ban(self, banned: Bools) -> None:
        changed = np.flatnonzero((banned != self._banned) & (self._column >= 0))
        upper = np.where(banned[changed], 0, _LARGEST_SHARE)
        self._highs.changeColsBounds(len(changed), self._column[changed], np.zeros(len(changed)), upper)
        self._banned = banned

    def _support(self) -> tuple[Ints, Floats]:
        present = np.flatnonzero((self._column >= 0) & ~self._banned)
        share = column_values(self._highs)[self._column[present]]
        return present[share > _UNUSED], share[share > _UNUSED]

    def _objective(self, links: Ints, share: Floats) -> float:
        values = group_sum(self.user[links], share * self.problem.peak_value[self.links[links]], self._users)
        return self.problem.objective_of(values, self.served)

    def _price(self, prices: Floats) -> _Pricing:
        capacity = np.maximum(prices[: self._stations], 0)
        by_user = prices[self._stations :].reshape(3, self._users)
        demand = np.maximum(-by_user[0], 0) * self._demanding
        value, place = np.maximum(by_user[1:], 0) * self.served
        gain = value[self.user] * self._value + demand[self.user] * self._coverage
        gain -= place[self.user] + capacity[self.station]
        gain[self._banned] = -math.inf
        surplus = self.limit * place - demand
        valued = self._valued
        surplus[valued] += np.log(self._reach[valued]) + _best_surplus(value[valued], 0.0, 1.0)
        return _Pricing(capacity + group_max(self.station, gain, self._stations), surplus, gain)

    def _add_gainful(self, gain: Floats) -> bool:
        links = np.flatnonzero((gain > self._precision / 2) & (self._column < 0))
        score = gain[links] * tie_breaker(len(links))
        self.admit(links[group_top(self.user[links], score, np.full(self._users, _ENTERING_PER_USER))])
        return len(links) > 0


def _best_surplus(price: Floats, least: Floats | float, most: Floats | float) -> Floats:
    """The largest ln(a) − price·a for a value a between `least` and `most`."""
    value = np.maximum(1 / np.maximum(price, 1 / most), np.minimum(least, most))
    return np.asarray(np.log(value) - price * value)
