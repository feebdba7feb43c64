"""The columns that hold routes' rates, as shares of their stations' capacities.

Engines accept x = 1e-9 as zero. On a route that could supply a billion times its demand's need, such a
sliver would meet the need without an association. So no coefficient exceeds `_STEP`, and such a route
has further columns for finer shares, each `_STEP` times smaller than the last and bounded by x itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.conditions import Condition
from qnetfw.model.routes import Routes

_STEP_DIGITS = 4
_STEP = 10.0**_STEP_DIGITS
_NOISE = 1e-14
"""A column below this holds only rounding errors."""


@dataclass(frozen=True, eq=False)
class Shares:
    """For each of the `columns`, its `route`, and the `size` of the share that 1 stands for."""

    columns: Ints
    route: Ints
    size: Floats
    only_needs: bool = False

    @classmethod
    def up_to_need(cls, builder: MilpBuilder, condition: Condition, routes: Ints) -> "Shares":
        """For when only the needs matter: a route's one column stands for the need, or else for the whole station."""
        columns = builder.columns(f"{condition.name}carried", routes, 0, 1)
        return cls(columns, routes, np.minimum(condition.least_shares(routes), 1), only_needs=True)

    @classmethod
    def ever_finer(
        cls, builder: MilpBuilder, conditions: Sequence[Condition], routes: Ints, size: Floats, most: float
    ) -> "Shares":
        """A column for up to `most` times each route's `size`, and as many finer ones as the needs call for."""
        surplus = np.max([condition.covers(routes) for condition in conditions], axis=0)
        blocks = [(builder.columns("share", routes, 0, most), routes, size)]
        while (finer := surplus * size > _STEP).any():
            routes, surplus, size = routes[finer], surplus[finer], size[finer] / _STEP
            blocks.append((builder.columns(f"share_e{_STEP_DIGITS * len(blocks)}", routes, 0, 1), routes, size))
        columns, route, size = map(np.concatenate, zip(*blocks, strict=True))
        return cls(columns, route, size)

    def per_column(self, of_route: Floats) -> Floats:
        """What each column gives at 1, from what each route gives with a whole station."""
        return np.asarray(of_route[self.route] * self.size)

    def coverage(self, condition: Condition) -> Floats:
        """How many times over each column, at 1, meets its demand's need."""
        return np.asarray(np.minimum(condition.covers(self.route) * self.size, _STEP))

    def rates(self, routes: Routes, values: Floats) -> Floats:
        """Every route's generation rate in a solution."""
        held = values[self.columns]
        share = np.where(held > _NOISE, held, 0) * self.size
        return group_sum(self.route, share * routes.capacity[routes.station[self.route]], len(routes))
