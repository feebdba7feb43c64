"""How a plan's pairs are routed, station by station, and what each fibre carries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.checks.sharing import FULL, Sharing
from qnetfw.checks.traffic import Traffic, carry
from qnetfw.model.arrays import Floats, Ints, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.fibres import Fibres
from qnetfw.model.model import Model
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


def find_routing(problem: Problem, candidate: Candidate, in_outages: bool = True) -> Routing:
    """Of a checked plan. A route's key may be split over several paths.

    The ways that stand by are the plan's other routes, and those that the demands take in the outages that it survives.
    """
    model = problem.model.as_built(candidate)
    routes, fibres = model.routes.open_to(candidate), model.routes.fibres
    routes = routes[(candidate.rate[routes] > 0) | model.has_requirements]
    shares = model.routes.shares(candidate, routes)
    needed_part = ratio(model.demands.need, model.normal.supplies(candidate)).clip(max=1)
    ways = _ways(model, model.normal, routes, shares, shares * needed_part[model.routes.demand[routes]])
    loads = _loads(problem, fibres, ways)
    if fibres is not None and (loads > fibres.backbone.capacity * FULL).any():  # An objective may want more paths.
        ways = _ways(model, model.normal, routes, shares, shares)
    known = {(way.route, *way.stations) for way in ways}
    for way in _ways_in_outages(model, candidate) if in_outages else ():
        if (key := (way.route, *way.stations)) not in known:
            known.add(key)
            ways.append(replace(way, supply=0.0))
    needs = _loads(problem, fibres, [replace(way, supply=way.supply * needed_part[way.pair]) for way in ways])
    return Routing(sorted(ways, key=lambda way: (way.pair, -way.supply)), _loads(problem, fibres, ways), needs)


def _ways(model: Model, condition: Condition, routes: Ints, shares: Floats, guiding: Floats) -> list[Way]:
    """These shares of the routes, on the paths that the `guiding` shares would take."""
    traffic = carry(condition, routes, guiding, wanted=True) or Traffic({}, np.empty(0))
    ways, supplies = [], (shares * condition.peak_of(routes)).tolist()
    for route, supply, (near, far) in zip(
        routes.tolist(), supplies, model.routes.stations[routes][:, [0, -1]].tolist(), strict=True
    ):
        paths = (supply and traffic.paths.get((near, far))) or [(_fewest_hops(condition.fibres, near, far), 1.0)]
        ways += [Way(route, int(model.routes.demand[route]), path, supply * share) for path, share in paths]
    return ways


def _ways_in_outages(model: Model, candidate: Candidate) -> Iterator[Way]:
    """Without a backbone, a route has only one way."""
    if model.outages is None or model.routes.fibres is None:
        return
    routes = model.routes.open_to(candidate)
    for outage in map(model.outages.__getitem__, model.outages.touching(routes).tolist()):
        sharing = Sharing(outage, routes)
        if (shares := sharing.lightest(candidate.served)) is not None:
            yield from _ways(model, outage, sharing.routes[shares > 0], shares[shares > 0], shares[shares > 0])


def _loads(problem: Problem, fibres: Fibres | None, ways: list[Way]) -> Floats:
    loads = np.zeros(problem.sites.fibre_count)
    for way in ways:
        loads[fibres.along(way.stations) if fibres else []] += way.supply
    return loads


def _fewest_hops(fibres: Fibres | None, near: int, far: int) -> list[int]:
    if fibres is None or near == far:
        return [near]
    return fibres.path(fibres.distances(np.ones(len(fibres.working)), np.array([near]))[1][0], far)
