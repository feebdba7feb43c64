"""What every program on a model's rates has: shares of the stations, within capacities and up to the needs.

A route's rate is a share y of its station's capacity. Every row is scaled to a right-hand side of 1 and the objective
to about 100, and minimised: in physical units, engines call plans optimal that are not.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.checks.traffic import Leases, add_flows
from qnetfw.engines.milp import Milp, MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, distinct, mask_of, ratio
from qnetfw.model.conditions import Condition, Failure, Shortage
from qnetfw.model.forms import LEVEL, Form
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.rows import Constraint
from qnetfw.solving.milp.rule_rows import Terms, add_rule_rows
from qnetfw.solving.milp.shares import Shares

NO_INDEX = -1
"""Stands for the row or column that a demand does not have."""
SINGLE = np.zeros(1, np.intp)
"""What a block of one row or column stands for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage:
    """One optimisation of a sequence, with what the earlier ones settled."""

    form: Form
    scale: float = 1.0
    """The size of the score. For a total, a level or a cost, it is a bound that is not far off."""
    served_count: int | None = None
    floor: float = 0.0
    """The least level of a served demand."""
    tangents: tuple[Floats, ...] = ()
    """Each has a value for every demand, at which a tangent bounds its utility. 0 stands for none."""
    excluded: tuple[Candidate, ...] = ()
    """Associations that the rate LP has dealt with."""
    failures: tuple[Failure | Shortage, ...] = ()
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
    _leased: Ints | None = None

    def __init__(self, model: Model, stage: Stage, routes: Ints, may_serve: Bools) -> None:
        super().__init__()
        self.model, self.stage, self.routes, self._may_serve = model, stage, routes, may_serve
        self.scale, self.unit = stage.scale, stage.form.unit(model, stage.scale)
        """The score is −`unit` times the program's cost."""
        self._level = LEVEL.condition(model, stage.level)
        self._gains: list[tuple[Ints, Floats]] = []

    def gain(self, columns: Ints, amounts: ArrayLike) -> None:
        """Add to the score."""
        self._gains.append((columns, np.broadcast_to(amounts, len(columns))))

    def gain_by_share(self, of_route: Floats) -> None:
        """Gain this much from each route that has its whole station."""
        self.gain(self.shares.columns, self.shares.per_column(of_route))

    def gain_by_building(self, of_station: Floats, of_link: Floats, of_fibre: Floats) -> None:
        """Gain this much from each built station, associated link and leased fibre, where those are decisions."""

    def gain_utility(self) -> None:
        """Add a row for each demand that holds its value over its reach, with a minus sign, at or below 0."""
        routes, reach = self.model.routes, self.model.value_reach
        self.value_rows = self._demand_rows("value_sum", self._may_serve & (reach > 0), upper=0)
        demand = routes.demand[self.shares.route]
        value = ratio(self.shares.per_column(routes.value), reach[demand])
        self.add(self.value_rows[demand], self.shares.columns, -value)

    def add_levels(self, lower: float) -> Ints:
        """A served demand's value, over the stage's level, is at least 1 + `lower`. Returns each demand's row."""
        self.level_rows = self._add_needs("level", self._level, self.shares, self._may_serve, lower)
        return self.level_rows

    def _add_normal_running(self, only_needs: bool) -> None:
        """C1 and C3, and the floor."""
        normal = self.model.normal
        if only_needs:
            self.shares = Shares.up_to_need(self, normal, self.routes)
        else:
            size = self.model.most_share(self.routes)
            self.shares = Shares.ever_finer(self, (normal, self._level), self.routes, size, self.largest_share)
        self.normal_rows = self._add_condition(normal, self.shares, self._may_serve)
        if self.stage.floor:
            self.add_levels(lower=0)

    def _add_condition(self, condition: Condition, shares: Shares, demands: Bools, lower: float = 0.0) -> ConditionRows:
        """Σ y ≤ 1, or b, for each station; and these demands get 1 + `lower` times their need if served."""
        time = condition.time_of(shares.route)
        stations, station = distinct(time.station, self.model.routes.station_count)
        rows = self.rows(f"{condition.name}capacity", stations, upper=self._built is None)
        self.add(rows[station], shares.columns[time.place], shares.size[time.place] * time.part)
        useful = condition.need if shares.only_needs else np.full(len(demands), np.inf)
        leases = None if self._leased is None else Leases(self._leased, useful)
        add_flows(self, condition, shares.route, shares.columns, shares.size, leases=leases)
        if self._built is not None:
            self.add(rows, self._built[stations], -1)
        needs = self._add_needs(f"{condition.name}demand", condition, shares, demands, lower)
        return ConditionRows(stations, rows, needs)

    def _add_needs(self, name: str, condition: Condition, shares: Shares, demands: Bools, lower: float = 0.0) -> Ints:
        """Σ y·(peak/need) − z ≥ `lower` for each of these demands that has a need."""
        rows = self._demand_rows(name, demands & (condition.need > 0), lower=lower)
        self.add(rows[self.model.routes.demand[shares.route]], shares.columns, shares.coverage(condition))
        self.add(rows, self.served, -1)
        return rows

    def _demand_rows(self, name: str, demands: Bools, **sides: float) -> Ints:
        rows = np.full(len(demands), NO_INDEX)
        rows[demands] = self.rows(name, np.flatnonzero(demands), **sides)
        return rows

    def _rate_terms(self, rule: Constraint) -> Terms:
        routes, shares = self.model.routes, self.shares
        links, link_rates = routes.links[shares.route].T, routes.link_rates[shares.route].T
        of_links = [rule.generation_rate[:, each].multiply(rate) for each, rate in zip(links, link_rates, strict=True)]
        entries = sum(of_links[1:], start=of_links[0]).tocoo()
        per_column = shares.size * routes.capacity[routes.station[shares.route]]
        return Terms.of(entries.row, shares.columns[entries.col], entries.data * per_column[entries.col], whole=False)

    def _finished(self) -> Milp:
        self.stage.form.write(self)
        columns, amounts = map(np.concatenate, zip((SINGLE[:0], np.empty(0)), *self._gains, strict=True))
        return self.build(columns, -amounts / self.unit)


class RateProgram(Program):
    """LP (7): the rates of a given association. Utilities get only their value rows."""

    largest_share = 2.0
    """The bound of a share, or of the level, must not bind: it would take the price that belongs to a station."""

    def __init__(self, model: Model, stage: Stage, association: Candidate) -> None:
        routes, served = model.routes.open_to(association), association.served
        delivers = model.normal.peak[routes] + model.routes.value[routes] > 0
        may_carry = model.routes.pure[routes] if model.rules else delivers  # A rule may ask for a rate on any link.
        super().__init__(model, stage, routes[may_carry], served)
        self.served = self.columns("served", np.arange(len(served)), served, served)
        self._add_normal_running(only_needs=False)
        for rule in [rule for rule in model.rules if rule.generation_rate.nnz]:
            taken = rule.activity(model.on_links(replace(association, rate=np.zeros(len(model.routes)))))
            terms = self._rate_terms(rule)
            unlimited = np.where(mask_of(terms.row, len(rule)), 0, np.inf)
            add_rule_rows(self, rule.name, terms, rule.lower - taken - unlimited, rule.upper - taken + unlimited)
        self.milp = self._finished()
