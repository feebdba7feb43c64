"""An availability target that a store helps to keep, and the single conditions that stand in for the record then.

With a store a plan need not hold in any one condition. What counts is its supply factor in each: see record.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_min, group_sum, mask_of, ratio
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Condition
from qnetfw.model.profiles import Profiles
from qnetfw.model.record import ENDLESS_FACTOR, spell_numbers
from qnetfw.model.targets import Ceiling, Targets

_THRESHOLDS = 24
"""So many ways to divide the conditions into bad and good ones are tried for a ceiling."""
_SAMPLED_VALUES = 2**22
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

    def refills(self, rows: Ints, most: int) -> tuple[list[Refill], Ints]:
        """At most so many that stand for these rows; and for every row, by time, the index of its own or −1."""
        condition = self.record.in_time.condition
        ranked = self._worst_first[np.isin(self._worst_first, condition[rows])]
        refill_of, refills, shortest = np.full(len(self.climate), -1), list[Refill](), self._shortest_rows
        for members in np.array_split(ranked, min(most, len(ranked))):
            best = replace(self._normal, strength=self._best_of(members))
            reach = ratio(self._reach(best.peak), self._need).max(initial=0)
            factor = max(min(1 + self.hours / shortest[members].min(), float(reach)), 1)
            refill_of[members] = len(refills)
            need, first = self._need * factor, int(members[0])
            refills.append(Refill(routes=self.routes, strength=best.strength, need=need, first=first, factor=factor))
        return refills, np.where(mask_of(rows, len(condition)), refill_of[condition], -1)

    def spell_means(self, rows: Ints) -> Iterator[Condition]:
        """The mean supplies and needs in those spells of these rows that outlast the store.

        A served demand's own routes supply that much. It says nothing of how they can share the stations.
        """
        record, is_in = self.record.in_time, mask_of(rows, len(self.record.hours))
        spell = spell_numbers(is_in)
        lengths = group_sum(spell[rows], record.hours[rows], len(spell))
        if factor := self._least_mean_factor(lengths, is_in.all()):
            counted = rows[(lengths[spell[rows]] > self.hours) | is_in.all()]
            weights = group_sum(record.condition[counted], record.hours[counted], len(self.climate))
            total = sum(weights[each] * self.peak(each) for each in np.flatnonzero(weights).tolist())
            yield Condition(routes=self.routes, strength=total / weights.sum(), need=self._need * factor)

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
            is_bad = np.isin(self.record.condition, order[:count])
            need = self._need * self._least_mean_factor(
                self.record.spell_hours(is_bad, self.record.hours), is_bad.all()
            )
            hardest = max(
                hardest, Ceiling(routes=self.routes, strength=strength, need=need, tier=0), key=Condition.load
            )
        return (hardest,) if isinstance(hardest, Ceiling) else ()

    def _least_mean_factor(self, spells: Floats, is_whole_record: np.bool_) -> float:
        """Over those of some spells' hours that outlast the store: each has at most a full store to draw on."""
        bridged = 0.0 if is_whole_record else self.hours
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
        profile, strength = self._profile() * _MARGIN, self._normal.strength.copy()
        for condition in np.flatnonzero(profile).tolist():
            np.minimum(strength, self._strength(condition) / profile[condition], out=strength)
        highest = max(float(profile.max()), 1)  # The fibres must carry that much.
        return Condition(routes=self.routes, strength=strength * highest, need=self._need * highest)

    def _profile(self) -> Floats:
        """One that suits an even sample of the demands which could keep the target."""
        demand = self.routes.demand
        routes = np.flatnonzero((self._normal.peak > 0) & (self.possible_demands & (self._need > 0))[demand])
        demands = np.unique(demand[routes])[:: 1 + len(routes) * len(self.climate) // _SAMPLED_VALUES]
        if not len(routes := routes[np.isin(demand[routes], demands)]):
            return np.ones(len(self.climate))
        covers = np.array([self.peak(each)[routes] for each in range(len(self.climate))]) / self._need[demand[routes]]
        return Profiles(self._normal, routes, covers).best(self.is_kept_by)
