"""Orders in which to fill a placer: the best route of all first, or as a guide has it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from qnetfw.model.arrays import Floats, Ints, group_best, group_sum, ratio
from qnetfw.model.plan import Candidate
from qnetfw.solving.heuristics.placing import Placer

_ROUTES_AT_ONCE = 30_000
"""Where each step changes the prices, it looks at all the routes in play. So those are taken a batch at a time."""
_FAILURES_PER_DEMAND = 3
"""Under `survive`, a demand for which so many routes find no standby is given up."""
_STALE = 0.005
"""Routes are ranked anew once their merits change, or this share of them has been tried in vain."""
_LEAST_PRICE = 1e-12


def place_best_first(placer: Placer, demands: Ints) -> None:
    """Serve these waiting demands by one route each. Next comes the route that opens the most for its price."""
    model = placer.model
    needless = model.demands.need[demands] == 0
    placer.place(demands[needless].tolist())
    routes = np.concatenate([demands[:0], *map(placer.routes_of, demands[~needless].tolist())])
    prices_change = not model.routes.are_independent or placer.prices.minds_money
    if (batches := 1 + len(routes) // _ROUTES_AT_ONCE) == 1 or not prices_change:
        _place_batch(placer, routes)
        return
    lightest = routes[group_best(model.routes.demand[routes], -placer.room.burden[routes], len(model.demands))]
    by_station = model.routes.demand[lightest[np.argsort(model.routes.station[lightest], kind="stable")]]
    for batch in np.array_split(by_station, batches):
        _place_batch(placer, np.concatenate([batch[:0], *map(placer.routes_of, batch.tolist())]))


def _place_batch(placer: Placer, routes: Ints) -> None:
    model, weights, failures = placer.model, placer.prices.weights, Counter[int]()
    routes = routes[placer.room.may_fit(routes)]
    links, place = np.unique(model.routes.links[routes], return_inverse=True)
    place, waiting = place.reshape(len(routes), model.routes.links.shape[1]), ~placer.served
    sharers = np.unique(model.routes.demand[routes, None] * len(links) + place) % max(len(links), 1)
    prospect = weights.foresight * (np.bincount(sharers, minlength=len(links)) - 1)
    while len(routes):
        live = waiting[model.routes.demand[routes]] & _in_each_row(placer.may_link(links), place, np.logical_and)
        routes, place = routes[live], place[live]
        missing = (placer.claims_on[links] == 0).astype(np.intp)
        opens = np.bincount(place[_in_each_row(missing, place) == 1].ravel(), minlength=len(links))
        gain = _in_each_row(weights.sharing * (np.maximum(opens - 1, 0) + prospect) * missing, place)
        price = _in_each_row(placer.prices.of_links(links, placer.links_at) * missing, place)
        merit = (1 + gain) / (price + weights.room * placer.room.burden[routes] + _LEAST_PRICE)
        untried, misses = np.ones(len(routes), np.bool_), 0
        for index in _falling(merit):
            untried[index], route = False, routes.item(index)
            if not waiting[demand := model.routes.demand.item(route)]:
                continue
            builds = placer.prices.minds_money and not placer.links_at[model.routes.station[route]]
            if not (placed := placer.take_first(demand, placer.placements(demand, [route]))):
                failures[demand] += model.outages is not None and placer.single(route) is not None
            waiting[demand] = not placed and failures[demand] < _FAILURES_PER_DEMAND
            misses += not placed
            if not model.routes.are_independent or (placed and builds) or misses > len(routes) * _STALE:
                untried &= placed or placer.room.may_fit(routes)
                break
        routes, place = routes[untried], place[untried]


def _in_each_row(of_link: np.ndarray, place: Ints, join: np.ufunc = np.add) -> np.ndarray:
    """The sum over each route's links. Column by column, it is quicker than along so short an axis."""
    joined = of_link[place[:, 0]]
    for column in place.T[1:]:
        joined = join(joined, of_link[column])
    return np.asarray(joined)


def _falling(merit: Floats) -> Iterator[int]:
    """The indices by falling merit. Often only the first is wanted, and that needs no sorting."""
    if len(merit):
        yield int(merit.argmax())
        yield from np.argsort(-merit, kind="stable")[1:].tolist()


def follow(placer: Placer, guide: Candidate) -> None:
    """Serve the guide's demands on its links, as far as they fit. Those that it does not split come first."""
    model, parts = placer.model, defaultdict[int, dict[int, float]](dict)
    routes = np.intersect1d(model.routes.open_to(guide), model.permitted, assume_unique=True)
    demand, supply = model.routes.demand[routes], model.routes.shares(guide, routes) * model.normal.peak[routes]
    part = ratio(supply, group_sum(demand, supply, len(model.demands))[demand])
    for index in np.lexsort((placer.room.burden[routes], -part)).tolist():
        parts[demand.item(index)][routes.item(index)] = part.item(index)
    for each, own in parts.items():
        if each in placer.placed:
            continue
        placements = placer.placements(each, list(own))
        if model.outages is None and model.demands.need[each] and max(own.values()) < 1:
            as_guided = filter(None, [placer.split(own)])  # In a design, a second link has a price.
            placements = chain(placements, as_guided) if model.is_design else chain(as_guided, placements)
        placer.take_first(each, placements)
