"""Local search for stations where a user's links differ in cost, so that a set is judged with its cheapest links."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_min, group_sum, group_top, ratio
from qnetfw.solving.relaxations.assignment import Assignment
from qnetfw.solving.relaxations.covers import SHORT, Covers

_FURTHER_LINKS = 6
"""The LP gets so many of each user's cheapest links beyond those that it needs."""
_SWAPS_TRIED = 2
"""For each station that might come in, so many of the likeliest to go are tried."""
_WORSE = 0.03
"""A worse set is taken up now and then, by about this share of a station's cost."""
_LEAST_CHANCE = 0.01
"""Beside 1 for a station that the prices always built."""


@dataclass(frozen=True, eq=False)
class Choice:
    """Some `built` stations, their `cost` with their cheapest links, and what a terminal more at each would save."""

    built: Bools
    cost: float
    terminal_price: Floats


class Swapper:
    """Adds, drops and swaps stations. An estimate picks the moves, and an LP that assigns the users judges them."""

    def __init__(self, covers: Covers) -> None:
        siting = self._siting = covers.siting
        self._covers = covers
        self._unit = float(siting.station_cost.max() + siting.link_cost.max(initial=0)) or 1.0
        """What a missing link counts as: no less than a link with a station of its own."""
        self._assignment = Assignment(siting, siting.link_cost / self._unit)

    def judge(self, built: Bools, deadline: Deadline) -> Choice:
        """The cost is ∞ if the set breaks a row."""
        siting, stations = self._siting, len(built)
        if (self._covers.matrix @ built < self._covers.least - SHORT).any():
            return Choice(built, math.inf, np.zeros(stations))
        links = np.flatnonzero(built[siting.station])
        choices = np.ceil(siting.needed).astype(np.intp) + _FURTHER_LINKS
        links = links[group_top(siting.user[links], ratio(-siting.link_cost[links], siting.cover[links]), choices)]
        self._assignment.admit(links)
        if not self._assignment.solve(built, deadline):
            return Choice(built, math.inf, np.zeros(stations))
        cost = self._assignment.cost * self._unit + float(siting.station_cost @ built)
        return Choice(built, cost, self._assignment.terminal_prices * built * self._unit)

    def improve(self, start: Choice, favour: Floats, steps: int, rng: Generator, deadline: Deadline) -> Choice:
        """The cheapest set that so many steps find. Each offers one station, drawn by its `favour`."""
        best = now = start
        for _ in range(steps):
            if not (chance := (favour + _LEAST_CHANCE) * ~now.built).any() or not now.built.any():
                break
            leeway = rng.exponential(_WORSE * self._siting.station_cost[now.built].mean())
            moves = self._moves(
                now.built, int(rng.choice(len(chance), p=chance / chance.sum())), now.terminal_price, leeway
            )
            trials = (self.judge(built, deadline) for built in moves)
            most = now.cost + leeway
            now = next((trial for trial in trials if trial.cost < most), now)
            best = min(best, now, key=lambda choice: choice.cost)
        return best

    def _moves(self, built: Bools, new: int, terminal_price: Floats, leeway: float) -> list[Bools]:
        """The sets with a station more, one swapped or one less, that would pay if there were room at those prices."""
        station_cost, with_new = self._siting.station_cost, built | (np.arange(len(built)) == new)
        now, losses = self._link_costs(built, terminal_price)
        then, losses_then = self._link_costs(with_new, terminal_price * built)
        added = station_cost[new] + then - now
        refunds = terminal_price * self._siting.terminals - station_cost
        swapped = np.where(built, added + losses_then + refunds, np.inf)
        dropped = np.where(built, losses + refunds, np.inf)
        moves = [(added, with_new), (dropped.min(), built & (np.arange(len(built)) != dropped.argmin()))]
        for old in np.argsort(swapped)[:_SWAPS_TRIED].tolist():
            moves.append((swapped[old], with_new & (np.arange(len(built)) != old)))
        return [trial for change, trial in sorted(moves, key=lambda move: move[0]) if change < leeway]

    def _link_costs(self, built: Bools, terminal_price: Floats) -> tuple[float, Floats]:
        """What the users pay on their cheapest links, and how much more they would pay without each station."""
        siting, users = self._siting, len(self._siting.needed)
        links: Ints = np.flatnonzero(built[siting.station])
        paid, extra = np.zeros(users), np.zeros(len(built))
        price = np.minimum(
            ratio(siting.link_cost[links] + terminal_price[siting.station[links]], siting.cover[links]), self._unit
        )
        taken = []
        for place in range(math.ceil(siting.needed.max())):
            own = np.flatnonzero(siting.needed[siting.user[links]] > place)
            best = own[group_best(siting.user[links[own]], -price[own], users)]
            paid += (siting.needed > place) * np.minimum(
                group_min(siting.user[links[best]], price[best], users), self._unit
            )
            taken.append((links[best], price[best]))
            links, price = np.delete(links, best), np.delete(price, best)
        next_best = np.minimum(group_min(siting.user[links], price, users), self._unit)
        for own, at in taken:
            extra += group_sum(siting.station[own], next_best[siting.user[own]] - at, len(built))
        return float(paid.sum()), extra
