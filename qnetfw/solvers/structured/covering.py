"""An LP without association variables, which is nearly integral. The count, the total and the level build on it.

A link has a column for its station's whole capacity, and for each need one for just the share that meets
it. Each station has a row for its capacity. Each user has a row that each need be covered, where no column
counts for more than 1, and a row that its columns sum to at most k. Every plan maps to a solution of equal
value, so the LP bounds the optimum; for k = 1 these rows describe a user's choices exactly. A link's columns
sum to at most its x, so a rule's limit on links holds for them too.

A large LP starts with the promising columns only. The others are priced with the duals, and the bound
allows for those that stay out, so it holds for all links.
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
    add_columns_with,
    add_rows,
    column_values,
    lend_highs,
    row_prices,
    set_basis,
)
from qnetfw.model.arrays import Bools, Floats, Ints, distinct, group_max, group_sum, group_top, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization.formulation import OBJECTIVE_SIZE, Stage
from qnetfw.optimization.link_limits import LinkRows, link_rows
from qnetfw.solvers.structured.columns import column_kinds, stage_needs
from qnetfw.solvers.structured.relaxation import Relaxation, Solution, tie_breaker

SHORTFALL_COST = 1e3 * OBJECTIVE_SIZE
SURELY_NEGATIVE = -1e-6
"""A lower bound than this, in the LP's units, proves that there is no plan."""

_SQUEEZED_PRICE = SHORTFALL_COST / 100
"""A need with a higher price takes part in a shortfall."""
_UNUSED = TOLERANCE / 100
_GAINFUL = 10 * TOLERANCE
_ENTERING_PER_STATION, _ENTERING_PER_USER = 4, 2
_COVER_SCORE, _VALUE_SCORE = 1e-3, 1e-6
"""Where links have a value, they rank by their columns' sum, then by what they cover, then by that value."""
_LEAST_LOSS = 1e-6
"""Makes a small share cheaper than a large one, even on a station's best link."""


@dataclass(frozen=True, eq=False)
class Prices:
    """The duals: of each station, of each need for each user, of each user's k places, and of the rules' rows."""

    capacity: Floats
    needs: Floats
    place: Floats
    rules: Floats


@dataclass(frozen=True, eq=False)
class Pricing:
    """Every column's gain, by kind, and what each user's places are worth if none of its columns is to gain.

    With these worths the duals are feasible, so a bound from them is valid whatever their accuracy.
    """

    prices: Prices
    gains: list[Floats]
    places_worth: Floats


class Covering(Relaxation):
    """The rows and the links' columns. A subclass adds its own columns, and then calls `_start`."""

    def __init__(self, problem: Problem, stage: Stage, served: Bools, deadline: Deadline) -> None:
        super().__init__(problem, served, deadline)
        self._stations, self._users = problem.network.station_count, problem.network.user_count
        self._needs = stage_needs(problem, stage, self.links, served)
        self._kinds = column_kinds(self._needs)
        self._value = np.zeros(len(self.links))
        """What each link gains with its whole station."""
        plain_total = stage.maximise == "sum" and stage.served_count is None and not (stage.floor or problem.rules)
        # A plain total's start is nearly optimal, and from there the dual method takes half the time.
        simplex = DUAL_SIMPLEX if self.complete or plain_total else EITHER_SIMPLEX
        # The LP is born well scaled, and scaling it again doubles the time of a small solve.
        self._highs = lend_highs(self, presolve="off", simplex_scale_strategy=0, simplex_strategy=simplex)
        self._shortfalls = np.empty(0, np.intp)
        self._column_link, self._column_size = np.empty(0, np.intp), np.empty(0)
        self._present = np.zeros((len(self._kinds), len(self.links)), np.bool_)
        self._banned = self.no_bans
        self._rules: LinkRows | None = None
        self._rule_rows = np.empty(0, np.intp)

    def admit(self, links: Ints) -> None:
        missing = ~self._present[:, links]
        self._add([links[kind.exists[links] & each] for kind, each in zip(self._kinds, missing, strict=True)])

    def forbid_shortfall(self) -> None:
        zeros = np.zeros(len(self._shortfalls))
        self._highs.changeColsBounds(len(zeros), self._shortfalls, zeros, zeros)

    def _user_rows(self, block: int) -> Ints:
        """The rows of a need, or after the last need those of the places."""
        return self._stations + block * self._users + np.arange(self._users)

    def _add_rows(self, asked: float) -> None:
        """Rows that ask for this much of each need, and give this much of each user's places."""
        unlimited = np.full(self._users, math.inf)
        covered = [need.users * asked for need in self._needs]
        lower = np.concatenate([np.full(self._stations, -math.inf), *covered, -unlimited])
        upper = np.concatenate([np.ones(self._stations), *[unlimited] * len(covered), self.limit * asked])
        add_rows(self._highs, lower, upper)
        if self.problem.rules:
            self._rules = link_rows(self.problem)
            self._rule_rows = len(lower) + np.arange(len(self._rules.upper))
            add_rows(self._highs, np.full(len(self._rule_rows), -math.inf), self._rules.upper)

    def _add_shortfall_columns(self, block: int, cost: float) -> Ints:
        """With them the LP has a solution, and duals to price with, even while columns are missing."""
        rows = self._user_rows(block)[self._needs[block].users]
        first: int = self._highs.getNumCol()
        ones = np.ones(len(rows))
        add_columns(self._highs, cost * ones, math.inf * ones, rows[:, None], ones[:, None])
        return first + np.arange(len(rows))

    def _start(self) -> None:
        self._first_link_column = self._highs.getNumCol()
        if self.complete:
            self._add([np.flatnonzero(kind.exists) for kind in self._kinds])
        else:
            self._start_promising()

    def _start_promising(self) -> None:
        """Each station's best links in full, and each user's cheapest if capacity is worth what those give."""
        ties, last = tie_breaker(len(self.links)), self._kinds[-1]
        per_station, price = np.empty(0, np.intp), np.ones(self._stations)
        if self._value.any():
            per_station = group_top(self.station, self._value * ties, np.full(self._stations, _ENTERING_PER_STATION))
            price = group_max(self.station[per_station], self._value[per_station], self._stations)
        least = np.flatnonzero(last.exists)
        loss = (price[self.station[least]] - self._value[least] + _LEAST_LOSS) * last.size[least] * ties[least]
        least = least[group_top(self.user[least], -loss, np.ones(self._users, np.intp))]
        too_weak = self._needs[-1].users & ~mask_of(self.user[least], self._users)
        weak = np.flatnonzero(too_weak[self.user])
        weak = weak[group_top(self.user[weak], self._kinds[0].covers[-1][weak], self.limit + 1)]
        between = [least[kind.exists[least]] for kind in self._kinds[1:-1]]
        self._add([np.union1d(per_station, weak), *between, least])
        # Starting with the last columns meeting their users' needs saves a simplex step for each user.
        columns = self._highs.getNumCol()
        tight = mask_of(self._user_rows(len(self._needs) - 1)[self.user[least]], self._highs.getNumRow())
        set_basis(self._highs, np.arange(columns) >= columns - len(least), ~tight)

    def _add(self, links_by_kind: list[Ints]) -> None:
        chosen = list(zip(self._kinds, links_by_kind, strict=True))
        links = np.concatenate(links_by_kind)
        size = np.concatenate([kind.size[each] for kind, each in chosen])
        entries = np.ones((len(links), len(self._needs) + 2))
        entries[:, 0] = size
        for block in range(len(self._needs)):
            entries[:, block + 1] = np.concatenate([kind.covers[block][each] for kind, each in chosen])
        rows = np.empty(entries.shape, np.int32)
        rows[:, 0] = self.station[links]
        rows[:, 1:] = self._stations + self.user[links, None] + self._users * np.arange(len(self._needs) + 1)
        cost, upper = -self._value[links] * size, np.where(self._banned[links], 0, math.inf)
        if self._rules is None:
            add_columns(self._highs, cost, upper, rows, entries)
        else:
            more = self._rules.matrix[:, self.links[links]]
            more.resize(self._highs.getNumRow(), len(links))
            more.indices[:] = self._rule_rows[more.indices]
            add_columns_with(self._highs, cost, upper, rows, entries, more)
        self._column_link = np.concatenate([self._column_link, links])
        self._column_size = np.concatenate([self._column_size, size])
        for present, each in zip(self._present, links_by_kind, strict=True):
            present[each] = True

    def _ban(self, banned: Bools) -> None:
        if banned is not self._banned:
            changed = np.flatnonzero((banned != self._banned)[self._column_link])
            upper = np.where(banned[self._column_link[changed]], 0, math.inf)
            self._highs.changeColsBounds(len(changed), changed + self._first_link_column, np.zeros(len(changed)), upper)
            self._banned = banned

    def _solution(self, bound: float) -> Solution:
        values = column_values(self._highs)
        starved = self._squeezed() if values[self._shortfalls].max(initial=0) > TOLERANCE else None
        values = values[self._first_link_column :]
        used = np.flatnonzero(values > _UNUSED)
        used = used[~self._banned[self._column_link[used]]]
        links, which = distinct(self._column_link[used], len(self.links))
        share = group_sum(which, values[used] * self._column_size[used], len(links))
        score = share / np.maximum(self._needs[-1].share[links], share)
        if self._value.any():
            columns_sum = group_sum(which, values[used], len(links))
            score = columns_sum + _COVER_SCORE * score + _VALUE_SCORE * share * self._value[links]
        return Solution("solved", bound, links, share, score, *self.crowded(links, score), starved)

    def _prices(self) -> Prices:
        prices = row_prices(self._highs)
        by_user = prices[self._stations :][: (len(self._needs) + 1) * self._users].reshape(-1, self._users)
        needs = np.maximum(-by_user[:-1], 0) * [need.users for need in self._needs]
        rules = np.maximum(prices[self._rule_rows], 0)
        return Prices(np.maximum(prices[: self._stations], 0), needs, np.maximum(by_user[-1], 0), rules)

    def _supplies_worth(self, prices: Prices) -> float:
        """What the stations' capacities and the rules' limits are worth at these prices."""
        limits = 0.0 if self._rules is None else prices.rules @ self._rules.upper
        return float(prices.capacity.sum() + limits)

    def _squeezed(self) -> Bools:
        return np.asarray((self._prices().needs > _SQUEEZED_PRICE).any(axis=0))

    def _price(self) -> Pricing:
        prices = self._prices()
        margin = self._value - prices.capacity[self.station]
        need_prices = [each[self.user] for each in prices.needs]
        place_price = prices.place[self.user]
        if self._rules is not None:
            place_price += (prices.rules @ self._rules.matrix)[self.links]
        best_gain, gains = np.zeros(self._users), []
        for kind in self._kinds:
            gain = margin * kind.size - place_price
            for price, cover in zip(need_prices, kind.covers, strict=True):
                gain += price * cover
            gain[self._banned | ~kind.exists] = -math.inf
            gainful = np.flatnonzero(gain > 0)
            best_gain = np.maximum(best_gain, group_max(self.user[gainful], gain[gainful], self._users))
            gains.append(gain)
        return Pricing(prices, gains, self.limit * (prices.place + best_gain))

    def _link_losses(self, pricing: Pricing) -> Floats:
        """For each link, how much a plan that associates it falls short of the duals' bound, at least."""
        loss = -np.max(pricing.gains, axis=0)
        # Beside other links, this one might carry almost nothing, and cost only its place among the k.
        alone = (self.limit == 1) & self._needs[0].users
        return np.asarray(np.where(alone[self.user], loss, np.minimum(loss, pricing.prices.place[self.user])).clip(0))

    def _add_gainful(self, pricing: Pricing) -> bool:
        """Add the best columns: whole stations by station where links have a value, and the others by user."""
        if self.complete:
            return False
        chosen = []
        for kind, gain, present in zip(self._kinds, pricing.gains, self._present, strict=True):
            links = np.flatnonzero((gain > _GAINFUL) & ~present)
            score = gain[links] * tie_breaker(len(links))
            if kind is self._kinds[0] and self._value.any():
                best = group_top(self.station[links], score, np.full(self._stations, _ENTERING_PER_STATION))
            else:
                best = group_top(self.user[links], score, np.full(self._users, _ENTERING_PER_USER))
            chosen.append(links[best])
        self._add(chosen)
        return any(map(len, chosen))
