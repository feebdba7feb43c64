"""Whether given links can meet some demands together in one condition, and with which shares of the stations."""

from collections.abc import Callable, Sequence

import numpy as np

from qnetfw.checks.traffic import add_flows, carry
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


def sharing_model(condition: Condition, routes: Ints, must: Bools, room: Floats, burden: Floats, whole: bool) -> Milp:
    """The most of these routes' demands that can be met, with all that `must` be; then the least `burden` on shares.

    The first columns are those demands, which may have to be `whole`. Each route then has one that stands for its
    demand's need, or else for its whole station.
    """
    builder, share, time = MilpBuilder(), condition.least_shares(routes), condition.time_of(routes)
    size, (demands, demand) = np.minimum(share, 1), np.unique(condition.routes.demand[routes], return_inverse=True)
    served = builder.columns("served", demands, must[demands], 1, integer=whole)
    carried = builder.columns("carried", routes, 0, FULL)
    stations, at = np.unique(time.station, return_inverse=True)
    capacities = builder.rows("capacity", stations, upper=room[stations])
    builder.add(capacities[at], carried[time.place], size[time.place] * time.part)
    needs = builder.rows("need", demands, lower=0)
    builder.add(needs[demand], carried, size / share)
    builder.add(needs, served, -1)
    add_flows(builder, condition, routes, carried, size, FULL)
    cost = size * group_sum(time.place, time.part * burden[time.station], len(routes))
    cost *= THRIFT / (FULL * cost.sum() or 1)
    return builder.build(np.r_[served, carried], np.r_[np.full(len(demands), -1.0), cost])


class Sharing:
    """Those of some routes that supply something in a condition. Shares are given for these `routes`."""

    def __init__(self, condition: Condition, routes: Ints) -> None:
        self._condition, self._has_need = condition, condition.need > 0
        self.routes = routes[(condition.peak_of(routes) > 0) & self._has_need[condition.routes.demand[routes]]]
        self._demand, self._share = condition.routes.demand[self.routes], condition.least_shares(self.routes)
        self.possible = self._met_by(np.full(len(self.routes), FULL))
        """The demands that could be met if each route had its whole station."""

    def lightest(self, demands: Bools) -> Floats | None:
        """The least shares in all that meet these demands, if any do."""
        demands = demands & self._has_need
        if (demands & ~self.possible).any():
            return None
        own = np.flatnonzero(demands[self._demand])
        time = self._condition.time_of(self.routes[own])
        taken = self._share[own] * group_sum(time.place, time.part, len(own))
        best = own[group_best(self._demand[own], -taken, len(demands))]
        shares = spread(best, self._share[best], len(self._share))
        return shares if self._fits(shares, FULL) else self._solve(demands, demands & False)

    def fullest(self, groups: Sequence[Bools]) -> Bools:
        """Demands that checked shares meet together: as many as can be found of each group in turn."""
        chosen: Bools = np.logical_or.reduce(groups) & self.possible
        if (shares := self.lightest(chosen)) is None:
            chosen = chosen & False
            for group in groups:
                chosen = self._with_most_of(chosen, group & self.possible)
            shares = self.lightest(chosen)
        is_sound = shares is not None and self._fits(shares, FULL + LP_ERROR)
        return chosen & self._met_by(shares if shares is not None and is_sound else 0 * self._share)

    def most_met(self, demands: Bools, solve: Callable[[Milp], Floats | None]) -> int | None:
        """How many of these demands can be met together, if `solve` proves it."""
        wanted = demands & self.possible
        if self.lightest(wanted) is not None:
            return int(wanted.sum())
        routes, stations = self.routes[wanted[self._demand]], np.ones(self._condition.routes.station_count)
        values = solve(sharing_model(self._condition, routes, wanted & False, FULL * stations, stations, whole=True))
        in_model = np.count_nonzero(wanted & self._has_need)
        return None if values is None else int(wanted.sum() - (values[:in_model] < 0.5).sum())

    def loads(self, shares: Floats) -> Floats:
        """The share of each station that is taken."""
        return self._condition.loads(self.routes, shares)

    def _fits(self, shares: Floats, most: float) -> bool:
        return bool((self.loads(shares) <= most).all()) and carry(self._condition, self.routes, shares) is not None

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
        """A demand that must be met, and has one route at one station, takes its share. An LP has the others."""
        fixed = must & (np.bincount(self._demand, minlength=len(must)) == 1) & (self._condition.fibres is None)
        shares: Floats = self._share * fixed[self._demand]
        if ((room := FULL - self.loads(shares)) < 0).any():
            return None
        if not len(free := np.flatnonzero(((must | may) & ~fixed)[self._demand])):
            return shares
        model = sharing_model(self._condition, self.routes[free], must, room, np.ones(len(room)), whole=False)
        if (values := solve_lp(model)) is None:
            return None
        carried = values[len(np.unique(self._demand[free])) :][: len(free)]
        shares[free] = carried.clip(0) * np.minimum(self._share[free], 1)
        return shares
