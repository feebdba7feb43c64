"""An availability target that a store helps to keep, and the single conditions that stand in for the record then.

With a store a plan need not hold in any one condition. What counts is its supply factor in each: see record.py.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_min, group_sum, group_top, ratio
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Condition
from qnetfw.model.record import ENDLESS_FACTOR
from qnetfw.model.targets import Ceiling, Targets

_THRESHOLDS = 24
"""So many ways to divide the conditions into bad and good ones are tried for a ceiling."""
_SAMPLED_VALUES = 2**22
_MODEL_ROUTES = 0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1
"""The routes on which profiles are modelled, as quantiles of their strength."""
_HIGHEST_FACTORS = 1.02, 1.1, 1.4, 2, 3, 5, 10, 30
_SCALES, _SCALE_BISECTIONS = (1e-9, 1e6), 16
_AMPLE_COVER = 20
"""A route that could meet its need so many times over is no worse than a stronger one."""
_MARGIN = 1 + 1e-5
"""For the tolerance within which a plan holds in a condition."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Refill(Condition):
    """Each route at its best of some conditions, with the needs at the highest factor that could be of use in them."""

    first: int
    """The first of those conditions."""
    factor: float

    PREFIX = "store:"

    @property
    def name(self) -> str:
        return f"{self.PREFIX}{self.first}:"


class StoredTarget(Targets):
    """One tier, for all demands, with a store of `hours`."""

    def __init__(self, normal: Condition, most_routes: Ints, climate: Climate, tier: Tier, hours: float) -> None:
        super().__init__(normal, most_routes, climate, (tier,))
        self.record, self.allowance = climate.record, tier.allowance
        self.hours = min(hours, float(climate.hours.sum()))
        """No level falls by more than the record's length, so a larger store adds nothing."""

    def is_kept_by(self, factors: Floats) -> Bools:
        """For each column of factors, with a row for each condition."""
        return self.record.time_short(factors, self.hours) <= self.allowance

    @cached_property
    def _deciding(self) -> list[Ints]:
        return list(self.climate.chains)

    @cached_property
    def possible_routes(self) -> Bools:
        return np.ones(len(self.routes), np.bool_)

    @cached_property
    def possible_demands(self) -> Bools:
        reach = np.array([self._reach(self.peak(condition)) for condition in range(len(self.climate))])
        return self.is_kept_by(np.where(self._need > 0, ratio(reach, self._need), ENDLESS_FACTOR))

    def refills(self, conditions: Ints, most: int) -> tuple[list[Refill], Ints]:
        """At most so many that stand for these conditions; and for every condition the index of its own, or −1."""
        ranked = self._worst_first[np.isin(self._worst_first, conditions)]
        refill_of, refills, shortest = np.full(len(self.climate), -1), list[Refill](), self._shortest_rows
        for members in np.array_split(ranked, min(most, len(ranked))):
            best = replace(self._normal, strength=self._best_of(members))
            reach = ratio(self._reach(best.peak), self._need).max(initial=0)
            factor = max(min(1 + self.hours / shortest[members].min(), float(reach)), 1)
            refill_of[members] = len(refills)
            need, first = self._need * factor, int(members[0])
            refills.append(Refill(routes=self.routes, strength=best.strength, need=need, first=first, factor=factor))
        return refills, refill_of

    @cached_property
    def _shortest_rows(self) -> Floats:
        """Of each condition. A factor that fills an empty store within that time is as good as any higher one."""
        lasting = self.record.hours > 0
        return group_min(self.record.condition[lasting], self.record.hours[lasting], len(self.climate))

    # What every plan keeps

    @cached_property
    def necessary(self) -> tuple[Ceiling, ...]:
        """The ceiling of the worst few conditions that asks the most of the stations, if that is more than usual."""
        order, hardest, strength, done = self._worst_first, self._normal, np.zeros_like(self._normal.strength), 0
        for count in np.unique(np.geomspace(1, len(order), _THRESHOLDS).round().astype(np.intp)).tolist():
            strength, done = np.maximum(strength, self._best_of(order[done:count])), count
            need = self._need * self._least_mean_factor(order[:count])
            hardest = max(
                hardest, Ceiling(routes=self.routes, strength=strength, need=need, tier=0), key=Condition.load
            )
        return (hardest,) if isinstance(hardest, Ceiling) else ()

    def _least_mean_factor(self, conditions: Ints) -> float:
        """Over the spells of these conditions that outlast the store: each has at most a full store to draw on."""
        is_bad = np.isin(self.record.condition, conditions)
        bridged = 0.0 if is_bad.all() else self.hours
        spells = self.record.spell_hours(is_bad, self.record.hours)
        spells = spells[spells > bridged]
        return max(float((spells - bridged).sum()) - self.allowance, 0) / (float(spells.sum()) or 1)

    @property
    def necessary_by_tier(self) -> Condition:
        return self.necessary[0] if self.necessary else self._normal

    @property
    def have_one_ceiling(self) -> bool:
        return True

    # What is enough

    @cached_property
    def sufficient(self) -> Condition:
        """Links that hold in it reach a profile: a factor for each condition, which together keep the target."""
        profile, strength = self._best_profile() * _MARGIN, self._normal.strength.copy()
        for condition in np.flatnonzero(profile).tolist():
            np.minimum(strength, self._strength(condition) / profile[condition], out=strength)
        highest = max(float(profile.max()), 1)  # The fibres must carry that much.
        return Condition(routes=self.routes, strength=strength * highest, need=self._need * highest)

    def _best_profile(self) -> Floats:
        """Of a few that keep the target, the one that leaves a sample of the demands the most and lightest routes."""
        routes = self._sampled_routes()
        if not len(routes):
            return np.ones(len(self.climate))
        demand, clear = self.routes.demand[routes], self._normal.covers(routes)
        need, fibres = self._need[demand], self.routes.fibres
        covers = np.array([self.peak(condition)[routes] / need for condition in range(len(self.climate))])
        of_fibres = 0 * need if fibres is None else need / fibres.most_key(*self.routes.stations[routes].T)

        def merit(profile: Floats) -> tuple[int, float]:
            asked = np.flatnonzero(profile)
            cover = np.minimum((covers[asked] / profile[asked, None]).min(axis=0, initial=np.inf), clear)
            cover = np.minimum(cover / (1 + cover * of_fibres * profile.max()), _AMPLE_COVER) * (cover >= 1)
            choice = group_sum(demand, cover, len(self._need))
            return int(np.count_nonzero(choice)), -float((1 / choice[choice > 0]).sum())

        by_strength = np.argsort(clear, kind="stable")
        at_their_best = group_top(demand, clear, np.ones(len(self._need), np.intp))
        weakest_best = at_their_best[clear[at_their_best].argmin()]
        models = np.r_[by_strength[(np.array(_MODEL_ROUTES) * (len(routes) - 1)).astype(np.intp)], weakest_best]
        return np.asarray(max(self._profiles(covers[:, np.unique(models)]).T, key=merit))

    def _sampled_routes(self) -> Ints:
        """All that supply something to an even sample of the demands that could keep the target."""
        demand = self.routes.demand
        routes = np.flatnonzero((self._normal.peak > 0) & (self.possible_demands & (self._need > 0))[demand])
        demands = np.unique(demand[routes])[:: 1 + len(routes) * len(self.climate) // _SAMPLED_VALUES]
        return routes[np.isin(demand[routes], demands)]

    def _profiles(self, shapes: Floats) -> Floats:
        """Columns of these shapes, each cut off at several factors, and scaled until it just keeps the target."""
        highest = np.tile(_HIGHEST_FACTORS, shapes.shape[1])
        shapes = np.repeat(ratio(shapes, shapes.max(axis=0)), len(_HIGHEST_FACTORS), axis=1)
        too_low, enough = (np.full(len(highest), each) for each in _SCALES)
        for _ in range(_SCALE_BISECTIONS):
            middle = np.sqrt(too_low * enough)
            keeps = self.is_kept_by(np.minimum(shapes * middle, highest))
            too_low, enough = np.where(keeps, too_low, middle), np.where(keeps, middle, enough)
        profiles = np.c_[np.ones(len(shapes)), np.minimum(shapes * enough, highest)]
        return profiles[:, self.is_kept_by(profiles)]
