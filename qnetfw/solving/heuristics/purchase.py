"""The stations to buy with a budget, for an objective that counts rates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, group_sum, ratio
from qnetfw.model.forms import LEVEL, Concave, Form
from qnetfw.model.model import Model
from qnetfw.solving.heuristics.set_covering import cheapen
from qnetfw.solving.relaxations.covers import SHORT, Covers

_LEVEL_BEND, _TOTAL_SHARPNESS = 3, 16
_LEAST_VALUE = 1e-3
"""As a share of the mean. A demand that has no station yet counts as having this much."""
_BETTER = 1e-9
_WEAKEST = 1e6
"""A route that supplies nothing counts as needing so many stations."""
_LEAST_OVERPAID, _BARGAIN_STEPS = 0.1, 3000


class Purchase:
    """Spends money on stations for an objective that counts rates, by an estimate that needs no LP.

    A station shares its time among the demands by their routes' values: under a total, the best takes nearly all.
    The demands' values then count as the objective would count them, with a steep power for max-min.
    """

    def __init__(self, covers: Covers, objective: Form, money: float) -> None:
        model = covers.siting.model
        routes = model.permitted[covers.siting.demands[model.routes.demand[model.permitted]]]
        self._covers, self._money, self._cost = covers, money, covers.siting.station_cost
        self._station, self._demand = model.routes.station[routes], model.routes.demand[routes]
        gain, stations = objective.gains(model)[routes], len(self._cost)
        fair = objective is LEVEL or isinstance(objective, Concave)
        claim = ratio(gain, group_max(self._station, gain, stations)[self._station]) ** (
            1 if fair else _TOTAL_SHARPNESS
        )
        self._part = model.routes.value[routes] * ratio(claim, group_sum(self._station, claim, stations)[self._station])
        self._count, self._mean = model.routes.demand_count, self._part.sum() / model.routes.demand_count or 1.0
        self._worth = self._estimate(model, objective)
        self._best = group_max(self._station, gain, stations)
        spent = np.minimum(model.normal.least_shares(routes), _WEAKEST) * (self._best[self._station] - gain)
        self._forgone = np.zeros(len(routes)) if fair else spent / self._mean / model.demands.weight.mean()
        """What a total loses if a demand gets its need from each route."""
        self._most_forgone = group_max(self._demand, self._forgone, self._count)

    def _estimate(self, model: Model, objective: Form) -> Callable[[Floats, Ints], Floats]:
        """What these demands' values count for."""
        weight, reach = model.demands.weight / model.demands.weight.mean(), model.value_reach
        if objective is LEVEL:
            return lambda value, demand: -((value / weight[demand] / self._mean + _LEAST_VALUE) ** -_LEVEL_BEND)
        if isinstance(objective, Concave):
            return lambda value, demand: weight[demand] * np.log(value / self._mean + _LEAST_VALUE)
        return lambda value, demand: weight[demand] * np.minimum(value, reach[demand]) / self._mean

    def best_set(self, built: Bools, effort: int, deadline: Deadline) -> Bools:
        """From a set that holds: buy more, and then in each pass sell every station whose price buys better ones."""
        built = self._topped_up(self._bargains(built, effort, deadline), deadline)
        score = self._score(built)
        for _ in range(effort.bit_length()):
            before = built
            for station in np.flatnonzero(built & (self._cost > 0)).tolist():
                trial = self._topped_up(built & (np.arange(len(built)) != station), deadline, sold=station)
                if self._score(trial) > score + _BETTER * abs(score) and self._covers.holds(trial, deadline):
                    built, score = trial, self._score(trial)
            if built is before:
                break
        return built

    def _bargains(self, built: Bools, effort: int, deadline: Deadline) -> Bools:
        """An affordable set that holds, of stations that are as near as may be to being worth their price anyway."""
        for_money = ratio(self._best, self._cost)
        order = np.argsort(-for_money)
        affordable = int(self._cost[order].cumsum().searchsorted(self._money))
        last_bought = for_money[order[min(affordable, len(order) - 1)]]
        overpaid = self._cost - ratio(self._best, np.array(last_bought))
        siting = replace(self._covers.siting, station_cost=np.maximum(overpaid, _LEAST_OVERPAID * self._cost))
        covers, anywhere = Covers(siting, *self._covers.others), np.ones(len(built), np.bool_)
        cheaper = cheapen(
            covers, built, anywhere, 0.0, _BARGAIN_STEPS * effort, np.random.default_rng(effort), deadline
        )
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
        built = built.copy()
        built[self._cost == 0] = True
        while True:
            deadline.check()
            allowed = ~built & (self._cost <= self._money - self._cost @ built) & (np.arange(len(built)) != sold)
            lacking = self._covers.least - self._covers.matrix @ built
            if len(short := np.flatnonzero(lacking > SHORT)):
                allowed &= (self._covers.matrix[short].toarray() >= lacking[short, None] - SHORT).all(axis=0)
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
