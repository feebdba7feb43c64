"""Choosing stations, with the links left out: a bound from prices, and the rows that a set of stations must keep.

Give each demand's need a price. Then each station, on its own, picks the routes that pay best within its terminals and
its capacity, and is worth building if that is more than it costs. Any prices bound the cost of a plan (Lagrange), and
the volume algorithm of Barahona and Anbil finds good ones. Any prices also give a row on the stations alone: together
they must be able to supply what the needs are worth (Benders).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import add_columns, add_rows, column_values, new_highs, row_prices, run_lp
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, group_sum, mask_of, ratio, spread
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.milp.formulation import standby_weights

_ROUNDING = 1e-9
"""The share of the needs' worth that sums over a million routes may be off by."""
_MOST_ROUNDS = 1200
_FIRST_STEP, _LEAST_STEP, _LARGEST_STEP = 5e-3, 5e-6, 0.1
"""What a step aims to gain, as a share of the bound."""
_STEP_GROWTH, _STEP_DECAY, _ROUNDS_TO_DECAY = 1.1, 0.66, 12
_FIRST_NOVELTY, _LEAST_NOVELTY, _ROUNDS_TO_HALVE = 0.1, 0.01, 150
"""The most weight that the latest round has in the averages."""
_LINK_PREFERENCE = 1e-4
"""What the dearest link costs in a guide, where a missing link costs 1."""
_SHORT = 1e-7
_SMALLEST_ENTRY = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Siting:
    """Each of the `demands` needs routes whose `cover` adds up to its `links`. Here routes are in order of station.

    A route takes a terminal, and `load` times its `size` of its station's capacity. Every plan keeps to that at the
    first load. Under `survive` that load is 0, since a standby link carries nothing.
    """

    problem: Problem
    demands: Bools
    links: Floats
    routes: Ints
    station: Ints
    demand: Ints
    cover: Floats
    size: Floats
    load: float
    station_cost: Floats
    link_cost: Floats

    @classmethod
    def of(cls, problem: Problem, condition: Condition, demands: Bools, station: Floats, link: Floats) -> "Siting":
        """For the needs of a condition, and the costs of all stations and links."""
        routes = problem.routes.of_demands(demands & (condition.need > 0))
        routes = routes[~problem.allowances.forbidden[routes] & (condition.peak_of(routes) > 0)]
        routes = routes[np.argsort(problem.routes.station[routes], kind="stable")]
        share = condition.least_shares(routes)
        cover, links, load = 1 / np.maximum(share, 1), 1.0, 1.0
        if problem.outages is not None and condition is problem.normal:
            cover, links, load = standby_weights(problem, problem.outages, routes), 2.0, 0.0
        return cls(
            problem=problem,
            demands=demands,
            links=links * (demands & (condition.need > 0)),
            routes=routes,
            station=problem.routes.station[routes],
            demand=problem.routes.demand[routes],
            cover=cover,
            size=np.minimum(share, 1),
            load=load,
            station_cost=station,
            link_cost=link[routes],
        )

    @property
    def terminals(self) -> Floats:
        return self.problem.allowances.terminals

    @cached_property
    def first_of_station(self) -> Ints:
        """Where each station's routes start, and where the last one's end."""
        return self.station.searchsorted(np.arange(len(self.station_cost) + 1))

    @cached_property
    def cover_matrix(self) -> Any:
        """What each station covers of each demand."""
        from scipy.sparse import csr_array

        return csr_array((self.cover, (self.demand, self.station)), (len(self.links), len(self.station_cost)))

    @cached_property
    def least_link_cost(self) -> float:
        """What the links cost at least, if all the demands are served."""
        cheapest = group_min(self.demand, self.link_cost, len(self.links))
        return float(np.where(np.isfinite(cheapest), cheapest, 0) @ self.links)

    @property
    def links_cost_alike(self) -> bool:
        """Whether all of a demand's links cost the same, so that only the choice of stations matters."""
        return bool((self.link_cost == group_max(self.demand, self.link_cost, len(self.links))[self.demand]).all())

    @cached_property
    def _limits(self) -> list[tuple[Floats, Floats]]:
        """What each route uses of its station's terminals or capacity, and each station's room, where that can bind."""
        stations, use = len(self.station_cost), self.size * self.load
        limits = []
        if (np.diff(self.first_of_station) > self.terminals).any():
            limits.append((np.ones(len(use)), self.terminals))
        if (group_max(self.station, use, stations) * self.terminals > 1).any():
            limits.append((use, np.ones(stations)))
        return limits

    def best_use(self, gain: Floats, least: Floats | float = 0.0) -> tuple[Floats, Ints, Floats]:
        """The most that each station can gain, or `least` if that is more; and the routes that do it, with their parts."""
        stations, routes = len(self.station_cost), np.flatnonzero(gain > 0)
        worth = group_sum(self.station[routes], gain[routes], stations)
        routes = routes[(worth > least)[self.station[routes]]]
        station, part = self.station[routes], np.ones(len(routes))
        for use, room in self._limits:
            limited = _fill(station, gain[routes], use[routes], room)
            limited_worth = group_sum(station, gain[routes] * limited, stations)
            part = np.where((limited_worth < worth)[station], limited, part)
            worth = np.minimum(worth, limited_worth)
        return np.maximum(worth, least), routes, part


def _fill(station: Ints, gain: Floats, use: Floats, room: Floats) -> Floats:
    """The part of each route that is taken, if each station's room goes to the best gains for their use."""
    by_gain = np.argsort(-ratio(gain, use))
    order = by_gain[np.sort(station[by_gain] * len(gain) + np.arange(len(gain))) % max(len(gain), 1)]
    station, use = station[order], use[order]
    before = use.cumsum() - use
    before -= before[station.searchsorted(station)]
    return spread(order, ratio(room[station] - before, use).clip(0, 1), len(gain))


@dataclass(frozen=True, eq=False)
class StationPrices:
    """Prices of the demands' needs, what each station is then `worth`, and how often it was built on the way to them."""

    siting: Siting
    price: Floats
    worth: Floats
    built: Floats

    @property
    def loss(self) -> Floats:
        """What each station costs beyond its worth. A plan that builds it costs at least that much above the bound."""
        return self.siting.station_cost - self.worth

    def least_costs(self) -> Floats:
        """For each number of the demands, from none, a bound on the cost of the plans that serve as many."""
        needs = np.sort((self.price * self.siting.links)[self.siting.demands])
        return np.asarray(np.r_[0, needs.cumsum()] * (1 - _ROUNDING) + self.loss.clip(max=0).sum())


def find_prices(siting: Siting, count: int, enough: float, deadline: Deadline) -> StationPrices:
    """Prices that bound the cost of serving `count` of the demands. It stops once that bound is above `enough`."""
    per_link = siting.link_cost + ratio(siting.station_cost, siting.terminals)[siting.station]
    price = group_min(
        siting.demand, ratio(per_link.clip(0), siting.cover) / (siting.cover > 0).clip(_ROUNDING), len(siting.links)
    )
    price[np.isinf(price)] = 0
    best, built, lacking = _priced(siting, price, count)
    step, stalled = _FIRST_STEP, 0
    for number in range(_MOST_ROUNDS):
        direction = np.where((price <= 0) & (lacking < 0), 0, lacking)
        if step < _LEAST_STEP or best > enough or not direction.any() or not deadline.left:
            break
        size = max(abs(best), float(price @ siting.links)) or float(abs(siting.station_cost).mean())
        trial = np.maximum(price + step * size / max(direction @ direction, _ROUNDING) * direction, 0)
        bound, now_built, now_lacking = _priced(siting, trial, count)
        stalled = 0 if bound > best else stalled + 1
        if bound > best:
            step = min(step * _STEP_GROWTH, _LARGEST_STEP) if now_lacking @ lacking >= 0 else step
            best, price = bound, trial
        elif stalled % _ROUNDS_TO_DECAY == 0:
            step *= _STEP_DECAY
        novelty = _novelty(number, lacking, now_lacking)
        built, lacking = built + novelty * (now_built - built), lacking + novelty * (now_lacking - lacking)
    worth = siting.best_use(price[siting.demand] * siting.cover - siting.link_cost)[0]
    return StationPrices(siting, price, worth, built)


def _priced(siting: Siting, price: Floats, count: int) -> tuple[float, Floats, Floats]:
    """The bound at these prices, the stations that are built, and what each demand then lacks."""
    cost, needs = siting.station_cost, price * siting.links
    worth, routes, part = siting.best_use(price[siting.demand] * siting.cover - siting.link_cost, cost)
    built = worth > cost
    served = np.flatnonzero(siting.demands)
    if count < len(served):
        served = served[np.argpartition(needs[served], count)[:count]]
    covered = group_sum(siting.demand[routes], part * siting.cover[routes] * built[siting.station[routes]], len(price))
    lacking = siting.links * mask_of(served, len(price)) - covered
    return float(needs[served].sum() - (worth - cost).sum()), built * 1.0, lacking


def _novelty(number: int, average: Floats, latest: Floats) -> float:
    """The weight of the latest round that leaves the least lacking, within limits."""
    most = max(_FIRST_NOVELTY * 0.5 ** (number // _ROUNDS_TO_HALVE), _LEAST_NOVELTY)
    difference = latest - average
    return float(np.clip(-(average @ difference) / max(difference @ difference, _ROUNDING), most / 10, most))


class Covers:
    """Rows `matrix`·b ≥ `least` on the built stations: at first a demand's cover, and more whenever a set falls short.

    An LP assigns the demands to a set. It keeps its basis, and the columns of every station that it has seen.
    """

    def __init__(self, siting: Siting) -> None:
        self.siting = siting
        self.matrix, self.least = siting.cover_matrix, siting.links
        demands, stations = len(siting.links), len(siting.station_cost)
        self._highs = new_highs(presolve="off")
        self._station_rows = demands + np.arange(2 * stations)
        """Of the terminals, and then of the capacities."""
        add_rows(self._highs, siting.links, np.full(demands, math.inf))
        add_rows(self._highs, np.full(2 * stations, -math.inf), np.zeros(2 * stations))
        add_columns(self._highs, np.ones(demands), 2 * siting.links, np.arange(demands)[:, None], np.ones((demands, 1)))
        self._seen, self._column_route = np.zeros(stations, np.bool_), np.empty(0, np.intp)

    def tightened(self, load: float, refused: Bools) -> "Covers":
        """For a higher load, and with a station that the `refused` set lacks. The rows found so far still hold."""
        covers = Covers(replace(self.siting, load=load))
        covers.matrix, covers.least = self.matrix, self.least
        covers._append(np.where(refused, 0.0, 1.0), 1.0)
        return covers

    def holds(self, built: Bools, deadline: Deadline) -> bool:
        """Whether these stations can serve the demands, as far as the rows tell once this has added any that it can."""
        if (self.matrix @ built < self.least - _SHORT).any() or not self._assign(built, deadline):
            return False
        demands = len(self.siting.links)
        if column_values(self._highs)[:demands].sum() < _SHORT:
            return True
        price = -row_prices(self._highs)[:demands]
        return not sum(self.add_row(each, built) for each in self._by_neighbourhood(price * (price > _SHORT), built))

    def guide(self, built: Bools, deadline: Deadline) -> Draft | None:
        """The demands' assignment to cheap and strong routes at these stations. It may split some demands."""
        if not self._assign(built, deadline):
            return None
        siting, routes = self.siting, self._column_route
        columns = len(siting.links) + np.arange(len(routes))
        dearness = ratio(siting.link_cost[routes], np.array(siting.link_cost[routes].max(initial=0)))
        self._highs.changeColsCost(len(routes), columns, _LINK_PREFERENCE * (dearness + siting.size[routes]) / 2)
        solved = run_lp(self._highs, deadline) == "solved"
        part = column_values(self._highs)[columns]
        self._highs.changeColsCost(len(routes), columns, np.zeros(len(routes)))
        used = routes[part > _SHORT]
        share = part[part > _SHORT] * siting.size[used]
        return siting.problem.routes.draft(siting.routes[used], share, siting.demands) if solved else None

    def _assign(self, built: Bools, deadline: Deadline) -> bool:
        siting, stations = self.siting, len(built)
        routes = np.flatnonzero((built & ~self._seen)[siting.station])
        station, ones = siting.station[routes], np.ones(len(routes))
        rows = np.column_stack(
            [siting.demand[routes], self._station_rows[station], self._station_rows[stations + station]]
        )
        entries = np.column_stack([siting.cover[routes], ones, siting.size[routes] * siting.load])
        add_columns(self._highs, 0 * ones, ones, rows, entries)
        self._seen, self._column_route = self._seen | built, np.concatenate([self._column_route, routes])
        room = np.concatenate([siting.terminals * built, np.ones(stations)])
        self._highs.changeRowsBounds(len(room), self._station_rows, np.full(len(room), -math.inf), room)
        return run_lp(self._highs, deadline) == "solved"

    def _by_neighbourhood(self, price: Floats, built: Bools) -> list[Floats]:
        """The prices of each group of demands that share built stations. Each group's row says more than their sum."""
        from scipy.sparse.csgraph import connected_components

        priced = np.flatnonzero(price)
        incidence = self.siting.cover_matrix[priced][:, np.flatnonzero(built)]
        groups, group = connected_components(incidence @ incidence.T, directed=False)
        return [spread(priced, price[priced] * (group == each), len(price)) for each in range(groups)]

    def add_row(self, price: Floats, built: Bools) -> bool:
        """Add the row of these prices if the stations break it. No station counts for more than all that is needed."""
        siting, price = self.siting, price / price.max()
        least = float(price @ siting.links)
        worth = siting.best_use(price[siting.demand] * siting.cover)[0]
        row = np.where(worth > 0, worth.clip(_SMALLEST_ENTRY * least, least), 0)
        if broken := bool(row @ built < least - 2 * _SHORT):
            self._append(row, least)
        return broken

    def _append(self, row: Floats, least: float) -> None:
        from scipy.sparse import csr_array, vstack

        self.matrix = vstack([self.matrix, csr_array(row[None])], format="csr")
        self.least = np.append(self.least, least)
