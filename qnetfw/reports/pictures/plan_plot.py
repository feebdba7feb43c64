"""A plan's picture: the map, the stations' loads, the users' rates, its downtime, its store and its trace."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from qnetfw.model.arrays import Floats
from qnetfw.reports.colours import BLUE, GREEN, GREY, ORANGE, RED
from qnetfw.reports.pictures.map_plot import draw_map
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.map import NAMED_UP_TO
from qnetfw.reports.plans.service import Downtime, downtimes, time_out_heading
from qnetfw.reports.plans.store import StoreCurves, store_curves
from qnetfw.reports.text import short
from qnetfw.results.layout import in_demand_units, rate_units

_PALE = "#d5d5d5"
_MOST_DRAWN = 2000
_LOG_FROM_RATIO = 30


def draw_plan(result: xr.Dataset, figure: Figure) -> None:
    """Fill the figure."""
    result = in_demand_units(result)
    periods, store = downtimes(result), store_curves(result)
    panels = ["loads", "rates", *["trace"] * ("objective_trace" in result), *["downtime"] * bool(periods)]
    rows: list[Any] = [["map", panel] for panel in panels] + [["level", "sizes"]] * (store is not None)
    axes = figure.subplot_mosaic(rows, width_ratios=(1.7, 1))
    draw_map(result, axes["map"])
    _draw_loads(result, axes["loads"])
    _draw_rates(result, axes["rates"])
    if "trace" in axes:
        _draw_trace(result, axes["trace"])
    if periods:
        _draw_downtime(periods[0], time_out_heading(result), axes["downtime"])
    if store is not None:
        figure.set_figheight(figure.get_figheight() * len(rows) / len(panels))
        _draw_store_level(store, axes["level"])
        _draw_store_sizes(store, axes["sizes"])


def _ranked(result: xr.Dataset, site: str, by: Floats, axes: Axes) -> tuple[np.ndarray, bool]:
    """The order in which to draw sites: as listed, with their names, if few; otherwise by size."""
    if len(by) <= NAMED_UP_TO:
        axes.set_xticks(range(len(by)), [short(id_, 14) for id_ in result[site].values], rotation=90, fontsize="small")
        return np.arange(len(by)), True
    axes.set_xlabel(f"{site}s, highest first")
    return np.argsort(-by, kind="stable")[:: max(1, len(by) // _MOST_DRAWN)], False


def _draw_loads(result: xr.Dataset, axes: Axes) -> None:
    load, capacity = result["station_load"].values, result["capacity"].values
    order, named = _ranked(result, "station", np.where(np.isnan(load), capacity, load), axes)
    places = np.linspace(0, len(load) - 1, len(order))
    need = [(result["station_need"].values * capacity, "need", ORANGE)] if "station_need" in result else []
    for values, name, colour in ((capacity, "capacity", _PALE), (load, "load", BLUE), *need):
        if named:
            axes.bar(places, values, 0.8 if name == "capacity" else 0.55, color=colour, label=name)
        else:
            axes.fill_between(places, values[order], step="mid", color=colour, label=name, lw=0)
    axes.set(title="Station loads", ylabel="generated (pairs/s)", ylim=(0, None))
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, columnspacing=1, handlelength=1)


def _draw_rates(result: xr.Dataset, axes: Axes) -> None:
    demands = demands_of(result)
    rate, demand = demands.rate, demands.need
    order, named = _ranked(result, demands.noun, np.where(np.isnan(rate), demand, rate), axes)
    places = np.linspace(0, len(rate) - 1, len(order))
    for values, name, marker, colour in ((demand, "demand", "_", GREY), (rate, "received", "o", GREEN)):
        shown = np.where(values[order] > 0, values[order], np.nan)
        axes.plot(places, shown, marker, color=colour, ms=(9 if marker == "_" else 4) if named else 2, label=name)
    positive = np.r_[rate[rate > 0], demand[demand > 0]]
    if len(positive) and positive.max() > _LOG_FROM_RATIO * positive.min():
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.1 * positive.max(initial=0) or None)
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.set(title=f"{demands.noun.capitalize()} rates", ylabel=f"rate ({rate_units(result)})")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)


def _draw_downtime(downtime: Downtime, heading: str, axes: Axes) -> None:
    places = range(len(downtime.labels))
    axes.bar(places, downtime.hours_out, color=RED)
    axes.set_xticks(places, [short(each, 14) for each in downtime.labels], rotation=90, fontsize="small")
    axes.set(title="Out of service", ylabel=heading.lower(), ylim=(0, None))


def _draw_store_level(store: StoreCurves, axes: Axes) -> None:
    axes.plot(store.times, store.level, color=BLUE, lw=1)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.set(title="Key in the store", xlabel=f"time ({store.zone})", ylabel="hours", ylim=(0, 1.05 * store.size or 1))


def _draw_store_sizes(store: StoreCurves, axes: Axes) -> None:
    axes.plot(store.sizes, 100 * store.availability, "o-", color=BLUE, ms=3)
    axes.axvline(store.size, color=GREY, lw=1, label="store")
    if store.target is not None:
        axes.axhline(100 * store.target, color=RED, lw=1, ls="--", label="target")
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(title="Availability by store", xlabel="store (hours)", ylabel="%", xlim=(0, None))
    axes.legend(loc="lower right")


def _draw_trace(result: xr.Dataset, axes: Axes) -> None:
    trace = result["objective_trace"]
    axes.plot(result["iteration"].values, trace.values, "o-", color=BLUE)
    axes.set(title="Convergence", xlabel="iteration", ylabel=f"objective ({short(trace.attrs['units'])})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(EngFormatter())
