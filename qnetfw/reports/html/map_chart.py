"""A plan's map as a plotly figure. It uses plain axes, since plotly's own maps fetch tiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from qnetfw.model.arrays import Floats
from qnetfw.reports.colours import BUILDING, BUILDING_EDGE, FIBRE, GREY, ORANGE
from qnetfw.reports.html.parts import Chart, chart, plain
from qnetfw.reports.plans.design import standby_links
from qnetfw.reports.plans.map import PlanMap, SiteGroup, link_groups
from qnetfw.reports.text import short

_SYMBOLS = {"circle": "circle", "x": "x", "triangle": "triangle-up"}
_PIXELS_PER_POINT = 1.9
_SMALLEST_MARK = {"station": 8, "user": 4}
_MARGIN = 0.07
_HEIGHT = 680
_ID_PLACES = {"station": "top center", "user": "bottom center"}


def map_chart(used: xr.Dataset, where: PlanMap, groups: list[SiteGroup]) -> Chart:
    """`used` is a plan with only its associated links. The last trace marks what the reader has chosen."""
    ring = {"symbol": "circle-open", "size": 18, "color": ORANGE, "line": {"width": 3}}
    names = {"textposition": "middle right", "textfont": {"size": 13, "weight": "bold", "shadow": "auto"}}
    chosen = go.Scatter(x=[], y=[], mode="markers+text", marker=ring, name="chosen", hoverinfo="skip", **names)
    chosen.update(showlegend=False)
    traces = [*_scenery(used, where), *_links(used, where), *_other_lines(used, where), *_sites(used, where, groups)]
    figure = go.Figure([*traces, chosen])
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    figure.update_layout(height=_HEIGHT, dragmode="pan", hovermode="closest", legend=legend, **_axes(where))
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
        yield go.Heatmap(**grid, colorscale="YlOrBr", opacity=0.5, colorbar=bar, name="surface", hoverinfo="skip")
    if (corners := where.outlines(result)) is not None:
        edge = {"color": BUILDING_EDGE, "width": 0.5}
        yield _lines(corners, name="buildings", fill="toself", fillcolor=BUILDING, line=edge)


def _links(used: xr.Dataset, where: PlanMap) -> Iterator[go.Scatter]:
    """plotly knows only the points of a line, so each link has an unseen point at its middle to hover on."""
    standby, width = standby_links(used), max(2.5 * where.scale**0.7, 0.6)
    for name, links, line in (
        *((plain(each.name), each.members, {"color": each.colour, "width": width}) for each in link_groups(used)),
        ("standby link", standby, {"color": GREY, "width": width / 2, "dash": "dash"}),
    ):
        if links.any():
            segments = where.segments(used, links)
            yield _lines(_with_gaps(segments), name=name, line=line, opacity=0.6, legendgroup=name)
            unseen = {"marker": {"size": 2, "opacity": 0}, "showlegend": False, "legendgroup": name}
            yield _rows("links", np.flatnonzero(links), segments.mean(axis=1), name=f"{name} middles", **unseen)


def _other_lines(result: xr.Dataset, where: PlanMap) -> Iterator[go.Scatter]:
    """The backbone, and the traces in which the page draws the links or routes of what is chosen."""
    if len(fibres := where.fibres(result)):
        yield _lines(_with_gaps(fibres), name="fibre", line={"color": FIBRE, "width": 2})
    for name, dash in (("route", "solid"), ("standby route", "dot")):
        yield _lines(np.empty((0, 2)), name=name, line={"color": ORANGE, "width": 4, "dash": dash}, showlegend=False)


def _with_gaps(segments: Floats) -> Floats:
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _sites(result: xr.Dataset, where: PlanMap, groups: list[SiteGroup]) -> Iterator[go.Scatter]:
    for group in groups:
        rows = np.flatnonzero(group.members)
        size = max(_PIXELS_PER_POINT * (group.area * where.scale) ** 0.5, _SMALLEST_MARK[group.site])
        marker = {"symbol": _SYMBOLS[group.shape], "color": group.colour, "size": size}
        trace = _rows(f"{group.site}s", rows, where.points(group.site)[rows], name=group.name, marker=marker)
        if group.is_named:
            ids = [plain(short(id_)) for id_ in result[group.site].values[rows]]
            trace.update(mode="markers+text", text=ids, textposition=_ID_PLACES[group.site])
        yield trace


def _lines(points: Floats, **style: Any) -> go.Scatter:
    return go.Scatter(x=points[:, 0], y=points[:, 1], mode="lines", hoverinfo="skip", **style)


def _rows(table: str, rows: np.ndarray, points: Floats, **style: Any) -> go.Scatter:
    """Points that each stand for a row of a table."""
    link = {"meta": table, "customdata": rows.astype(np.int32), "hoverinfo": "none"}
    return go.Scatter(x=points[:, 0], y=points[:, 1], mode="markers", **link, **style)
