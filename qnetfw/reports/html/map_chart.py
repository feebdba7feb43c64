"""A plan's map as a plotly figure. It uses plain axes, since plotly's own maps fetch tiles."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from qnetfw.model.arrays import Floats
from qnetfw.reports.colours import BUILDING, BUILDING_EDGE, FIBRE, GREY, ORANGE
from qnetfw.reports.html.parts import Chart, chart, plain
from qnetfw.reports.plans.design import standby_links
from qnetfw.reports.plans.map import PlanMap, SiteGroup, link_groups

_SYMBOLS = {"circle": "circle", "x": "x", "triangle": "triangle-up"}
_PIXELS_PER_POINT = 1.9
_SMALLEST_MARK = {"station": 8, "user": 4}
_MARGIN = 0.07
_HEIGHT = 680
_LINK_DASHES = ("solid", "14px,4px", "9px,3px,2px,3px", "24px,5px", "5px,5px")
_DASHES = {"standby link": "2px,4px", "fibre": "16px,3px,3px,3px,3px,3px", "route": "10px,3px", "standby route": "dot"}
"""Every kind of line has dashes of its own, for a print in grey."""


def map_chart(used: xr.Dataset, where: PlanMap, groups: list[SiteGroup]) -> Chart:
    """`used` is a plan with only its associated links. The page puts ids and what is chosen in the last two traces."""
    ring = {"symbol": "circle-open", "size": 18, "color": ORANGE, "line": {"width": 3}}
    labelled = {"x": [], "y": [], "mode": "markers+text", "showlegend": False}
    names = go.Scatter(name="names", marker={"size": 8, "opacity": 0}, textfont={"size": 12}, **labelled)
    chosen = go.Scatter(
        name="chosen", marker=ring, textfont={"size": 13, "weight": "bold", "shadow": "auto"}, **labelled
    )
    traces = [*_scenery(used, where), *_links(used, where), *_other_lines(used, where), *_sites(where, groups)]
    figure = go.Figure([*traces, names, chosen])
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom", "itemsizing": "constant", "itemwidth": 50}
    figure.update_layout(height=_HEIGHT, dragmode="pan", hovermode=False, legend=legend, **_axes(where))
    return chart("Map", figure)


def _axes(where: PlanMap) -> dict[str, Any]:
    if where.titles is None:
        columns = {"tickvals": [0, 1], "ticktext": ["stations", "users"], "range": [-0.3, 1.3]}
        return {"xaxis": columns | {"zeroline": False, "showgrid": False}, "yaxis": {"visible": False}}
    sites = np.r_[where.stations, where.users]
    margin = _MARGIN * (np.ptp(sites, axis=0).max() or 0.01)
    east, north = (
        {"title": title, "range": [low - margin, high + margin], "zeroline": False, "exponentformat": "none"}
        for title, low, high in zip(where.titles, sites.min(axis=0), sites.max(axis=0), strict=True)
    )
    return {"xaxis": east, "yaxis": north | {"scaleanchor": "x", "scaleratio": where.stretch, "automargin": True}}


def _scenery(result: xr.Dataset, where: PlanMap) -> Iterator[Any]:
    if where.has_relief(result):
        grid = {"x": result["relief_east"].values, "y": result["relief_north"].values, "z": result["relief"].values}
        bar = {"title": "surface (m)", "thickness": 12}
        yield go.Heatmap(**grid, colorscale="YlOrBr", opacity=0.5, colorbar=bar, name="surface")
    if (corners := where.outlines(result)) is not None:
        edge = {"color": BUILDING_EDGE, "width": 0.5}
        yield _lines(corners, name="buildings", fill="toself", fillcolor=BUILDING, line=edge)


def _links(used: xr.Dataset, where: PlanMap) -> Iterator[go.Scatter]:
    width = max(2.5 * where.scale**0.7, 0.6)
    kinds = [
        (plain(each.name), each.members, {"color": each.colour, "width": width, "dash": dash})
        for each, dash in zip(link_groups(used), cycle(_LINK_DASHES))
    ]
    standby = {"color": GREY, "width": width * 0.7, "dash": _DASHES["standby link"]}
    for name, links, line in (*kinds, ("standby link", standby_links(used), standby)):
        if links.any():
            yield _lines(_with_gaps(where.segments(used, links)), name=name, line=line, opacity=0.7)


def _other_lines(result: xr.Dataset, where: PlanMap) -> Iterator[go.Scatter]:
    """The backbone, and the traces in which the page draws the links or routes of what is chosen."""
    if len(fibres := where.fibres(result)):
        yield _lines(_with_gaps(fibres), name="fibre", line={"color": FIBRE, "width": 2.5, "dash": _DASHES["fibre"]})
    for name in ("route", "standby route"):
        line = {"color": ORANGE, "width": 5, "dash": _DASHES[name]}
        yield _lines(np.empty((0, 2)), name=name, line=line, showlegend=False)


def _with_gaps(segments: Floats) -> Floats:
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _sites(where: PlanMap, groups: list[SiteGroup]) -> Iterator[go.Scatter]:
    for group in groups:
        size = max(_PIXELS_PER_POINT * (group.area * where.scale) ** 0.5, _SMALLEST_MARK[group.site])
        marker = {"symbol": _SYMBOLS[group.shape], "color": group.colour, "size": size}
        east, north = where.points(group.site)[group.members].T
        yield go.Scatter(x=east, y=north, mode="markers", name=group.name, marker=marker)


def _lines(points: Floats, **style: Any) -> go.Scatter:
    return go.Scatter(x=points[:, 0], y=points[:, 1], mode="lines", **style)
