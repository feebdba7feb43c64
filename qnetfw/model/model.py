"""The problem as the solving code sees it: demands, the routes that supply them, and the assets that routes need."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from qnetfw.model.allowances import Allowances
from qnetfw.model.arrays import (
    Bools,
    Floats,
    Ints,
    group_best,
    group_max,
    group_min,
    group_sum,
    group_top,
    mask_of,
    ratio,
)
from qnetfw.model.assets import Assets
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Condition, Outages, Survival
from qnetfw.model.demands import Demands
from qnetfw.model.dominance import rivals_that_beat
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.routes import Routes
from qnetfw.model.rows import NOBODY, Constraint
from qnetfw.model.stores import StoredTarget
from qnetfw.model.targets import Targets
from qnetfw.model.utilities import Logarithm, Utility

FormName = Literal["sum", "max-min", "log-sum", "concave", "cost"]

_NARROW = 1e-2
"""Fibres that carry less than this share of a route's peak set the scale of its rate."""
_NOTHING = 1e-290
"""A rate this small would underflow in the first product."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """`form` names the objective. With `drop_users`, the number of demands served comes before it."""

    assets: Assets
    routes: Routes
    demands: Demands
    form: FormName
    drop_users: bool
    rules: tuple[Constraint, ...]
    survive: Survival | None
    climate: Climate | None
    tiers: tuple[Tier, ...]
    store_hours: float | None

    # The conditions in which a plan must hold

    @cached_property
    def normal(self) -> Condition:
        """Normal running."""
        return Condition(routes=self.routes, strength=self.routes.strength(self.routes.yields), need=self.demands.need)

    @cached_property
    def outages(self) -> Outages | None:
        """Those that a plan must survive."""
        return None if self.survive is None else Outages(self.normal, self.survive)

    @cached_property
    def targets(self) -> Targets | None:
        """The availability that a plan must have."""
        if self.climate is None or not self.tiers:
            return None
        if self.store_hours is not None:
            return StoredTarget(self.normal, self.demands.most_routes, self.climate, self.tiers[0], self.store_hours)
        return Targets(self.normal, self.demands.most_routes, self.climate, self.tiers)

    @property
    def may_have_store(self) -> bool:
        """Whether the demands are in key, and the weather is a record with times."""
        return self.demands.units == "bit/s" and self.climate is not None and self.climate.record.order is not None

    @property
    def has_requirements(self) -> bool:
        """Whether a plan must hold in more than normal running."""
        return self.survive is not None or bool(self.tiers)

    @property
    def sufficient(self) -> Condition:
        """The condition that heuristics plan for. Links that hold in it hold in normal running and keep the targets."""
        return self.normal if self.targets is None else self.targets.sufficient

    @property
    def necessary(self) -> tuple[Condition, ...]:
        """The conditions besides normal running that bounds may use, since every plan holds in them."""
        return () if self.targets is None else self.targets.necessary

    def as_built(self, plan: Candidate) -> "Model":
        """Where fibres are leased, the model that has only this plan's."""
        if plan.leased is None or self.routes.fibres is None:
            return self
        return replace(self, routes=replace(self.routes, fibres=self.routes.fibres.only(plan.leased)))

    # What kind of problem it is

    @property
    def needs_standbys(self) -> bool:
        """Whether a served demand needs a second route, for an outage of its first."""
        return self.survive is not None and self.survive.takes_links

    @property
    def is_design(self) -> bool:
        """Whether a link is more than a way to deliver pairs: it costs, falls under a rule, stands by or is shared."""
        return self.form == "cost" or self.has_requirements or bool(self.rules) or not self.routes.are_independent

    @cached_property
    def is_siting(self) -> bool:
        """Whether anything depends on which stations are built."""
        priced = self.form == "cost" and self.assets.station_cost.any()
        return bool(priced) or any(rule.built.nnz for rule in self.rules)

    @cached_property
    def allowances(self) -> Allowances:
        """What the rules let a plan build."""
        return Allowances(self.assets.sites, self.rules, self.eligible_links)

    @cached_property
    def utility(self) -> Utility:
        """What a demand's value counts for under a fair objective."""
        demands = self.demands
        if demands.utility is None or demands.slope is None:
            return Logarithm(demands.weight, self.value_reach)
        return Utility(demands.utility, demands.slope, demands.weight, self.value_reach)

    # What each demand could have if it were the only one

    @cached_property
    def strongest(self) -> Ints:
        """Each demand's routes of highest peak, as many as it may use."""
        return group_top(self.routes.demand, self.normal.peak, self.demands.most_routes)

    @cached_property
    def reach(self) -> Floats:
        """The most supply that each demand could get."""
        return group_sum(self.routes.demand[self.strongest], self.normal.peak[self.strongest], len(self.demands))

    def most_share(self, routes: Ints) -> Floats:
        """The most of its station that each of these routes can use: all of it, unless the fibres carry far less."""
        if (fibres := self.routes.fibres) is None:
            return np.ones(len(routes))
        key, peak = fibres.most_key(*self.routes.stations[routes].T), self.normal.peak[routes]
        return np.where(key < peak * _NARROW, ratio(key, peak), 1)

    @cached_property
    def value_reach(self) -> Floats:
        """The most value that each demand could get."""
        demand, value = self.routes.demand[self.usable], self.routes.value[self.usable]
        value = value * self.most_share(self.usable)
        top = group_top(demand, value, self.demands.most_routes)
        return group_sum(demand[top], value[top], len(self.demands))

    @cached_property
    def outage_need(self) -> Floats:
        """What each demand must still be able to get once it has lost a link."""
        return self.demands.need * (self.survive.share if self.survive and self.needs_standbys else 0.0)

    @cached_property
    def outage_reach(self) -> Floats:
        """`reach`, once each demand has lost its strongest route."""
        demand, peak = self.routes.demand[self.strongest], self.normal.peak[self.strongest]
        others = ~mask_of(group_best(demand, peak, len(self.demands)), len(demand))
        return group_sum(demand[others], peak[others], len(self.demands))

    @cached_property
    def fewest_routes(self) -> Ints:
        """No served demand has fewer open routes: one for its need, and another for outages."""
        return (self.demands.need > 0).astype(np.intp) + (self.outage_need > 0)

    @cached_property
    def servable(self) -> Bools:
        """Whether each demand could be met alone, in outages and for its target too."""
        servable = self.reach >= self.demands.need * (1 - ROUNDING)
        if self.needs_standbys:
            has_standby = (self.outage_reach >= self.outage_need * (1 - ROUNDING)) & self._has_second_links()
            servable &= has_standby | (self.outage_need == 0)
        return servable if self.targets is None else servable & self.targets.possible_demands

    def _has_second_links(self) -> Bools:
        """Whether each user of each demand may have two links, and has two that supply it and do not fail together."""
        supplying, count = self.normal.peak > 0, len(self.demands)
        demand, enough = self.routes.demand[supplying], (self.assets.link_limits[self.demands.users] > 1).all(axis=1)
        assert self.outages is not None
        for links in self.outages.of_route[supplying].T.astype(float):
            enough &= group_min(demand, links, count) < group_max(demand, links, count)
        return np.asarray(enough)

    # The routes and links to choose from

    @cached_property
    def usable(self) -> Ints:
        """The routes that can supply something in some plan.

        The others have too low a fidelity, deliver nothing, are of a type that another beats, or would take the place
        of a route without which their demand's need or target cannot be met.
        """
        routes, peak = self.routes, self.normal.peak
        weakest = group_min(routes.demand[self.strongest], peak[self.strongest], len(self.demands))
        needed = self.demands.need * (1 - 2 * ROUNDING) - (self.reach * (1 + ROUNDING) - weakest)
        needed = np.where(self.servable, needed, np.inf)
        if self.survive is not None:  # Each of two routes must be able to stand alone.
            needed = np.maximum(needed, (self.demands.most_routes == 2) * self.outage_need * (1 - 2 * ROUNDING))
        if self.targets is None:
            may_deliver = (peak > _NOTHING) | (routes.value > _NOTHING)
        else:  # A route that delivers nothing now may do so in other weather.
            may_deliver = routes.pure & self.targets.possible_routes
        return np.flatnonzero(may_deliver & (peak >= needed[routes.demand]) & ~self._is_outdone)

    @property
    def has_parallel_links(self) -> bool:
        """Whether there are types of hardware to choose from, so that several links may have the same ends."""
        return len(self.assets.sites.hardware) > 1

    @cached_property
    def _is_outdone(self) -> Bools:
        """Whether each route needs a link that another type beats; or that two do, if one may fail."""
        if not self.has_parallel_links:
            return np.zeros(len(self.routes), np.bool_)
        climate, routes = self.climate, self.routes
        weathers = (routes.strength(climate.yields(each)) for each in range(len(climate))) if climate else ()
        rivals = rivals_that_beat(self.assets, routes, self.rules, chain([self.normal.strength], weathers))
        return np.asarray(
            (rivals > (self.survive is not None and self.survive.loss == "link"))[routes.links].any(axis=1)
        )

    def usable_by(self, demands: Bools) -> Ints:
        """The usable routes of these demands."""
        return self.usable if demands.all() else self.usable[demands[self.routes.demand[self.usable]]]

    @cached_property
    def eligible(self) -> Ints:
        """The routes that a best plan may need: the usable ones, and any that a rule may force."""
        if all(rule.only_limits_links for rule in self.rules):
            return self.usable
        return np.flatnonzero(self.routes.pure & self.servable[self.routes.demand])

    def eligible_at(self, stations: Bools) -> Ints:
        """The eligible routes that need no other stations than these."""
        return self.eligible[stations[self.routes.stations[self.eligible]].all(axis=1)]

    @cached_property
    def spare_links(self) -> Ints:
        """The links that are on no eligible route, but that a rule may force."""
        if all(rule.only_limits_links for rule in self.rules):
            return np.empty(0, np.intp)
        needs_no_service = self.own_demand[self.assets.sites.link_user] == NOBODY
        on_route = mask_of(self.routes.links[self.eligible], self.routes.link_count)
        return np.flatnonzero(self.assets.associable & needs_no_service & ~on_route)

    @cached_property
    def eligible_links(self) -> Ints:
        """The links that a best plan may associate."""
        links = np.r_[self.routes.links[self.eligible].ravel(), self.spare_links]
        return np.flatnonzero(mask_of(links, self.routes.link_count))

    @cached_property
    def permitted(self) -> Ints:
        """The eligible routes that need no link which a rule forbids."""
        return self.eligible[~self.allowances.forbidden[self.routes.links[self.eligible]].any(axis=1)]

    # Users, whom link limits and rules are about

    @cached_property
    def own_demand(self) -> Ints:
        """For each user, the demand that is its alone, or `NOBODY`. Such a user has links only while it is served."""
        demand, users = np.full(self.assets.sites.user_count, NOBODY), self.demands.users
        is_alone = (users == users[:, :1]).all(axis=1)
        demand[users[is_alone, 0]] = np.flatnonzero(is_alone)
        return demand

    def users_of(self, demands: Bools) -> Bools:
        """The users who take part in any of these demands."""
        return mask_of(self.demands.users[demands], self.assets.sites.user_count)

    def demands_of(self, users: Bools) -> Bools:
        """The demands in which any of these users takes part."""
        return np.asarray(users[self.demands.users].any(axis=1))

    def on_links(self, plan: Candidate) -> Candidate:
        """A plan as rules see it, with the rates of the links. A user counts as served if all its demands are."""
        routes, used = self.routes, np.flatnonzero(plan.rate)
        rates = plan.rate[used, None] * routes.link_rates[used]
        rate = group_sum(routes.links[used].ravel(), rates.ravel(), routes.link_count)
        return Candidate(rate, plan.associated, ~self.users_of(~plan.served), plan.leased)

    def station_loads(self, rate: Floats) -> Floats:
        """Pairs per second that each station generates."""
        routes, used = self.routes, np.flatnonzero(rate)
        if routes.far_station is None:
            return group_sum(routes.station[used], rate[used], routes.station_count)
        return self.normal.loads(used, ratio(rate[used], routes.capacity[routes.station[used]])) * routes.capacity
