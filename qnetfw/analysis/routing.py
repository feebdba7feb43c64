"""How a plan's pairs are routed, station by station, and what each fibre carries."""

from dataclasses import dataclass

import numpy as np

from qnetfw.checks.traffic import carry
from qnetfw.model.arrays import Floats, ratio
from qnetfw.model.fibres import Fibres
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem


@dataclass(frozen=True)
class Way:
    """A route through some `stations`, from its pair's user a to b. One that stands by has a `supply` of 0."""

    route: int
    pair: int
    stations: list[int]
    supply: float


@dataclass(frozen=True, eq=False)
class Routing:
    """The ways, by pair and the fullest first; and on each fibre its load, and the part of it that the demands need."""

    ways: list[Way]
    loads: Floats
    needs: Floats


def find_routing(problem: Problem, candidate: Candidate) -> Routing:
    """Of a checked plan. A route's key may be split over several paths."""
    assert problem.wiring is not None
    model = problem.model.as_built(candidate)
    routes, fibres = model.routes.open_to(candidate), model.routes.fibres
    routes = routes[(candidate.rate[routes] > 0) | model.has_requirements]
    shares = model.routes.shares(candidate, routes)
    traffic = carry(model.normal, routes, shares, wanted=True)
    assert traffic is not None
    ways, needs = [], np.zeros(problem.sites.fibre_count)
    needed_part = ratio(model.demands.need, model.normal.supplies(candidate)).clip(max=1)
    for route, supply in zip(routes.tolist(), (shares * model.normal.peak[routes]).tolist(), strict=True):
        near, far = problem.wiring.stations[route].tolist()
        paths = traffic.paths[near, far] if supply and near != far else [(_fewest_hops(fibres, near, far), 1.0)]
        ways += [Way(route, int(problem.wiring.pair[route]), path, supply * share) for path, share in paths]
    for way in ways:
        needs[fibres.along(way.stations) if fibres else []] += way.supply * needed_part[way.pair]
    loads = traffic.loads if fibres is not None else np.zeros(problem.sites.fibre_count)
    return Routing(sorted(ways, key=lambda way: (way.pair, -way.supply)), loads, needs)


def _fewest_hops(fibres: Fibres | None, near: int, far: int) -> list[int]:
    if fibres is None or near == far:
        return [near]
    return fibres.path(fibres.distances(np.ones(len(fibres.working)), np.array([near]))[1][0], far)
