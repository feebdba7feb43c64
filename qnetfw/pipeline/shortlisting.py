"""Chooses the links that get routes under `trusted`, so that routes do not grow with the product of two users' links.

The hops are independent there: a user's link feeds a station, and key flows between stations. So the work is done on
the links, in the users' own problem, in which each user needs the sum of its pairs' demands from any stations. Every
plan that serves those pairs solves that problem too, so its prices bound the cost, and show which links are promising.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.allowances import Budget
from qnetfw.model.arrays import Bools, Floats, Ints, group_min, group_sum, group_top, mask_of, ratio
from qnetfw.model.climate import tiers_of
from qnetfw.model.forms import COST, FORMS
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem
from qnetfw.model.shortlist import Shortlist
from qnetfw.solving.heuristics.prices import price_list
from qnetfw.solving.relaxations.siting import StationPrices, best_prices, necessary_sitings

MANY_ROUTES = 200_000
"""Up to here, every link gets its routes unless the spec asks for a shortlist."""
USUAL_LENGTH = 24


class Hops:
    """The `allowed` links of a problem of `users` alone. Fibres join the stations that have the same `component`.

    A user's links into one component are a group. Any of them makes a route with any of a partner's group there.
    """

    def __init__(self, users: Problem, allowed: Bools, component: Ints) -> None:
        network = users.network
        assert network.pairs is not None
        self._users, self._pairs, self._allowed = users, network.pairs, allowed
        self._component = component[network.link_station]
        groups, self._group = np.unique(network.link_user * len(component) + self._component, return_inverse=True)
        self._group_count = len(groups)

    @cached_property
    def _group_sizes(self) -> Any:
        """A sparse array of users by components."""
        from scipy.sparse import csr_array

        network = self._users.network
        shape = network.user_count, network.station_count
        return csr_array((1.0 * self._allowed, (network.link_user, self._component)), shape)

    @property
    def route_count(self) -> int:
        """If every link had its routes."""
        return int((self._group_sizes[self._pairs.a] * self._group_sizes[self._pairs.b]).sum())

    @cached_property
    def _useful(self) -> Bools:
        """The allowed links into a component that some partner of their user reaches."""
        from scipy.sparse import csr_array

        network, a, b = self._users.network, self._pairs.a, self._pairs.b
        partners = csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), (network.user_count,) * 2)
        return np.asarray(self._allowed & ((partners @ self._group_sizes)[network.link_user, self._component] > 0))

    def shortlist(self, length: int, kept: Bools, with_routes: Callable[[Bools], Problem]) -> Shortlist | None:
        """Each group's strongest links, those that a rule asks for or are `kept`, and so many promising ones.

        `with_routes` poses the pairs' problem on some links. None if the list would have every link.
        """
        if not self._allowed.any() or np.bincount(self._group[self._useful]).max(initial=0) <= length:
            return None
        links = self._strongest() | self._asked_for()
        alone = with_routes(links).model
        users = self._users_model(alone)
        money = Budget(users.assets.station_cost, users.assets.link_cost, np.inf)
        money = money if alone.form == "cost" else price_list(alone)
        prices = best_prices(necessary_sitings(users, money), int(users.servable.sum()), np.inf, Deadline(None))
        links |= self._promising(users, money, prices, length) | (kept & self._useful)
        if np.array_equal(links, self._useful):
            return None
        if alone.form == "cost":
            bound = -COST.rounded(users, -prices.least_costs()[-1])
        else:  # No pair gets more than it would alone.
            everyone = Candidate.of_links(links, alone.servable)
            bound = FORMS[alone.form].score(alone, everyone, alone.reach * alone.servable)
        return Shortlist(links=links, servable=alone.servable, bound=bound)

    def _strengths(self) -> Iterator[Floats]:
        """Of each link, in normal running and in every condition."""
        model = self._users.model
        yield model.normal.peak
        if (climate := model.climate) is not None:
            yield from (model.routes.strength(climate.yields(condition)) for condition in range(len(climate)))

    def _strongest(self) -> Bools:
        """Links on which a pair alone does as well as on all.

        Its two users take only so many stations. So a link is spared if that many of one type in its group, which are
        at different stations, are at least as strong in every condition: one of them is always free to take its place.
        """
        network, links = self._users.network, np.flatnonzero(self._useful)
        enough, types = 2 * max(int(self._users.limits.max_links.max()), 1), max(len(network.hardware), 1)
        team = self._group * types + (0 if network.link_hardware is None else network.link_hardware)
        teams = self._group_count * types
        leaders = links[group_top(team[links], self._users.peak_supply[links], np.full(teams, enough))]
        is_full = np.bincount(team[leaders], minlength=teams).reshape(-1, types) == enough
        is_beaten = is_full[self._group]
        for strength in self._strengths():
            weakest = group_min(team[leaders], strength[leaders], teams).reshape(-1, types)
            is_beaten &= strength[:, None] <= weakest[self._group]
        return np.asarray(mask_of(leaders, network.link_count) | (self._useful & ~is_beaten.any(axis=1)))

    def _asked_for(self) -> Bools:
        """The links that a rule requires, in one type or in any."""
        network, rows = self._users.network, self._users.model.allowances.all_rows
        names_one_span = np.diff(rows.associated.indptr) <= max(len(network.hardware), 1)
        return self._useful & mask_of(rows.associated[names_one_span & (rows.lower > 0)].indices, network.link_count)

    def _users_model(self, alone: Model) -> Model:
        """The users' own problem for the pairs that are servable `alone`. It asks for nothing that those do not."""
        model, ends = self._users.model, alone.demands.users.ravel()
        need = group_sum(ends, np.repeat(alone.demands.need * alone.servable, 2), len(model.demands))
        tiers = model.tiers
        if alone.targets is not None and model.climate is not None:
            lowest = group_min(ends, np.repeat(alone.targets.of_demand, 2), len(need))
            tiers = tiers_of(model.climate, lowest.clip(max=alone.tiers[0].target))
        return replace(
            model,
            assets=replace(model.assets, fibre_cost=None),
            routes=replace(model.routes, pure=self._useful),
            demands=replace(model.demands, need=need),
            rules=tuple(rule for rule in model.rules if rule.only_limits_links and not rule.served.nnz),
            survive=model.survive if model.needs_standbys else None,
            tiers=tiers,
        )

    def _promising(self, users: Model, money: Budget, prices: StationPrices, length: int) -> Bools:
        """So many of each group: at promising stations first, then the cheapest for their key, then the strongest."""
        links = np.flatnonzero(self._useful & ~users.allowances.forbidden)
        station = users.routes.station[links]
        price = money.link[links] + ratio(money.station, users.allowances.terminals)[station]
        for_whole_need = price * users.sufficient.least_shares(links).clip(1, 1 / np.finfo(float).eps)
        ranked = links[np.lexsort((-users.normal.peak[links], for_whole_need, ~prices.promising[station]))]
        best = group_top(self._group[ranked], -np.arange(len(ranked), dtype=float), np.full(self._group_count, length))
        return mask_of(ranked[best], len(self._useful))
