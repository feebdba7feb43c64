"""The tables of a plan's summary that list its pairs and its fibres."""

import numpy as np
import xarray as xr

from qnetfw.reports import text
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import rate_units

_LONGEST_ROUTE = 60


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
    table = text.table(("Pair", f"Needs ({units})", f"Gets ({units})", "Stations"), rows, "<>><")
    return table + text.more(result.sizes["pair"] - len(rows), "pair")


def fibre_lines(result: xr.Dataset, most: int | None) -> list[str]:
    """The fibres that carry key, the fullest first."""
    if "fibre_load" not in result or not (load := result["fibre_load"].values).any():
        return []
    used, capacity = np.flatnonzero(load), result["fibre_capacity"].values
    shown = used[np.lexsort((-load[used], -load[used] / capacity[used]))][:most]
    rows = [
        (
            f"{result['fibre_a'].values[fibre]} to {result['fibre_b'].values[fibre]}",
            number(load[fibre]),
            percent(round(load[fibre] / capacity[fibre], 3)) if np.isfinite(capacity[fibre]) else "no limit",
        )
        for fibre in shown
    ]
    table = text.table(("Fibre", f"Carries ({rate_units(result)})", "Used"), rows, "<>>")
    return ["", *table, *text.more(len(used) - len(rows), "fibre")]
