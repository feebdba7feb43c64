"""An LP with columns for independent routes and none for associations. It bounds an objective, and is nearly integral.

It has a row for each station, some blocks of a row for each demand, and the rules' limits on links: a route's
columns sum to at most its x, so those hold for them too. A large one starts with the promising columns only. The
others are priced with the duals, and the bound allows for those that stay out, so it holds for all routes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import (
    LpStatus,
    add_columns,
    add_columns_with,
    add_rows,
    column_values,
    lend_highs,
    row_prices,
)
from qnetfw.model.arrays import Bools, Floats, Ints, distinct, group_max, group_sum, group_top
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.search import SMALL_ROUTES

_UNPRICED_URGENCY = 1e-9
_ENTERING_PER_DEMAND = 2
_PRICED_AT_ONCE = 2**16
"""So many routes fit in a processor's cache, and need no memory to speak of."""


@dataclass(frozen=True, eq=False)
class Solution:
    """An LP's answer. `bound` holds for all plans without the banned routes, whatever the status.

    `routes` are in use, each with its `share` of capacity and a `score` for keeping it. The `fractional` demands'
    routes must be decided before this is a plan; `urgency` ranks them. `short` marks the demands in a
    shortfall, if there is one. A solution that does not beat the cutoff has only its bound.
    """

    status: LpStatus
    bound: float
    routes: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    share: Floats = field(default_factory=lambda: np.empty(0))
    score: Floats = field(default_factory=lambda: np.empty(0))
    fractional: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    urgency: Floats = field(default_factory=lambda: np.empty(0))
    short: Bools | None = None

    def by_price(self, need_price: Floats) -> "Solution":
        """Rank the fractional demands by their needs' prices too: one whose need is free cannot lower the bound."""
        return replace(self, urgency=self.urgency * (need_price[self.fractional] + _UNPRICED_URGENCY))


class Columns(NamedTuple):
    """A column for each of some routes: its `gain`, −∞ if it does not exist, and its entries."""

    gain: Floats
    at_station: Floats | float
    at_demand: Sequence[Floats | float]


class Block(NamedTuple):
    """The bounds of a row for each demand."""

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf


@dataclass(frozen=True, eq=False)
class Pricing:
    """What a unit more of each row's bound would gain; and for each kind, the routes whose columns gain."""

    station: Floats
    demand: Floats
    rules: Floats
    gainful: list[tuple[Ints, Floats]] = field(default_factory=list)


class RouteLp(ABC):
    """An LP over the usable routes of the `served` demands, here numbered from 0. It solves from its last basis."""

    _kinds = 1
    """How many columns a route can have."""

    def __init__(self, model: Model, served: Bools, deadline: Deadline) -> None:
        routes = model.routes
        self.model, self.served, self.deadline = model, served, deadline
        self.routes = model.usable_by(served)
        self.station, self.demand = routes.station[self.routes], routes.demand[self.routes]
        self.limit = model.demands.most_routes
        self.complete = len(self.routes) <= SMALL_ROUTES
        """Whether all columns are in the LP from the start."""
        self._banned = self.no_bans = np.zeros(len(self.routes), np.bool_)
        self._stations, self._demands = routes.station_count, routes.demand_count

    @cached_property
    def links(self) -> Ints:
        """Each route's one link."""
        return np.asarray(self.model.routes.links[self.routes, 0])

    @abstractmethod
    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        """Solve without the banned routes."""

    def bound_without(self, route: int) -> float:
        """From the last solution's prices, a bound on its plans that lack this route, if they can tell."""
        return math.inf

    def candidate(self, solution: Solution) -> Candidate:
        """A solution's rates."""
        return self.model.routes.with_shares(self.routes[solution.routes], solution.share, self.served)

    @abstractmethod
    def _columns(self, kind: int, routes: Ints | slice) -> Columns:
        """The columns of one kind for these routes."""

    def forbid_shortfall(self) -> None:
        """Rule shortfalls out, once the routes of a plan are known to be in the LP. By default it has none."""
        return

    def admit(self, routes: Ints) -> None:
        """Make sure that these routes are in the LP."""
        self._add([routes[~present[routes]] for present in self._present])

    def routes_of(self, candidate: Candidate) -> Ints:
        """A candidate's routes, in this LP's numbers."""
        return np.flatnonzero(candidate.associated[self.links])

    def _fractional(self, routes: Ints, score: Floats) -> tuple[Ints, Floats]:
        """The demands that have too many of these routes, and the best score beyond each one's limit."""
        demand = self.demand[routes]
        too_many = (np.bincount(demand, minlength=len(self.limit)) > self.limit)[demand]
        if not too_many.any():
            return np.empty(0, np.intp), np.empty(0)
        demand, score = demand[too_many], score[too_many]
        order = np.lexsort((-score, demand))
        demand = demand[order]
        beyond = np.arange(len(demand)) - demand.searchsorted(demand) == self.limit[demand]
        return demand[beyond], score[order][beyond]

    def _open(self, station_upper: float, blocks: Sequence[Block], **options: object) -> None:
        """Make the LP's rows."""
        self._highs = lend_highs(self, presolve="off", **options)
        self._present = np.zeros((self._kinds, len(self.routes)), np.bool_)
        self._rules = self.model.allowances.link_rows if self.model.rules else None
        self._column, self._column_route, self._column_size = *np.empty((2, 0), np.intp), np.empty(0)
        self._blocks = len(blocks)
        self._first_rule_row = self._stations + len(blocks) * self._demands
        self._lower, self._upper = np.empty((2, self._first_rule_row + (len(self._rules.upper) if self._rules else 0)))
        self._lower[:], self._upper[: self._stations] = -math.inf, station_upper
        for number, block in enumerate(blocks):
            rows = slice(self._stations + number * self._demands, self._stations + (number + 1) * self._demands)
            self._lower[rows], self._upper[rows] = block
        if self._rules is not None:
            self._upper[self._first_rule_row :] = self._rules.upper
        add_rows(self._highs, self._lower, self._upper)

    def _rows(self, block: int) -> Ints:
        return self._stations + block * self._demands + np.arange(self._demands)

    def _add(self, routes_by_kind: Sequence[Ints]) -> None:
        """Add these routes' columns, where they exist."""
        routes = np.concatenate(routes_by_kind)
        table, first = np.empty((2 + self._blocks, len(routes))), 0
        for kind, own in enumerate(routes_by_kind):
            gain, at_station, at_demand = self._columns(kind, own)
            for line, values in zip(table, (gain, at_station, *at_demand), strict=True):
                line[first : first + len(own)] = values
            self._present[kind, own] = True
            first += len(own)
        exists = (table[0] > -math.inf).nonzero()[0]
        routes, table = routes[exists], table.T[exists]
        rows = np.empty((len(routes), 1 + self._blocks), np.int32)
        rows[:, 0] = self.station[routes]
        rows[:, 1:] = self.demand[routes, None] + np.arange(self._stations, self._first_rule_row, self._demands)
        upper, columns = np.where(self._banned[routes], 0, math.inf), self._highs.getNumCol() + np.arange(len(routes))
        if self._rules is None:
            add_columns(self._highs, -table[:, 0], upper, rows, table[:, 1:])
        else:
            add_columns_with(self._highs, -table[:, 0], upper, rows, table[:, 1:], self._rule_entries(routes))
        self._column = np.concatenate([self._column, columns])
        self._column_route = np.concatenate([self._column_route, routes])
        self._column_size = np.concatenate([self._column_size, table[:, 1]])

    def _rule_entries(self, routes: Ints) -> Any:
        assert self._rules is not None
        entries = self._rules.matrix[:, self.links[routes]]
        entries.resize(self._highs.getNumRow(), len(routes))
        entries.indices[:] += self._first_rule_row
        return entries

    def _ban(self, banned: Bools) -> None:
        if banned is not self._banned:
            changed = (banned[self._column_route] != self._banned[self._column_route]).nonzero()[0]
            upper = np.where(banned[self._column_route[changed]], 0, math.inf)
            self._highs.changeColsBounds(len(changed), self._column[changed], np.zeros(len(changed)), upper)
            self._banned = banned

    def _in_use(self, values: Floats, least: float) -> tuple[Ints, Floats, Floats]:
        """The routes with a column above `least` in a solution, their columns' sums, and their shares."""
        values = values[self._column]
        used = ((values > least) & ~self._banned[self._column_route]).nonzero()[0]
        routes, which = distinct(self._column_route[used], len(self.routes))
        values = values[used]
        return (
            routes,
            group_sum(which, values, len(routes)),
            group_sum(which, values * self._column_size[used], len(routes)),
        )

    def _values(self) -> Floats:
        return column_values(self._highs)

    def _duals(self) -> Pricing:
        """With the signs that make a bound from them valid, whatever their accuracy."""
        prices = row_prices(self._highs)[: len(self._lower)]
        prices = prices.clip(
            np.where(np.isinf(self._lower), 0, -math.inf), np.where(np.isinf(self._upper), 0, math.inf)
        )
        by_demand = prices[self._stations : self._first_rule_row].reshape(-1, self._demands)
        return Pricing(prices[: self._stations], by_demand, prices[self._first_rule_row :])

    def _price(self) -> Pricing:
        """The duals, and the columns that gain at them."""
        pricing = self._duals()
        for kind in range(self._kinds):
            found = [(np.empty(0, np.intp), np.empty(0))]
            for first, gain in self._net_gains(pricing, kind):
                gainful = np.flatnonzero(gain > 0)
                found.append((first + gainful, gain[gainful]))
            routes, gains = zip(*found, strict=True)
            pricing.gainful.append((np.concatenate(routes), np.concatenate(gains)))
        return pricing

    def _net_gains(self, pricing: Pricing, kind: int) -> Iterator[tuple[int, Floats]]:
        """What the columns of a kind gain beyond their rows' prices: a slice at a time, with its first route."""
        of_rules = None if self._rules is None else (pricing.rules @ self._rules.matrix)[self.links]
        for first in range(0, len(self.routes), _PRICED_AT_ONCE):
            routes = slice(first, first + _PRICED_AT_ONCE)
            gain, at_station, at_demand = self._columns(kind, routes)
            gain = gain - at_station * pricing.station[self.station[routes]]
            for entry, price in zip(at_demand, pricing.demand, strict=True):
                gain -= entry * price[self.demand[routes]]
            if of_rules is not None:
                gain -= of_rules[routes]
            gain[self._banned[routes]] = -math.inf
            yield first, gain

    def _best_gains(self, pricing: Pricing, group: Ints, groups: int) -> Floats:
        """The largest gain at each station, or of each demand. With prices that much higher, no column would gain."""
        return np.asarray(np.max([group_max(group[routes], gain, groups) for routes, gain in pricing.gainful], axis=0))

    def _rules_worth(self, pricing: Pricing) -> float:
        return 0.0 if self._rules is None else float(pricing.rules @ self._rules.upper)

    def _add_gainful(self, pricing: Pricing, least: float) -> bool:
        """Add the best of the missing columns that gain more than `least`. Returns whether there are any."""
        chosen = []
        for kind, (routes, gain) in enumerate(pricing.gainful):
            missing = (gain > least) & ~self._present[kind, routes]
            chosen.append(self._entering(kind, routes[missing], gain[missing] * tie_breaker(int(missing.sum()))))
        self._add(chosen)
        return any(map(len, chosen))

    def _entering(self, kind: int, routes: Ints, gain: Floats) -> Ints:
        return routes[group_top(self.demand[routes], gain, np.full(self._demands, _ENTERING_PER_DEMAND))]

    def _failure(self, status: LpStatus, bound: float) -> Solution:
        """The answer of an LP that is not solved. While routes are missing, infeasibility proves nothing."""
        if status == "infeasible":
            return Solution(status, -math.inf if self.complete else bound, short=self.served)
        return Solution(status, bound)


def tie_breaker(count: int) -> Floats:
    """Factors near 1. Without them, equal routes would send every demand to the same station."""
    return 1 + 1e-9 * np.random.default_rng(0).random(count)
