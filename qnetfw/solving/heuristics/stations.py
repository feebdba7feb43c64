"""Searches over sets of stations: a greedy start, the cheapest set that serves the demands, and the best for a budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, group_sum, mask_of, ratio
from qnetfw.model.forms import LEVEL, Concave, Form
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.relaxations.siting import Covers, Siting

_SHORT = 1e-7
_FREE = 1e-9
"""What a free station counts as costing, as a share of the cheapest other."""
_HALF_SERVED = 0.4
"""What the first of a demand's two links counts for."""
_REGION_STATIONS = (12, 24, 48)
_REGION_STEPS = 500
_DIFFUSION_STEPS = 3
_LONGEST_REST = 5
"""A station that has left does not come back for up to this many steps."""
_RESTING = 1e-6
_LEVEL_BEND, _TOTAL_SHARPNESS = 3, 16
_LEAST_VALUE = 1e-3
"""As a share of the mean. A demand that has no station yet counts as having this much."""
_BETTER = 1e-9
_LEAST_OVERPAID, _BARGAIN_PATIENCE = 0.1, 4


def claim_greedily(siting: Siting, most_cost: float) -> Draft:
    """Build the station that can take the most waiting demands for the money, and let it claim them, and so on."""
    problem, stations = siting.problem, len(siting.station_cost)
    whole, first = siting.cover >= 1, siting.first_of_station
    incidence = (siting.cover_matrix >= 1).T.tocsr()
    choices = np.bincount(siting.demand[whole], minlength=len(siting.links))
    size = siting.size / siting.links[siting.demand]
    _, fitting, part = replace(siting, size=size, load=1.0).best_use(whole * 1.0)
    places = group_sum(siting.station[fitting], part, stations)
    link_cost = ratio(group_sum(siting.station, siting.link_cost, stations), np.diff(first) * 1.0)
    cost = _positive(siting.station_cost)
    waiting, untried, claimed = siting.links.copy(), np.ones(stations, np.bool_), [np.empty(0, np.intp)]
    while True:
        urgency = np.where(waiting > 1, _HALF_SERVED, waiting)
        takers = np.minimum(incidence @ (waiting > 0).astype(float), places)
        gain = np.minimum(incidence @ urgency, takers) / (cost + takers * link_cost)
        gain *= untried & (siting.station_cost + link_cost <= most_cost)
        if not gain.any():
            routes = np.concatenate(claimed)
            return problem.routes.draft(siting.routes[routes], siting.size[routes], siting.demands & (waiting == 0))
        untried[station := gain.argmax()] = False
        own = np.arange(first[station], first[station + 1])
        own = own[whole[own] & (waiting[siting.demand[own]] > 0)]
        crowded = size[own].sum() > 1 and size[own].max() * siting.terminals[station] > 1
        own = own[
            np.lexsort(
                (choices[siting.demand[own]], size[own] * crowded, siting.link_cost[own], -urgency[siting.demand[own]])
            )
        ]
        spent = siting.station_cost[station] + siting.link_cost[own].cumsum()
        fits = (size[own].cumsum() <= 1) & (np.arange(len(own)) < siting.terminals[station]) & (spent <= most_cost)
        if fits.any():
            claimed.append(own[fits])
            waiting[siting.demand[own[fits]]] -= 1
            most_cost -= spent[fits][-1]


def _positive(cost: Floats) -> Floats:
    return np.maximum(cost, _FREE * cost[cost > 0].min(initial=1))


def completed(covers: Covers, built: Bools, deadline: Deadline) -> Bools | None:
    """These stations, and greedily as many more as the demands need. None if all would not do, or time runs out."""
    built, cost = built | (covers.siting.station_cost == 0), _positive(covers.siting.station_cost)
    while not covers.holds(built, deadline):
        lacking = covers.least - covers.matrix @ built
        short = np.flatnonzero(lacking > _SHORT)
        entries = covers.matrix[short].tocoo()
        gain = group_sum(entries.col, np.minimum(entries.data, lacking[short][entries.row]), len(built)) * ~built
        if not gain.any() or not deadline.left:
            return None
        built[(gain / cost).argmax()] = True
    return built


def cheapen(
    covers: Covers, built: Bools, candidates: Bools, enough: float, patience: int, seed: int, deadline: Deadline
) -> Bools:
    """A cheaper set that also holds, found region by region. It stops at a cost that is low `enough`."""
    rng, cost, failures = np.random.default_rng(seed), covers.siting.station_cost, 0
    while failures < patience * max(1, built.sum() / _REGION_STATIONS[1]) and cost @ built > enough and deadline.left:
        if not len(priced := np.flatnonzero(built & (cost > 0))):
            break
        region = _nearest(covers.siting, priced, rng.integers(len(priced)))[: rng.choice(_REGION_STATIONS)]
        cheaper = _Exchange(covers, built, region, candidates, rng).run(deadline)
        failures = 0 if cost @ cheaper < cost @ built else failures + 1
        built = cheaper
    return built


def _nearest(siting: Siting, stations: Ints, centre: int) -> Ints:
    """The stations, by how closely their shared demands tie them to one of them."""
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

    def __init__(self, covers: Covers, built: Bools, region: Ints, candidates: Bools, rng: np.random.Generator) -> None:
        self._covers, self._best, self._rng = covers, built, rng
        self._held = built & ~mask_of(region, len(built))
        needed = covers.matrix[covers.least - covers.matrix @ self._held > _SHORT]
        near = mask_of(needed.indices, len(built)) & candidates & ~built & (covers.siting.station_cost > 0)
        self._stations = np.union1d(region, np.flatnonzero(near))
        self._cost, self._chosen = covers.siting.station_cost[self._stations], built[self._stations]
        self._left_at = np.full(len(self._stations), -_LONGEST_REST)
        self._by_row, self._slack, self._weight = np.empty((0, len(self._stations))), np.empty(0), np.empty(0)
        self._rows_seen = 0
        self._read_new_rows()

    def run(self, deadline: Deadline) -> Bools:
        """The cheapest set that was found to hold."""
        best_cost, step, last_step = self._cost @ self._chosen, 0, _REGION_STEPS
        while (step := step + 1) < last_step and deadline.left:
            added = None
            if len(broken := np.flatnonzero(self._slack < -_SHORT)):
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
        rows = matrix[lacking > _SHORT][:, self._stations].toarray()
        self._slack = np.append(self._slack, rows @ self._chosen - lacking[lacking > _SHORT])
        self._weight = np.append(self._weight, np.full(len(rows), self._weight.mean() if len(self._weight) else 1))
        self._by_row = np.vstack([self._by_row, rows])
        self._by_station = self._by_row.T.copy()


class Purchase:
    """Spends money on stations for an aim that counts rates, by an estimate that needs no LP.

    A station shares its time among the demands by their routes' values: under a total, the best takes nearly all.
    The demands' values then count as the aim would count them, with a steep power for max-min.
    """

    def __init__(self, covers: Covers, aim: Form, money: float) -> None:
        problem = covers.siting.problem
        routes = problem.routes.of_demands(covers.siting.demands)
        routes = routes[~problem.allowances.forbidden[routes]]
        self._covers, self._money, self._cost = covers, money, covers.siting.station_cost
        self._station, self._demand = problem.routes.station[routes], problem.routes.demand[routes]
        gain, stations = aim.gains(problem)[routes], len(self._cost)
        fair = aim is LEVEL or isinstance(aim, Concave)
        claim = ratio(gain, group_max(self._station, gain, stations)[self._station]) ** (
            1 if fair else _TOTAL_SHARPNESS
        )
        self._part = problem.routes.value[routes] * ratio(
            claim, group_sum(self._station, claim, stations)[self._station]
        )
        self._count, self._mean = problem.routes.demand_count, self._part.sum() / problem.routes.demand_count or 1.0
        self._worth = self._estimate(problem, aim)
        self._best = group_max(self._station, gain, stations)
        spent = problem.normal.least_shares(routes) * (self._best[self._station] - gain)
        self._forgone = np.zeros(len(routes)) if fair else spent / self._mean / problem.weight.mean()
        """What a total loses if a demand gets its need from each route."""
        self._most_forgone = group_max(self._demand, self._forgone, self._count)

    def _estimate(self, problem: Problem, aim: Form) -> Callable[[Floats, Ints], Floats]:
        """What these demands' values count for."""
        weight, reach = problem.weight / problem.weight.mean(), problem.value_reach
        if aim is LEVEL:
            return lambda value, demand: -((value / weight[demand] / self._mean + _LEAST_VALUE) ** -_LEVEL_BEND)
        if isinstance(aim, Concave):
            return lambda value, demand: weight[demand] * np.log(value / self._mean + _LEAST_VALUE)
        return lambda value, demand: weight[demand] * np.minimum(value, reach[demand]) / self._mean

    def best_set(self, built: Bools, deadline: Deadline) -> Bools:
        """From a set that holds: buy more, and then sell each station in turn while that pays for better ones."""
        built = self._topped_up(self._bargains(built, deadline.part(0.5)), deadline)
        score, improved = self._score(built), True
        while improved and deadline.left:
            improved = False
            for station in np.flatnonzero(built & (self._cost > 0)):
                trial = self._topped_up(built & (np.arange(len(built)) != station), deadline, sold=station)
                if self._score(trial) > score + _BETTER * abs(score) and self._covers.holds(trial, deadline):
                    built, score, improved = trial, self._score(trial), True
        return built

    def _bargains(self, built: Bools, deadline: Deadline) -> Bools:
        """An affordable set that holds, of stations that are as near as may be to being worth their price anyway."""
        for_money = ratio(self._best, self._cost)
        order = np.argsort(-for_money)
        last_bought = for_money[order[min(self._cost[order].cumsum().searchsorted(self._money), len(order) - 1)]]
        overpaid = self._cost - ratio(self._best, np.array(last_bought))
        siting = replace(self._covers.siting, station_cost=np.maximum(overpaid, _LEAST_OVERPAID * self._cost))
        cheaper = cheapen(Covers(siting), built, np.ones(len(built), np.bool_), 0.0, _BARGAIN_PATIENCE, 0, deadline)
        return cheaper if self._cost @ cheaper <= self._money else built

    def _values(self, built: Bools) -> Floats:
        return group_sum(self._demand, self._part * built[self._station], self._count)

    def _losses(self, built: Bools) -> Floats:
        at_built = built[self._station]
        return np.minimum(group_min(self._demand[at_built], self._forgone[at_built], self._count), self._most_forgone)

    def _score(self, built: Bools) -> float:
        demands = np.flatnonzero(self._covers.siting.demands)
        return float((self._worth(self._values(built)[demands], demands) - self._losses(built)[demands]).sum())

    def _topped_up(self, built: Bools, deadline: Deadline, sold: int | None = None) -> Bools:
        """Buy the best stations for their price while the money lasts, first one that mends all the broken rows."""
        built = built | (self._cost == 0)
        while deadline.left:
            allowed = ~built & (self._cost <= self._money - self._cost @ built) & (np.arange(len(built)) != sold)
            lacking = self._covers.least - self._covers.matrix @ built
            if len(short := np.flatnonzero(lacking > _SHORT)):
                allowed &= (self._covers.matrix[short].toarray() >= lacking[short, None] - _SHORT).all(axis=0)
            if not allowed.any():
                break
            routes = np.flatnonzero(allowed[self._station])
            demand = self._demand[routes]
            before = self._values(built)[demand]
            gain = self._worth(before + self._part[routes], demand) - self._worth(before, demand)
            gain += (self._losses(built)[demand] - self._forgone[routes]).clip(0)
            for_money = ratio(group_sum(self._station[routes], gain, len(built)), self._cost)
            built[np.where(allowed, for_money, -np.inf).argmax()] = True
        return built
