"""The optimisation problem (eq. 6) that a solver receives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from qnetfw.model import forms
from qnetfw.model.allowances import Allowances
from qnetfw.model.arrays import (
    Bools,
    Floats,
    Ints,
    freeze,
    group_best,
    group_max,
    group_min,
    group_sum,
    group_top,
    mask_of,
    ratio,
)
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Condition, Outages, Survival
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.routes import Routes
from qnetfw.model.rows import Constraint
from qnetfw.model.targets import Targets
from qnetfw.model.utilities import Curve, Logarithm, Utility
from qnetfw.model.wiring import Wiring, pure_links

FormName = Literal["sum", "max-min", "log-sum", "concave", "cost"]


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkLimits:
    """For each user, the most stations that it may use (C4)."""

    max_links: Ints

    def __post_init__(self) -> None:
        freeze(self, max_links=np.intp)


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    """What pairs are worth. A user's value is the sum over its links of `worth` times the delivered rate.

    `tolerance` is a relative gap that counts as optimal, whatever the solver's `gap`. `weight` is each user's
    priority. The form "concave" needs a rising concave `utility` of the users' values, and its `slope`.
    """

    worth: Floats
    units: str = "pairs/s"
    tolerance: float = 0.0
    weight: Floats | None = None
    utility: Curve | None = None
    slope: Curve | None = None

    def __post_init__(self) -> None:
        freeze(self, worth=float, weight=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """What each station costs if it is built, and each link if it is associated."""

    station: Floats
    link: Floats

    def __post_init__(self) -> None:
        freeze(self, station=float, link=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Existing:
    """The real stations and links that an earlier phase has built, and notes on those that cannot be kept."""

    stations: Bools
    links: Bools
    notes: tuple[str, ...]
    pairs: Bools | None = None
    """Those that stay served. A user needs no such mark, since only a served one can have a link."""


@dataclass(frozen=True, eq=False)
class DemandUnit:
    """What each link's delivered pairs supply, where demands are not in pairs."""

    per_pair: Floats
    symbol: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A network with its link qualities, link limits and goal.

    `form` says what to maximise over the served users' values: their sum; the lowest, then the sum; or the sum
    of their logarithms or utilities. The form "cost" minimises the plan's cost instead. With `drop_users`, as
    many users as possible are served in full first, and the others get nothing. The `tiers` are
    the availability targets in the `climate`. With a `wiring`, the network's users are pairs and its links routes.
    """

    network: Network
    quality: LinkQuality
    limits: LinkLimits
    goal: Goal
    form: FormName = "sum"
    drop_users: bool = False
    costs: Costs | None = None
    survive: Survival | None = None
    rules: tuple[Constraint, ...] = ()
    demand_unit: DemandUnit | None = None
    climate: Climate | None = None
    tiers: tuple[Tier, ...] = ()
    wiring: Wiring | None = None
    existing: Existing | None = None

    @cached_property
    def criterion(self) -> forms.Form:
        """The form that `form` names."""
        return forms.FORMS[self.form]

    @property
    def aims(self) -> tuple[forms.Form, ...]:
        """What a solve maximises, in turn."""
        tie_break = (forms.TOTAL,) if self.criterion is forms.LEVEL else ()
        return forms.COUNT, self.criterion, *tie_break

    @cached_property
    def routes(self) -> Routes:
        """The ways in which the demands can be supplied."""
        network, wiring = self.network, self.wiring
        return Routes(
            station=network.link_station,
            demand=network.link_user,
            capacity=network.capacity,
            demand_count=network.user_count,
            peak=self.peak_supply,
            value=self.peak_value,
            usable=self.usable_links,
            link_count=self.sites.link_count,
            links=wiring.links if wiring else None,
            far_station=wiring.stations[:, 1] if wiring and wiring.fibres else None,
            fibres=wiring.fibres if wiring else None,
        )

    @property
    def sites(self) -> Network:
        """The real stations, users and links."""
        return self.network if self.wiring is None else self.wiring.network

    @property
    def link_quality(self) -> LinkQuality:
        """Of the real links."""
        return self.quality if self.wiring is None else self.wiring.quality

    @property
    def link_limits(self) -> Ints:
        """Of the real users."""
        return self.limits.max_links if self.wiring is None else self.wiring.max_links

    @property
    def associable(self) -> Bools:
        """The real links that have the fidelity that their users need (C2)."""
        return self.pure_enough if self.wiring is None else self.wiring.pure_enough

    @property
    def must_serve(self) -> Bools:
        """The demands that no plan may drop."""
        if self.drop_users and self.existing is not None and self.existing.pairs is not None:
            return self.existing.pairs
        return np.full(self.network.user_count, not self.drop_users)

    def on_links(self, draft: Draft) -> Draft:
        """A draft with the real links' rates and the real users, as rules see it."""
        return draft if self.wiring is None else self.wiring.on_links(draft)

    def route_prices(self, of_link: Floats) -> Floats:
        """What each usable route pays at least. A user's pairs may all share its links."""
        if (wiring := self.wiring) is None:
            return of_link[self.usable_links]
        sharing = np.bincount(
            np.r_[wiring.pairs.a[self.servable], wiring.pairs.b[self.servable]], minlength=len(wiring.max_links)
        )
        links = wiring.links[self.usable_links]
        return np.asarray((of_link[links] / sharing[self.sites.link_user[links]]).sum(axis=1))

    def fewest_user_links(self, served: Bools) -> Ints:
        """No real user has fewer, in a plan that serves these demands."""
        if (wiring := self.wiring) is None:
            return self.fewest_links
        ends, fewest = np.r_[wiring.pairs.a, wiring.pairs.b], np.tile(self.fewest_links * served, 2)
        return group_max(ends, fewest.astype(float), len(wiring.max_links)).astype(np.intp)

    @cached_property
    def normal(self) -> Condition:
        """Normal running."""
        peak, wiring = self.routes.peak, self.wiring
        strength = peak if wiring is None else wiring.strength(peak)
        return Condition(routes=self.routes, strength=strength, need=self.network.min_rate)

    @cached_property
    def outages(self) -> Outages | None:
        """Those that a plan must survive."""
        return None if self.survive is None else Outages(self.normal, self.survive)

    @cached_property
    def targets(self) -> Targets | None:
        """The availability that a plan must have."""
        return Targets(self, self.climate, self.tiers) if self.climate is not None and self.tiers else None

    @property
    def hardest(self) -> Condition:
        """Links that meet the demands here do so in normal running too, and keep the targets."""
        return self.normal if self.targets is None else self.targets.floor

    @property
    def has_conditions(self) -> bool:
        """Whether a plan must hold in more than normal running."""
        return self.survive is not None or bool(self.tiers)

    @cached_property
    def allowances(self) -> Allowances:
        """What the rules let a plan build."""
        if self.wiring is None:
            return Allowances(self.network, self.rules, self.candidate_links)
        only_limits = all(rule.only_limits_links for rule in self.rules)
        candidates = np.unique(self.wiring.links[self.usable_links]) if only_limits else np.flatnonzero(self.associable)
        return Allowances(self.sites, self.rules, candidates)

    @cached_property
    def weight(self) -> Floats:
        """Each user's priority."""
        return np.ones(self.network.user_count) if self.goal.weight is None else self.goal.weight

    @cached_property
    def utility(self) -> Utility:
        """The goal's, or else the logarithm."""
        goal = self.goal
        if goal.utility is None or goal.slope is None:
            return Logarithm(self.weight, self.value_reach)
        return Utility(goal.utility, goal.slope, self.weight, self.value_reach)

    @property
    def is_design(self) -> bool:
        """Whether a link is more than a way to deliver pairs: it costs, falls under a rule, stands by or is shared."""
        return self.criterion is forms.COST or self.has_conditions or bool(self.rules) or self.wiring is not None

    @cached_property
    def is_siting(self) -> bool:
        """Whether anything depends on which stations are built."""
        priced = self.criterion is forms.COST and self.station_cost.any()
        return bool(priced) or any(rule.built.nnz for rule in self.rules)

    @cached_property
    def station_cost(self) -> Floats:
        """What each station costs if it is built."""
        return np.ones(self.network.station_count) if self.costs is None else self.costs.station

    @cached_property
    def link_cost(self) -> Floats:
        """What each link costs if it is associated."""
        return np.zeros(self.sites.link_count) if self.costs is None else self.costs.link

    @cached_property
    def pure_enough(self) -> Bools:
        """Whether each link has the fidelity that its user needs (C2)."""
        return pure_links(self.network, self.quality)

    @cached_property
    def peak_rate(self) -> Floats:
        """What each link delivers with its station's whole capacity; 0 if its fidelity is too low (C2)."""
        network = self.network
        peak = network.capacity[network.link_station] * self.quality.success_probability
        peak[~self.pure_enough] = 0.0
        return peak

    @cached_property
    def peak_supply(self) -> Floats:
        """`peak_rate` in the demands' unit."""
        return self.supplied(self.peak_rate)

    def supplied(self, delivered: Floats) -> Floats:
        """Pairs that each link delivers, in the demands' unit."""
        return delivered if self.demand_unit is None else delivered * self.demand_unit.per_pair

    @property
    def demand_units(self) -> str:
        """Those of `min_rate`."""
        return "pairs/s" if self.demand_unit is None else self.demand_unit.symbol

    @cached_property
    def strongest_links(self) -> Ints:
        """Indices of each user's links of highest peak supply, as many as it may use."""
        return group_top(self.network.link_user, self.peak_supply, self.limits.max_links)

    @cached_property
    def reach(self) -> Floats:
        """The most that each user could receive if it were the only one, in the demands' unit."""
        links = self.strongest_links
        return group_sum(self.network.link_user[links], self.peak_supply[links], self.network.user_count)

    @cached_property
    def outage_demand(self) -> Floats:
        """What each user must still be able to receive in an outage."""
        return self.network.min_rate * (0.0 if self.survive is None else self.survive.share)

    @cached_property
    def fewest_links(self) -> Ints:
        """No served user has fewer links: one for a demand, and another for outages."""
        return (self.network.min_rate > 0).astype(np.intp) + (self.outage_demand > 0)

    @cached_property
    def outage_reach(self) -> Floats:
        """`reach`, once each user has lost its strongest link."""
        links, users = self.strongest_links, self.network.user_count
        user, peak = self.network.link_user[links], self.peak_supply[links]
        others = ~mask_of(group_best(user, peak, users), len(links))
        return group_sum(user[others], peak[others], users)

    @cached_property
    def servable(self) -> Bools:
        """Whether each user's demand could be met if it were the only one, in outages and for its target too."""
        servable = self.reach >= self.network.min_rate * (1 - ROUNDING)
        if self.survive is not None:
            servable &= self.outage_reach >= self.outage_demand * (1 - ROUNDING)
        if self.survive is not None and self.wiring is not None:
            servable &= self.wiring.has_second_links(self.peak_supply > 0) | (self.outage_demand == 0)
        return servable if self.targets is None else servable & self.targets.possible_users

    @cached_property
    def usable_links(self) -> Ints:
        """Indices of the links that can deliver pairs in some plan.

        The others have too low a fidelity, deliver nothing, or would take the place of a link
        without which their user's demand or target cannot be met.
        """
        network, links = self.network, self.strongest_links
        weakest = group_min(network.link_user[links], self.peak_supply[links], network.user_count)
        needed = network.min_rate * (1 - 2 * ROUNDING) - (self.reach * (1 + ROUNDING) - weakest)
        needed = np.where(self.servable, needed, np.inf)
        if self.survive is not None:  # Each of two links must be able to stand alone.
            needed = np.maximum(needed, (self.limits.max_links == 2) * self.outage_demand * (1 - 2 * ROUNDING))
        # Under targets, a link that delivers nothing now may do so in other weather.
        may_deliver = (
            self.peak_rate > 1e-290 if self.targets is None else self.pure_enough & self.targets.possible_links
        )
        return np.flatnonzero(may_deliver & (self.peak_supply >= needed[network.link_user]))

    @cached_property
    def candidate_links(self) -> Ints:
        """Indices of the links that a best plan may associate: the usable ones, and any that a rule may force."""
        if all(rule.only_limits_links for rule in self.rules):
            return self.usable_links
        return np.flatnonzero(self.pure_enough & self.servable[self.network.link_user])

    @cached_property
    def peak_value(self) -> Floats:
        """Each link's peak rate times its worth."""
        return self.peak_rate * self.goal.worth

    @cached_property
    def value_reach(self) -> Floats:
        """An upper bound on each user's value."""
        links = self.usable_links
        user, value = self.network.link_user[links], self.peak_value[links]
        top = group_top(user, value, self.limits.max_links)
        return group_sum(user[top], value[top], self.network.user_count)

    @property
    def objective_units(self) -> str:
        """The units of `objective`."""
        return self.criterion.units(self)

    def usable_mask(self) -> Bools:
        """`usable_links` as a mask over all links."""
        return mask_of(self.usable_links, self.network.link_count)

    def user_rates(self, generation_rate: Floats) -> Floats:
        """Pairs per second that each user receives."""
        delivered = generation_rate * self.quality.success_probability
        return group_sum(self.network.link_user, delivered, self.network.user_count)

    def user_supplies(self, generation_rate: Floats) -> Floats:
        """What each user receives, in the demands' unit."""
        return self.user_rates(self.supplied(generation_rate))

    def user_values(self, generation_rate: Floats) -> Floats:
        """What each user receives, counted in the goal's worth."""
        return self.user_rates(generation_rate * self.goal.worth)

    def station_loads(self, generation_rate: Floats) -> Floats:
        """Pairs per second that each station generates."""
        if self.wiring is not None and self.wiring.fibres is not None:
            used = np.flatnonzero(generation_rate)
            shares = ratio(generation_rate[used], self.network.capacity[self.routes.station[used]])
            return np.asarray(self.normal.loads(used, shares) * self.network.capacity)
        return group_sum(self.network.link_station, generation_rate, self.network.station_count)

    def built(self, associated: Bools) -> Bools:
        """Whether each station has an associated link."""
        return mask_of(self.sites.link_station[associated], self.network.station_count)

    def cost(self, associated: Bools) -> float:
        """The cost of the built stations and the associated links."""
        return float(self.station_cost[self.built(associated)].sum() + self.link_cost[associated].sum())

    def objective(self, generation_rate: Floats, served: Bools, associated: Bools | None = None) -> float:
        """The goal's value. A log-sum leaves out users to whom no link is worth anything."""
        draft = (
            self.routes.using(generation_rate, served)
            if associated is None
            else Draft(generation_rate, associated, served)
        )
        return self.criterion.sign * self.criterion.score(self, draft, self.user_values(generation_rate))

    def objective_of(self, values: Floats, served: Bools) -> float:
        """`objective`, from the users' values, for any form but a cost."""
        return self.criterion.score(self, Draft.of_links(np.zeros(0, np.bool_), served), values)

    def log_terms(self, served: Bools) -> int:
        """The number of logarithms in a log-sum, and at least 1."""
        return max(1, int(np.count_nonzero(served & (self.value_reach > 0))))

    def gap(self, objective: float, bound: float, served: Bools) -> float:
        """How far `bound` lies beyond `objective`, relatively. A log-sum compares geometric means."""
        form = self.criterion
        return form.gap(self, form.sign * objective, form.sign * bound, served)

    def without_design(self) -> "Problem":
        """The paper's problem for the servable users. Every plan of this problem is one of that."""
        limits = LinkLimits(max_links=self.limits.max_links * self.servable)
        form = "sum" if self.criterion is forms.COST else self.form
        return replace(self, limits=limits, form=form, survive=None, rules=(), tiers=())

    def restricted(self, users: Bools, links: Bools | None = None) -> tuple["Problem", Ints]:
        """The problem of some users and some of their links, and the indices of the links that it has."""
        from qnetfw.model.parts import Part

        kept = np.flatnonzero(users[self.network.link_user] & (self.usable_mask() if links is None else links))
        return Part(self, users, kept, stations=np.arange(self.network.station_count)).problem, kept
