"""A study in words and tables, and as JSON."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.errors import counted, printable
from qnetfw.reports import text
from qnetfw.reports.availability import availability, table_axes
from qnetfw.reports.text import label, number, percent
from qnetfw.results.layout import study_axes
from qnetfw.study.statistics import compare, summarize

_POINTS_SHOWN = 60
_ERRORS_SHOWN = 5

Point = tuple[dict[str, Any], dict[str, Any]]
"""A point's labels, and its statistics."""


def study_lines(result: xr.Dataset, whole: bool) -> list[str]:
    """Counts, a table of the points, paired comparisons, and for a table axis the availability."""
    most, runs = None if whole else _POINTS_SHOWN, result["status"].size
    points, statuses = runs // result.sizes["snapshot"], _statuses(result)
    size = f"{counted(points, 'point')} x {counted(result.sizes['snapshot'], 'snapshot')} = {counted(runs, 'run')}"
    lines = [f"Study: {size}: " + ", ".join(f"{count:,} {status}" for status, count in statuses.items())]
    lines += _availability_lines(result, most)
    if whole or not table_axes(result) or points <= text.ROWS_SHOWN:
        lines += _point_lines(result, most)
        for axis, baseline in _comparisons(result):
            lines += _comparison_lines(result, axis, baseline, most)
    else:
        lines += ["", f"qnetfw show --all lists the {points:,} points."]
    if failures := error_lines(result):
        lines += ["", *failures]
    return lines + text.notes(result.attrs.get("notes", ""))


def study_json(result: xr.Dataset) -> dict[str, Any]:
    """The counts and every point's statistics."""

    def listing(statistics: xr.Dataset) -> list[dict[str, Any]]:
        return [{k: text.jsonable(v) for k, v in (labels | values).items()} for labels, values in _points(statistics)]

    statuses = _statuses(result)
    return {
        "snapshots": result.sizes["snapshot"],
        "runs": result["status"].size,
        "errors": statuses.get("error", 0),
        "statuses": statuses,
        "points": listing(summarize(result)),
        "comparisons": [
            {"axis": axis, "baseline": text.jsonable(baseline), "points": listing(compare(result, axis, baseline))}
            for axis, baseline in _comparisons(result)
        ],
        "availability": listing(availability(result)) if table_axes(result) else [],
        "notes": result.attrs["notes"].splitlines(),
    }


def _statuses(result: xr.Dataset) -> dict[str, int]:
    return dict(Counter(result["status"].values.ravel().tolist()).most_common())


def _points(statistics: xr.Dataset) -> Iterator[Point]:
    first = next(iter(statistics.values()))
    labels = {str(name): statistics[name].values for name in first.dims}
    values = {str(name): each.transpose(*first.dims).values for name, each in statistics.items()}
    for index in np.ndindex(first.shape):
        yield (
            {name: each[i] for (name, each), i in zip(labels.items(), index, strict=True)},
            {name: each[index] for name, each in values.items()},
        )


def _tabulate(statistics: xr.Dataset, columns: dict[str, Any], most: int | None) -> list[str]:
    first = next(iter(statistics.values()))
    rows = [
        [*map(label, labels.values()), *(cell(values) for cell in columns.values())]
        for labels, values in islice(_points(statistics), most)
    ]
    header = [*map(str, first.dims), *columns]
    return text.table(header, rows, "<" * first.ndim + ">" * len(columns)) + text.more(first.size - len(rows), "point")


def _point_lines(result: xr.Dataset, most: int | None) -> list[str]:
    statistics = summarize(result)
    columns = {
        "Feasible": lambda v: percent(v["feasible_share"]),
        "Plans": lambda v: f"{v['plans']:,}",
        "All served": lambda v: percent(v["all_served_share"]),
        "Mean rate (pairs/s)": lambda v: number(v["mean"]),
        "95% interval": lambda v: "-" if np.isnan(v["low"]) else f"{number(v['low'])} to {number(v['high'])}",
    }
    for name, heading in _design_columns(result).items():
        statistics[name] = summarize(result, name)["mean"]
        columns[heading] = partial(lambda name, v: number(v[name]), name)
    if statistics["all_served_share"].equals(statistics["feasible_share"]):
        del columns["All served"]
    if result.sizes["snapshot"] == 1:
        del columns["Plans"], columns["95% interval"]
    return ["", *_tabulate(statistics, columns, most)]


def _design_columns(result: xr.Dataset) -> dict[str, str]:
    """The headings of the means that only some studies are about."""
    headings = {}
    if "cost" in result.data_vars and "cost units" in result["objective"].attrs.get("units", ""):
        headings["cost"] = "Mean cost"
    if "mean_users_lost" in result.data_vars and result["mean_users_lost"].notnull().any():
        headings["mean_users_lost"] = "Users lost in an outage"
    return headings


def _comparisons(result: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """The axes of strategies, each with its natural baseline: SC, an exact solver, or the first label."""
    for axis in study_axes(result):
        keys, labels = json.loads(result[axis].attrs.get("keys", '[""]')), result[axis].values
        if len(set(labels)) > 1 and "file" not in result[axis].attrs and all(k.startswith("strategy") for k in keys):
            proven = (result["status"] == "optimal").any([name for name in result.dims if name != axis]).values
            single = np.array([str(each).lower() == "sc" for each in labels])
            yield axis, labels[(single if single.any() else proven).argmax()]


def _comparison_lines(result: xr.Dataset, axis: str, baseline: Any, most: int | None) -> list[str]:
    columns = {
        "Snapshots": lambda v: f"{v['pairs']:,}",
        "Gain": lambda v: percent(v["gain"], "+"),
        "95% interval": lambda v: (
            "-" if np.isnan(v["low"]) else f"{percent(v['low'], '+')} to {percent(v['high'], '+')}"
        ),
    }
    title = f"Total rate against {axis} = {label(baseline)}, on the snapshots where both have a plan:"
    return ["", title, *_tabulate(compare(result, axis, baseline), columns, most)]


def _availability_lines(result: xr.Dataset, most: int | None) -> list[str]:
    if not table_axes(result):
        return []
    statistics, snapshots = availability(result), result.sizes["snapshot"]
    noun, served, whole = "rows", "all_served", "runs"
    if "hours" in statistics:
        noun, served, whole = "hours", "all_served_hours", "hours"
    noun = noun if snapshots == 1 else f"runs ({noun} x snapshots)"

    def part(values: Any) -> str:
        return f"{number(values[served], 6)} of {number(values[whole], 6)}"

    if not statistics["runs"].ndim:
        return [
            "",
            f"Every user is served in {part(statistics)} {noun}: {percent(statistics['all_served_share'].item())}.",
            f"Mean rate of those with a plan: {number(statistics['mean'].item())} pairs/s.",
        ]
    columns = {
        "All served": part,
        "Share": lambda v: percent(v["all_served_share"]),
        "Mean rate with a plan (pairs/s)": lambda v: number(v["mean"]),
    }
    return ["", f"The {noun} in which every user is served:", *_tabulate(statistics, columns, most)]


def error_lines(result: xr.Dataset) -> list[str]:
    """How many runs failed, with the commonest causes; nothing if none did."""
    if not (failed := int((result["status"] == "error").sum())):
        return []
    messages = result["error_message"]
    lines = [f"{counted(failed, 'run')} failed; the shares and means leave them out:"]
    for message, count in Counter(messages.values[messages.values != ""].tolist()).most_common(_ERRORS_SHOWN):
        index = np.unravel_index((messages.values == message).argmax(), messages.shape)
        where = ", ".join(f"{d} = {label(result[d].values[i])}" for d, i in zip(messages.dims, index, strict=True))
        lines.append(printable(f"  {counted(count, 'run')}, first at {where}: {message}"))
    return lines
