"""Which hardware would serve a demand that a plan leaves out, and for how much."""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.analysis.alone import hours_out
from qnetfw.model.arrays import Bools, Floats, Ints, group_top
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate

_TRIED_OF_A_TYPE = 8


@dataclass(frozen=True, eq=False)
class Offer:
    """The `links` of one route, and what they and their stations would add to a plan's cost, without leases."""

    links: Ints
    cost: float


def offers(model: Model, plan: Candidate) -> dict[int, Offer]:
    """For each demand that is left out, a cheap route that would meet it and its target with its stations' whole time.

    A demand that no single route meets has none.
    """
    without_budget = replace(model, rules=tuple(rule for rule in model.rules if not rule.is_budget))
    routes = without_budget.permitted[~plan.served[model.routes.demand[without_budget.permitted]]]
    if model.assets.fibre_cost is not None:
        with_every_lease = model.as_built(replace(plan, leased=~without_budget.allowances.forbidden_fibres))
        routes = np.intersect1d(routes, with_every_lease.routes.opened_by(np.ones_like(plan.associated)))
    routes = routes[model.normal.peak[routes] >= model.demands.need[model.routes.demand[routes]] * (1 - ROUNDING)]
    routes = _cheapest_of_each_type(model, routes, _added_cost(model, plan, routes))
    routes = routes[_keeps_target(model, routes)]
    cost = _added_cost(model, plan, routes)
    cheapest = group_top(model.routes.demand[routes], -cost, np.ones(len(model.demands), np.intp))
    return {
        int(model.routes.demand[route]): Offer(model.routes.links[route], float(added))
        for route, added in zip(routes[cheapest], cost[cheapest], strict=True)
    }


def _added_cost(model: Model, plan: Candidate, routes: Ints) -> Floats:
    assets, stations = model.assets, model.routes.stations[routes]
    of_links = (assets.link_cost * ~plan.associated)[model.routes.links[routes]].sum(axis=1)
    of_station = assets.station_cost * ~assets.built(plan.associated, plan.leased)
    first, last = stations[:, 0], stations[:, -1]
    return np.asarray(of_links + of_station[first] + of_station[last] * (last != first))


def _cheapest_of_each_type(model: Model, routes: Ints, cost: Floats) -> Ints:
    """A few for each demand and each choice of types, since the weather is slow to try."""
    sites = model.assets.sites
    assert sites.link_hardware is not None
    group = model.routes.demand[routes]
    for links in model.routes.links[routes].T:
        group = group * len(sites.hardware) + sites.link_hardware[links]
    groups, group = np.unique(group, return_inverse=True)
    return routes[group_top(group, -cost, np.full(len(groups), _TRIED_OF_A_TYPE))]


def _keeps_target(model: Model, routes: Ints) -> Bools:
    if (targets := model.targets) is None or not len(routes):
        return np.ones(len(routes), np.bool_)
    climate, demand = targets.climate, model.routes.demand[routes]
    supply = np.array([targets.peak(condition)[routes] for condition in range(len(climate))])
    need = model.demands.need[demand]
    factors = np.divide(supply, need, out=np.ones(supply.shape), where=need > 0)
    out = [hours_out(climate, factors[:, block], model.store_hours) for block in climate.record.blocks(len(routes))]
    allowances = np.array(list(map(climate.allowance, targets.of_demand[demand])))
    return np.asarray(np.concatenate([each.sum(axis=0) for each in out]) <= allowances)
