"""Eq. 6 as a MILP, for every objective and every engine. docs/solvers.md has it as equations.

C2 only removes links. A link's rate is a share y of its station's capacity, with y ≤ x. Every row is
scaled to a right-hand side of 1 and the objective to about 100, and minimised: in physical units,
engines call plans optimal that are not.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from qnetfw.checks.survival import Failure
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization import design_rows
from qnetfw.optimization.drafts import Association
from qnetfw.optimization.shares import Need, Shares, least_sizes, ratio

OBJECTIVE_SIZE = 100.0
THRIFT = 0.01
"""The most that a count's cost gains from its preference for plans that use little capacity."""
NO_INDEX = -1
"""Stands for the row or column that a user does not have."""

_FIRST_TANGENTS = np.geomspace(1, 1e-3, 25)
_LOG_RANGE = 50.0
"""How far below zero, or below the logarithm of its reach, a user's logarithm may go."""
_DEAREST = 10.0
"""As a multiple of a cost's scale. What costs more is in no best plan, and counts as this."""
_SINGLE = np.zeros(1, np.intp)


class LinkModel(Enum):
    """How x and y are tied in a design's count or cost, where y = 1 stands for the least share that meets a demand."""

    EXACT = auto()
    """y ≤ x."""
    WHOLE = auto()
    """y = x: no demand is split, and a standby link has room for all of it. This leaves plans out."""
    FRACTIONAL = auto()
    """Neither x nor z is whole, and y = x unless links stand by. If the rules only limit links, no plan is left out."""


@dataclass(frozen=True, eq=False)
class Held:
    """Users who keep the links and the service that an association gives them."""

    users: Bools
    association: Association


@dataclass(frozen=True, eq=False)
class Tangents:
    """Users, and for each a value at which a tangent bounds its logarithm."""

    users: Ints
    points: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage:
    """One optimisation of a sequence, with what the earlier ones settled."""

    maximise: Literal["count", "sum", "max-min", "log-sum", "cost"]
    """A cost is maximised with a minus sign."""
    scale: float = 1.0
    """For a sum, max-min or a cost, an upper bound on the objective that is not far above it."""
    served_count: int | None = None
    floor: float = 0.0
    """The least value of a served user."""
    links: Ints | None = None
    """The links to choose from, if not all that are usable."""
    held: Held | None = None
    link_model: LinkModel = LinkModel.EXACT
    exact_users: Bools | None = None
    """The users whom `LinkModel.WHOLE` does not apply to."""
    tangents: tuple[Tangents, ...] = ()
    excluded: tuple[Association, ...] = ()
    """Associations that the rate LP has dealt with."""
    outages: tuple[Failure, ...] = ()
    """The outages that get a copy of some users' rates."""

    @property
    def level(self) -> float:
        """What the level rows measure a user's value against; 0 if there are none."""
        return self.scale if self.maximise == "max-min" else self.floor

    @property
    def unit(self) -> float:
        """The objective in physical units is −`unit` times the cost."""
        if self.maximise == "cost":  # A power of two leaves whole costs whole, which engines make use of.
            return 2.0 ** math.floor(math.log2(self.scale / OBJECTIVE_SIZE))
        return self.scale / OBJECTIVE_SIZE if self.maximise in ("sum", "max-min") else 1.0


class _Model:
    """What the MILP and the rate LP share: rates on some links, within capacities and up to needs."""

    served: Ints

    def __init__(self, problem: Problem, stage: Stage, links: Ints, may_serve: Bools, largest_share: float) -> None:
        self.problem, self.stage, self.links = problem, stage, links
        self.builder = MilpBuilder()
        self._largest = largest_share
        self._user = problem.network.link_user[links]
        self._value = problem.peak_value[links]
        self._demand = Need(problem.peak_rate[links], problem.network.min_rate * may_serve)
        self._level = Need(self._value, np.where(may_serve, stage.level, 0.0))
        rates_matter = stage.maximise not in ("count", "cost") or any(r.generation_rate.nnz for r in problem.rules)
        self._just_demands = problem.is_design and not rates_matter
        sizes = least_sizes(self._demand, self._user) if self._just_demands else None
        self.shares = Shares(self.builder, problem, links, (self._demand, self._level), largest_share, sizes)

    def _add_capacities(self, built: Ints | None = None) -> Ints:
        """C3: Σ y ≤ 1, or b, for each station."""
        stations = np.arange(self.problem.network.station_count)
        rows = design_rows.add_capacities(self.builder, "capacity", stations, built)
        self.builder.add(rows[self.shares.station], self.shares.columns, self.shares.size)
        return rows

    def _add_need(self, name: str, need: Need, lower: float = 0.0) -> Ints:
        """Σ y·(amount/need) − z ≥ `lower` for each user with such a need. Returns each user's row."""
        rows = self._user_rows(name, need.wanted > 0, lower=lower)
        self.builder.add(rows[self.shares.user], self.shares.columns, self.shares.coverage(need))
        self.builder.add(rows, self.served, -1)
        return rows

    def _add_demands(self) -> None:
        """C1: a served user receives its minimum rate."""
        self._add_need("demand", self._demand)

    def _add_level(self) -> None:
        """A served user's value reaches the floor or, under max-min, the share t of the scale."""
        if self.stage.maximise != "max-min":
            self._add_need("level", self._level)
            return
        self._lowest = self.builder.columns("lowest", _SINGLE, 0, self._largest)
        self.builder.add(self._add_need("level", self._level, lower=-1), self._lowest, -1)

    def _add_values(self, reach: Floats) -> Ints:
        """A row for each user that holds its value over its reach, with a minus sign, at or below 0."""
        rows = self._user_rows("value_sum", reach > 0, upper=0)
        values = self.shares.per_column(self._value)
        self.builder.add(rows[self.shares.user], self.shares.columns, -ratio(values, reach[self.shares.user]))
        return rows

    def _linear_costs(self) -> tuple[Ints, Floats]:
        if self.stage.maximise == "max-min":
            return self._lowest, np.array([-OBJECTIVE_SIZE])
        return self.shares.columns, -self.shares.per_column(self._value) / self.stage.unit

    def _user_rows(self, name: str, users: Bools, **sides: float) -> Ints:
        rows = np.full(len(users), NO_INDEX)
        rows[users] = self.builder.rows(name, np.flatnonzero(users), **sides)
        return rows


class RateModel(_Model):
    """LP (7): the rates of a given association. A log-sum gets only its value rows, and no costs."""

    def __init__(self, problem: Problem, stage: Stage, association: Association) -> None:
        # A rule may ask for a rate on a link that delivers nothing.
        links = np.flatnonzero(association.links & (problem.pure_enough if problem.rules else problem.peak_rate > 0))
        # The bound of a share, or of the level, must not bind: it would take the price that belongs to a station.
        super().__init__(problem, stage, links, association.served, largest_share=2.0)
        everyone = np.arange(problem.network.user_count)
        self.served = self.builder.columns("served", everyone, association.served, association.served)
        self.capacity_rows = self._add_capacities()
        self._add_demands()
        self._add_level()
        for rule in problem.rules:
            design_rows.add_rate_rule(self.builder, problem, rule, self.shares, association)
        if stage.maximise == "log-sum":
            self.reach = group_sum(self._user, self._value, len(everyone))
            self.value_rows = self._add_values(self.reach)
            self.milp = self.builder.build(self.served, 0.0)
        else:
            self.milp = self.builder.build(*self._linear_costs())


class Formulation(_Model):
    """The MILP of one stage."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        links = problem.candidate_links if stage.links is None else stage.links
        super().__init__(problem, stage, links, np.ones(problem.network.user_count, np.bool_), largest_share=1.0)
        self._add_decisions()
        self._add_capacities(self._built)
        self._add_demands()
        self._add_level()
        self._add_association()
        self._add_link_limits()
        self._add_served_count()
        self._add_exclusions()
        if problem.is_design:
            self._add_design()
        self.milp = self.builder.build(*self._costs())

    def association(self, values: Floats) -> Association:
        """The associated links and the served users in a solution."""
        served = values[self.served] > 0.5
        chosen = (values[self._associated] > 0.5) & served[self._user]
        return Association(mask_of(self.links[chosen], self.problem.network.link_count), served)

    def start(self, association: Association) -> Floats:
        """The integer columns of a known plan."""
        values = np.zeros(len(self.milp.cost))
        values[self._associated] = association.links[self.links]
        values[self.served] = association.served
        if self._built is not None:
            values[self._built] = self.problem.built(association.links)
        return values

    def _add_decisions(self) -> None:
        """z for each user, x for each link and, if it matters, b for each station."""
        problem = self.problem
        must_serve = not problem.drop_users
        everyone = np.arange(problem.network.user_count)
        whole = self.stage.link_model is not LinkModel.FRACTIONAL
        served = np.array([np.full(len(everyone), must_serve), problem.servable | must_serve])
        associated = np.array([np.zeros(len(self.links)), np.ones(len(self.links))])
        if (held := self.stage.held) is not None:
            served = np.where(held.users, held.association.served, served)
            associated = np.where(held.users[self._user], held.association.links[self.links], associated)
        self.served = self.builder.columns("served", everyone, served[0], served[1], whole)
        self._associated = self.builder.columns("associated", self.links, associated[0], associated[1], whole)
        self._built: Ints | None = None
        if design_rows.needs_built(problem):
            self._built = self.builder.columns("built", np.arange(problem.network.station_count), 0, 1, integer=True)

    def _add_association(self) -> None:
        """y ≤ x. Where only the demands matter, a user's one link carries all of its demand: y = x."""
        only_link = self._just_demands & (self.problem.limits.max_links[self.shares.user] == 1)
        fractional = self.stage.link_model is LinkModel.FRACTIONAL and self.problem.survive is None
        equal = only_link | fractional | self._whole_users()[self.shares.user]
        rows = self.builder.rows("needs_association", self.shares.network_link, np.where(equal, 0, -np.inf), 0)
        self.builder.add(rows, self.shares.columns, 1)
        self.builder.add(rows, self._associated[self.shares.link], -1)

    def _whole_users(self) -> Bools:
        whole = np.full(len(self.served), self.stage.link_model is LinkModel.WHOLE)
        return whole if self.stage.exact_users is None else whole & ~self.stage.exact_users

    def _add_link_limits(self) -> None:
        """C4: Σ x ≤ k·z for each user."""
        rows = self.builder.rows("link_limit", np.arange(len(self.served)), upper=0)
        links_of_user = np.bincount(self._user, minlength=len(rows))
        self.builder.add(rows[self._user], self._associated, 1)
        most = np.minimum(self.problem.limits.max_links, links_of_user)
        most = np.where(self._whole_users(), np.minimum(most, self.problem.fewest_links), most)
        self.builder.add(rows, self.served, -most)

    def _add_served_count(self) -> None:
        """Σ z is the count that an earlier stage reached."""
        if self.problem.drop_users and (count := self.stage.served_count) is not None:
            self.builder.add(self.builder.rows("served_count", _SINGLE, count, count), self.served, 1)

    def _add_exclusions(self) -> None:
        """A plan has a link that an excluded association lacks, or drops one of its users.

        In a design, fewer links or more users can be better too, so it need only differ.
        """
        for excluded in self.stage.excluded:
            had = excluded.links[self.links]
            to_add, to_drop = self._associated[~had], self.served[excluded.served]
            if self.problem.is_design:
                to_add, to_drop = np.r_[to_add, self.served[~excluded.served]], np.r_[to_drop, self._associated[had]]
            row = self.builder.rows("excluded", _SINGLE, lower=1 - len(to_drop))
            self.builder.add(row, to_add, 1)
            self.builder.add(row, to_drop, -1)

    def _add_design(self) -> None:
        builder, problem = self.builder, self.problem
        columns = design_rows.Columns(
            links=self.links, associated=self._associated, served=self.served, built=self._built
        )
        if self._built is not None and self.stage.link_model is LinkModel.EXACT:
            design_rows.add_building(builder, problem, columns)
        elif self._built is not None:
            design_rows.add_building_lightly(builder, problem, columns)
        if not self._just_demands:
            design_rows.add_cover(builder, problem, columns, self._associated)
        for rule in problem.rules:
            design_rows.add_rule(builder, rule, self.shares, columns)
        if problem.survive is not None:
            design_rows.add_standby(builder, problem, columns)
        for failure in self.stage.outages:
            design_rows.add_outage(builder, problem, failure, columns)

    def _costs(self) -> tuple[Ints, Floats]:
        if self.stage.maximise == "cost":
            assert self._built is not None
            costs = np.r_[self.problem.station_cost, self.problem.link_cost[self.links]]
            return np.r_[self._built, self._associated], np.minimum(
                costs, _DEAREST * self.stage.scale
            ) / self.stage.unit
        if self.stage.maximise == "count":
            thrift = self.shares.size * THRIFT / self.problem.network.station_count
            return np.r_[self.served, self.shares.columns], np.r_[np.full(len(self.served), -1.0), thrift]
        if self.stage.maximise == "log-sum":
            self._add_logarithms()
            return self.logs[self.logs != NO_INDEX], np.array([-1.0])
        return self._linear_costs()

    def _add_logarithms(self) -> None:
        """A column for each user's value over its reach, and one for its logarithm."""
        reach = self.problem.value_reach
        users = np.flatnonzero(reach > 0)
        log_reach = np.log(reach[users])
        self.amounts, self.logs = np.full((2, len(reach)), NO_INDEX)
        self.amounts[users] = self.builder.columns("value", users, 0, 1)
        self.logs[users] = self.builder.columns(
            "log_value", users, np.minimum(log_reach, 0) - _LOG_RANGE, np.maximum(log_reach, 0)
        )
        self.builder.add(self._add_values(reach)[users], self.amounts[users], 1)
        first = Tangents(np.repeat(users, len(_FIRST_TANGENTS)), np.outer(reach[users], _FIRST_TANGENTS).ravel())
        for tangents in (first, *self.stage.tangents):
            self._add_tangents(tangents)

    def _add_tangents(self, tangents: Tangents) -> None:
        """log ≤ (ln a − 1)·z + value/a at each point a. For a user who is not served, that is log ≤ 0."""
        users, points = tangents.users, tangents.points
        rows = self.builder.rows("tangent", users, upper=0)
        self.builder.add(rows, self.logs[users], 1)
        self.builder.add(rows, self.served[users], 1 - np.log(points))
        self.builder.add(rows, self.amounts[users], -self.problem.value_reach[users] / points)
