"""A plan's map: the relief and the footprints, the links, and the sites with their ids."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from qnetfw.errors import figure as spelt
from qnetfw.model.arrays import Floats
from qnetfw.reports.colours import BLUE, BUILDING, BUILDING_EDGE, FIBRE, GREY
from qnetfw.reports.pictures.style import ink
from qnetfw.reports.plans.design import standby_links
from qnetfw.reports.plans.map import PlanMap, link_groups, map_title, plan_map, site_groups
from qnetfw.reports.text import short
from qnetfw.results.layout import rate_units

_MARKERS = {"circle": "o", "x": "x", "triangle": "^"}
_VECTORS_UP_TO = 20_000
_SCALE_PLACE = 0.7, 0.975, 0.28, 0.015
"""Of the relief's colour bar: left, bottom, width and height, as shares of the map."""
_ID_OFFSET_POINTS = 4


def draw_map(result: xr.Dataset, axes: Axes) -> None:
    """Fill the axes."""
    where = plan_map(result)
    _draw_frame(where, axes)
    _draw_scenery(result, where, axes)
    handles = [*_draw_sites(result, where, axes), *_draw_links(result, where, axes)]
    handles += _draw_fibres(result, where, axes)
    _name_sites(result, where, axes)
    axes.margins(0.07)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.07)}
    axes.legend(handles=handles, ncols=3, markerscale=where.scale**-0.5, **below)
    axes.set_title(map_title(result))


def _draw_frame(where: PlanMap, axes: Axes) -> None:
    if where.titles is None:
        axes.set(xlim=(-0.3, 1.3), xticks=[0, 1], xticklabels=["stations", "users"], yticks=[])
        axes.spines[["left", "bottom"]].set_visible(False)
        return
    axes.set(xlabel=where.titles[0], ylabel=where.titles[1])
    axes.set_aspect(where.stretch, adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(6))


def _draw_scenery(result: xr.Dataset, where: PlanMap, axes: Axes) -> None:
    if where.has_relief(result):
        east, north = result["relief_east"].values, result["relief_north"].values
        heights = np.ma.masked_invalid(result["relief"].values)
        mesh = axes.pcolormesh(east, north, heights, cmap="YlOrBr", alpha=0.5, zorder=0, rasterized=True)
        mesh.sticky_edges.x.clear()
        mesh.sticky_edges.y.clear()
        axes.figure.colorbar(mesh, cax=axes.inset_axes(_SCALE_PLACE), orientation="horizontal", label="surface (m)")
    if (corners := where.outlines(result)) is not None:
        gap = np.isnan(corners[:, 0])
        codes = np.where(np.roll(gap, 1), Path.MOVETO, Path.LINETO)
        style = {"facecolor": BUILDING, "edgecolor": BUILDING_EDGE, "lw": 0.4, "zorder": 0.5, "label": "buildings"}
        patch = PathPatch(Path(corners[~gap], codes[~gap]), rasterized=len(gap) > _VECTORS_UP_TO, **style)
        axes.add_artist(patch)  # Unlike add_patch, this leaves the map's extent to the sites.


def _draw_sites(result: xr.Dataset, where: PlanMap, axes: Axes) -> list[Artist]:
    handles: list[Artist] = []
    for group in site_groups(result):
        east, north = where.points(group.site)[group.members].T
        style: dict[str, Any] = {
            "color": ink(group.colour),
            "marker": _MARKERS[group.shape],
            "lw": 1.4 * where.scale**0.5 if group.shape == "x" else 0,
            "rasterized": len(east) > _VECTORS_UP_TO,
        }
        handles.append(axes.scatter(east, north, group.area * where.scale, label=group.name, zorder=3, **style))
    return handles


def _draw_links(result: xr.Dataset, where: PlanMap, axes: Axes) -> list[Artist]:
    """A working link's width grows with the logarithm of its rate."""
    standby, thinning = standby_links(result), where.scale**0.7
    working = result["associated"].values & ~standby
    raster = bool(result["associated"].sum() > _VECTORS_UP_TO)
    handles: list[Artist] = []
    if (rates := result["delivered_rate"].values[working]).any():
        low, high = np.quantile(rates[rates > 0], [0.1, 1], method="lower")

        def width(rate: Floats) -> Floats:
            return np.asarray((4 + 3.4 * np.log(rate.clip(low, high) / high) / max(np.log(high / low), 1)) * thinning)

        style: dict[str, Any] = {"color": BLUE, "alpha": 0.6}
        for group in link_groups(result):
            lines, own = list(where.segments(result, group.members)), style | {"color": ink(group.colour)}
            widths = width(result["delivered_rate"].values[group.members])
            axes.add_collection(LineCollection(lines, lw=widths, label=group.name, rasterized=raster, **own))
            handles += [Line2D([], [], lw=2, label=short(group.name), **own)] * ("link_hardware" in result.coords)
        keys = {f"up to {spelt(low, 3)} {rate_units(result)}": low} if low < high else {}
        keys[f"{spelt(high, 3)} {rate_units(result)}"] = high
        handles += [Line2D([], [], lw=float(width(rate)), label=name, **style) for name, rate in keys.items()]
    if standby.any():
        style = {"lw": thinning, "ls": "--", "color": GREY, "label": "standby link"}
        axes.add_collection(LineCollection(list(where.segments(result, standby)), rasterized=raster, **style))
        handles.append(Line2D([], [], **style))
    return handles


def _draw_fibres(result: xr.Dataset, where: PlanMap, axes: Axes) -> list[Artist]:
    if not len(fibres := where.fibres(result)):
        return []
    style: dict[str, Any] = {"lw": 1.5, "color": FIBRE, "label": "fibre"}
    axes.add_collection(LineCollection(list(fibres), zorder=1, **style))
    return [Line2D([], [], **style)]


def _name_sites(result: xr.Dataset, where: PlanMap, axes: Axes) -> None:
    """A station's id stands above it and a user's below, since they often share a roof."""
    for group in [group for group in site_groups(result) if group.is_named]:
        side, alignment = (1, "bottom") if group.site == "station" else (-1, "top")
        style: dict[str, Any] = {"ha": "center", "va": alignment, "fontsize": "small", "in_layout": False}
        for point, id_ in zip(
            where.points(group.site)[group.members], result[group.site].values[group.members], strict=True
        ):
            axes.annotate(short(id_), point, (0, side * _ID_OFFSET_POINTS), textcoords="offset points", **style)
