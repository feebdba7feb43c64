"""Searches for a cheap set of stations that can serve the demands: greedily, and then by local search."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, mask_of, ratio
from qnetfw.model.plan import Candidate
from qnetfw.solving.relaxations.covers import SHORT, Covers
from qnetfw.solving.relaxations.siting import Siting

_FREE = 1e-9
"""What a free station counts as costing, as a share of the cheapest other."""
_HALF_SERVED = 0.4
"""What the first of a user's two links counts for."""
_REGION_STATIONS = (12, 24, 48)
_REGION_STEPS = 500
"""A region is left after so many steps without a gain."""
_FEW_STATIONS = 100
"""With fewer to choose from, a search needs fewer steps."""
_DIFFUSION_STEPS = 3
_LONGEST_REST = 5
"""A station that has left does not come back for up to this many steps."""
_RESTING = 1e-6


def claim_greedily(siting: Siting, most_cost: float) -> Candidate:
    """Build the station that can take the most waiting users for the money, and let it claim them, and so on."""
    stations = len(siting.station_cost)
    whole, first = siting.cover >= 1, siting.first_of_station
    incidence = (siting.cover_matrix >= 1).T.tocsr()
    choices = np.bincount(siting.user[whole], minlength=len(siting.needed))
    size = siting.size / siting.needed[siting.user]
    _, fitting, part = replace(siting, size=size, load=1.0).best_use(whole.astype(float))
    places = group_sum(siting.station[fitting], part, stations)
    link_cost = ratio(group_sum(siting.station, siting.link_cost, stations), np.diff(first) * 1.0)
    cost = _positive(siting.station_cost)
    waiting, untried, claimed = np.ceil(siting.needed), np.ones(stations, np.bool_), [np.empty(0, np.intp)]
    while True:
        urgency = np.where(waiting > 1, _HALF_SERVED, waiting)
        takers = np.minimum(incidence @ (waiting > 0).astype(float), places)
        gain = np.minimum(incidence @ urgency, takers) / (cost + takers * link_cost)
        gain *= untried & (siting.station_cost + link_cost <= most_cost)
        if not gain.any():
            links, served = np.concatenate(claimed), (waiting == 0)[siting.model.demands.users].all(axis=1)
            return siting.guide(links, np.ones(len(links)), siting.demands & served)
        untried[station := gain.argmax()] = False
        own = np.arange(first[station], first[station + 1])
        own = own[whole[own] & (waiting[siting.user[own]] > 0)]
        crowded = size[own].sum() > 1 and size[own].max() * siting.terminals[station] > 1
        user = siting.user[own]
        own = own[np.lexsort((choices[user], size[own] * crowded, siting.link_cost[own], -urgency[user]))]
        spent = siting.station_cost[station] + siting.link_cost[own].cumsum()
        fits = (size[own].cumsum() <= 1) & (np.arange(len(own)) < siting.terminals[station]) & (spent <= most_cost)
        if fits.any():
            claimed.append(own[fits])
            waiting[siting.user[own[fits]]] -= 1
            most_cost -= spent[fits][-1]


def _positive(cost: Floats) -> Floats:
    return np.asarray(np.maximum(cost, _FREE * cost[cost > 0].min(initial=1)))


def completed(covers: Covers, built: Bools, deadline: Deadline) -> Bools | None:
    """These stations, and greedily as many more as the demands need. None if all would not do."""
    built, cost = built.copy(), _positive(covers.siting.station_cost)
    built[covers.siting.station_cost == 0] = True
    while not covers.holds(built, deadline):
        lacking = covers.least - covers.matrix @ built
        short = np.flatnonzero(lacking > SHORT)
        entries = covers.matrix[short].tocoo()
        gain = group_sum(entries.col, np.minimum(entries.data, lacking[short][entries.row]), len(built)) * ~built
        if not gain.any():
            return None
        built[(gain / cost).argmax()] = True
    return built


def cheapen(
    covers: Covers, built: Bools, candidates: Bools, enough: float, steps: int, rng: Generator, deadline: Deadline
) -> Bools:
    """A cheaper set that also holds, from so many `steps`, or more on a large set, or until it costs `enough`."""
    cost = covers.siting.station_cost
    steps = min(steps, steps * len(cost) // _FEW_STATIONS) * int(max(1, built.sum() / _REGION_STATIONS[1]))
    while steps > 0 and cost @ built > enough and len(priced := np.flatnonzero(built & (cost > 0))):
        deadline.check()
        region = _nearest(covers.siting, priced, int(rng.integers(len(priced))))[: rng.choice(_REGION_STATIONS)]
        exchange = _Exchange(covers, built, region, candidates, rng)
        built = exchange.run(steps, deadline)
        steps -= exchange.steps
    return built


def _nearest(siting: Siting, stations: Ints, centre: int) -> Ints:
    """The stations, by how closely their shared users tie them to one of them."""
    covers = siting.cover_matrix[:, stations]
    tie, all_ties = mask_of(np.array([centre]), len(stations)) * 1.0, covers.T @ covers.sum(axis=1)
    for _ in range(_DIFFUSION_STEPS):
        tie = tie + ratio(covers.T @ (covers @ tie), all_ties)
    return stations[np.argsort(-tie, kind="stable")]


class _Exchange:
    """Local search for a cheaper cover of what a region's stations serve, by weighting the rows (Gao and others).

    The set is kept cheaper than the best one. Each step adds a station for some broken row, and removes those that
    do the least for their cost. A row weighs more for every step that it stays broken.
    """

    def __init__(self, covers: Covers, built: Bools, region: Ints, candidates: Bools, rng: Generator) -> None:
        self._covers, self._best, self._rng = covers, built, rng
        self._held = built & ~mask_of(region, len(built))
        needed = covers.matrix[covers.least - covers.matrix @ self._held > SHORT]
        near = mask_of(needed.indices, len(built)) & candidates & ~built & (covers.siting.station_cost > 0)
        self._stations = np.union1d(region, np.flatnonzero(near))
        self._cost, self._chosen = covers.siting.station_cost[self._stations], built[self._stations]
        self._left_at = np.full(len(self._stations), -_LONGEST_REST)
        self._by_row, self._slack, self._weight = np.empty((0, len(self._stations))), np.empty(0), np.empty(0)
        self._rows_seen, self.steps = 0, 1
        self._read_new_rows()

    def run(self, most_steps: int, deadline: Deadline) -> Bools:
        """The cheapest set that was found to hold."""
        best_cost, step, last_step = self._cost @ self._chosen, 0, _REGION_STEPS
        while (step := step + 1) < last_step and self.steps < most_steps:
            self.steps += 1
            added = None
            if len(broken := np.flatnonzero(self._slack < -SHORT)):
                self._weight[broken] += 1
                if (added := self._best_addition(broken, step)) is None:
                    break
                self._flip(added)
            elif self._cost @ self._chosen < best_cost and self._holds(deadline):
                best_cost, last_step = self._cost @ self._chosen, step + _REGION_STEPS
            while self._cost @ self._chosen >= best_cost and self._chosen.any():
                self._flip(removed := self._best_removal(added))
                self._left_at[removed] = step
        return self._best

    def _best_addition(self, broken: Ints, step: int) -> int | None:
        gain = self._weight[broken] @ np.minimum(self._by_row[broken], -self._slack[broken, None]) / self._cost
        gain[self._left_at > step - self._rng.integers(2, _LONGEST_REST)] *= _RESTING
        gain *= (self._by_row[broken[self._rng.integers(len(broken))]] > 0) & ~self._chosen
        return int(gain.argmax()) if gain.any() else None

    def _best_removal(self, just_added: int | None) -> int:
        chosen = np.flatnonzero(self._chosen)
        loss = np.maximum(self._by_station[chosen] - np.maximum(self._slack, 0), 0) @ self._weight / self._cost[chosen]
        loss[chosen == just_added] = np.inf
        return int(chosen[loss.argmin()])

    def _flip(self, station: int) -> None:
        self._slack += self._by_station[station] * (-1 if self._chosen[station] else 1)
        self._chosen[station] ^= True

    def _holds(self, deadline: Deadline) -> bool:
        self.steps += len(self._covers.siting.needed)  # The LP takes about as long as a step for each user.
        built = self._held | mask_of(self._stations[self._chosen], len(self._held))
        if holds := self._covers.holds(built, deadline):
            self._best = built
        else:
            self._read_new_rows()
        return holds

    def _read_new_rows(self) -> None:
        matrix, least = self._covers.matrix[self._rows_seen :], self._covers.least[self._rows_seen :]
        self._rows_seen += len(least)
        lacking = least - matrix @ self._held
        rows = matrix[lacking > SHORT][:, self._stations].toarray()
        self._slack = np.append(self._slack, rows @ self._chosen - lacking[lacking > SHORT])
        self._weight = np.append(self._weight, np.full(len(rows), self._weight.mean() if len(self._weight) else 1))
        self._by_row = np.vstack([self._by_row, rows])
        self._by_station = self._by_row.T.copy()
