"""Pairs of users as the demands of a problem, and the routes between them as its links.

A problem of pairs is posed on a network whose users are the pairs, and whose links are their routes. So demands, values
and objectives work as they do for users. The `Wiring` ties those routes to the real links, which alone are associated,
cost money, and count in link limits and rules.
"""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, Texts, freeze, ratio
from qnetfw.model.fibres import Fibres
from qnetfw.model.network import LinkQuality, Network, Pairs

_AMBIGUOUS = re.compile(r'^"|(^| )-( |$)')


@dataclass(frozen=True, kw_only=True, eq=False)
class RouteQuality:
    """For each route, the pairs that its two users get for each that its station generates, and their fidelity.

    `link_time` has two columns, with the share of the route's time that goes to each link. None means that both links
    work at once, all the time.
    """

    success_probability: Floats
    fidelity: Floats
    link_time: Floats | None = None

    def __post_init__(self) -> None:
        freeze(self, success_probability=float, fidelity=float, link_time=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Wiring:
    """The real `network` and what its links give. Each route has a `pair`, and two `links`: to its users a and b."""

    network: Network
    quality: LinkQuality
    max_links: Ints
    pair: Ints
    links: Ints
    route_quality: RouteQuality
    fibres: Fibres | None
    """Where stations pass key on, so that a route's links may have different ones."""

    @property
    def pairs(self) -> Pairs:
        assert self.network.pairs is not None
        return self.network.pairs

    @cached_property
    def pure_enough(self) -> Bools:
        """Whether each link has the fidelity that its own user needs (C2)."""
        return pure_links(self.network, self.quality)

    @cached_property
    def stations(self) -> Ints:
        """Those of each route's two links."""
        return self.network.link_station[self.links]

    @cached_property
    def most_routes(self) -> Ints:
        """How many of a pair's routes its users' link limits can open."""
        of_a, of_b = self.max_links[self.pairs.a], self.max_links[self.pairs.b]
        return np.asarray(
            np.minimum(of_a, of_b) if self.fibres is None and len(self.network.hardware) < 2 else of_a * of_b
        )

    def route_network(self) -> Network:
        """The pairs as users, and the routes as links."""
        demands, length = pairs_as_users(self.network), self.network.distance_m[self.links].sum(axis=1)
        return replace(demands, link_station=self.stations[:, 0], link_user=self.pair, distance_m=length)

    @cached_property
    def usable_quality(self) -> LinkQuality:
        """A route supplies nothing if a link is too impure for its user, or the route for its pair."""
        routes, pure = self.route_quality, self.pure_enough[self.links].all(axis=1)
        if self.fibres is None:
            pure &= routes.fidelity >= self.pairs.min_fidelity[self.pair]
        return LinkQuality(success_probability=routes.success_probability * pure, fidelity=routes.fidelity)

    def by_station(self, supply: Floats) -> Floats:
        """The routes' supply or, where they may have two stations, what each of those could give with all its time."""
        if self.fibres is None:
            return supply
        time = np.ones(self.links.shape) if self.route_quality.link_time is None else self.route_quality.link_time
        crosses = self.stations[:, :1] != self.stations[:, 1:]
        return np.where(crosses, ratio((supply * time.max(axis=1, initial=0))[:, None], time), supply[:, None])

    def link_rates(self) -> Floats:
        """The generation rate on each route's links, for a unit of the route's own."""
        capacity, time = self.network.capacity[self.stations], self.route_quality.link_time
        return np.asarray(ratio(capacity, capacity[:, :1]) * (1 if time is None else time))


def pure_links(network: Network, quality: LinkQuality) -> Bools:
    """Whether each link has the fidelity that its user needs (C2)."""
    return np.asarray(quality.fidelity >= network.min_fidelity[network.link_user])


def pairs_as_users(network: Network) -> Network:
    """Without links as yet. They need no fidelity, since that of a route is no reason to leave a link unassociated."""
    pairs, none = network.pairs, np.empty(0, np.intp)
    assert pairs is not None
    return Network(
        station_ids=network.station_ids,
        capacity=network.capacity,
        user_ids=pair_ids(network),
        min_rate=pairs.min_rate,
        min_fidelity=np.zeros(len(pairs.a)),
        link_station=none,
        link_user=none,
        distance_m=np.empty(0),
        station_data=network.station_data,
        user_data=pairs.data,
        user_noun="pair",
    )


def pair_ids(network: Network) -> Texts:
    """The name of each pair."""
    if (pairs := network.pairs) is None:
        return np.empty(0, object)
    return np.array(list(map(pair_id, network.user_ids[np.c_[pairs.a, pairs.b]].tolist())), object)


def pair_id(users: Iterable[str]) -> str:
    """Such as "u1 - u7". An id that could be read as two stands in quotes."""
    return " - ".join(json.dumps(id_, ensure_ascii=False) if _AMBIGUOUS.search(id_) else id_ for id_ in users)


def find_routes(
    network: Network, allowed: Bools, fibres: Fibres | None, check: Callable[[int], None]
) -> tuple[Ints, Ints]:
    """Every two allowed links of a pair's users that share a station, or whose stations fibres join.

    Returns each route's pair and links. `check` is told how many there will be.
    """
    pairs, links = network.pairs, np.flatnonzero(allowed)
    assert pairs is not None
    hub = network.link_station if fibres is None else fibres.component[network.link_station]
    key = network.link_user * network.station_count + hub
    links = links[np.argsort(key[links], kind="stable")]
    user, key = network.link_user[links], key[links]
    pair, first = _ranges(user.searchsorted(pairs.a), user.searchsorted(pairs.a, "right"), check)
    wanted = pairs.b[pair] * network.station_count + hub[links[first]]
    which, second = _ranges(key.searchsorted(wanted), key.searchsorted(wanted, "right"), check)
    return pair[which], np.column_stack([links[first[which]], links[second]])


def _ranges(start: Ints, end: Ints, check: Callable[[int], None]) -> tuple[Ints, Ints]:
    """Every index in each range, with the range's number."""
    counts = end - start
    check(int(counts.sum()))
    number = np.repeat(np.arange(len(counts)), counts)
    return number, np.arange(len(number)) + (end - counts.cumsum())[number]
