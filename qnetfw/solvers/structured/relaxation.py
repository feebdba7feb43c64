"""An LP relaxation without association variables, which is nearly integral.

A link has two columns. `full` takes its station's whole capacity; `least` takes just the share that
meets its user's demand, and exists only if the link can do that alone. Each station has a row for its
capacity. Each user has a row that its demand be covered, where no column counts for more than 1, and a
row that its columns sum to at most k. Every plan maps to a solution of equal value, so the LP bounds
the optimum; for k = 1 the two rows describe a user's choices exactly.

A large LP starts with the promising columns only. The others are priced with the duals, and the bound
allows for those that stay out, so it holds for all links.
"""

import math
from typing import Literal

import numpy as np

from qnetfw.engines.highs import TOLERANCE, column_values, new_highs, row_prices, run_lp, set_basis
from qnetfw.engines.milp import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top, mask_of, spread
from qnetfw.model.problem import Problem

_ALL_COLUMNS_UP_TO_LINKS = 1500
_BEST_VALUE = 100.0
_SHORTFALL_COST = 1e3 * _BEST_VALUE


class Relaxation:
    """The LP over a problem's usable links, which are numbered from 0 here. Links can be banned."""

    def __init__(self, problem: Problem, gap: float, deadline: Deadline) -> None:
        network, links = problem.network, problem.usable_links
        self.problem, self.links, self._gap, self._deadline = problem, links, gap, deadline
        self.station, self.user = network.link_station[links], network.link_user[links]
        self.limit = problem.limits.max_links
        self._stations, self._users = network.station_count, network.user_count
        value, peak, demand = problem.peak_value[links], problem.peak_rate[links], network.min_rate[self.user]
        self.unit = (float(value.max(initial=0)) or _BEST_VALUE) / _BEST_VALUE
        """The objective that one unit of the LP's stands for."""
        self._value = value / self.unit
        larger = np.maximum(peak, demand)
        self._least, self.cover = demand / larger, peak / larger
        self._has_least = (demand > 0) & (peak > demand)
        self._demanding = network.min_rate > 0
        self.banned = np.zeros(len(links), np.bool_)
        self.complete = len(links) <= _ALL_COLUMNS_UP_TO_LINKS
        self.bound = math.inf
        """In the objective's units: an upper bound for the plans that avoid the banned links."""

        # The LP is born well scaled, and scaling it again doubles the time of a small solve.
        self._highs = new_highs(presolve="off", simplex_scale_strategy=0)
        lower = np.full(self._stations + 2 * self._users, -math.inf)
        lower[self._stations : self._stations + self._users] = self._demanding
        upper = np.concatenate([np.ones(self._stations), np.full(self._users, math.inf), self.limit])
        none = np.empty(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, np.empty(0))
        self._column_link, self._column_share = np.empty(0, np.intp), np.empty(0)
        self._present = np.zeros((2, len(links)), np.bool_)
        self._slacks = 0 if self.complete else self._users
        self._values = np.zeros(self._slacks)
        if self.complete:
            self._add(np.arange(len(links)), np.flatnonzero(self._has_least))
        else:
            self._add_shortfall_columns()
            full, least = self._promising()
            self._add(full, least)
            self._start_from(least)

    def solve(self) -> Literal["solved", "infeasible", "stopped"]:
        """Solve under the present bans, and set `bound`."""
        self.bound = math.inf
        while (status := run_lp(self._highs, self._deadline.left)) == "solved":
            self._values = column_values(self._highs)
            reached = -self._highs.getObjectiveValue()
            if self.complete:
                self.bound = reached * self.unit
                break
            bound, gain, _ = self._price()
            self.bound = min(self.bound, bound * self.unit)
            if bound < -1e-6:
                return "infeasible"
            if bound - reached <= 0.02 * self._gap * abs(reached) or not self._add_gainful(gain):
                break
        return status

    def ban(self, banned: Bools) -> None:
        """Allow all links but these."""
        changed = np.flatnonzero((banned != self.banned)[self._column_link])
        upper = np.where(banned[self._column_link[changed]], 0, math.inf)
        self._highs.changeColsBounds(len(changed), changed + self._slacks, np.zeros(len(changed)), upper)
        self.banned = banned

    def support(self) -> tuple[Ints, Floats, Floats]:
        """The links that the last solution uses, their shares of capacity, and their columns' sums."""
        values = self._values[self._slacks :]
        used = np.flatnonzero(values > TOLERANCE / 100)
        links, which = np.unique(self._column_link[used], return_inverse=True)
        values = values[used]
        share = group_sum(which, values * self._column_share[used], len(links))
        return links, share, group_sum(which, values, len(links))

    def worth_keeping(self, links: Ints, share: Floats, weight: Floats) -> Floats:
        """A score for links in use: first how much of the demand they cover, then their value."""
        covered = np.minimum(share / np.maximum(self._least[links], 1e-300) * self.cover[links], 1)
        return weight + 1e-3 * covered + 1e-6 * share * self._value[links]

    def rates(self, links: Ints, share: Floats) -> Floats:
        """Generation rates on all of the problem's links."""
        network = self.problem.network
        return spread(self.links[links], share * network.capacity[self.station[links]], network.link_count)

    @property
    def falls_short(self) -> bool:
        """Whether the last solution leaves part of a demand uncovered, at a high cost."""
        return self._slacks > 0 and bool(self._values[: self._slacks].max() > TOLERANCE)

    def squeezed_users(self) -> Bools:
        """The users whose demands take part in a shortfall: their duals are of the order of its cost."""
        return self._duals()[1] > _SHORTFALL_COST / 100

    def admit(self, links: Ints) -> None:
        """Put these links' columns in the LP."""
        least = links[self._has_least[links]]
        self._add(links[~self._present[0, links]], least[~self._present[1, least]])

    def forbid_shortfall(self) -> None:
        """Rule shortfalls out, once the columns of a plan are known to be in the LP."""
        zeros = np.zeros(self._slacks)
        self._highs.changeColsBounds(self._slacks, np.arange(self._slacks), zeros, zeros)

    def link_bounds(self) -> Floats:
        """For each link, an upper bound on the plans that associate it, from the last duals."""
        bound, gain, slot_price = self._price()
        loss = -gain.max(axis=0)
        # Beside other links, this one might carry almost nothing, and cost only its place among the k.
        alone = (self.limit == 1) & self._demanding
        loss = np.where(alone[self.user], loss, np.minimum(loss, slot_price[self.user]))
        return np.asarray((bound - np.maximum(loss, 0)) * self.unit)

    def _duals(self) -> tuple[Floats, Floats, Floats]:
        capacity, cover, slot = np.split(row_prices(self._highs), [self._stations, self._stations + self._users])
        return np.maximum(capacity, 0), np.maximum(-cover, 0) * self._demanding, np.maximum(slot, 0)

    def _price(self) -> tuple[float, Floats, Floats]:
        """A bound that is valid whatever the duals' accuracy, and the gain of every full and least column."""
        capacity, cover, slot = self._duals()
        margin = self._value - capacity[self.station]
        gain = np.empty((2, len(margin)))
        gain[0] = margin + cover[self.user] * self.cover - slot[self.user]
        gain[1] = np.where(self._has_least, margin * self._least + (cover - slot)[self.user], -math.inf)
        gain[:, self.banned] = -math.inf
        gainful = np.flatnonzero((best := np.maximum(gain[0], gain[1])) > 0)
        # Raising a user's slot price by its best gain makes the duals feasible for all its columns.
        raised = slot + group_max(self.user[gainful], best[gainful], self._users)
        return float(capacity.sum() - cover.sum() + (self.limit * raised).sum()), gain, slot

    def _promising(self) -> tuple[Ints, Ints]:
        """Each station's best links in full; each user's cheapest if capacity is worth what those give."""
        per_station = group_top(self.station, self._value, np.full(self._stations, 4))
        price = group_max(self.station[per_station], self._value[per_station], self._stations)
        least = np.flatnonzero(self._has_least)
        loss = (price[self.station[least]] - self._value[least] + 1e-6) * self._least[least]
        least = least[group_top(self.user[least], -loss, np.ones(self._users, np.intp))]
        weak = np.flatnonzero((self._demanding & ~mask_of(self.user[least], self._users))[self.user])
        weak = weak[group_top(self.user[weak], self.cover[weak], self.limit + 1)]
        return np.union1d(per_station, weak), least

    def _start_from(self, least: Ints) -> None:
        """Start with these last columns meeting their users' demands. It saves a simplex step for each user."""
        columns = self._slacks + len(self._column_link)
        tight = mask_of(self._stations + self.user[least], self._stations + 2 * self._users)
        set_basis(self._highs, np.arange(columns) >= columns - len(least), ~tight)
        # Steepest-edge weights for a given basis would cost a solve for each row; Devex weights are free.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def _add_gainful(self, gain: Floats) -> bool:
        chosen = []
        for kind, (group, most) in enumerate(((self.station, 4), (self.user, 2))):
            links = np.flatnonzero((gain[kind] > 10 * TOLERANCE) & ~self._present[kind])
            counts = np.full(max(self._stations, self._users), most)
            chosen.append(links[group_top(group[links], gain[kind, links], counts)])
        self._add(*chosen)
        return any(map(len, chosen))

    def _add_shortfall_columns(self) -> None:
        """With them the LP has a solution, and duals to price with, even while columns are missing."""
        count, ones = self._users, np.ones(self._users)
        index = np.arange(count)
        bounds = 0 * ones, math.inf * ones
        self._highs.addCols(count, _SHORTFALL_COST * ones, *bounds, count, index, self._stations + index, ones)

    def _add(self, full: Ints, least: Ints) -> None:
        links = np.concatenate([full, least])
        count = len(links)
        entries = np.ones((count, 3))
        entries[len(full) :, 0], entries[: len(full), 1] = self._least[least], self.cover[full]
        rows = np.empty((count, 3), np.int32)
        rows[:, 0], rows[:, 1] = self.station[links], self.user[links] + self._stations
        rows[:, 2] = rows[:, 1] + self._users
        share = entries[:, 0]
        bounds = np.zeros(count), np.where(self.banned[links], 0, math.inf)
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        self._highs.addCols(
            count, -self._value[links] * share, *bounds, 3 * count, starts, rows.ravel(), entries.ravel()
        )
        self._column_link = np.concatenate([self._column_link, links])
        self._column_share = np.concatenate([self._column_share, share])
        self._present[0, full] = self._present[1, least] = True
