"""The part of a plan's result that is about pairs: the pairs themselves, their routes, and the backbone."""

import numpy as np
import xarray as xr

from qnetfw.analysis.findings import Findings
from qnetfw.analysis.routing import Way
from qnetfw.analysis.site_values import pair_values
from qnetfw.model.arrays import Texts
from qnetfw.model.problem import Problem
from qnetfw.pipeline.outcome import Outcome
from qnetfw.pipeline.pairing import fibre_lengths
from qnetfw.results.layout import variable

COORDINATES = "pair", "pair_a", "pair_b", "route_pair", "fibre_a", "fibre_b"
_IN_DEMAND_UNITS = "pair_min_rate", "pair_rate", "route_rate", "fibre_capacity", "fibre_load", "fibre_need"


def pair_variables(outcome: Outcome, findings: Findings, reasons: Texts) -> dict[str, xr.Variable]:
    """With the `COORDINATES`. A backbone is stored even where no pairs use it."""
    problem, sites, routing = outcome.problem, outcome.problem.sites, findings.routing
    values: dict[str, np.ndarray] = {}
    if sites.pairs is not None and routing is not None:
        values |= {
            "pair": problem.network.user_ids,
            "pair_a": sites.user_ids[sites.pairs.a],
            "pair_b": sites.user_ids[sites.pairs.b],
            **pair_values(outcome, findings.service),
            **_routes_in_words(problem, routing.ways),
            "pair_unserved_reason": reasons,
            **_route_values(problem, routing.ways),
        }
    if (backbone := sites.backbone) is not None:
        loads, needs = np.zeros((2, len(backbone.a))) if routing is None else (routing.loads, routing.needs)
        known, leased = np.nan if outcome.plan.generation_rate is None else 1, outcome.candidate.leased
        values |= {
            "fibre_a": sites.station_ids[backbone.a],
            "fibre_b": sites.station_ids[backbone.b],
            "fibre_capacity": backbone.capacity,
            "fibre_load": loads * known,
            "fibre_need": needs * known,
            "fibre_built": np.ones(len(loads), np.bool_) if leased is None else leased,
            "fibre_length": fibre_lengths(sites),
        }
        if problem.fibre_cost is not None:
            values["fibre_cost"] = problem.fibre_cost
        if problem.existing is not None and problem.existing.fibres is not None:
            values["fibre_existing"] = problem.existing.fibres
    units = dict.fromkeys(_IN_DEMAND_UNITS, problem.demand_units) | {"pair_value": problem.goal.units}
    return {
        name: variable(name, (name.partition("_")[0], "hop")[: each.ndim], each, units.get(name))
        for name, each in values.items()
    }


def _route_values(problem: Problem, ways: list[Way]) -> dict[str, np.ndarray]:
    """Key that is passed on has no fidelity."""
    if not ways:
        return {}
    stations = np.full((len(ways), max(len(way.stations) for way in ways)), "", object)
    for row, way in zip(stations, ways, strict=True):
        row[: len(way.stations)] = problem.sites.station_ids[way.stations]
    fidelity = problem.quality.fidelity[[way.route for way in ways]]
    types = {}
    if problem.sites.link_hardware is not None:
        links = problem.model.routes.links[[way.route for way in ways]]
        of_a, of_b = np.array(problem.sites.hardware, object)[problem.sites.link_hardware[links]].T
        types = {"route_hardware_a": of_a, "route_hardware_b": of_b}
    return {
        **types,
        "route_pair": problem.network.user_ids[[way.pair for way in ways]],
        "route_stations": stations,
        "route_rate": np.array([way.supply for way in ways]),
        **({"route_fidelity": fidelity} if problem.model.routes.fibres is None else {}),
    }


def _routes_in_words(problem: Problem, ways: list[Way]) -> dict[str, Texts]:
    """Such as "s1 > s4; s2 (standby)". Where key is passed on, also the stations that see it, or may."""
    ids, count = problem.sites.station_ids, problem.network.user_count
    routes: list[list[str]] = [[] for _ in range(count)]
    seen: list[dict[str, None]] = [{} for _ in range(count)]
    may_see: list[dict[str, None]] = [{} for _ in range(count)]
    for way in ways:
        routes[way.pair].append(" > ".join(ids[way.stations]) + " (standby)" * (not way.supply))
        seen[way.pair] |= dict.fromkeys(ids[way.stations] if way.supply else ())
        may_see[way.pair] |= dict.fromkeys(ids[way.stations])
    texts = {"pair_route": np.array(list(map("; ".join, routes)), object)}
    if problem.model.routes.fibres is not None:
        texts["pair_key_seen_by"] = np.array(list(map(", ".join, seen)), object)
        texts["pair_key_may_be_seen_by"] = np.array(list(map(", ".join, may_see)), object)
    return texts
