"""What keeps a pair out of a plan although it has good enough routes."""

from dataclasses import dataclass

import numpy as np

from qnetfw.checks.sharing import FULL, Sharing
from qnetfw.checks.traffic import carry
from qnetfw.model.arrays import Floats, Ints, group_best, group_sum
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem

_HOP = 1e-6
"""The length of a fibre with room, beside 1 for one without."""


@dataclass(frozen=True, eq=False)
class Crowding:
    """On a pair's least obstructed route: the `users` at their link limit, and the full `stations` and `fibres`.

    Routes that hold in the weather come first. The served pairs count only with their demands.
    """

    users: Ints
    stations: Ints
    fibres: Ints
    tied_users: Ints
    """Those at their link limit, even with this route's links. The weather or an outage may call for another."""


def find_crowding(problem: Problem, candidate: Candidate) -> dict[int, Crowding]:
    """For each pair that a plan leaves out, and that has a usable route."""
    normal, sites, wiring = problem.model.normal, problem.sites, problem.wiring
    assert wiring is not None
    routes = problem.model.usable_by(~candidate.served)
    station_room, fibre_room = _room(problem, candidate)
    user = sites.link_user[wiring.links[routes]]
    at_limit = (
        np.bincount(sites.link_user[candidate.associated], minlength=sites.user_count)
        >= problem.model.assets.link_limits
    )
    no_place = at_limit[user] & ~candidate.associated[wiring.links[routes]]
    time, shares = normal.time_of(routes), normal.least_shares(routes)
    overflows = time.part * shares[time.place] > station_room[time.station]
    obstacles = no_place.sum(axis=1) + group_sum(time.place, overflows.astype(float), len(routes))
    too_weak = problem.model.sufficient.least_shares(routes) > 1
    order = too_weak * (obstacles.max(initial=0) + 1) + obstacles + np.minimum(shares, 1) / 2
    found = {}
    for place in group_best(wiring.pair[routes], -order, len(candidate.served)).tolist():
        stations, fibres = (
            time.station[overflows & (time.place == place)],
            _full_fibres(problem, routes[place], fibre_room),
        )
        found[int(wiring.pair[routes[place]])] = Crowding(
            user[place, no_place[place]], stations, fibres, user[place, at_limit[user[place]]]
        )
    return found


def _room(problem: Problem, candidate: Candidate) -> tuple[Floats, Floats]:
    """What the served demands leave of each station's time, and of each fibre's capacity."""
    sharing, fibres = (
        Sharing(problem.model.normal, problem.model.routes.open_to(candidate)),
        problem.model.routes.fibres,
    )
    if (shares := sharing.lightest(candidate.served)) is None:
        shares = problem.model.routes.shares(candidate, sharing.routes)
    traffic = carry(problem.model.normal, sharing.routes, shares, wanted=True)
    spare_key = np.empty(0) if fibres is None or traffic is None else fibres.backbone.capacity * FULL - traffic.loads
    return FULL - sharing.loads(shares), spare_key


def _full_fibres(problem: Problem, route: int, room: Floats) -> Ints:
    """Those on the route's path with the fewest of them."""
    if (fibres := problem.model.routes.fibres) is None or problem.wiring is None or not len(room):
        return np.empty(0, np.intp)
    (near, far), full = problem.wiring.stations[route], room < problem.model.normal.need[problem.wiring.pair[route]]
    before = fibres.distances(full + _HOP, np.array([near]))[1][0]
    along = np.array(fibres.along(fibres.path(before, int(far))), np.intp)
    return np.asarray(along[full[along]])
