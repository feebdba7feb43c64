"""Finds the links that another type of hardware between the same ends beats in every way. No plan needs those."""

from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, mask_of
from qnetfw.model.assets import Assets
from qnetfw.model.routes import Routes
from qnetfw.model.rows import Constraint


def rivals_that_beat(
    assets: Assets, routes: Routes, rules: tuple[Constraint, ...], strengths: Iterable[Floats]
) -> Ints:
    """For each link, how many others cost no more, use up no more of any rule, and make each of its routes as strong.

    `strengths` has the routes' in every condition. Of two links that are alike, the first beats the second.
    """
    count = routes.link_count
    if not all(rule.only_limits_links and not rule.generation_rate.nnz for rule in rules):
        return np.zeros(count, np.intp)
    link, rival = _parallel_links(assets)
    may_beat = (assets.link_cost[rival] <= assets.link_cost[link]) & assets.associable[rival]
    for rule in rules:
        may_beat &= (abs(rule.associated[:, rival]) > abs(rule.associated[:, link])).sum(axis=0) == 0
    link, rival = link[may_beat], rival[may_beat]
    duel, route, twin = map(np.concatenate, zip(*_twin_routes(routes, link, rival), strict=True))
    is_beaten = ~mask_of(duel[(twin < 0) | (routes.value[twin] < routes.value[route])], len(link))
    for strength in strengths:
        duel, route, twin = (each[is_beaten[duel]] for each in (duel, route, twin))
        if not len(duel):
            break
        is_beaten[duel[(strength[twin] < strength[route]).reshape(len(duel), -1).any(axis=1)]] = False
    link, rival = link[is_beaten], rival[is_beaten]
    is_mutual: Bools = np.isin(link * count + rival, rival * count + link)
    return np.bincount(link[~is_mutual | (rival < link)], minlength=count)


def _parallel_links(assets: Assets) -> tuple[Ints, Ints]:
    """Every two links with the same ends, in both orders."""
    sites = assets.sites
    table = np.full((len(sites.hardware), sites.link_span.max(initial=-1) + 1), -1)
    table[sites.link_hardware, sites.link_span] = np.arange(sites.link_count)
    both = np.hstack([table[list(types)] for types in permutations(range(len(table)), 2)])
    link, rival = both[:, (both >= 0).all(axis=0)]
    return link, rival


def _twin_routes(routes: Routes, link: Ints, rival: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """For each end of the routes: a duel's number, a route over its link, and the same over its rival or else −1."""
    from scipy.sparse import csr_array

    duels_of = csr_array((np.ones(len(link)), (link, np.arange(len(link)))), (routes.link_count, len(link)))
    shape = (routes.link_count,) * routes.links.shape[1]
    codes = np.ravel_multi_index(tuple(routes.links.T), shape)
    order = np.argsort(codes)
    for end, links in enumerate(routes.links.T):
        route, duel = duels_of[links].nonzero()
        changed = routes.links[route]
        changed[:, end] = rival[duel]
        wanted = np.ravel_multi_index(tuple(changed.T), shape)
        twin = order[codes[order].searchsorted(wanted).clip(max=len(order) - 1)]
        yield duel, route, np.where(codes[twin] == wanted, twin, -1)
