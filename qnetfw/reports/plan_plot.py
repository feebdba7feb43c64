"""A plan's picture: the map, the stations' loads, the users' rates and the convergence trace."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from qnetfw.errors import counted
from qnetfw.errors import figure as spelt
from qnetfw.model.arrays import Floats
from qnetfw.reports.design_summary import is_siting, standby_links
from qnetfw.reports.figures import BLUE, GREEN, GREY, ORANGE, RED, short
from qnetfw.reports.scenery_plot import draw_scenery
from qnetfw.results.plan_dataset import link_ends

_PALE, _PASSED_OVER = "#d5d5d5", "#999999"
_NAMED_UP_TO = 40
_VECTORS_UP_TO = 20_000


def draw_plan(result: xr.Dataset, figure: Figure) -> None:
    """Fill the figure."""
    panels = ["loads", "rates", *(["trace"] if "objective_trace" in result else [])]
    figure.set_size_inches(12, 7.5)
    axes = figure.subplot_mosaic([["map", panel] for panel in panels], width_ratios=(1.7, 1))
    _draw_map(result, axes["map"])
    _draw_loads(result, axes["loads"])
    _draw_rates(result, axes["rates"])
    if "trace" in axes:
        _draw_trace(result, axes["trace"])


def _site_points(result: xr.Dataset, axes: Axes) -> tuple[Floats, Floats]:
    """Where to draw the stations and the users: at their positions if all have one, or else in two columns."""
    for east, north, labels in (
        ("x_m", "y_m", ("x (m)", "y (m)")),
        ("longitude", "latitude", ("longitude (°E)", "latitude (°N)")),
    ):
        if f"station_{east}" in result and f"user_{east}" in result:
            stations, users = (
                np.column_stack([result[f"{site}_{east}"], result[f"{site}_{north}"]]) for site in ("station", "user")
            )
            both = np.r_[stations, users]
            if not np.isfinite(both).all():
                break
            stretch = 1 / max(np.cos(np.radians(both[:, 1].mean())), 0.01) if east == "longitude" else 1
            if east == "longitude" and np.ptp(both[:, 0] % 360) < np.ptp(both[:, 0]) - 1:  # Across the date line.
                stations[:, 0], users[:, 0] = stations[:, 0] % 360, users[:, 0] % 360
            axes.set(xlabel=labels[0], ylabel=labels[1])
            axes.set_aspect(stretch, adjustable="datalim")
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.xaxis.set_major_locator(MaxNLocator(6))
            return stations, users
    axes.set(xlim=(-0.15, 1.2), xticks=[0, 1], xticklabels=["stations", "users"], yticks=[])
    axes.spines[["left", "bottom"]].set_visible(False)
    stations, users = (
        np.column_stack([np.full(count, side), 1 - (np.arange(count) + 0.5) / count])
        for side, count in enumerate((result.sizes["station"], result.sizes["user"]))
    )
    return stations, users


def _draw_map(result: xr.Dataset, axes: Axes) -> None:
    stations, users = _site_points(result, axes)
    draw_scenery(result, axes, np.r_[stations, users])
    sites, used = len(stations) + len(users), result["associated"].values & ~standby_links(result)
    scale, raster = float(np.clip(np.sqrt(150 / sites), 0.04, 1)), sites > _VECTORS_UP_TO
    unserved = result["unserved_reason"].values != ""
    short_of_capacity, competing = result["runs_out"].values, result["competing"].values
    passed_over = ~result["built"].values if is_siting(result) else np.zeros(len(stations), np.bool_)
    for points, name, marker, colour, size in (
        (users[~unserved & ~competing], "user", "o", GREEN, 22),
        (users[competing], "competing user", "o", ORANGE, 22),
        (users[unserved], "user not served", "x", RED, 26),
        (stations[passed_over], "candidate not built", "^", _PASSED_OVER, 40),
        (stations[~short_of_capacity & ~passed_over], "station", "^", "black", 60),
        (stations[short_of_capacity], "station that runs out", "^", RED, 60),
    ):
        if len(points):
            edge = 1.4 * scale**0.5 if marker == "x" else 0
            axes.scatter(
                points[:, 0],
                points[:, 1],
                size * scale,
                colour,
                marker=marker,
                lw=edge,
                label=name,
                zorder=3,
                rasterized=raster,
            )
    handles = axes.get_legend_handles_labels()[0]
    rates = result["delivered_rate"].values[used]
    if rates.any():
        station, user = link_ends(result, used)
        ends = np.quantile(rates[rates > 0], [0.1, 1], method="lower")

        def width(rate: Floats) -> Floats:
            span = max(np.log(ends[1] / ends[0]), 1)
            return np.asarray((4 + 3.4 * np.log(rate.clip(*ends) / ends[1]) / span) * scale**0.7)

        lines = list(np.stack([stations[station], users[user]], axis=1))
        axes.add_collection(LineCollection(lines, lw=width(rates), color=BLUE, alpha=0.6, rasterized=raster))
        thin, thick = width(ends)
        keys = {f"up to {spelt(ends[0], 3)} pairs/s": thin} if ends[0] < ends[1] else {}
        keys[f"{spelt(ends[1], 3)} pairs/s"] = thick
        handles += [Line2D([], [], lw=each, color=BLUE, alpha=0.6, label=name) for name, each in keys.items()]
    if (standby := standby_links(result)).any():
        station, user = link_ends(result, standby)
        lines = list(np.stack([stations[station], users[user]], axis=1))
        style: dict[str, Any] = {"lw": scale**0.7, "ls": "--", "color": GREY, "label": "standby link"}
        axes.add_collection(LineCollection(lines, rasterized=raster, **style))
        handles.append(Line2D([], [], **style))
    for points, name in ((stations, "station"), (users, "user")):
        if len(points) <= _NAMED_UP_TO:
            for point, id_ in zip(points, result[name].values, strict=True):
                axes.annotate(short(id_), point, (4, 4), textcoords="offset points", fontsize=8, in_layout=False)
    axes.margins(0.07)
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=5, markerscale=scale**-0.5)
    title = str(result["status"].item()).capitalize()
    if not np.isnan(total := result["total_rate"].item()):
        title += f": {spelt(total)} pairs/s to {int(result['served'].sum()):,} of {len(users):,} users"
    if is_siting(result):
        title += f"; {counted(int(result['built'].sum()), 'station')}, cost {spelt(result['cost'].item(), 6)}"
    axes.set_title(title)


def _ranked(result: xr.Dataset, site: str, by: Floats, axes: Axes) -> tuple[np.ndarray, bool]:
    """The order in which to draw sites: as listed, with their names, if few; otherwise by size."""
    if len(by) <= _NAMED_UP_TO:
        axes.set_xticks(range(len(by)), [short(id_, 14) for id_ in result[site].values], rotation=90, fontsize=8)
        return np.arange(len(by)), True
    axes.set_xlabel(f"{site}s, highest first")
    return np.argsort(-by, kind="stable")[:: max(1, len(by) // 2000)], False


def _draw_loads(result: xr.Dataset, axes: Axes) -> None:
    load, capacity = result["station_load"].values, result["capacity"].values
    order, named = _ranked(result, "station", np.where(np.isnan(load), capacity, load), axes)
    places = np.linspace(0, len(load) - 1, len(order))
    for values, name, colour in ((capacity, "capacity", _PALE), (load, "load", BLUE)):
        if named:
            axes.bar(places, values, 0.8 if name == "capacity" else 0.55, color=colour, label=name)
        else:
            axes.fill_between(places, values[order], step="mid", color=colour, label=name, lw=0)
    axes.set(title="Station loads", ylabel="generated (pairs/s)", ylim=(0, None))
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)


def _draw_rates(result: xr.Dataset, axes: Axes) -> None:
    rate, demand = result["user_rate"].values, result["min_rate"].values
    order, named = _ranked(result, "user", np.where(np.isnan(rate), demand, rate), axes)
    places = np.linspace(0, len(rate) - 1, len(order))
    for values, name, marker, colour in ((demand, "demand", "_", GREY), (rate, "received", "o", GREEN)):
        shown = np.where(values[order] > 0, values[order], np.nan)
        axes.plot(places, shown, marker, color=colour, ms=(9 if marker == "_" else 4) if named else 2, label=name)
    if (rate > 0).any() or demand.any():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(EngFormatter())
        axes.yaxis.set_minor_formatter(EngFormatter() if np.divide(*axes.get_ylim()) > 0.1 else NullFormatter())
    axes.set(title="User rates", ylabel="rate (pairs/s)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)


def _draw_trace(result: xr.Dataset, axes: Axes) -> None:
    trace = result["objective_trace"]
    axes.plot(result["iteration"].values, trace.values, "o-", color=BLUE)
    axes.set(title="Convergence", xlabel="iteration", ylabel=f"objective ({short(trace.attrs['units'])})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(EngFormatter())
