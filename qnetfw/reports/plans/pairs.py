"""A plan's pairs, routes and fibres, for its summary and its page."""

from collections import defaultdict

import numpy as np
import xarray as xr

from qnetfw.model.arrays import Floats, Ints, ratio
from qnetfw.model.network import link_name
from qnetfw.reports import text
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import built_fibres, is_cheapest
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import rate_units
from qnetfw.results.plan_dataset import link_types

_LONGEST_ROUTE = 60
_ROUTE_TYPES = "route_hardware_a", "route_hardware_b"


def pair_lines(result: xr.Dataset, most: int | None) -> list[str]:
    """What each pair needs and gets, and through which stations."""
    pairs, units = demands_of(result.isel(pair=slice(most))), rate_units(result)
    routes = [
        route if most is None else text.short(route, _LONGEST_ROUTE) for route in result["pair_route"].values[:most]
    ]
    rows = [
        (id_, number(need), number(rate), route if served else "(not served)")
        for id_, need, rate, route, served in zip(pairs.ids, pairs.need, pairs.rate, routes, pairs.served, strict=True)
    ]
    shown = [0, 1, 3] if is_cheapest(result) else [0, 1, 2, 3]
    header, *cells = np.array([("Pair", f"Needs ({units})", f"Gets ({units})", "Stations"), *rows], object)[
        :, shown
    ].tolist()
    table = text.table(header, cells, "<".ljust(len(shown) - 1, ">") + "<")
    return table + text.more(result.sizes["pair"] - len(rows), "pair")


def fibre_needs(result: xr.Dataset) -> tuple[Floats, Floats]:
    """What the demands need of each fibre; and that as a share of its capacity, which is NaN without a limit."""
    need = result["fibre_need" if "fibre_need" in result else "fibre_load"].values
    capacity = result["fibre_capacity"].values
    return need, np.where(np.isfinite(capacity), ratio(need, capacity), np.nan)


def fullest_fibres(result: xr.Dataset) -> Ints:
    """The plan's fibres, by the share that the demands need of them, the fullest first."""
    need, share = fibre_needs(result)
    order = np.lexsort((-need, -np.nan_to_num(share)))
    return np.asarray(order[built_fibres(result)[order]])


def fibre_lines(result: xr.Dataset, most: int | None) -> list[str]:
    """The fibres that carry key. Spare key may fill one that has room, so its share is that of the demands."""
    if "fibre_load" not in result or not (load := result["fibre_load"].values).any():
        return []
    units, names = rate_units(result), list(map(link_name, result["fibre_a"].values, result["fibre_b"].values))
    need, share = fibre_needs(result)
    shares = ["no limit" if np.isnan(each) else percent(round(each, 3)) for each in share]
    rows = [(names[i], number(load[i]), number(need[i]), shares[i]) for i in fullest_fibres(result) if load[i]]
    header = "Fibre", f"Carries ({units})", f"Needed ({units})", "Of its capacity"
    shown = [0, 2, 3] if is_cheapest(result) else [0, 1, 2, 3]
    headings, *cells = np.array([header, *rows[:most]], object)[:, shown].tolist()
    return ["", *text.table(headings, cells, "<>>>"), *text.more(len(rows) - len(cells), "fibre")]


def routes_over(used: xr.Dataset) -> list[list[int]]:
    """For each link, the routes that start or end with it."""
    routes: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    if "route" in used.dims:
        ends = dict(zip(used["pair"].values, np.c_[used["pair_a"], used["pair_b"]], strict=True))
        untyped = np.full(used.sizes["route"], "")
        types_a, types_b = (used[name].values if name in used else untyped for name in _ROUTE_TYPES)
        for route, (pair, hops) in enumerate(
            zip(used["route_pair"].values, used["route_stations"].values, strict=True)
        ):
            routes[hops[0], ends[pair][0], types_a[route]].append(route)
            routes[hops[hops != ""][-1], ends[pair][1], types_b[route]].append(route)
    links = zip(used["link_station"].values, used["link_user"].values, link_types(used), strict=True)
    return [routes[each] for each in links]
