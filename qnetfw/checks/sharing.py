"""Whether given links can meet some demands together in one condition, and with which shares of the stations."""

from collections.abc import Sequence

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import column_values, new_highs, run_lp
from qnetfw.engines.milp import Milp, MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_sum, spread
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import TOLERANCE

FULL = 1 + 2 * TOLERANCE
"""A checked plan may fall short of a demand, and exceed a capacity, by the tolerance each."""
LP_ERROR = 1e-7
THRIFT = 0.1
"""The most that a model's cost gains from its preference for light links. A demand is worth 1."""


def solve_lp(lp: Milp) -> Floats | None:
    """The solution of a small LP, if it has one."""
    highs = new_highs(lp, presolve="off")
    return column_values(highs) if run_lp(highs, Deadline(None)) == "solved" else None


def sharing_model(must: Bools, demand: Ints, station: Ints, share: Floats, room: Floats, burden: Floats) -> Milp:
    """The most demands that can be met, with all that `must` be, and then the least `burden` on the links' shares.

    The first columns are the demands. Each link has one that stands for its demand's need, or else its whole station.
    """
    builder, size, demands = MilpBuilder(), np.minimum(share, 1), np.arange(len(must))
    served = builder.columns("served", demands, must, 1)
    carried = builder.columns("carried", demand, 0, FULL)
    stations, at = np.unique(station, return_inverse=True)
    builder.add(builder.rows("capacity", stations, upper=room[stations])[at], carried, size)
    needs = builder.rows("need", demands, lower=0)
    builder.add(needs[demand], carried, size / share)
    builder.add(needs, served, -1)
    cost = size * burden
    cost *= THRIFT / (FULL * cost.sum() or 1)
    return builder.build(np.r_[served, carried], np.r_[np.full(len(must), -1.0), cost])


class Sharing:
    """Those of some routes that supply something in a condition. Here they are numbered from 0."""

    def __init__(self, condition: Condition, routes: Ints) -> None:
        every = condition.routes
        self._has_need, self._stations = condition.need > 0, every.station_count
        routes = routes[(condition.peak_of(routes) > 0) & self._has_need[every.demand[routes]]]
        self._station, self._demand = every.station[routes], every.demand[routes]
        self._share = condition.least_shares(routes)
        self._possible = self._met_by(np.full(len(routes), FULL))

    def lightest(self, demands: Bools) -> Floats | None:
        """The least shares in all that meet these demands, if any do."""
        demands = demands & self._has_need
        if (demands & ~self._possible).any():
            return None
        own = np.flatnonzero(demands[self._demand])
        best = own[group_best(self._demand[own], -self._share[own], len(demands))]
        shares = spread(best, self._share[best], len(self._share))
        return shares if (self.loads(shares) <= FULL).all() else self._solve(demands, demands & False)

    def fullest(self, groups: Sequence[Bools]) -> Bools:
        """Demands that checked shares meet together: as many as can be found of each group in turn."""
        chosen: Bools = np.logical_or.reduce(groups) & self._possible
        if (shares := self.lightest(chosen)) is None:
            chosen = chosen & False
            for group in groups:
                chosen = self._with_most_of(chosen, group & self._possible)
            shares = self.lightest(chosen)
        is_sound = shares is not None and (self.loads(shares) <= FULL + LP_ERROR).all()
        return chosen & self._met_by(shares if shares is not None and is_sound else 0 * self._share)

    def loads(self, shares: Floats) -> Floats:
        """The share of each station that is taken."""
        return group_sum(self._station, shares, self._stations)

    def _met_by(self, shares: Floats, part: float = 1 - LP_ERROR) -> Bools:
        return (group_sum(self._demand, shares / self._share, len(self._has_need)) >= part) | ~self._has_need

    def _with_most_of(self, chosen: Bools, waiting: Bools) -> Bools:
        """An LP meets all but a few in full or not at all. Those few make way for the others."""
        if self.lightest(chosen | waiting) is not None:
            return chosen | waiting
        chosen, waiting = chosen | (waiting & ~self._has_need), waiting & self._has_need
        while (shares := self._solve(chosen & self._has_need, waiting)) is not None:
            if not (met := waiting & self._met_by(shares, 1 - LP_ERROR / 100)).any():
                break
            chosen, waiting = chosen | met, waiting & ~self._met_by(shares, LP_ERROR)
        return chosen

    def _solve(self, must: Bools, may: Bools) -> Floats | None:
        """A demand that must be met and has one link takes its share of that. An LP has the others."""
        fixed = must & (np.bincount(self._demand, minlength=len(must)) == 1)
        shares: Floats = self._share * fixed[self._demand]
        if ((room := FULL - self.loads(shares)) < 0).any():
            return None
        if not len(links := np.flatnonzero(((must | may) & ~fixed)[self._demand])):
            return shares
        demands, demand = np.unique(self._demand[links], return_inverse=True)
        share = self._share[links]
        values = solve_lp(sharing_model(must[demands], demand, self._station[links], share, room, np.ones(len(links))))
        if values is None:
            return None
        shares[links] = values[len(demands) :].clip(0) * np.minimum(share, 1)
        return shares
