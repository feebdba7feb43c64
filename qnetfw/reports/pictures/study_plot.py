"""A study's picture: means with their intervals and the feasible share, or cumulative distributions."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from qnetfw.reports.pictures.style import curve_colours
from qnetfw.reports.studies.curves import MARKED_UP_TO, Distributions, Means, each_curve
from qnetfw.reports.text import short, short_labels

_LINES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP"
_DENSE_WIDTH = 0.4
"""Of the usual width, for a line through many points."""
_LEGEND_ROWS = 24
_RATE_UNITS = "/s)"


def draw_means(chart: Means, figure: Figure) -> None:
    """Fill the figure."""
    means, shares = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    x = _x_values(chart, shares)
    curves = list(each_curve(chart.statistics, chart.others))
    variants = chart.statistics.sizes[chart.others[-1]] if len(chart.others) > 1 else 1
    handles = []
    for number, (name, curve) in enumerate(curves):
        style = _style(number, variants, len(x)) | {"label": name}
        if chart.is_ordered:
            means.fill_between(x, curve["low"].values, curve["high"].values, color=style["color"], alpha=0.15, lw=0)
        else:
            x = np.arange(len(x)) + (number - (len(curves) - 1) / 2) * min(0.1, 0.7 / len(curves))
            style["ls"] = ""
            means.vlines(x, curve["low"].values, curve["high"].values, color=style["color"])
        handles += means.plot(x, curve["mean"].values, **style)
        shares.plot(x, curve[chart.below.name].values, **style)
    _add_legend(figure, handles, [name for name, _ in curves], chart.others)
    means.set(title=chart.title, ylabel=chart.mean_title)
    if chart.mean_title.endswith((_RATE_UNITS, "(cost units)")):
        means.yaxis.set_major_formatter(EngFormatter())
    means.grid(alpha=0.25)
    if chart.below.is_share:
        _show_shares(shares, chart.below.title)
    else:
        shares.set(ylabel=chart.below.title)
        shares.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=4, min_n_ticks=1))
        shares.grid(alpha=0.25)


def draw_distributions(chart: Distributions, figure: Figure) -> None:
    """Fill the figure. On a logarithmic axis, a curve starts at its share of zeros."""
    axes, colours, handles = figure.subplots(), curve_colours(), []
    for number, curve in enumerate(chart.curves):
        turn, colour = divmod(number, len(colours))
        style = {"color": colours[colour], "ls": _LINES[turn % len(_LINES)], "label": curve.name}
        handles += axes.step(*chart.corners(curve), where="post", **style)
    if chart.is_logarithmic:
        axes.set_xscale("log")
    if chart.value_title.endswith(_RATE_UNITS):
        axes.xaxis.set_major_formatter(EngFormatter())
    axes.set(title=chart.title, xlabel=chart.value_title)
    _show_shares(axes, chart.share_title)
    _add_legend(figure, handles, [curve.name for curve in chart.curves], chart.others)


def _show_shares(axes: Axes, title: str) -> None:
    axes.set(ylabel=title, ylim=(-0.05, 1.05))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)


def _add_legend(figure: Figure, handles: list[Line2D], names: list[str], axes: list[str]) -> None:
    if not axes:
        return
    place: Any = "outside right upper" if figure.get_constrained_layout() else "upper right"
    title, columns = short(", ".join(axes), 40), math.ceil(len(handles) / _LEGEND_ROWS)
    legend = figure.legend(handles, ["-"] * len(handles), loc=place, title=title, ncols=columns)
    for text, name in zip(legend.get_texts(), names, strict=True):  # Some releases drop a label that starts with _.
        text.set_text(name)


def _style(number: int, variants: int, points: int) -> dict[str, Any]:
    """The last axis varies the line and the marker; the others vary the colour."""
    colours, width = curve_colours(), matplotlib.rcParams["lines.linewidth"]
    group, variant = divmod(number, variants)
    variant += variants * (group // len(colours))
    style = {"color": colours[group % len(colours)], "ls": _LINES[variant % len(_LINES)]}
    if points > MARKED_UP_TO:
        return style | {"lw": _DENSE_WIDTH * width, "marker": ".", "ms": 1}
    return style | {"marker": _MARKERS[variant % len(_MARKERS)], "mfc": "none" if variant else None}


def _x_values(chart: Means, axes: Axes) -> Any:
    axes.set_xlabel(chart.along_title)
    values = chart.labels.values
    if values.dtype.kind == "M":
        axes.xaxis_date()
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    elif not chart.is_ordered:
        step = math.ceil(len(values) / MARKED_UP_TO)
        texts = short_labels(values[::step])
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 60 else {}
        axes.set_xticks(range(0, len(values), step), texts, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return np.arange(len(values))
    elif chart.is_logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif values.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return values
