"""Curves, distributions and bars as plotly figures."""

import math
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from qnetfw.model.arrays import ratio
from qnetfw.reports.colours import COLOURS, RED
from qnetfw.reports.html.parts import Chart, chart, plain
from qnetfw.reports.plans.service import Downtime
from qnetfw.reports.plans.store import StoreCurves
from qnetfw.reports.reasons.obstacles import store_size
from qnetfw.reports.studies.curves import MARKED_UP_TO, Distributions, Means, each_curve
from qnetfw.reports.studies.timeline import Timeline
from qnetfw.reports.text import number, percent, short_labels

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SYMBOLS = ("circle", "square-open", "diamond-open", "x-thin-open", "triangle-up-open")
_SHARES = {"tickformat": ".0%", "hoverformat": ".2%", "range": [-0.05, 1.05]}
_HEIGHT, _BAR_HEIGHT = 480, 280
_TITLE_LETTERS, _LOWER_TITLE_LETTERS = 32, 12
"""What fits on a line beside the upper and the lower chart."""


def means_chart(name: str, means: Means) -> Chart:
    """The means with their intervals, over the share."""
    figure = make_subplots(2, shared_xaxes=True, row_heights=[0.7, 0.3], vertical_spacing=0.06)
    labels, below = means.labels.values, means.below
    x = labels if means.is_ordered else np.arange(len(labels))
    mode = "markers" if not means.is_ordered else "lines+markers" if len(x) <= MARKED_UP_TO else "lines"
    for index, (curve_name, curve) in enumerate(each_curve(means.statistics, means.others)):
        style = _style(index, curve_name) | {"x": x, "mode": mode}
        style["marker"] = {"symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 7 + 3 * (index % len(_SYMBOLS) % 3)}
        margin = (curve["high"] - curve["mean"]).values
        interval = {"array": margin, "thickness": 1} if np.isfinite(margin).any() else None
        figure.add_scatter(y=curve["mean"].values, error_y=interval, **style, row=1, col=1)
        figure.add_scatter(y=curve[below.name].values, **style | {"showlegend": False}, row=2, col=1)
    if not means.is_ordered:
        _name_ticks(figure, x, labels)
    figure.update_xaxes(type="log" if means.is_logarithmic else None, zeroline=False)
    figure.update_layout(
        xaxis2={"title": plain(means.along_title)},
        yaxis={"title": _wrapped(means.mean_title, _TITLE_LETTERS)},
        yaxis2={"title": _wrapped(below.title, _LOWER_TITLE_LETTERS), **(_SHARES if below.is_share else {})},
        hovermode="x unified",
    )
    return _finished(name, figure, means.title, means.others)


def distributions_chart(name: str, distributions: Distributions) -> Chart:
    """Cumulative distributions, as steps."""
    figure = go.Figure()
    for index, curve in enumerate(distributions.curves):
        values, shares = distributions.corners(curve)
        figure.add_scatter(x=values, y=shares, mode="lines", line_shape="hv", **_style(index, curve.name))
    figure.update_layout(
        xaxis={
            "title": _wrapped(distributions.value_title, _TITLE_LETTERS),
            "type": "log" if distributions.is_logarithmic else None,
        },
        yaxis={"title": distributions.share_title, **_SHARES},
    )
    return _finished(name, figure, distributions.title, distributions.others)


def timeline_chart(timeline: Timeline) -> Chart:
    """A level stretch for each period, and a gap where nothing is known. An unseen bar over each says its name."""
    starts, ends = timeline.starts, timeline.ends
    x = np.column_stack([starts, ends, ends]).ravel()
    goes_on = np.append(ends[:-1] >= starts[1:], False)
    figure, hover = go.Figure(layout={"hovermode": "closest"}), list(map(plain, timeline.names))
    for index, (name, curve) in enumerate(each_curve(timeline.shares, timeline.others)):
        shares = curve.values
        y = np.column_stack([shares, shares, np.where(goes_on, shares, np.nan)]).ravel()
        figure.add_scatter(x=x, y=y, mode="lines", hoverinfo="skip", **_style(index, name))
        hover = [
            f"{text}<br>{plain(name)} {percent(share, digits=2)}" for text, share in zip(hover, shares, strict=True)
        ]
    width = (ends - starts) / (np.timedelta64(1, "ms") if timeline.labels is None else 1)
    unseen = {"marker_color": "rgba(0,0,0,0)", "showlegend": False, "name": "periods", "hoverinfo": "text"}
    figure.add_bar(x=starts, y=np.full(len(starts), 1.1), base=-0.05, offset=0, width=width, hovertext=hover, **unseen)
    if timeline.labels is not None:
        _name_ticks(figure, (starts + ends) / 2, timeline.labels)
    figure.update_layout(xaxis={"title": plain(timeline.title)}, yaxis={"title": "all served", **_SHARES})
    return _finished(timeline.name, figure, "The share of each period; a gap means no record", timeline.others)


def downtime_chart(downtime: Downtime, heading: str) -> Chart:
    """A bar for each period."""
    places, shares = np.arange(len(downtime.labels)), ratio(downtime.hours_out, downtime.hours)
    hover = [
        f"{plain(name)}: {number(out)} of {number(hours)}, {percent(share, digits=2)}"
        for name, out, hours, share in zip(downtime.labels, downtime.hours_out, downtime.hours, shares, strict=True)
    ]
    figure = go.Figure(go.Bar(x=places, y=downtime.hours_out, marker_color=RED, hovertext=hover, hoverinfo="text"))
    _name_ticks(figure, places, np.array(downtime.labels, object))
    figure.update_layout(xaxis={"title": plain(downtime.title), "automargin": True}, height=_BAR_HEIGHT)
    figure.update_layout(yaxis={"title": heading.lower(), "rangemode": "nonnegative"})
    return chart(downtime.name, figure)


def store_level_chart(store: StoreCurves) -> Chart:
    """The level through the record."""
    figure = go.Figure(go.Scatter(x=store.times, y=store.level, mode="lines", **_style(0, "level")))
    figure.update_layout(xaxis={"title": plain(f"time ({store.zone})")}, height=_BAR_HEIGHT)
    figure.update_layout(yaxis={"title": "hours of key", "rangemode": "tozero"})
    return chart("Level", figure)


def store_sizes_chart(store: StoreCurves) -> Chart:
    """The same plan's availability with stores of other sizes, and the target."""
    sizes = [f"{store_size(size)} h" for size in store.sizes]
    places, style = np.arange(len(sizes)), _style(0, "availability")
    figure = go.Figure(go.Scatter(x=places, y=store.availability, mode="lines+markers", **style))
    if store.target is not None:
        figure.add_scatter(x=places[[0, -1]], y=[store.target] * 2, mode="lines", **_style(1, "target"))
    _name_ticks(figure, places, np.array(sizes, object))
    figure.update_layout(xaxis={"title": "store", "zeroline": False}, height=_BAR_HEIGHT)
    figure.update_layout(yaxis={"title": "availability", "tickformat": ".2%", "hoverformat": ".3%"})
    return chart("Sizes", figure)


def _wrapped(title: str, letters: int) -> str:
    return "<br>".join(map(plain, textwrap.wrap(title, letters)))


def _name_ticks(figure: go.Figure, places: np.ndarray, labels: np.ndarray) -> None:
    step = math.ceil(len(places) / MARKED_UP_TO)
    figure.update_xaxes(tickvals=places[::step], ticktext=list(map(plain, short_labels(labels[::step]))))


def _style(index: int, name: str) -> dict[str, Any]:
    """Each has its own dashes too, so that one cannot hide another."""
    line = {"color": COLOURS[index % len(COLOURS)], "dash": _DASHES[index % len(_DASHES)], "width": 2}
    return {"name": plain(name) or " ", "legendgroup": str(index), "line": line}


def _finished(name: str, figure: go.Figure, title: str, others: list[str]) -> Chart:
    figure.update_layout(legend={"title": plain(", ".join(others))}, showlegend=bool(others), height=_HEIGHT)
    return chart(name, figure, title)
