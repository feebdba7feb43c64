"""Eq. 6 as a MILP, for every form and every engine. docs/solvers.md has it as equations."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, mask_of
from qnetfw.model.climate import Tier
from qnetfw.model.conditions import Condition, Failure, Outages, Shortage
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.rows import NOBODY, Constraint
from qnetfw.model.stores import StoredTarget
from qnetfw.model.targets import Weather
from qnetfw.solving.milp.program import NO_INDEX, SINGLE, ConditionRows, Program, Stage
from qnetfw.solving.milp.rule_rows import Carries, Terms, add_rule_rows
from qnetfw.solving.milp.shares import Shares
from qnetfw.solving.milp.store_rows import add_store_levels

_FIRST_TANGENTS = np.geomspace(1, 1e-3, 25)
"""As shares of a demand's reach."""
_LARGEST_TANGENT, _STEEPEST_TANGENT = 1e5, 2e10
"""In a program's units, of a tangent at no value and over the reach. Beyond these, one is lost in rounding."""
_PARTIAL_STANDBY = 2 / 3
MOST_STORE_COLUMNS, _FEWEST_REFILLS = 200_000, 8
"""If a copy of the rates for each of a store's conditions would take more columns, similar conditions share one."""


class Formulation(Program):
    """The MILP of one stage. It has z for each demand, x for each link and, if it matters, b for each station."""

    def __init__(self, model: Model, stage: Stage) -> None:
        super().__init__(model, stage, model.eligible, np.ones(len(model.demands), np.bool_))
        self._links, self._demand = model.eligible_links, model.routes.demand[self.routes]
        self._user = model.assets.sites.link_user[self._links]
        self._carries: list[Carries] = []
        self._given_up: dict[Weather, Ints] = {}
        self._add_decisions()
        only_needs = model.is_design and not stage.form.needs_rates and not model.allowances.on_rates
        self._add_normal_running(only_needs)
        if only_needs:
            self._add_carrying(model.normal, self.shares, self._carries_all_or_nothing())
        else:
            self._add_association("", self.shares.route, self.shares.columns)
            self._add_service()
        self._user_served = self._add_user_service()
        self._add_link_limits()
        self._add_served_count()
        for association in stage.excluded:
            self._exclude(association)
        if self._built is not None:
            self._add_building(self._built)
            if only_needs and model.has_parallel_links and model.routes.are_independent:
                self._add_spans(self._built)
        if model.is_design and not only_needs:
            self._add_cover(model.normal)
        for rule in model.rules:
            self._add_rule(rule)
        if model.outages is not None and model.needs_standbys:
            self._add_standby(model.outages)
        for condition in model.necessary:
            self._add_failure(Failure(condition, np.flatnonzero(condition.need)))
        need_rows: dict[Condition, Ints] = {}
        for failure in stage.failures:
            if isinstance(failure, Failure):
                need_rows[failure.condition] = self._add_failure(failure).need
            elif isinstance(model.targets, StoredTarget):
                self._add_store(model.targets, failure)
        for number, tier in enumerate(model.tiers):
            own = {each: rows for each, rows in need_rows.items() if isinstance(each, Weather) and each.tier == number}
            self._add_giving_up(tier, own)
        self.milp = replace(self._finished(), delicate=bool(self._carries))

    def association(self, values: Floats) -> Candidate:
        """A solution's links, served demands and leases."""
        served, owner = values[self.served] > 0.5, self.model.own_demand[self._user]
        chosen = (values[self._associated] > 0.5) & np.append(served, True)[owner]
        leased = None if self._leased is None else values[self._leased] > 0.5
        return Candidate.of_links(mask_of(self._links[chosen], self.model.routes.link_count), served, leased)

    def start(self, plan: Candidate) -> Floats:
        """The integer columns of a known plan."""
        milp, values = self.milp, np.zeros(len(self.milp.cost))
        values[self._associated] = plan.associated[self._links]
        values[self.served] = plan.served
        if self._built is not None:
            values[self._built] = self.model.assets.built(plan.associated, plan.leased)
        if self._leased is not None:
            values[self._leased] = plan.leased
        routes = self.model.as_built(plan).routes
        for weather, column in self._given_up.items():
            values[column] = (
                Sharing(replace(weather, routes=routes), routes.open_to(plan)).lightest(plan.served) is None
            )
        for carries in self._carries:
            spare = milp.row_upper[carries.rows] - milp.matrix[carries.rows] @ values
            values[carries.columns] = np.floor(spare).clip(milp.lower[carries.columns], milp.upper[carries.columns])
        return values

    def gain_by_building(self, of_station: Floats, of_link: Floats, of_fibre: Floats) -> None:
        if self._leased is not None:
            self.gain(self._leased, of_fibre)
        self.gain(self._associated, of_link[self._links])
        if self._built is not None:
            self.gain(self._built, of_station)

    def gain_utility(self) -> None:
        """A column for each demand's value over its reach, and one for its utility, which tangents bound."""
        super().gain_utility()
        utility = self.model.utility
        demands = np.flatnonzero(utility.reach > 0)
        self.amounts, self.utilities = np.full((2, len(utility.reach)), NO_INDEX)
        self.amounts[demands] = self.columns("value", demands, 0, 1)
        self.add(self.value_rows[demands], self.amounts[demands], 1)
        at_most = np.maximum(utility.of(utility.reach)[demands] / self.unit, 0)
        self.utilities[demands] = self.columns("utility", demands, -2 * _LARGEST_TANGENT, at_most)
        self.gain(self.utilities[demands], self.unit)
        self.gain(self.served, np.where(utility.reach > 0, 0, utility.of(utility.reach)))
        for points in (*np.outer(_FIRST_TANGENTS, utility.reach), *self.stage.tangents):
            self._add_tangents(points)

    def _add_tangents(self, points: Floats) -> None:
        """g ≤ (f(a) − f′(a)·a)·z + f′(a)·V at each point a. For a demand that is not served, that is g ≤ 0."""
        utility = self.model.utility
        with np.errstate(all="ignore"):
            at_zero = (utility.of(points) - utility.budgets(points)) / self.unit
            rise = utility.slope(points) * utility.reach / self.unit
        demands = np.flatnonzero((points > 0) & (abs(at_zero) <= _LARGEST_TANGENT) & (rise <= _STEEPEST_TANGENT))
        rows = self.rows("tangent", demands, upper=0)
        self.add(rows, self.utilities[demands], 1)
        self.add(rows, self.served[demands], -at_zero[demands])
        self.add(rows, self.amounts[demands], -rise[demands])

    def _add_decisions(self) -> None:
        model, must_serve = self.model, self.model.demands.must_serve
        everyone = np.arange(model.routes.demand_count)
        self.served = self.columns("served", everyone, must_serve, model.servable | must_serve, integer=True)
        self._associated = self.columns("associated", self._links, 0, 1, integer=True)
        if model.assets.fibre_cost is not None:
            self._leased = self.columns("leased", np.arange(len(model.assets.fibre_cost)), 0, 1, integer=True)
        if model.is_siting:
            self._built = self.columns("built", np.arange(model.routes.station_count), 0, 1, integer=True)

    def _carries_all_or_nothing(self) -> Bools | bool:
        """If only needs matter, y = x loses nothing for a demand's only link, or at a station that cannot fill up."""
        model, routes, shares = self.model, self.model.routes, self.shares
        if not routes.are_independent:
            return False
        station = routes.station[shares.route]
        most_load = np.minimum(
            group_sum(station, shares.size, routes.station_count),
            group_max(station, shares.size, routes.station_count) * model.allowances.terminals,
        )
        only_link = model.demands.most_routes[routes.demand[shares.route]] == 1
        may_idle = model.has_parallel_links or not model.allowances.only_limits
        return np.asarray(only_link | (most_load[station] <= 1) & (not may_idle))

    def _add_association(
        self, name: str, routes: Ints, columns: Ints, together: Bools | bool = False, equal: Bools | bool = False
    ) -> None:
        """y ≤ x, or y = x, for each link of a route. A demand's columns that count `together` share a link's row."""
        every = self.model.routes
        for links in every.links[routes].T:
            group = np.where(together, every.demand[routes] * every.link_count + links, -1 - np.arange(len(links)))
            first, row = (np.arange(len(links)),) * 2 if every.are_independent else np.unique(group, True, True)[1:]
            rows = self.rows(f"{name}needs_association", routes[first], np.where(equal, 0, -np.inf), 0)
            self.add(rows[row], columns, 1)
            self.add(rows, self._associated[self._links.searchsorted(links[first])], -1)

    def _add_carrying(self, condition: Condition, shares: Shares, equal: Bools | bool = False) -> None:
        """For columns that stand for a need: a link carries no more than the whole of that."""
        self._add_association(condition.name, shares.route, shares.columns, shares.size < 1, equal)

    def _opened(self, name: str, together: Bools | bool) -> Ints:
        """A column for each route, which is 0 unless its links are associated."""
        if self.model.routes.are_independent:
            return np.asarray(self._associated[self._links.searchsorted(self.model.routes.links[self.routes, 0])])
        columns = self.columns(f"{name}_route", self.routes, 0, 1)
        self._add_association(f"{name}_", self.routes, columns, together)
        return columns

    def _add_service(self) -> None:
        """y ≤ z: a demand that is not served has no rate. For one that owns its links, their limit says so."""
        model, demand = self.model, self.model.routes.demand[self.shares.route]
        shared = np.flatnonzero(model.own_demand[model.demands.users[demand, 0]] == NOBODY)
        rows = self.rows("needs_service", self.shares.route[shared], upper=0)
        self.add(rows, self.shares.columns[shared], 1)
        self.add(rows, self.served[demand[shared]], -1)

    def _add_user_service(self) -> Ints:
        """For the rules, each user's column that says whether all its demands are served."""
        owner, of_demand = self.model.own_demand, self.model.demands.users
        columns, users = np.append(self.served, NOBODY)[owner], np.flatnonzero(owner == NOBODY)
        if any(rule.served.nnz for rule in self.model.rules):
            demand, end = np.nonzero(owner[of_demand] == NOBODY)
            user = of_demand[demand, end]
            columns[users] = self.columns("user_served", users, 0, 1)
            each = self.rows("user_has_pair", user, upper=0)
            self.add(each, columns[user], 1)
            self.add(each, self.served[demand], -1)
            every = self.rows("user_has_all", users, lower=1 - np.bincount(user, minlength=len(owner))[users])
            self.add(every, columns[users], 1)
            self.add(every[users.searchsorted(user)], self.served[demand], -1)
        return columns

    def _add_link_limits(self) -> None:
        """C4: Σ x ≤ k·z for each user with a demand of its own, and Σ x ≤ k for the others."""
        limits, owner = self.model.assets.link_limits, self.model.own_demand
        most, owns = np.minimum(limits, np.bincount(self._user, minlength=len(limits))), owner != NOBODY
        rows = self.rows("link_limit", np.arange(len(limits)), upper=most * ~owns)
        self.add(rows[self._user], self._associated, 1)
        self.add(rows[owns], self.served[owner[owns]], -most[owns])

    def _add_served_count(self) -> None:
        """Σ z is the count that an earlier stage reached."""
        if self.model.drop_users and (count := self.stage.served_count) is not None:
            self.add(self.rows("served_count", SINGLE, count, count), self.served, 1)

    def _exclude(self, association: Candidate) -> None:
        """A plan has a link that this association lacks, or drops one of its demands.

        In a design, fewer links or more demands can be better too, so it need only differ.
        """
        had = association.associated[self._links]
        to_add, to_drop = self._associated[~had], self.served[association.served]
        if self.model.is_design:
            to_add, to_drop = np.r_[to_add, self.served[~association.served]], np.r_[to_drop, self._associated[had]]
        if self._leased is not None and association.leased is not None:
            to_add, to_drop = (
                np.r_[to_add, self._leased[~association.leased]],
                np.r_[to_drop, self._leased[association.leased]],
            )
        row = self.rows("excluded", SINGLE, lower=1 - len(to_drop))
        self.add(row, to_add, 1)
        self.add(row, to_drop, -1)

    def _add_building(self, built: Ints) -> None:
        """A station is built if it has a link or a lease: x ≤ b. Where a rule could gain from building, b ≤ Σ x too."""
        sites = self.model.assets.sites
        uses = [("needs_station", self._links, self._associated, sites.link_station[self._links])]
        if self._leased is not None and (backbone := sites.backbone) is not None:
            fibres = np.arange(len(self._leased))
            uses += [("leased_needs_station", fibres, self._leased, end) for end in (backbone.a, backbone.b)]
        for name, of, columns, station in uses:
            rows = self.rows(name, of, upper=0)
            self.add(rows, columns, 1)
            self.add(rows, built[station], -1)
        if not self.model.allowances.only_limits:
            rows = self.rows("station_in_use", np.arange(len(built)), upper=0)
            self.add(rows, built, 1)
            for _, _, columns, station in uses:
                self.add(rows[station], columns, -1)

    def _add_spans(self, built: Ints) -> None:
        """All types between a user and a station carry at most b times its need, together."""
        routes, shares = self.model.routes, self.shares
        span = self.model.assets.sites.link_span[routes.links[shares.route, 0]]
        _, first, row = np.unique(span, return_index=True, return_inverse=True)
        rows = self.rows("needs_station_for_all_types", routes.links[shares.route[first], 0], upper=0)
        self.add(rows[row], shares.columns, shares.coverage(self.model.normal))
        self.add(rows, built[routes.station[shares.route[first]]], -1)

    def _add_second_stations(self, outages: Outages) -> None:
        """Each user of a served demand has links at two stations: two types at one do not survive its loss."""
        sites, users = self.model.assets.sites, self.model.demands.users
        _, first, span = np.unique(sites.link_span[self._links], return_index=True, return_inverse=True)
        reached = self.columns("associated_in_any_type", self._links[first], 0, 1)
        rows = self.rows("associated_needs_type", self._links[first], upper=0)
        self.add(rows, reached, 1)
        self.add(rows[span], self._associated, -1)
        stations = self.columns("user_stations", np.arange(sites.user_count), 0, 2)
        counted = self.rows("user_counts_stations", np.arange(sites.user_count), upper=0)
        self.add(counted, stations, 1)
        self.add(counted[self._user[first]], reached, -1)
        for user in users.T:
            rows = self._demand_rows("second_station", outages.intact.need > 0, lower=0)
            self.add(rows, stations[user], 1)
            self.add(rows, self.served, -2)

    def _add_cover(self, condition: Condition) -> None:
        """A served demand's links could carry its need. Without this, a tiny x would do in the LP."""
        rows = self._demand_rows("covered", condition.need > 0, lower=0)
        covers = np.minimum(condition.covers(self.routes), 1)
        self.add(rows[self._demand], self._opened("covering", covers == 1), covers)
        self.add(rows, self.served, -1)

    def _add_rule(self, rule: Constraint) -> None:
        """A limit U on one station's links becomes U·b, which is the same for whole b, but tighter."""
        terms = self._rate_terms(rule) + _whole_terms(rule.associated[:, self._links], self._associated)
        upper = rule.upper
        if self._leased is not None:
            terms += _whole_terms(rule.leased, self._leased)
        if self._built is not None:
            on_links_alone = sum(np.diff(each.indptr) for each in (rule.served, rule.built, rule.leased)) == 0
            may_bind = (upper > 0) & (upper < terms.extremes(len(rule))[1]) & np.isinf(rule.lower)
            rows = np.flatnonzero(on_links_alone & may_bind & (rule.station != NOBODY))
            terms += Terms.of(rows, self._built[rule.station[rows]], -upper[rows], whole=True)
            terms += _whole_terms(rule.built, self._built)
            upper = np.where(mask_of(rows, len(rule)), 0, upper)
        terms += _whole_terms(rule.served, self._user_served)
        self._carries += add_rule_rows(self, rule.name, terms, rule.lower, upper)

    def _add_standby(self, outages: Outages) -> None:
        """A served demand has two routes with no link in common that could each carry it alone, or else three."""
        rows = self._demand_rows("standby", outages.intact.need > 0, lower=0)
        self.add(rows[self._demand], self._opened("standby", True), standby_weights(self.model, outages, self.routes))
        self.add(rows, self.served, -2)
        if outages.loss == "station" and self.model.has_parallel_links:
            self._add_second_stations(outages)

    def _add_failure(self, failure: Failure, lower: float = 0.0) -> ConditionRows:
        """A copy of some demands' rates, on the associated routes that supply something in the condition."""
        condition, demands = failure.condition, mask_of(failure.demands, len(self.served))
        routes = self.routes[demands[self.model.routes.demand[self.routes]] & (condition.covers(self.routes) > 0)]
        shares = Shares.up_to_need(self, condition, routes)
        self._add_carrying(condition, shares)
        return self._add_condition(condition, shares, demands, lower)

    def _add_store(self, target: StoredTarget, shortage: Shortage) -> None:
        """Each condition of the dry spells has a column for the share of its need that all served demands get."""
        most = max(MOST_STORE_COLUMNS // max(len(self.routes), 1), _FEWEST_REFILLS)
        refills, refill_of = target.refills(shortage.rows, most)
        columns = np.concatenate([self.columns(f"{each.name}factor", SINGLE, 0, 1) for each in refills])
        for refill, column in zip(refills, columns, strict=True):
            self.add(self._add_failure(Failure(refill, np.flatnonzero(refill.need)), lower=-1).need, column, -1)
        add_store_levels(self, target, refill_of, columns, np.array([each.factor for each in refills]))
        for mean in target.spell_means(shortage.rows):
            self._add_cover(mean)

    def _add_giving_up(self, tier: Tier, need_rows: dict[Weather, Ints]) -> None:
        """A condition's g waives its needs, and gives up its chain so far. The hours stay within the allowance."""
        spared = [each for each in need_rows if tier.hours_until(each.chain, each.place + 1) <= tier.allowance]
        if not spared:
            return
        hours_row = self.rows("hours_given_up", SINGLE, upper=1)
        last_of: dict[int, Weather] = {}
        for each in sorted(spared, key=lambda each: each.place):
            self._given_up[each] = column = self.columns(f"{each.name}given_up", SINGLE, 0, 1, integer=True)
            self.add(need_rows[each], column, 1)
            hours = tier.hours_until(each.chain, each.place + 1)
            if (worse := last_of.get(each.chain)) is not None:
                hours -= tier.hours_until(worse.chain, worse.place + 1)
                row = self.rows(f"{each.name}after_worse", SINGLE, upper=0)
                self.add(row, np.r_[column, self._given_up[worse]], [1, -1])
            self.add(hours_row, column, hours / tier.allowance)
            last_of[each.chain] = each


def standby_weights(model: Model, outages: Outages, routes: Ints) -> Floats:
    """What each route counts for, if a demand's must add up to 2."""
    covers = outages.intact.covers(routes)
    if model.routes.fibres is not None or (model.has_parallel_links and not model.routes.are_independent):
        # Several weak routes can share the one link that is left.
        return (covers > 0).astype(float)
    in_threes = (model.demands.most_routes[model.routes.demand[routes]] > 2) & (covers > 0)
    return np.where(covers >= 1 - ROUNDING, 1, _PARTIAL_STANDBY * in_threes)


def _whole_terms(matrix: Any, columns: Ints) -> Terms:
    entries = matrix.tocoo()
    return Terms.of(entries.row, columns[entries.col], entries.data, whole=True)
