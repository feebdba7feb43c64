"""Choosing stations, as a problem of its own, and a bound on its cost from prices.

Give each demand's need a price. Then each station, on its own, picks the routes that pay best within its terminals and
its capacity, and is worth building if that is more than it costs. Any prices bound the cost of a plan (Lagrange), and
the volume algorithm of Barahona and Anbil finds good ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, group_sum, mask_of, ratio, spread
from qnetfw.model.conditions import Condition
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Siting:
    """Each of the `demands` needs routes whose `cover` adds up to its `links`. Here routes are in order of station.

    A route takes a terminal, and `load` times its `size` of its station's capacity. Every plan keeps to that at the
    first load. Where `survive` or a rule asks for second links, that load is 0: they may carry nothing.
    Required links are no choice. They are taken off their demands' `links` and their stations' `terminals`.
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
    terminals: Floats
    station_cost: Floats
    link_cost: Floats

    @classmethod
    def of(cls, problem: Problem, condition: Condition, demands: Bools, station: Floats, link: Floats) -> "Siting":
        """For the needs of a condition, and the costs of all stations and links."""
        normal, outages = condition is problem.normal, problem.outages
        for_need = np.where(demands & (condition.need > 0), 2.0 if outages and normal else 1.0, 0.0)
        by_rule = demands & (problem.allowances.least_links > for_need) & normal
        candidates = problem.candidate_links
        routes = problem.routes.of_demands(for_need > 0)
        routes = np.union1d(
            routes[condition.peak_of(routes) > 0], candidates[by_rule[problem.routes.demand[candidates]]]
        )
        routes = routes[~problem.allowances.forbidden[routes]]
        routes = routes[np.argsort(problem.routes.station[routes], kind="stable")]
        share = condition.least_shares(routes)
        cover = standby_weights(problem, outages, routes) if outages and normal else 1 / np.maximum(share, 1)
        links = np.where(by_rule, problem.allowances.least_links, for_need)
        demand, required = problem.routes.demand[routes], np.intersect1d(problem.allowances.required, candidates)
        cover, is_required = np.where(by_rule[demand], 1.0, cover), np.isin(routes, required)
        lacking = links - group_sum(demand, cover * is_required, len(links))
        lacking[lacking < _ROUNDING] = 0
        is_open = ~is_required & (lacking[demand] > 0)
        taken = np.bincount(problem.routes.station[required], minlength=len(station))
        return cls(
            problem=problem,
            demands=demands,
            links=lacking,
            routes=routes[is_open],
            station=problem.routes.station[routes[is_open]],
            demand=demand[is_open],
            cover=cover[is_open],
            size=np.minimum(share[is_open], 1),
            load=0.0 if links.max() > 1 or by_rule.any() else 1.0,
            terminals=(problem.allowances.terminals - taken).clip(0),
            station_cost=station,
            link_cost=link[routes[is_open]],
        )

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
        """The most that each station can gain, but `least` at least; and the routes that gain it, with their parts."""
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
    """The needs' prices, what each station is then `worth`, and how often it was built on the way to them."""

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
    price = _first_prices(siting)
    best, built, lacking = _priced(siting, price, count)
    step, stalled = _FIRST_STEP, 0
    dearest = siting.station_cost.clip(0).sum() + siting.link_cost.sum()  # A higher bound says that there is no plan.
    for number in range(_MOST_ROUNDS):
        direction = np.where((price <= 0) & (lacking < 0), 0, lacking)
        if step < _LEAST_STEP or best > min(enough, dearest) or not direction.any() or not deadline.left:
            break
        size = max(abs(best), float(price @ siting.links)) or float(abs(siting.station_cost).mean())
        trial = np.maximum(price + step * size / max(float(direction @ direction), _ROUNDING) * direction, 0)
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


def _first_prices(siting: Siting) -> Floats:
    """What each demand's cheapest route costs, if every station is full."""
    per_link = siting.link_cost + ratio(siting.station_cost, siting.terminals)[siting.station]
    per_cover = np.where(siting.cover > 0, ratio(per_link.clip(0), siting.cover), np.inf)
    price = group_min(siting.demand, per_cover, len(siting.links))
    return np.where(np.isfinite(price), price, 0.0)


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
    return float(needs[served].sum() - (worth - cost).sum()), built.astype(float), lacking


def _novelty(number: int, average: Floats, latest: Floats) -> float:
    """The weight of the latest round that leaves the least lacking, within limits."""
    most = max(_FIRST_NOVELTY * 0.5 ** (number // _ROUNDS_TO_HALVE), _LEAST_NOVELTY)
    difference = latest - average
    return float(np.clip(-(average @ difference) / max(float(difference @ difference), _ROUNDING), most / 10, most))
