"""What a plan's page shows of a chosen pair."""

from collections import defaultdict

import numpy as np
import xarray as xr

from qnetfw.errors import printable
from qnetfw.reports.html.parts import Route, Site
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.text import number
from qnetfw.results.layout import rate_units


def pair_routes(result: xr.Dataset) -> list[Route]:
    """One for each pair."""
    index = {site: {id_: i for i, id_ in enumerate(result[site].values)} for site in ("station", "user")}

    def sites(site: str, *ids: str) -> list[Site]:
        """Without those that were selected away."""
        return [(site, index[site][id_]) for id_ in ids if id_ in index[site]]

    between: dict[tuple[str, bool], list[list[Site]]] = defaultdict(list)
    if "route_stations" in result:
        for pair, ids, rate in zip(
            *(result[f"route_{name}"].values for name in ("pair", "stations", "rate")), strict=True
        ):
            between[pair, bool(rate)].append(sites("station", *ids))
    routes = []
    for id_, a, b, sentences in zip(
        *(result[name].values for name in ("pair", "pair_a", "pair_b")), _said(result), strict=True
    ):
        working, standby = (
            [sites("user", a) + path + sites("user", b) for path in between[id_, works]] for works in (True, False)
        )
        marked = dict.fromkeys([*sites("user", a, b), *(site for line in working + standby for site in line)])
        routes.append(Route(printable(id_), list(map(printable, sentences)), list(marked), working, standby))
    return routes


def _said(result: xr.Dataset) -> list[list[str]]:
    pairs, stations, units, said = demands_of(result), result["pair_route"].values, rate_units(result), []
    seen_by = result["pair_key_seen_by"].values if "pair_key_seen_by" in result else np.full(len(stations), "")
    for pair, id_ in enumerate(pairs.ids):
        through = f" through {stations[pair]}" if stations[pair] else ""
        fate = f"gets {number(pairs.rate[pair])} {units}{through}." if pairs.served[pair] else pairs.reasons[pair]
        said.append(
            [
                f"{id_} {fate or 'is not served.'}",
                *[f"These stations see its key: {seen_by[pair]}."] * bool(seen_by[pair]),
            ]
        )
    return said
