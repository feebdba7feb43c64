"""Eq. 6 as a MILP, for every objective and every engine.

C2 only removes links. A link's rate is a share y of its station's capacity, with y ≤ x. Every row is
scaled to a right-hand side of 1 and the objective to about 100, and minimised: in physical units,
engines call plans optimal that are not.

Engines accept x = 1e-9 as zero. On a link that could deliver a billion times its user's demand, such a
sliver would meet the demand without an association. So no coefficient exceeds `_STEP`, and such a link
has further columns for finer shares, each `_STEP` times smaller than the last and bounded by x itself.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum
from qnetfw.model.problem import Problem

Aim = Literal["count", "sum", "max-min", "log-sum"]

OBJECTIVE_SIZE = 100.0
THRIFT = 0.01
"""The most that a count's cost gains from its preference for plans that use little capacity."""

_STEP = 1e4
_FIRST_TANGENTS = np.geomspace(1, 1e-3, 25)
_ONE = np.zeros(1, np.intp)


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage:
    """One optimisation of a lexicographic sequence, with what the earlier ones settled."""

    aim: Aim
    scale: float = 1.0
    """For a sum or max-min, an upper bound on the objective that is not far above it."""
    served_count: int | None = None
    level: float = 0.0
    """A floor under every served user's value."""
    tangents: list[tuple[Ints, Floats]] = field(default_factory=list)
    """For a log-sum: users, and values at which a tangent bounds their logarithm."""
    refuted: list[tuple[Bools, Bools]] = field(default_factory=list)
    """Associations and served users that passed an engine's tolerances, but not the rate LP."""


class Formulation:
    """The MILP of one stage. With `fixed` associated links and served users, it is the rate LP (7)."""

    def __init__(self, problem: Problem, stage: Stage, fixed: tuple[Bools, Bools] | None = None) -> None:
        network = problem.network
        self.problem, self.builder, self._stage = problem, MilpBuilder(), stage
        self.links = problem.usable_links if fixed is None else np.flatnonzero(fixed[0])
        self._user = network.link_user[self.links]
        self._value = problem.peak_value[self.links]
        everyone = np.arange(network.user_count)
        may_serve = problem.servable if fixed is None else fixed[1]
        must_serve = not problem.drop_users if fixed is None else fixed[1]

        needs = {"demand": (problem.peak_rate[self.links], network.min_rate)}
        if stage.level > 0 or stage.aim == "max-min":
            needs["level"] = (self._value, np.full(network.user_count, stage.level or stage.scale))
        self._add_shares([(amount, need[self._user]) for amount, need in needs.values()])
        self.served = self.builder.columns("served", everyone, must_serve, may_serve | must_serve, fixed is None)
        self.capacity_rows = self.builder.rows("capacity", np.arange(network.station_count), upper=1)
        station = network.link_station[self.links[self._link]]
        self.builder.add(self.capacity_rows[station], self.shares, self._size)
        for name, (amount, need) in needs.items():
            self._add_need(name, amount, need)
        if fixed is None:
            self._add_association()
        self.milp = self.builder.build(*self._objective(fixed is not None))

    @property
    def unit(self) -> float:
        """The objective in physical units is −`unit` times the cost."""
        return self._stage.scale / OBJECTIVE_SIZE if self._stage.aim in ("sum", "max-min") else 1.0

    def share_values(self) -> Floats:
        """The value that each share column delivers at 1."""
        return self._value[self._link] * self._size

    def rates(self, values: Floats) -> Floats:
        """Each link's generation rate in a solution."""
        network = self.problem.network
        shares = np.where(values[self.shares] > 1e-14, values[self.shares], 0) * self._size
        share = group_sum(self.links[self._link], shares, network.link_count)
        return share * network.capacity[network.link_station]

    def decisions(self, values: Floats) -> tuple[Bools, Bools]:
        """The associated links and the served users in a solution."""
        associated = np.zeros(self.problem.network.link_count, np.bool_)
        served = values[self.served] > 0.5
        associated[self.links] = (values[self._associated] > 0.5) & served[self._user]
        return associated, served

    def start(self, associated: Bools, served: Bools) -> Floats:
        """The integer columns of a known plan."""
        values = np.zeros(len(self.milp.cost))
        values[self._associated], values[self.served] = associated[self.links], served
        return values

    def _add_shares(self, needs: list[tuple[Floats, Floats]]) -> None:
        surplus = np.max([_ratio(amount, need) for amount, need in needs], axis=0)
        self._link, self._size = np.arange(len(self.links)), np.ones(len(self.links))
        blocks, size = [self.builder.columns("share", self.links, 0, 1)], 1.0
        while len(finer := np.flatnonzero(surplus * size > _STEP)):
            size /= _STEP
            blocks.append(self.builder.columns(f"share_e{4 * len(blocks)}", self.links[finer], 0, 1))
            self._link, self._size = np.r_[self._link, finer], np.r_[self._size, np.full(len(finer), size)]
        self.shares = np.concatenate(blocks)

    def _add_need(self, name: str, amount: Floats, need: Floats) -> None:
        """Rows that give each served user `need`, or for max-min the share of it that is maximised."""
        builder, users = self.builder, np.flatnonzero(need > 0)
        rising = name == "level" and self._stage.aim == "max-min"
        row = np.full(len(need), -1)
        row[users] = builder.rows(name, users, lower=-1 if rising else 0)
        surplus = _ratio(amount, need[self._user])[self._link] * self._size
        builder.add(row[self._user[self._link]], self.shares, np.minimum(surplus, _STEP))
        builder.add(row, self.served, -1)
        if rising:
            self.lowest = builder.columns("lowest", _ONE, 0, 1)
            builder.add(row, self.lowest, -1)

    def _add_association(self) -> None:
        problem, builder = self.problem, self.builder
        self._associated = builder.columns("associated", self.links, 0, 1, integer=True)
        rows = builder.rows("needs_association", self.links[self._link], upper=0)
        builder.add(rows, self.shares, 1)
        builder.add(rows, self._associated[self._link], -1)
        rows = builder.rows("link_limit", np.arange(problem.network.user_count), upper=0)
        builder.add(rows[self._user], self._associated, 1)
        links = np.bincount(self._user, minlength=len(rows))
        builder.add(rows, self.served, -np.minimum(problem.limits.max_links, links))
        if problem.drop_users and (count := self._stage.served_count) is not None:
            builder.add(builder.rows("served_count", _ONE, count, count), self.served, 1)
        for associated, served in self._stage.refuted:
            row = builder.rows("refuted", _ONE, lower=1 - served.sum())
            builder.add(row, self._associated[~associated[self.links]], 1)
            builder.add(row, self.served[served], -1)

    def _objective(self, fixed: bool) -> tuple[Ints, Floats]:
        aim = self._stage.aim
        if aim == "count":
            thrift = self._size * THRIFT / self.problem.network.station_count
            return np.r_[self.served, self.shares], np.r_[np.full(len(self.served), -1.0), thrift]
        if aim == "sum":
            return self.shares, -self.share_values() / self.unit
        if aim == "max-min":
            return self.lowest, np.array([-OBJECTIVE_SIZE])
        self._add_logarithms(fixed)
        return self.logs[self.logs >= 0], np.array([-1.0])

    def _add_logarithms(self, fixed: bool) -> None:
        """Bound each user's logarithm by tangents, which are zero for a user who is not served."""
        builder, count = self.builder, self.problem.network.user_count
        self.reach = group_sum(self._user, self._value, count) if fixed else self.problem.value_reach
        users = np.flatnonzero(self.reach > 0)
        self.amounts, self.logs, row = np.full((3, count), -1)
        log_reach = np.log(self.reach[users])
        self.amounts[users] = builder.columns("value", users, 0, 1)
        self.logs[users] = builder.columns("log_value", users, np.minimum(log_reach, 0) - 50, log_reach.clip(0))
        row[users] = builder.rows("value_sum", users, upper=0)
        builder.add(row[users], self.amounts[users], 1)
        owner = self._user[self._link]
        builder.add(row[owner], self.shares, -_ratio(self.share_values(), self.reach[owner]))
        first = np.repeat(users, len(_FIRST_TANGENTS)), np.outer(self.reach[users], _FIRST_TANGENTS).ravel()
        for touching, points in (first, *self._stage.tangents):
            columns, coefficients = self.tangent_rows(touching, points)
            builder.add(builder.rows("tangent", touching, upper=0).repeat(3), columns.ravel(), coefficients.ravel())

    def tangent_rows(self, users: Ints, points: Floats) -> tuple[Ints, Floats]:
        """Three columns and coefficients for each row log ≤ (ln a − 1)·served + value/a."""
        columns = np.column_stack([self.logs[users], self.served[users], self.amounts[users]])
        return columns, np.column_stack([np.ones(len(users)), 1 - np.log(points), -self.reach[users] / points])


def _ratio(amount: Floats, need: Floats) -> Floats:
    """amount/need, and 0 where nothing is needed."""
    with np.errstate(over="ignore"):
        return np.minimum(amount / np.where(need > 0, need, np.inf), 1e300)
