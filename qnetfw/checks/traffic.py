"""Key between stations: whether the backbone can carry it, on which paths, and the rows that say so in a program.

No flow belongs to a pair. Paths are found for each two stations, and a program has a flow for each source station.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import add_rows, column_values, new_highs, row_prices, run_lp
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints, group_max, group_sum, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.fibres import Fibres
from qnetfw.model.plan import TOLERANCE

_FULL = 1 + 3 * TOLERANCE
"""Sharing a station out may take a fibre to twice the tolerance."""
_HOP = 1e-7
"""What a hop costs beside an overload of 1, so that paths are short."""
_UNUSED = 1e-9
_LARGEST_FLOW, _LARGEST_KEY = 1e3, 1e12
"""The most that a flow's column and a route's column stand for, in typical fibres. Engines refuse entries of 1e15."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """For each two stations that exchange key, its paths, each with its share of that key; and the fibres' loads."""

    paths: dict[tuple[int, int], list[tuple[list[int], float]]]
    loads: Floats


def carry(condition: Condition, routes: Ints, shares: Floats, wanted: bool = False) -> Traffic | None:
    """Paths within the fibres' capacities for what these routes supply, if there are any.

    Where no fibre could fill up, they are left out unless they are `wanted`.
    """
    fibres, every = condition.fibres, condition.routes
    if fibres is None or every.far_station is None:
        return Traffic({}, np.empty(0))
    near, far, amount = every.station[routes], every.far_station[routes], shares * condition.peak_of(routes)
    crossing = (near != far) & (amount > 0)
    ends, which = np.unique(near[crossing] * fibres.stations + far[crossing], return_inverse=True)
    amount = group_sum(which, amount[crossing], len(ends))
    if (fibres.component[near[crossing]] != fibres.component[far[crossing]]).any():
        return None
    if not len(ends) or (not wanted and amount.sum() <= fibres.backbone.capacity[fibres.working].min()):
        return Traffic({}, np.zeros(len(fibres.working)))
    return _PathLp(fibres, *np.divmod(ends, fibres.stations), amount).solve()


class _PathLp:
    """Minimises the worst overload. A path enters when the fibres' prices make it the shortest."""

    def __init__(self, fibres: Fibres, source: Ints, target: Ints, amount: Floats) -> None:
        self._fibres, self._source, self._target, self._amount = fibres, source, target, amount
        self._per_unit = 1 / np.where(fibres.working, fibres.backbone.capacity, np.inf)
        self._columns: dict[tuple[int, ...], tuple[int, list[int]]] = {}
        """For each path, the stations' entry that it is for, and its fibres."""

    def solve(self) -> Traffic | None:
        entries, fibres = len(self._amount), len(self._per_unit)
        new = self._shortest(np.full(fibres, _HOP), np.full(entries, math.inf))
        if (traffic := self._traffic(np.ones(entries))) is not None:
            return traffic
        highs = new_highs(presolve="off")
        add_rows(highs, np.r_[np.full(fibres, -math.inf), np.ones(entries)], np.ones(fibres + entries))
        highs.addCol(1.0, 0.0, math.inf, fibres, np.arange(fibres), np.full(fibres, -1.0))
        while new:
            for entry, along in new:
                values = np.r_[self._amount[entry] * self._per_unit[along], 1]
                highs.addCol(
                    _HOP * len(along) / entries, 0.0, math.inf, len(values), np.r_[along, fibres + entry], values
                )
            if run_lp(highs, Deadline(None)) != "solved":
                return None
            if (traffic := self._traffic(column_values(highs)[1:])) is not None:
                return traffic
            prices = row_prices(highs)
            new = self._shortest(prices[:fibres].clip(0) * self._per_unit, -prices[fibres:] / self._amount)
        return None

    def _shortest(self, price: Floats, worth: Floats) -> list[tuple[int, list[int]]]:
        """The new paths that cost less than their entry's worth."""
        sources, row = np.unique(self._source, return_inverse=True)
        distance, before = self._fibres.distances(price + _HOP * _HOP * price.max() + np.finfo(float).tiny, sources)
        new = []
        for entry in np.flatnonzero(distance[row, self._target] < worth).tolist():
            path = self._fibres.path(before[row[entry]], int(self._target[entry]))
            if tuple(path) not in self._columns:
                self._columns[tuple(path)] = entry, self._fibres.along(path)
                new.append(self._columns[tuple(path)])
        return new

    def _traffic(self, shares: Floats) -> Traffic | None:
        """That of these shares of the paths, if it fits."""
        traffic = Traffic({}, np.zeros(len(self._per_unit)))
        for (path, (entry, along)), share in zip(self._columns.items(), shares.tolist(), strict=True):
            if share > _UNUSED:
                traffic.paths.setdefault((path[0], path[-1]), []).append((list(path), share))
                traffic.loads[along] += share * self._amount[entry]
        return traffic if (traffic.loads * self._per_unit <= _FULL).all() else None


@dataclass(frozen=True, eq=False)
class Leases:
    """A program's column for each fibre, and the `most` key that each demand could have a use for."""

    columns: Ints
    most: Floats


def add_flows(
    builder: MilpBuilder,
    condition: Condition,
    routes: Ints,
    columns: Ints,
    size: Floats,
    room: float = 1,
    leases: Leases | None = None,
) -> None:
    """The key that these columns send between stations flows over the fibres, within `room` times their capacities."""
    fibres, every = condition.fibres, condition.routes
    if fibres is None or every.far_station is None or not (fibres.may_fill or leases):
        return
    backbone, name = fibres.backbone, condition.name
    group = fibres.joined_by(fibres.working & np.isinf(backbone.capacity) & (leases is None))
    node = np.unique(group, return_index=True)[1][group]  # Stations that endless fibres join count as their first.
    a, b, near, far = node[backbone.a], node[backbone.b], node[every.station[routes]], node[every.far_station[routes]]
    crossing = near != far
    if not len(limited := np.flatnonzero(fibres.working & (a != b))) or not crossing.any():
        return
    key = (size * condition.peak_of(routes))[crossing]
    (sources, source), nodes = np.unique(near[crossing], return_inverse=True), np.union1d(a[limited], b[limited])
    sent = np.full(len(sources), np.inf) if leases is None else _most_sent(condition, routes[crossing], source, leases)
    row, place = np.nonzero(fibres.component[sources, None] == fibres.component[a[limited]])
    fibre = limited[place]
    most = np.minimum(backbone.capacity[fibre], sent[row])
    unit = max(float(np.median(most)), key.max() / _LARGEST_KEY) or 1.0
    balance = np.full((len(sources), fibres.stations), -1)
    origin, at = np.nonzero((fibres.component[sources, None] == fibres.component[nodes]) & (sources[:, None] != nodes))
    balance[origin, nodes[at]] = builder.rows(f"{name}key_arrives", sources[origin] * fibres.stations + nodes[at], 0)
    builder.add(balance[source, far[crossing]], columns[crossing], -key / unit)
    capacity, flow, which = (
        builder.rows(f"{name}fibre", limited, upper=room),
        np.minimum(most, _LARGEST_FLOW * unit),
        sources[row] * len(a) + fibre,
    )
    needs_lease = np.full(len(fibre), -1)
    if leases is not None:
        needs_lease = builder.rows(f"{name}flow_needs_lease", which, upper=0)
        builder.add(needs_lease, leases.columns[fibre], -1)
    for way, start, end in (("flow", a, b), ("flow_back", b, a)):
        flows = builder.columns(name + way, which, 0, 2 * room * ratio(most, flow))
        builder.add(balance[row, end[fibre]], flows, flow / unit)
        builder.add(balance[row, start[fibre]], flows, -flow / unit)
        builder.add(capacity[place], flows, flow / backbone.capacity[fibre])
        builder.add(needs_lease, flows, ratio(flow, most))


def _most_sent(condition: Condition, routes: Ints, source: Ints, leases: Leases) -> Floats:
    """The most key that each source need send: no more than its time gives, nor than its demands have a use for."""
    sources, demands = int(source.max()) + 1, len(leases.most)
    of_source, demand = np.divmod(np.unique(source * demands + condition.routes.demand[routes]), demands)
    strongest = group_max(source, condition.strength[routes, 0], sources)
    return np.minimum(strongest, group_sum(of_source, leases.most[demand], sources))
