"""A study's picture: means with their intervals along one axis, and the feasible share."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from qnetfw.errors import SpecError, counted, did_you_mean, listed
from qnetfw.reports.figures import COLOURS, short
from qnetfw.reports.text import label
from qnetfw.results.layout import study_axes
from qnetfw.study.statistics import summarize

_MOST_CURVES = 48
_MARKED_UP_TO = 40
_LINES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP"


def draw_study(result: xr.Dataset, along: str | None, variable: str, figure: Figure) -> None:
    """Fill the figure. `along` is the axis to run from left to right; every other one makes curves."""
    try:
        statistics = summarize(result, variable)
    except ValueError as error:
        raise SpecError(f"--variable: {error}", "The command") from None
    names = study_axes(result)
    if along is not None and along not in names:
        raise SpecError(f"--x: there is no axis {along}.{did_you_mean(along, names)} The axes: {listed(names)}.")
    if not names:
        statistics, names = statistics.expand_dims(study=["all snapshots"]), ["study"]
    along = along or max(names, key=lambda name: _fitness_as_x(statistics[name]))
    others = [name for name in names if name != along]
    if (curves := math.prod(statistics.sizes[name] for name in others)) > _MOST_CURVES:
        raise SpecError(
            f"--x {along}: this makes {curves:,} curves; the limit is {_MOST_CURVES}. Choose a longer axis, or "
            "select from the result in Python and save that.",
            "The command",
        )
    figure.set_size_inches(9 if others else 8, 6)
    means, shares = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    if statistics[along].dtype.kind in "iufM":
        statistics = statistics.sortby(along)
    x = _x_values(statistics[along], shares)
    everyone = not statistics["all_served_share"].equals(statistics["feasible_share"])
    handles, titles = [], []
    for number, index in enumerate(np.ndindex(*(statistics.sizes[name] for name in others))):
        curve = statistics.isel(dict(zip(others, index, strict=True)))
        style = _style(number, statistics.sizes[others[-1]] if len(others) > 1 else 1, len(x))
        if statistics[along].dtype.kind not in "iufM":  # Named cases have no order, so no line joins them.
            x = np.arange(len(x)) + (number - (curves - 1) / 2) * min(0.1, 0.7 / curves)
            style["ls"] = ""
            means.vlines(x, curve["low"].values, curve["high"].values, color=style["color"])
        else:
            means.fill_between(x, curve["low"].values, curve["high"].values, color=style["color"], alpha=0.15, lw=0)
        handles += means.plot(x, curve["mean"].values, **style)
        shares.plot(x, curve["all_served_share" if everyone else "feasible_share"].values, **style)
        titles.append(", ".join(short(label(curve[name].values[()])) for name in others))
    if others:
        title = short(", ".join(others), 40)
        figure.legend(handles, titles, loc="outside right upper", title=title, ncols=math.ceil(curves / 24))
    _label(result, variable, means)
    shares.set(ylabel="every user served" if everyone else "feasible share", ylim=(-0.05, 1.05))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    shares.grid(alpha=0.25)


def _fitness_as_x(labels: xr.DataArray) -> tuple[bool, int, bool]:
    """An ordered axis that can make a curve comes first, and then the longest."""
    ordered = labels.dtype.kind in "iufM"
    return ordered and labels.size > 2, labels.size, ordered


def _style(number: int, variants: int, points: int) -> dict[str, Any]:
    """The last axis varies the line and the marker; the others vary the colour."""
    group, variant = divmod(number, variants)
    variant += variants * (group // len(COLOURS))
    marked = points <= _MARKED_UP_TO
    return {
        "color": COLOURS[group % len(COLOURS)],
        "ls": _LINES[variant % len(_LINES)],
        "lw": 1.5 if marked else 0.6,
        "marker": _MARKERS[variant % len(_MARKERS)] if marked else ".",
        "ms": 5 if marked else 1,
        "mfc": "none" if variant else None,
    }


def _x_values(labels: xr.DataArray, axes: Axes) -> Any:
    units = labels.attrs.get("units") or labels.attrs.get("time_zone")
    axes.set_xlabel(short(labels.name, 60) + (f" ({units})" if units else ""))
    values = labels.values
    if values.dtype.kind == "M":
        axes.xaxis_date()
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    elif values.dtype.kind not in "iuf":
        step = math.ceil(len(values) / _MARKED_UP_TO)
        texts = [short(label(value)) for value in values[::step]]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 60 else {}
        axes.set_xticks(range(0, len(values), step), texts, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return np.arange(len(values))
    elif values.min() > 0 and values.max() >= 100 * values.min() and np.median(values) < values.max() / 4:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif values.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return values


def _label(result: xr.Dataset, variable: str, axes: Axes) -> None:
    attrs, snapshots = result[variable].attrs, result.sizes["snapshot"]
    units = attrs.get("units", "1")
    axes.set_ylabel(attrs["long_name"] + ("" if units == "1" else f" ({short(units)})"))
    if units.endswith("/s"):
        axes.yaxis.set_major_formatter(EngFormatter())
    title = f"Mean of the plans among {counted(snapshots, 'snapshot')}, with 95% intervals"
    axes.set_title(title if snapshots > 1 else "One snapshot; a gap means no plan")
    axes.grid(alpha=0.25)
