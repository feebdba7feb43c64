"""Eq. 6 as a MILP, for every form and every engine. docs/solvers.md has it as equations.

C2 only removes routes. A route's rate is a share y of its station's capacity, with y ≤ x. Every row is
scaled to a right-hand side of 1 and the objective to about 100, and minimised: in physical units,
engines call plans optimal that are not.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.checks.sharing import Sharing
from qnetfw.checks.traffic import add_flows
from qnetfw.engines.milp import Milp, MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, distinct, group_max, group_sum, mask_of, ratio
from qnetfw.model.climate import Tier
from qnetfw.model.conditions import Condition, Failure, Outages
from qnetfw.model.forms import LEVEL, Form
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem
from qnetfw.model.rows import NOBODY, Constraint
from qnetfw.model.targets import Weather
from qnetfw.model.wiring import Wiring
from qnetfw.solving.milp.rule_rows import Carries, Terms, add_rule_rows
from qnetfw.solving.milp.shares import Shares

NO_INDEX = -1
"""Stands for the row or column that a demand does not have."""

_FIRST_TANGENTS = np.geomspace(1, 1e-3, 25)
"""As shares of a demand's reach."""
_LARGEST_TANGENT, _STEEPEST_TANGENT = 1e5, 2e10
"""In a program's units, of a tangent at no value and over the reach. Beyond these, one is lost in rounding."""
_PARTIAL_STANDBY = 2 / 3
_SINGLE = np.zeros(1, np.intp)


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage:
    """One optimisation of a sequence, with what the earlier ones settled."""

    form: Form
    scale: float = 1.0
    """The size of the score. For a total, a level or a cost, it is a bound that is not far off."""
    served_count: int | None = None
    floor: float = 0.0
    """The least level of a served demand."""
    routes: Ints | None = None
    """The routes to choose from, if not all."""
    held: Draft | None = None
    """Links and served demands that every solution must have."""
    tangents: tuple[Floats, ...] = ()
    """Each has a value for every demand, at which a tangent bounds its utility. 0 stands for none."""
    excluded: tuple[Draft, ...] = ()
    """Associations that the rate LP has dealt with."""
    failures: tuple[Failure, ...] = ()
    """The conditions that get a copy of some demands' rates."""

    @property
    def level(self) -> float:
        """What the level rows measure a demand's value against; 0 if there are none."""
        return self.scale if self.form is LEVEL else self.floor


@dataclass(frozen=True, eq=False)
class ConditionRows:
    """The row of each of the `stations` that has a route, and that of every demand."""

    stations: Ints
    capacity: Ints
    need: Ints


class Program(MilpBuilder):
    """What the MILP and the rate LP share: rates on some routes, within capacities and up to needs."""

    served: Ints
    shares: Shares
    largest_share = 1.0
    _built: Ints | None = None

    def __init__(self, problem: Problem, stage: Stage, routes: Ints, may_serve: Bools) -> None:
        super().__init__()
        self.problem, self.stage, self.routes, self._may_serve = problem, stage, routes, may_serve
        self.scale, self.unit = stage.scale, stage.form.unit(problem, stage.scale)
        """The score is −`unit` times the program's cost."""
        self._level = LEVEL.condition(problem, stage.level)
        self._gains: list[tuple[Ints, Floats]] = []

    def gain(self, columns: Ints, amounts: ArrayLike) -> None:
        """Add to the score."""
        self._gains.append((columns, np.broadcast_to(amounts, len(columns))))

    def gain_by_share(self, of_route: Floats) -> None:
        """Gain this much from each route that has its whole station."""
        self.gain(self.shares.columns, self.shares.per_column(of_route))

    def gain_by_building(self, of_station: Floats, of_link: Floats) -> None:
        """Gain this much from each built station and each associated link, where those are decisions."""

    def gain_utility(self) -> None:
        """Add a row for each demand that holds its value over its reach, with a minus sign, at or below 0."""
        routes, reach = self.problem.routes, self.problem.value_reach
        self.value_rows = self._demand_rows("value_sum", self._may_serve & (reach > 0), upper=0)
        demand = routes.demand[self.shares.route]
        self.add(
            self.value_rows[demand], self.shares.columns, -ratio(self.shares.per_column(routes.value), reach[demand])
        )

    def add_levels(self, lower: float) -> Ints:
        """A served demand's value, over the stage's level, is at least 1 + `lower`. Returns each demand's row."""
        self.level_rows = self._add_needs("level", self._level, self.shares, self._may_serve, lower)
        return self.level_rows

    def _add_normal_running(self, only_needs: bool) -> None:
        """C1 and C3, and the floor."""
        normal = self.problem.normal
        if only_needs:
            self.shares = Shares.up_to_need(self, normal, self.routes)
        else:
            self.shares = Shares.ever_finer(self, (normal, self._level), self.routes, self.largest_share)
        self.normal_rows = self._add_condition(normal, self.shares, self._may_serve)
        if self.stage.floor:
            self.add_levels(lower=0)

    def _add_condition(self, condition: Condition, shares: Shares, demands: Bools) -> ConditionRows:
        """Σ y ≤ 1, or b, for each station; and these demands get their need if served."""
        time = condition.time_of(shares.route)
        stations, station = distinct(time.station, self.problem.routes.station_count)
        rows = self.rows(f"{condition.name}capacity", stations, upper=self._built is None)
        self.add(rows[station], shares.columns[time.place], shares.size[time.place] * time.part)
        add_flows(self, condition, shares.route, shares.columns, shares.size)
        if self._built is not None:
            self.add(rows, self._built[stations], -1)
        return ConditionRows(stations, rows, self._add_needs(f"{condition.name}demand", condition, shares, demands))

    def _add_needs(self, name: str, condition: Condition, shares: Shares, demands: Bools, lower: float = 0.0) -> Ints:
        """Σ y·(peak/need) − z ≥ `lower` for each of these demands that has a need."""
        rows = self._demand_rows(name, demands & (condition.need > 0), lower=lower)
        self.add(rows[self.problem.routes.demand[shares.route]], shares.columns, shares.coverage(condition))
        self.add(rows, self.served, -1)
        return rows

    def _demand_rows(self, name: str, demands: Bools, **sides: float) -> Ints:
        rows = np.full(len(demands), NO_INDEX)
        rows[demands] = self.rows(name, np.flatnonzero(demands), **sides)
        return rows

    def _rate_terms(self, rule: Constraint) -> Terms:
        routes, shares = self.problem.routes, self.shares
        entries = self._by_route(rule.generation_rate, shares.route).tocoo()
        per_column = shares.size * routes.capacity[routes.station[shares.route]]
        return Terms.of(entries.row, shares.columns[entries.col], entries.data * per_column[entries.col], whole=False)

    def _by_route(self, by_link: Any, routes: Ints) -> Any:
        """Coefficients of the links' rates as those of some routes' rates."""
        if (wiring := self.problem.wiring) is None:
            return by_link[:, routes]
        links, sent = wiring.links[routes], wiring.sent_per_rate(routes)
        return by_link[:, links[:, 0]].multiply(sent[:, 0]) + by_link[:, links[:, 1]].multiply(sent[:, 1])

    def _finished(self) -> Milp:
        self.stage.form.write(self)
        columns, amounts = map(np.concatenate, zip((_SINGLE[:0], np.empty(0)), *self._gains, strict=True))
        return self.build(columns, -amounts / self.unit)


class RateModel(Program):
    """LP (7): the rates of a given association. Utilities get only their value rows."""

    largest_share = 2.0
    """The bound of a share, or of the level, must not bind: it would take the price that belongs to a station."""

    def __init__(self, problem: Problem, stage: Stage, association: Draft) -> None:
        routes, served = problem.routes.open_to(association), association.served
        # A rule may ask for a rate on a link that delivers nothing.
        may_carry = problem.pure_enough[routes] if problem.rules else problem.peak_rate[routes] > 0
        super().__init__(problem, stage, routes[may_carry], served)
        self.served = self.columns("served", np.arange(len(served)), served, served)
        self._add_normal_running(only_needs=False)
        for rule in [rule for rule in problem.rules if rule.generation_rate.nnz]:
            taken = rule.activity(
                problem.on_links(Draft(np.zeros(len(problem.routes)), association.associated, served))
            )
            terms = self._rate_terms(rule)
            unlimited = np.where(mask_of(terms.row, len(rule)), 0, np.inf)
            add_rule_rows(self, rule.name, terms, rule.lower - taken - unlimited, rule.upper - taken + unlimited)
        self.milp = self._finished()


class Formulation(Program):
    """The MILP of one stage. It has z for each demand, x for each link and, if it matters, b for each station."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        routes = problem.candidate_links if stage.routes is None else stage.routes
        super().__init__(problem, stage, routes, np.ones(problem.routes.demand_count, np.bool_))
        self._links, self._demand = self._choice_of_links(), problem.routes.demand[routes]
        self._user = problem.sites.link_user[self._links]
        self._carries: list[Carries] = []
        self._given_up: dict[Weather, Ints] = {}
        self._add_decisions()
        only_needs = problem.is_design and not stage.form.needs_rates and not problem.allowances.on_rates
        self._add_normal_running(only_needs)
        if only_needs:
            self._add_carrying(problem.normal, self.shares, self._carries_all_or_nothing())
        else:
            self._add_association("", self.shares.route, self.shares.columns)
        if problem.wiring is not None:
            self._add_pairs(problem.wiring, only_needs)
        self._add_link_limits()
        self._add_served_count()
        for association in stage.excluded:
            self._exclude(association)
        if self._built is not None:
            self._add_building(self._built)
        if problem.is_design and not only_needs:
            self._add_cover()
        for rule in problem.rules:
            self._add_rule(rule)
        if problem.outages is not None:
            self._add_standby(problem.outages)
        for ceiling in problem.targets.ceilings if problem.targets else ():
            self._add_failure(Failure(ceiling, np.flatnonzero(ceiling.need)))
        need_rows = {failure.condition: self._add_failure(failure).need for failure in stage.failures}
        for number, tier in enumerate(problem.tiers):
            own = {each: rows for each, rows in need_rows.items() if isinstance(each, Weather) and each.tier == number}
            self._add_giving_up(tier, own)
        self.milp = replace(self._finished(), delicate=bool(self._carries))

    def draft(self, values: Floats) -> Draft:
        """A solution's links and demands, with the engine's own rates."""
        served = values[self.served] > 0.5
        chosen, routes = values[self._associated] > 0.5, self.problem.routes
        if self.problem.wiring is None:
            chosen &= served[self._user]
        links = Draft.of_links(mask_of(self._links[chosen], routes.link_count), served)
        return replace(links, rate=self.shares.rates(routes, values) * mask_of(routes.open_to(links), len(routes)))

    def start(self, plan: Draft) -> Floats:
        """The integer columns of a known plan."""
        milp, values = self.milp, np.zeros(len(self.milp.cost))
        values[self._associated] = plan.associated[self._links]
        values[self.served] = plan.served
        if self._built is not None:
            values[self._built] = self.problem.built(plan.associated)
        for weather, column in self._given_up.items():
            values[column] = Sharing(weather, self.problem.routes.open_to(plan)).lightest(plan.served) is None
        for carries in self._carries:
            spare = milp.row_upper[carries.rows] - milp.matrix[carries.rows] @ values
            values[carries.columns] = np.floor(spare).clip(milp.lower[carries.columns], milp.upper[carries.columns])
        return values

    def gain_by_building(self, of_station: Floats, of_link: Floats) -> None:
        self.gain(self._associated, of_link[self._links])
        if self._built is not None:
            self.gain(self._built, of_station)

    def gain_utility(self) -> None:
        """A column for each demand's value over its reach, and one for its utility, which tangents bound."""
        super().gain_utility()
        utility = self.problem.utility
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
        utility = self.problem.utility
        with np.errstate(all="ignore"):
            at_zero = (utility.of(points) - utility.budgets(points)) / self.unit
            rise = utility.slope(points) * utility.reach / self.unit
        demands = np.flatnonzero((points > 0) & (abs(at_zero) <= _LARGEST_TANGENT) & (rise <= _STEEPEST_TANGENT))
        rows = self.rows("tangent", demands, upper=0)
        self.add(rows, self.utilities[demands], 1)
        self.add(rows, self.served[demands], -at_zero[demands])
        self.add(rows, self.amounts[demands], -rise[demands])

    def _choice_of_links(self) -> Ints:
        """The routes' links. A rule may ask for one that no pair has a use for."""
        problem, held = self.problem, self.stage.held
        if problem.wiring is None:
            return self.routes
        if held is None and not problem.allowances.only_limits:
            return problem.allowances.candidates
        return np.union1d(problem.wiring.links[self.routes], np.flatnonzero([] if held is None else held.associated))

    def _add_decisions(self) -> None:
        problem, must_serve, held = self.problem, self.problem.must_serve, self.stage.held
        everyone = np.arange(problem.routes.demand_count)
        least_served = must_serve if held is None else held.served | must_serve
        self.served = self.columns("served", everyone, least_served, problem.servable | must_serve, integer=True)
        least_links = 0 if held is None else held.associated[self._links]
        self._associated = self.columns("associated", self._links, least_links, 1, integer=True)
        self._user_served = self.served
        if problem.is_siting:
            self._built = self.columns("built", np.arange(problem.routes.station_count), 0, 1, integer=True)

    def _carries_all_or_nothing(self) -> Bools:
        """If only needs matter, y = x loses nothing for a demand's one link, or at a station that cannot fill up."""
        problem, routes, shares = self.problem, self.problem.routes, self.shares
        if problem.wiring is not None:
            return np.zeros(len(shares.route), np.bool_)
        station = routes.station[shares.route]
        most_load = np.minimum(
            group_sum(station, shares.size, routes.station_count),
            group_max(station, shares.size, routes.station_count) * problem.allowances.terminals,
        )
        only_link = problem.limits.max_links[routes.demand[shares.route]] == 1
        return np.asarray(only_link | (most_load[station] <= 1) & problem.allowances.only_limits)

    def _add_association(
        self, name: str, routes: Ints, columns: Ints, together: Bools | bool = False, equal: Bools | bool = False
    ) -> None:
        """y ≤ x, or y = x, for each link of a route. A demand's columns that count `together` share a link's row."""
        every = self.problem.routes
        for links in every.links_of(routes).T:
            group = np.where(together, every.demand[routes] * every.link_count + links, -1 - np.arange(len(links)))
            first, row = (np.arange(len(links)),) * 2 if every.links is None else np.unique(group, True, True)[1:]
            rows = self.rows(f"{name}needs_association", routes[first], np.where(equal, 0, -np.inf), 0)
            self.add(rows[row], columns, 1)
            self.add(rows, self._associated[self._links.searchsorted(links[first])], -1)

    def _add_carrying(self, condition: Condition, shares: Shares, equal: Bools | bool = False) -> None:
        """For columns that stand for a need: a link carries no more than the whole of that."""
        equal = equal if self.problem.wiring is None else False
        self._add_association(condition.name, shares.route, shares.columns, shares.size < 1, equal)

    def _opened(self, name: str, together: Bools | bool) -> Ints:
        """A column for each route, which is 0 unless its links are associated."""
        if self.problem.wiring is None:
            return self._associated
        columns = self.columns(f"{name}_route", self.routes, 0, 1)
        self._add_association(f"{name}_", self.routes, columns, together)
        return columns

    def _add_pairs(self, wiring: Wiring, only_needs: bool) -> None:
        """A pair that is not served has no rate. For a rule, a user is served if all its pairs are."""
        if not only_needs:
            rows = self.rows("needs_service", self.shares.route, upper=0)
            self.add(rows, self.shares.columns, 1)
            self.add(rows, self.served[wiring.pair[self.shares.route]], -1)
        if self.problem.allowances.all_rows.served.nnz:
            users, ends = np.arange(len(wiring.max_links)), np.r_[wiring.pairs.a, wiring.pairs.b]
            self._user_served, of_pair = self.columns("user_served", users, 0, 1), np.tile(self.served, 2)
            each = self.rows("user_has_pair", ends, upper=0)
            self.add(each, self._user_served[ends], 1)
            self.add(each, of_pair, -1)
            every = self.rows("user_has_all", users, lower=1 - np.bincount(ends, minlength=len(users)))
            self.add(every, self._user_served, 1)
            self.add(every[ends], of_pair, -1)

    def _add_link_limits(self) -> None:
        """C4: Σ x ≤ k·z for each user, or just k where pairs have the demands."""
        limits, are_demands = self.problem.link_limits, self.problem.wiring is None
        most = np.minimum(limits, np.bincount(self._user, minlength=len(limits)))
        rows = self.rows("link_limit", np.arange(len(limits)), upper=0 if are_demands else most)
        self.add(rows[self._user], self._associated, 1)
        if are_demands:
            self.add(rows, self.served, -most)

    def _add_served_count(self) -> None:
        """Σ z is the count that an earlier stage reached."""
        if self.problem.drop_users and (count := self.stage.served_count) is not None:
            self.add(self.rows("served_count", _SINGLE, count, count), self.served, 1)

    def _exclude(self, association: Draft) -> None:
        """A plan has a link that this association lacks, or drops one of its demands.

        In a design, fewer links or more demands can be better too, so it need only differ.
        """
        had = association.associated[self._links]
        to_add, to_drop = self._associated[~had], self.served[association.served]
        if self.problem.is_design:
            to_add, to_drop = np.r_[to_add, self.served[~association.served]], np.r_[to_drop, self._associated[had]]
        row = self.rows("excluded", _SINGLE, lower=1 - len(to_drop))
        self.add(row, to_add, 1)
        self.add(row, to_drop, -1)

    def _add_building(self, built: Ints) -> None:
        """A station is built if it has a link: x ≤ b. Where a rule could gain from building, also b ≤ Σ x."""
        station = self.problem.sites.link_station[self._links]
        rows = self.rows("needs_station", self._links, upper=0)
        self.add(rows, self._associated, 1)
        self.add(rows, built[station], -1)
        if not self.problem.allowances.only_limits:
            rows = self.rows("station_in_use", np.arange(len(built)), upper=0)
            self.add(rows, built, 1)
            self.add(rows[station], self._associated, -1)

    def _add_cover(self) -> None:
        """A served demand's links could carry its need. Without this, a tiny x would do in the LP."""
        normal = self.problem.normal
        rows = self._demand_rows("covered", normal.need > 0, lower=0)
        covers = np.minimum(normal.covers(self.routes), 1)
        self.add(rows[self._demand], self._opened("covering", covers == 1), covers)
        self.add(rows, self.served, -1)

    def _add_rule(self, rule: Constraint) -> None:
        """A limit U on one station's links becomes U·b, which is the same for whole b, but tighter."""
        terms = self._rate_terms(rule) + _whole_terms(rule.associated[:, self._links], self._associated)
        upper = rule.upper
        if self._built is not None:
            on_links_alone = (np.diff(rule.served.indptr) == 0) & (np.diff(rule.built.indptr) == 0)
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
        self.add(rows[self._demand], self._opened("standby", True), standby_weights(self.problem, outages, self.routes))
        self.add(rows, self.served, -2)

    def _add_failure(self, failure: Failure) -> ConditionRows:
        """A copy of some demands' rates, on the associated routes that supply something in the condition."""
        condition, demands = failure.condition, mask_of(failure.demands, len(self.served))
        routes = self.routes[demands[self.problem.routes.demand[self.routes]] & (condition.covers(self.routes) > 0)]
        shares = Shares.up_to_need(self, condition, routes)
        self._add_carrying(condition, shares)
        return self._add_condition(condition, shares, demands)

    def _add_giving_up(self, tier: Tier, need_rows: dict[Weather, Ints]) -> None:
        """A condition's g waives its needs, and gives up its chain so far. The hours stay within the allowance."""
        spared = [each for each in need_rows if tier.hours_until(each.chain, each.place + 1) <= tier.allowance]
        if not spared:
            return
        hours_row = self.rows("hours_given_up", _SINGLE, upper=1)
        last_of: dict[int, Weather] = {}
        for each in sorted(spared, key=lambda each: each.place):
            self._given_up[each] = column = self.columns(f"{each.name}given_up", _SINGLE, 0, 1, integer=True)
            self.add(need_rows[each], column, 1)
            hours = tier.hours_until(each.chain, each.place + 1)
            if (worse := last_of.get(each.chain)) is not None:
                hours -= tier.hours_until(worse.chain, worse.place + 1)
                row = self.rows(f"{each.name}after_worse", _SINGLE, upper=0)
                self.add(row, np.r_[column, self._given_up[worse]], [1, -1])
            self.add(hours_row, column, hours / tier.allowance)
            last_of[each.chain] = each


def standby_weights(problem: Problem, outages: Outages, routes: Ints) -> Floats:
    """What each route counts for, if a demand's must add up to 2."""
    covers = outages.intact.covers(routes)
    if problem.routes.fibres is not None:  # Several weak routes can share the one link that is left.
        return (covers > 0).astype(float)
    in_threes = (problem.limits.max_links[problem.routes.demand[routes]] > 2) & (covers > 0)
    return np.where(covers >= 1 - ROUNDING, 1, _PARTIAL_STANDBY * in_threes)


def _whole_terms(matrix: Any, columns: Ints) -> Terms:
    entries = matrix.tocoo()
    return Terms.of(entries.row, columns[entries.col], entries.data, whole=True)
