"""What a plan's page shows of a chosen pair."""

from collections import defaultdict

import numpy as np
import xarray as xr

from qnetfw.errors import printable
from qnetfw.model.arrays import Floats
from qnetfw.reports.demands import demands_of
from qnetfw.reports.html.parts import Route
from qnetfw.reports.plan_map import PlanMap
from qnetfw.reports.text import number
from qnetfw.results.layout import rate_units


def pair_routes(result: xr.Dataset, where: PlanMap) -> list[Route]:
    """One for each pair."""
    pairs, stations_of = demands_of(result), defaultdict(list)
    if "route_stations" in result:
        for pair, stations in zip(result["route_pair"].values, result["route_stations"].values, strict=True):
            stations_of[pair].append(where.places(result, "station", stations[stations != ""]))
    starts, ends = (where.places(result, "user", result[f"pair_{end}"].values) for end in "ab")
    stations, units = result["pair_route"].values, rate_units(result)
    seen_by = result["pair_key_seen_by"].values if "pair_key_seen_by" in result else np.full(len(starts), "")
    routes = []
    for pair, id_ in enumerate(pairs.ids):
        sentences = [f"{id_} {pairs.reasons[pair] or 'is not served.'}"]
        if pairs.served[pair]:
            through = f" through {stations[pair]}" if stations[pair] else ""
            sentences = [f"{id_} gets {number(pairs.rate[pair])} {units}{through}."]
        sentences += [f"These stations see its key: {seen_by[pair]}."] if seen_by[pair] else []
        lines = [_known(np.vstack([starts[pair], between, ends[pair]])) for between in stations_of[id_]]
        marked = _known(np.vstack([starts[pair], ends[pair]]))
        routes.append(Route(printable(id_), list(map(printable, sentences)), marked, lines))
    return routes


def _known(points: Floats) -> list[list[float]]:
    """Without the sites that were selected away."""
    return list(points[np.isfinite(points).all(axis=1)].tolist())
