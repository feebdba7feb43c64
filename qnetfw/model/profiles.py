"""Chooses the supply factors that heuristics aim for, one for each condition, where a store helps to keep a target.

Any profile that keeps the target is sound. A good one asks little where the links are weak, and refills the store no
faster than it must.
"""

from collections.abc import Callable

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_sum, ratio
from qnetfw.model.conditions import Condition

_STEPS = 32
_MODEL_PLANS = np.array([1, 0.97, 0.9, 0.8, 0.65, 0.5, 0.25])
"""The plans that give shapes serve these shares of the demands, the strongest first."""
_HIGHEST_FACTORS = 1.02, 1.15, 1.5, 2.2, 4, 8, 30
_SCALES, _BISECTIONS = (1e-6, 1e6), 14
_AMPLE_COVER = 20
"""A route that could meet its need so many times over leaves no more choice than a stronger one."""
_NO_COVER = 1e-100


class Profiles:
    """For some `routes`, and how many times over each `covers` its need in each condition."""

    def __init__(self, normal: Condition, routes: Ints, covers: Floats) -> None:
        every, self._covers, self._clear = normal.routes, covers, normal.covers(routes)
        self._demand, self._station = every.demand[routes], every.station[routes]
        self._demands, self._stations = every.demand_count, every.station_count
        most_key = np.inf if every.fibres is None else every.fibres.most_key(*every.stations[routes].T)
        self._of_fibres = normal.need[self._demand] / most_key

    def best(self, keep_target: Callable[[Floats], Bools]) -> Floats:
        """Of some shapes, each scaled until it just keeps the target. A plan's is cut off at several factors."""
        of_plans, steps = self._plan_shapes(), self._step_shapes()
        highest = np.r_[np.tile(_HIGHEST_FACTORS, of_plans.shape[1]), np.full(steps.shape[1], _HIGHEST_FACTORS[-1])]
        shapes = np.c_[np.repeat(ratio(of_plans, of_plans.max(axis=0)), len(_HIGHEST_FACTORS), axis=1), steps]
        too_low, enough = (np.full(len(highest), each) for each in _SCALES)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(too_low * enough)
            keeps = keep_target(np.minimum(shapes * middle, highest))
            too_low, enough = np.where(keeps, too_low, middle), np.where(keeps, middle, enough)
        profiles = np.c_[np.ones(len(shapes)), np.minimum(shapes * enough, highest)]
        return np.asarray(max(profiles[:, keep_target(profiles)].T, key=self._merit))

    def _step_shapes(self) -> Floats:
        """Nothing in the worst few conditions, and the same in all others. That lets in links which fail in fog."""
        rank = np.argsort(np.argsort(np.minimum(self._covers, 1).sum(axis=1), kind="stable"))
        return np.asarray(rank[:, None] >= np.unique(np.geomspace(1, len(rank), _STEPS).round()), float)

    def _plan_shapes(self) -> Floats:
        """The factors of some plans in which demands take their strongest routes."""
        best = group_best(self._demand, self._clear, self._demands)
        best, shapes = best[np.argsort(-self._clear[best], kind="stable")], []
        for count in np.unique(np.ceil(_MODEL_PLANS * len(best)).astype(np.intp)).tolist():
            loads = np.zeros((self._stations, len(self._covers)))
            np.add.at(loads, self._station[best[:count]], 1 / np.maximum(self._covers[:, best[:count]].T, _NO_COVER))
            shapes.append(np.where(loads.max(axis=0) < 1 / _NO_COVER, 1 / loads.max(axis=0), 0))
        return np.column_stack(shapes)

    def _merit(self, profile: Floats) -> tuple[int, float]:
        """How many demands fit on their best routes; and then whether even the hardest have many and light routes."""
        asked = np.flatnonzero(profile)
        cover = np.minimum((self._covers[asked] / profile[asked, None]).min(axis=0, initial=np.inf), self._clear)
        best = group_best(self._demand, cover, self._demands)
        best = best[np.lexsort((-cover[best], self._station[best]))]
        share = 1 / np.maximum(cover[best], 1 / _AMPLE_COVER)
        taken = share.cumsum()
        taken -= (taken - share)[self._station[best].searchsorted(self._station[best])]
        with_fibres = cover / (1 + cover * self._of_fibres * profile.max())
        choice = group_sum(self._demand, np.minimum(with_fibres, _AMPLE_COVER) * (cover >= 1), self._demands)
        return int(np.count_nonzero(taken <= 1)), -float((1 / choice[choice > 0]).sum())
