"""How a demand that misses its target would fare with the network to itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from qnetfw.checks.factors import Factors
from qnetfw.checks.sharing import FULL
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, group_top, mask_of, ratio
from qnetfw.model.climate import Climate
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.targets import Targets

_PARTLY = 1e-3
"""What an hour in which a link meets a part of a demand counts for, beside one in which it meets all."""
_RUNNERS_UP, _CHOICES_TRIED = 8, 500


@dataclass(frozen=True, eq=False)
class BestAlone:
    """A demand's most reliable `links`, the `share` of the time that they would serve it, and when they fail."""

    links: Ints
    share: float
    hours_out: Floats
    """For each condition."""
    store_needed: float
    """The least store with which they would keep the target: ∞ if none would, and NaN if there can be no store."""


def best_alone(model: Model, demands: Bools) -> dict[int, BestAlone]:
    """For each of these demands, of its most promising routes."""
    targets, own = model.targets, np.flatnonzero(demands).tolist()
    assert targets is not None
    climate, record = targets.climate, targets.climate.record
    choose = _best_of_few if model.routes.fibres is None else _best_over_fibres
    chosen, columns = zip(*choose(model, targets, own, _by_promise(model, targets, demands)), strict=True)
    factors, allowances = np.column_stack(columns), np.array(list(map(climate.allowance, targets.of_demand[own])))
    out, needed = np.empty(factors.shape), np.full(len(own), np.nan)
    for block in record.blocks(len(own)):
        out[:, block] = hours_out(climate, factors[:, block], model.store_hours)
        if model.may_have_store:
            needed[block] = record.least_store(factors[:, block], allowances[block])
    shares = (1 - out.sum(axis=0) / climate.hours.sum()).clip(0)
    return dict(zip(own, map(BestAlone, chosen, shares.tolist(), out.T, needed.tolist()), strict=True))


def hours_out(climate: Climate, factors: Floats, store_hours: float | None) -> Floats:
    """The time out of service in each condition, for each column of multiples of a demand that could be supplied."""
    if store_hours is None:
        return np.asarray(climate.hours[:, None] * (factors * FULL < 1))
    short = climate.record.by_row(factors, store_hours).short
    return np.column_stack([group_sum(climate.record.condition, each, len(climate)) for each in short.T])


def _by_promise(model: Model, targets: Targets, demands: Bools) -> Ints:
    """These demands' routes, by the time for which each would meet its demand."""
    routes = np.flatnonzero(demands[model.routes.demand] & model.routes.pure)
    enough, promise = model.demands.need[model.routes.demand[routes]] * (1 - ROUNDING), np.zeros(len(routes))
    for condition, hours in enumerate(targets.climate.hours.tolist()):
        part = ratio(targets.peak(condition)[routes], enough).clip(max=1)
        promise += hours * ((part == 1) + part * _PARTLY)
    return routes[np.argsort(-promise, kind="stable")]


def _best_of_few(model: Model, targets: Targets, demands: list[int], ranked: Ints) -> Iterator[tuple[Ints, Floats]]:
    """For each demand, the routes that leave it out for the least time, and their factor in each condition."""
    climate, most = targets.climate, model.demands.most_routes
    rank = -np.arange(len(ranked), dtype=float)
    routes = np.sort(ranked[group_top(model.routes.demand[ranked], rank, most + _RUNNERS_UP * (most > 1))])
    table = np.array([targets.peak(condition)[routes] for condition in range(len(climate))])
    for demand in demands:
        own = np.flatnonzero(model.routes.demand[routes] == demand)
        choices = np.array(list(islice(combinations(own, min(most[demand], len(own))), _CHOICES_TRIED)), np.intp)
        factors = table[:, choices].sum(axis=2) / model.demands.need[demand]
        if model.store_hours is None:
            best = hours_out(climate, factors, None).sum(axis=0).argmin()
        else:
            best = climate.record.time_short(factors, model.store_hours).argmin()
        yield routes[choices[best]], factors[:, best]


def _best_over_fibres(model: Model, targets: Targets, pairs: list[int], ranked: Ints) -> Iterator[tuple[Ints, Floats]]:
    """A pair's routes share links and fibres. So it takes the first that its link limits allow."""
    routes = model.routes
    for pair in pairs:
        associated = np.zeros(routes.link_count, np.bool_)
        for links in routes.links[ranked[routes.demand[ranked] == pair]]:
            if (model.assets.links_left(more := associated | mask_of(links, len(associated))) >= 0).all():
                associated = more
        candidate = Candidate.of_links(associated, np.arange(routes.demand_count) == pair)
        factors = Factors(model.normal, targets.climate, candidate)
        factors.refine(np.arange(len(targets.climate)))
        yield routes.open_to(candidate), factors.joint[:, 0]
