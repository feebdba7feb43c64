"""Choosing stations, as a problem of its own, and a bound on its cost from prices.

Give each user's need a price. Then each station, on its own, picks the links that pay best within its terminals and
its capacity, and is worth building if that is more than it costs. Any prices bound the cost of a plan (Lagrange), and
the volume algorithm of Barahona and Anbil finds good ones. A user needs the sum of all the demands that it is part of.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.allowances import Budget
from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_max, group_min, group_sum, ratio, spread
from qnetfw.model.conditions import Condition
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.milp.formulation import standby_weights

_ROUNDING = 1e-9
"""The share of the needs' worth that sums over a million routes may be off by."""
_MOST_ITERATIONS = 1200
_FIRST_STEP, _LEAST_STEP, _LARGEST_STEP = 5e-3, 5e-6, 0.1
"""What a step objectives to gain, as a share of the bound."""
_STEP_GROWTH, _STEP_DECAY, _ITERATIONS_TO_DECAY = 1.1, 0.66, 12
_FIRST_NOVELTY, _LEAST_NOVELTY, _ITERATIONS_TO_HALVE = 0.1, 0.01, 150
"""The most weight that the latest iteration has in the averages."""
_PROMISING = 0.02
"""A station is promising if it was built in this share of the iterations that found the prices."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Siting:
    """Each user of the `demands` needs links whose `cover` adds up to what it has `needed`.

    A link takes a terminal, and `load` times its `size` of its station's capacity. Every plan keeps to that at the
    first load. Where `survive` or a rule asks for second links, that load is 0: they may carry nothing.
    Required links are no choice. They are taken off what their users need, and off their stations' `terminals`.
    """

    model: Model
    demands: Bools
    stake: Floats
    """Beside `Demands.users`: each demand's part in what those users need."""
    needed: Floats
    links: Ints
    """Those to choose from, in order of station. The next five arrays are about them."""
    station: Ints
    user: Ints
    cover: Floats
    size: Floats
    link_cost: Floats
    load: float
    terminals: Floats
    station_cost: Floats

    @classmethod
    def of(cls, model: Model, condition: Condition, demands: Bools, prices: Budget) -> "Siting":
        """For the needs of a condition. Only normal running has the second links of outages and rules."""
        sites, allowances, users = model.assets.sites, model.allowances, model.demands.users
        is_normal, user, need = condition is model.normal, sites.link_user, condition.need * demands
        user_need = group_sum(users.ravel(), np.repeat(need, users.shape[1]), sites.user_count)
        has_one_demand = np.bincount(users.ravel(), minlength=sites.user_count) == 1
        routes = model.usable_by(need > 0)
        routes = routes[condition.peak_of(routes) > 0]
        share = _least_link_shares(model, condition, routes, user_need)
        needed, cover = (user_need > 0).astype(float), 1 / np.maximum(share, 1)
        if is_normal and model.outages is not None and model.needs_standbys:
            weights = np.repeat(standby_weights(model, model.outages, routes), users.shape[1])
            needed, cover = 2 * needed, group_max(model.routes.links[routes].ravel(), weights, sites.link_count)
        # A rule about a served user says nothing of one that has only some of its demands served.
        by_rule = model.users_of(demands) & has_one_demand & (allowances.least_links > needed) & is_normal
        needed, cover = np.where(by_rule, allowances.least_links, needed), np.where(by_rule[user], 1, cover)
        load = 0.0 if needed.max() > 1 or by_rule.any() else 1.0
        required = np.intersect1d(allowances.required, model.eligible_links)
        given = np.where(has_one_demand[user[required]], cover[required], 1)  # It may be enough for some demands.
        needed = needed - group_sum(user[required], given, sites.user_count)
        needed[needed < _ROUNDING] = 0
        taken = np.bincount(sites.link_station[required], minlength=sites.station_count)
        is_choice = (np.isfinite(share) | by_rule[user]) & (needed[user] > 0) & ~allowances.forbidden
        links = np.setdiff1d(model.eligible_links[is_choice[model.eligible_links]], required, assume_unique=True)
        links = links[np.argsort(sites.link_station[links], kind="stable")]
        siting = cls(
            model=model,
            demands=demands,
            stake=np.where(has_one_demand[users], demands[:, None], ratio(need[:, None], user_need[users])),
            needed=needed,
            links=links,
            station=sites.link_station[links],
            user=user[links],
            cover=cover[links],
            size=np.minimum(share[links], 1),
            link_cost=prices.link[links],
            load=load,
            terminals=(allowances.terminals - taken).clip(0),
            station_cost=prices.station,
        )
        if not model.has_parallel_links:
            return siting
        one_counts = (needed <= 1) | (model.outages is not None and model.outages.loss == "station") & ~by_rule
        return siting._with_types_merged(one_counts[siting.user])

    def _with_types_merged(self, merges: Bools) -> "Siting":
        """One link for the types between two ends, where a station can cover no more than 1.

        It covers what they do together, at the least cost and size that any of them has for its cover. So every plan
        still keeps to it, and a station cannot be paid for one user several times over.
        """
        spans = self.model.assets.sites.link_span[self.links]
        distinct, group = np.unique(np.where(merges, spans, -1 - np.arange(len(spans))), return_inverse=True)
        per_cover = [np.where(self.cover > 0, ratio(each, self.cover), np.inf) for each in (self.link_cost, self.size)]
        best = np.sort(group_best(group, -per_cover[0], len(distinct)))
        best = best[self.cover[best] > 0]
        cover = np.minimum(group_sum(group, self.cover, len(distinct)), 1)[group[best]]
        cost, size = (cover * group_min(group, each, len(distinct))[group[best]] for each in per_cover)
        return replace(self.only(best), cover=cover, link_cost=cost, size=size)

    def only(self, places: Ints) -> "Siting":
        """With just the links at these places of `links`."""
        names = "links", "station", "user", "cover", "size", "link_cost"
        return replace(self, **{name: getattr(self, name)[places] for name in names})

    def demand_prices(self, price: Floats) -> Floats:
        """What each demand pays, at these prices of the users' needs."""
        return np.asarray(((price * self.needed)[self.model.demands.users] * self.stake).sum(axis=1))

    def guide(self, places: Ints, part: Floats, served: Bools) -> Candidate:
        """A guide for the placer, in which these parts of the links at these places of `links` are taken."""
        routes = self.model.routes
        carried = spread(self.links[places], part * self.cover[places], routes.link_count)
        carried[self.model.allowances.required] = 1
        opened = routes.opened_by(carried > 0)
        share = np.minimum(carried[routes.links[opened]].min(axis=1) * self.model.normal.least_shares(opened), 1)
        return replace(routes.with_shares(opened, share, served), associated=carried > 0)

    @cached_property
    def first_of_station(self) -> Ints:
        """Where each station's links start, and where the last one's end."""
        return self.station.searchsorted(np.arange(len(self.station_cost) + 1))

    @cached_property
    def cover_matrix(self) -> Any:
        """What each station covers of each user's need."""
        from scipy.sparse import csr_array

        return csr_array((self.cover, (self.user, self.station)), (len(self.needed), len(self.station_cost)))

    @cached_property
    def least_link_cost(self) -> float:
        """What the links cost at least, if all the demands are served."""
        cheapest = group_min(self.user, self.link_cost, len(self.needed))
        return float(np.where(np.isfinite(cheapest), cheapest, 0) @ self.needed)

    @property
    def links_cost_alike(self) -> bool:
        """Whether all of a user's links cost the same, so that only the choice of stations matters."""
        return bool((self.link_cost == group_max(self.user, self.link_cost, len(self.needed))[self.user]).all())

    @cached_property
    def _limits(self) -> list[tuple[Floats, Floats]]:
        """What each link uses of its station's terminals or capacity, and each station's room, where that can bind."""
        stations, use = len(self.station_cost), self.size * self.load
        limits = []
        if (np.diff(self.first_of_station) > self.terminals).any():
            limits.append((np.ones(len(use)), self.terminals))
        if (group_max(self.station, use, stations) * self.terminals > 1).any():
            limits.append((use, np.ones(stations)))
        return limits

    def best_use(self, gain: Floats, least: Floats | float = 0.0) -> tuple[Floats, Ints, Floats]:
        """The most that each station can gain, but `least` at least; and the links that gain it, with their parts."""
        stations, links = len(self.station_cost), np.flatnonzero(gain > 0)
        worth = group_sum(self.station[links], gain[links], stations)
        links = links[(worth > least)[self.station[links]]]
        station, part = self.station[links], np.ones(len(links))
        for use, room in self._limits:
            limited = _fill(station, gain[links], use[links], room)
            limited_worth = group_sum(station, gain[links] * limited, stations)
            part = np.where((limited_worth < worth)[station], limited, part)
            worth = np.minimum(worth, limited_worth)
        return np.maximum(worth, least), links, part


def sitings_for(model: Model, demands: Bools, weather: Condition, money: Budget) -> list[Siting]:
    """For normal running and, under targets, the weather. That comes first, unless users need second links."""
    normal = Siting.of(model, model.normal, demands, money)
    if weather is model.normal:
        return [normal]
    in_weather = Siting.of(model, weather, demands, money)
    return [in_weather, normal] if normal.load else [normal, in_weather]


def necessary_sitings(model: Model, money: Budget) -> list[Siting]:
    """Those that every plan keeps to."""
    targets = model.targets
    sitings = sitings_for(model, model.servable, model.normal if targets is None else targets.necessary_by_tier, money)
    return sitings if targets is None or targets.have_one_ceiling else [replace(each, load=0.0) for each in sitings]


def _least_link_shares(model: Model, condition: Condition, routes: Ints, user_need: Floats) -> Floats:
    """The least share of its station that each link takes for its user's whole need, on any of these routes."""
    links, stations = model.routes.links[routes], model.routes.stations[routes]
    part = np.full(links.shape, 1 / links.shape[1])  # Two links at one station count for half of its time each.
    if (crosses := stations[:, 0] != stations[:, -1]).any():
        part[crosses] = ratio(condition.peak[routes[crosses], None], condition.strength[routes[crosses]])
    whole_need = ratio(
        user_need[model.assets.sites.link_user[links]], condition.need[model.routes.demand[routes], None]
    )
    share = part * condition.least_shares(routes)[:, None] * whole_need
    return group_min(links.ravel(), share.ravel(), model.routes.link_count)


def _by_station_then_gain(station: Ints, gain: Floats) -> Ints:
    """The order by station, and by falling gain within each. Two plain sorts are quicker than `np.lexsort`."""
    by_gain, count = np.argsort(-gain), max(len(gain), 1)
    return np.asarray(by_gain[np.sort(station[by_gain] * count + np.arange(len(gain))) % count])


def _fill(station: Ints, gain: Floats, use: Floats, room: Floats) -> Floats:
    """The part of each link that is taken, if each station's room goes to the best gains for their use."""
    order = _by_station_then_gain(station, ratio(gain, use))
    station, use = station[order], use[order]
    before = use.cumsum() - use
    before -= before[station.searchsorted(station)]
    return spread(order, ratio(room[station] - before, use).clip(0, 1), len(gain))


@dataclass(frozen=True, eq=False)
class StationPrices:
    """The prices of the users' needs, what each station is then `worth`, and how often it was built on the way."""

    siting: Siting
    price: Floats
    worth: Floats
    built: Floats

    @property
    def loss(self) -> Floats:
        """What each station costs beyond its worth. A plan that builds it costs at least that much above the bound."""
        return self.siting.station_cost - self.worth

    @property
    def promising(self) -> Bools:
        """The stations that a good plan may well build."""
        return self.built > _PROMISING

    def least_costs(self) -> Floats:
        """For each number of the demands, from none, a bound on the cost of the plans that serve as many."""
        needs = np.sort(self.siting.demand_prices(self.price)[self.siting.demands])
        return np.asarray(np.r_[0, needs.cumsum()] * (1 - _ROUNDING) + self.loss.clip(max=0).sum())


def best_prices(sitings: list[Siting], count: int, enough: float, deadline: Deadline) -> StationPrices:
    """Prices that bound the cost of serving `count` of the demands, from the siting that gives the highest bound."""
    found = [_find_prices(siting, count, enough, deadline) for siting in sitings]
    return max(found, key=lambda prices: prices.least_costs()[count])


def _find_prices(siting: Siting, count: int, enough: float, deadline: Deadline) -> StationPrices:
    """By the volume algorithm. It stops once the bound is above `enough`."""
    price = _first_prices(siting)
    best, built, lacking = _priced(siting, price, count)
    step, stalled = _FIRST_STEP, 0
    dearest = siting.station_cost.clip(0).sum() + siting.link_cost.sum()  # A higher bound says that there is no plan.
    for number in range(_MOST_ITERATIONS):
        direction = np.where((price <= 0) & (lacking < 0), 0, lacking)
        if step < _LEAST_STEP or best > min(enough, dearest) or not direction.any():
            break
        deadline.check()
        size = max(abs(best), float(price @ siting.needed)) or float(abs(siting.station_cost).mean())
        trial = np.maximum(price + step * size / max(float(direction @ direction), _ROUNDING) * direction, 0)
        bound, now_built, now_lacking = _priced(siting, trial, count)
        stalled = 0 if bound > best else stalled + 1
        if bound > best:
            step = min(step * _STEP_GROWTH, _LARGEST_STEP) if now_lacking @ lacking >= 0 else step
            best, price = bound, trial
        elif stalled % _ITERATIONS_TO_DECAY == 0:
            step *= _STEP_DECAY
        novelty = _novelty(number, lacking, now_lacking)
        built, lacking = built + novelty * (now_built - built), lacking + novelty * (now_lacking - lacking)
    worth = siting.best_use(price[siting.user] * siting.cover - siting.link_cost)[0]
    return StationPrices(siting, price, worth, built)


def _first_prices(siting: Siting) -> Floats:
    """What each user's cheapest link costs, if every station is full."""
    per_link = siting.link_cost + ratio(siting.station_cost, siting.terminals)[siting.station]
    per_cover = np.where(siting.cover > 0, ratio(per_link.clip(0), siting.cover), np.inf)
    price = group_min(siting.user, per_cover, len(siting.needed))
    return np.where(np.isfinite(price), price, 0.0)


def _priced(siting: Siting, price: Floats, count: int) -> tuple[float, Floats, Floats]:
    """The bound at these prices, the stations that are built, and what each user then lacks."""
    cost, needs = siting.station_cost, siting.demand_prices(price)
    worth, links, part = siting.best_use(price[siting.user] * siting.cover - siting.link_cost, cost)
    built = worth > cost
    served = np.flatnonzero(siting.demands)
    if count < len(served):
        served = served[np.argpartition(needs[served], count)[:count]]
    covered = group_sum(siting.user[links], part * siting.cover[links] * built[siting.station[links]], len(price))
    asked = group_sum(siting.model.demands.users[served].ravel(), siting.stake[served].ravel(), len(price))
    lacking = siting.needed * asked - covered
    return float(needs[served].sum() - (worth - cost).sum()), built.astype(float), lacking


def _novelty(number: int, average: Floats, latest: Floats) -> float:
    """The weight of the latest iteration that leaves the least lacking, within limits."""
    most = max(_FIRST_NOVELTY * 0.5 ** (number // _ITERATIONS_TO_HALVE), _LEAST_NOVELTY)
    difference = latest - average
    return float(np.clip(-(average @ difference) / max(float(difference @ difference), _ROUNDING), most / 10, most))
