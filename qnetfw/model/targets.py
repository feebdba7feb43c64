"""What availability targets ask of a model's routes, and the single conditions that stand in for them.

A plan chooses which hours to give up. Methods that know only one condition get two to work with: a plan that holds in
the `sufficient` one keeps the targets, and every plan that keeps them holds in the `necessary` ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, group_top, mask_of, ratio
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import ROUNDING
from qnetfw.model.routes import peak_from


@dataclass(frozen=True, kw_only=True, eq=False)
class Weather(Condition):
    """The condition at a `place` in a `chain`, for the demands of a `tier`. All three are indices."""

    tier: int
    chain: int
    place: int

    PREFIX = "weather:"

    @property
    def name(self) -> str:
        return f"{self.PREFIX}{self.tier}.{self.chain}.{self.place}:"


@dataclass(frozen=True, kw_only=True, eq=False)
class Ceiling(Condition):
    """Each route at its best of some conditions that last too long for a tier to give them all up."""

    tier: int

    PREFIX = "ceiling:"

    @property
    def name(self) -> str:
        return f"{self.PREFIX}{self.tier}:"


class Targets:
    """The tiers, the highest first, on the routes of normal running. A demand may use its `most_routes` of them."""

    def __init__(self, normal: Condition, most_routes: Ints, climate: Climate, tiers: tuple[Tier, ...]) -> None:
        self._normal, self._most_routes, self.climate, self.tiers = normal, most_routes, climate, tiers
        self.routes, self._need = normal.routes, normal.need
        self.tier_of: Ints = np.vstack([*(tier.demands for tier in tiers), np.ones(len(most_routes))]).argmax(0)
        """Each demand's highest tier. One without a target has the index after the last."""

    @property
    def of_demand(self) -> Floats:
        """Each demand's target."""
        return np.take([*(tier.target for tier in self.tiers), 0.0], self.tier_of)

    def _strength(self, condition: int) -> Floats:
        return self.routes.strength(self.climate.yields(condition))

    def peak(self, condition: int) -> Floats:
        """What each route supplies in one of the climate's conditions, with its whole station."""
        return peak_from(self._strength(condition))

    def weather(self, tier: int, chain: int, place: int) -> Weather:
        """One of a tier's conditions."""
        own = self.tiers[tier]
        strength, need = self._strength(int(own.chains[chain][place])), self._need * own.demands
        return Weather(routes=self.routes, strength=strength, need=need, tier=tier, chain=chain, place=place)

    @cached_property
    def _deciding(self) -> list[Ints]:
        """The chains of the conditions that can decide a target. The lowest tier's are the longest."""
        return list(self.tiers[-1].chains)

    def _best_of(self, conditions: Ints) -> Floats:
        return reduce(np.maximum, map(self._strength, conditions.tolist()))

    def _reach(self, peak: Floats) -> Floats:
        """What each demand could get alone."""
        best = group_top(self.routes.demand, peak, self._most_routes)
        return group_sum(self.routes.demand[best], peak[best], len(self._need))

    def _met_alone(self, peak: Floats) -> Bools:
        return self._reach(peak) >= self._need * (1 - ROUNDING)

    @cached_property
    def _kept_alone(self) -> tuple[Bools, Bools]:
        """Whether each demand would keep its target with the best routes of each hour, and with each one route."""
        demand, need = self.routes.demand, self._need
        allowance = np.array([*(tier.allowance for tier in self.tiers), np.inf])[self.tier_of]
        demand_out, route_out = np.zeros(len(need)), np.zeros(len(demand))
        for condition in np.concatenate(self._deciding).tolist():
            peak = self.peak(condition)
            hours = np.array([*(tier.hours[condition] for tier in self.tiers), 0.0])[self.tier_of]
            demand_out += hours * ~self._met_alone(peak)
            route_out += hours[demand] * (peak < need[demand] * (1 - ROUNDING))
        return demand_out <= allowance, route_out <= allowance[demand]

    @cached_property
    def possible_routes(self) -> Bools:
        """All but those that would be their demand's only route, and miss its target."""
        return np.asarray(self._kept_alone[1] | (self._most_routes > 1)[self.routes.demand])

    @cached_property
    def possible_demands(self) -> Bools:
        """All but those who would miss their targets even if they were the only ones."""
        has_route = mask_of(self.routes.demand[self.possible_routes], len(self._need))
        return np.asarray(self._kept_alone[0] & (has_route | (self._need == 0)))

    @cached_property
    def _worst_first(self) -> Ints:
        """By the users who could be met at all, and then by the links' strength. A chain keeps its order."""
        need = self._need[self.routes.demand]

        def mildness(condition: int) -> float:
            peak = self.peak(condition)
            return float(self._met_alone(peak).sum() + ratio(peak, peak + need).sum() / (len(need) + 1))

        by_chain = [np.maximum.accumulate(list(map(mildness, chain.tolist()))) for chain in self._deciding]
        return np.concatenate(self._deciding)[np.argsort(np.concatenate(by_chain), kind="stable")]

    @cached_property
    def sufficient(self) -> Condition:
        """Each route at its worst in normal running and in the hours that are left, once the worst are given up."""
        normal, chains = self._normal, self.tiers[-1].chains
        chain_of = {condition: number for number, chain in enumerate(chains) for condition in chain.tolist()}
        given_up, strength = np.zeros(len(chains), np.intp), normal.strength.copy()
        for number, tier in enumerate(self.tiers):
            spent = sum(tier.hours[chain[:count]].sum() for chain, count in zip(chains, given_up, strict=True))
            for condition in self._worst_first.tolist():
                chain = chain_of[condition]
                is_next = given_up[chain] < len(chains[chain]) and chains[chain][given_up[chain]] == condition
                if is_next and spent + tier.hours[condition] <= tier.allowance:
                    given_up[chain], spent = given_up[chain] + 1, spent + tier.hours[condition]
            own = (self.tier_of == number)[normal.routes.demand]
            for kept in [chain[count] for chain, count in zip(chains, given_up, strict=True) if count < len(chain)]:
                strength[own] = np.minimum(strength, self._strength(int(kept)))[own]
        return replace(normal, strength=strength)

    @cached_property
    def necessary(self) -> tuple[Ceiling, ...]:
        """For the tiers in their order. Of those that would have the same, the lowest has all their demands."""
        normal, order = self._normal, self._worst_first
        counts = [int(tier.hours[order].cumsum().searchsorted(tier.allowance, "right")) + 1 for tier in self.tiers]
        ceilings = []
        for count, number in {count: number for number, count in enumerate(counts)}.items():
            strength = self._best_of(order[:count])
            need = normal.need * self.tiers[number].demands
            ceilings.append(Ceiling(routes=normal.routes, strength=strength, need=need, tier=number))
        return tuple(sorted(ceilings, key=lambda ceiling: ceiling.tier))

    @cached_property
    def necessary_by_tier(self) -> Condition:
        """Each demand in the ceiling of its own tier. Every plan meets each of them, but maybe not all together."""
        normal = self._normal
        strength = normal.strength.copy()
        for ceiling in self.necessary[::-1]:
            own = (ceiling.need > 0)[normal.routes.demand]
            strength[own] = ceiling.strength[own]
        return replace(normal, strength=strength)

    @property
    def have_one_ceiling(self) -> bool:
        """Whether every plan meets `necessary_by_tier` together."""
        return len(self.necessary) == 1 and np.array_equal(self.necessary[0].need, self._need)
