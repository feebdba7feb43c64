"""A study in words and tables, and as JSON."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import compress, islice
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.errors import counted, printable
from qnetfw.reports import text
from qnetfw.reports.studies.availability import availability, table_axes, time_axes, user_availability
from qnetfw.reports.studies.comparisons import Comparison, Judgement, comparisons
from qnetfw.reports.studies.measures import further_measures
from qnetfw.reports.text import label, number, percent
from qnetfw.results.layout import demand_noun, in_demand_units, rate_units, served_counts
from qnetfw.study.statistics import summarize

_POINTS_SHOWN = 60
_ERRORS_SHOWN = 5
_USERS_SHOWN = 10
_ALWAYS = 1 - 1e-12

Point = tuple[dict[str, Any], dict[str, Any]]
"""A point's labels, and its statistics."""


def study_lines(result: xr.Dataset, whole: bool) -> list[str]:
    """Counts, a table of the points, paired comparisons, and for a table axis the availability."""
    result = in_demand_units(result)
    most, points = None if whole else _POINTS_SHOWN, result["status"].size // result.sizes["snapshot"]
    lines = [study_headline(result), *_availability_lines(result, most), *_least_available_lines(result, whole)]
    if whole or not table_axes(result) or points <= text.ROWS_SHOWN:
        lines += _point_lines(result, most)
        for comparison in comparisons(result):
            lines += _comparison_lines(comparison, most)
    else:
        lines += ["", f"qnetfw show --all lists the {points:,} points."]
    if failures := error_lines(result):
        lines += ["", *failures]
    return lines + text.notes(result.attrs.get("notes", ""))


def finding_lines(result: xr.Dataset) -> list[str]:
    """The availability, the comparisons and the failures, for a page that has its own tables of points and users."""
    result = in_demand_units(result)
    lines = _availability_lines(result, _POINTS_SHOWN)
    lines += [] if user_availability(result) is None else _planless_warning(result)
    for comparison in [] if table_axes(result) else comparisons(result):
        lines += _comparison_lines(comparison, _POINTS_SHOWN)
    return [*lines, "", *error_lines(result)]


def study_headline(result: xr.Dataset) -> str:
    """The study's size, and how its runs ended."""
    runs, snapshots = result["status"].size, result.sizes["snapshot"]
    size = f"{counted(runs // snapshots, 'point')} x {counted(snapshots, 'snapshot')} = {counted(runs, 'run')}"
    return f"Study: {size}: " + ", ".join(f"{count:,} {status}" for status, count in _statuses(result).items())


def study_json(result: xr.Dataset) -> dict[str, Any]:
    """The counts and every point's statistics."""

    def listing(statistics: xr.Dataset) -> list[dict[str, Any]]:
        return [{k: text.jsonable(v) for k, v in (labels | values).items()} for labels, values in _points(statistics)]

    statuses, users = _statuses(result), user_availability(result)
    further = {each.heading.lower().replace(" ", "_"): each.values for each in further_measures(result)}
    further = {name: values for name, values in further.items() if name not in result.dims}
    return {
        "snapshots": result.sizes["snapshot"],
        "runs": result["status"].size,
        "errors": statuses.get("error", 0),
        "statuses": statuses,
        "points": listing(summarize(result).assign(further)),
        "comparisons": [
            {"axis": each.axis, "baseline": text.jsonable(each.baseline), "points": listing(each.of("total_rate"))}
            | {name: listing(each.of(name)) for name in ("objective", "solve_time") if name in result}
            for each in comparisons(result)
        ],
        "availability": listing(availability(result)) if table_axes(result) else [],
        "user_availability": [] if users is None else listing(users.to_dataset(name="served_share")),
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


def _tabulate(
    statistics: xr.Dataset, columns: dict[str, Any], most: int | None, only: xr.DataArray | None = None
) -> list[str]:
    first = next(iter(statistics.values()))
    everywhere = xr.ones_like(first, bool)
    wanted = (everywhere if only is None else everywhere & only).values.ravel()
    rows = [
        [*map(label, labels.values()), *(cell(values) for cell in columns.values())]
        for labels, values in islice(compress(_points(statistics), wanted), most)
    ]
    header = [*map(str, first.dims), *columns]
    lines = text.table(header, rows, "<" * first.ndim + ">" * len(columns))
    return lines + text.more(int(wanted.sum()) - len(rows), "point")


def _point_lines(result: xr.Dataset, most: int | None) -> list[str]:
    statistics = summarize(result)
    columns = {
        "Feasible": lambda v: percent(v["feasible_share"]),
        "Plans": lambda v: f"{v['plans']:,}",
        "All served": lambda v: percent(v["all_served_share"]),
        f"Mean rate ({rate_units(result)})": lambda v: number(v["mean"]),
        "95% interval": lambda v: "-" if np.isnan(v["low"]) else f"{number(v['low'])} to {number(v['high'])}",
    }
    for each in further_measures(result):
        statistics[f".{each.heading}"], spelt = each.values, partial(percent, digits=2) if each.is_share else number
        columns[each.heading] = partial(lambda spelt, name, v: spelt(v[name]), spelt, f".{each.heading}")
    if statistics["all_served_share"].equals(statistics["feasible_share"]):
        del columns["All served"]
    if result.sizes["snapshot"] == 1:
        del columns["Plans"], columns["95% interval"]
    return ["", *_tabulate(statistics, columns, most)]


def _comparison_lines(comparison: Comparison, most: int | None) -> list[str]:
    return [line for each in comparison.judgements() for line in _judgement_lines(comparison, each, most)]


def _judgement_lines(comparison: Comparison, judgement: Judgement, most: int | None) -> list[str]:
    result, statistics, measure = comparison.result, judgement.statistics, judgement.measure
    columns = {
        "Snapshots": lambda v: f"{v['pairs']:,}",
        measure.difference: lambda v: percent(v["gain"], "+"),
        "95% interval": lambda v: (
            "-" if np.isnan(v["low"]) else f"{percent(v['low'], '+')} to {percent(v['high'], '+')}"
        ),
    }
    if "served_users" in result and (served := comparison.of(str(served_counts(result).name))["gain"]).fillna(0).any():
        statistics[".served"] = served
        columns[f"{demand_noun(result).capitalize()}s served"] = lambda v: percent(v[".served"], "+")
    if "solve_time" in result and comparison.sets_solver:
        times = comparison.of("solve_time")
        statistics[".time"], statistics[".baseline_time"] = times["mean"], times["baseline_mean"]
        columns["Mean time (s)"] = lambda v: number(v[".time"], 3)
        columns["Baseline's (s)"] = lambda v: number(v[".baseline_time"], 3)
    against = f"{comparison.axis} = {label(comparison.baseline)}"
    return [
        "",
        f"{measure.title} against {against}, on the snapshots where both have a plan:",
        *_tabulate(statistics, columns, most, judgement.applies),
    ]


def _least_available_lines(result: xr.Dataset, whole: bool) -> list[str]:
    """For each point of the other axes, the users who are not always served, the worst first."""
    if (shares := user_availability(result)) is None:
        return []
    axes, hidden = [str(name) for name in shares.dims[:-1]], 0
    noun = str(shares.dims[-1])
    rows: list[list[str]] = []
    for index in np.ndindex(shares.shape[:-1]):
        own, labels = shares.values[index], [label(shares[axis].values[i]) for axis, i in zip(axes, index, strict=True)]
        lacking = np.argsort(own, kind="stable")[: np.count_nonzero(own < _ALWAYS)]
        shown = lacking if whole else lacking[: _USERS_SHOWN if len(rows) < _POINTS_SHOWN else 0]
        rows += [[*labels, shares[noun].values[user], percent(own[user])] for user in shown]
        hidden += len(lacking) - len(shown)
    if not rows:
        return []
    lines = [
        "",
        f"The least available {noun}s:",
        *text.table([*axes, noun.capitalize(), "Served"], rows, "<" * len(axes) + "<>"),
    ]
    return lines + text.more(hidden, noun) + _planless_warning(result)


def _planless_warning(result: xr.Dataset) -> list[str]:
    if not (planless := int(result["status"].isin(["infeasible", "no-plan"]).sum())):
        return []
    mend = 'To tell them apart there, set strategy.shortfall = "drop-users".'
    return [f"No user counts as served in {counted(planless, 'run')} without a plan. {mend}"]


def _availability_lines(result: xr.Dataset, most: int | None) -> list[str]:
    if not table_axes(result):
        return []
    statistics, snapshots = availability(result), result.sizes["snapshot"]
    noun, served, whole = "rows", "all_served", "runs"
    if "hours" in statistics:
        noun, served, whole = "hours", "all_served_hours", "hours"
        noun = " x ".join([noun] * len(time_axes(result)))
    noun = noun if snapshots == 1 else f"runs ({noun} x snapshots)"

    def part(values: Any) -> str:
        return f"{number(values[served], 6)} of {number(values[whole], 6)}"

    if not statistics["runs"].ndim:
        return [
            "",
            f"Every user is served in {part(statistics)} {noun}: {percent(statistics['all_served_share'].item())}.",
            f"Mean rate of those with a plan: {number(statistics['mean'].item())} {rate_units(result)}.",
        ]
    columns = {
        "All served": part,
        "Share": lambda v: percent(v["all_served_share"]),
        f"Mean rate with a plan ({rate_units(result)})": lambda v: number(v["mean"]),
    }
    return ["", f"The {noun} in which every {demand_noun(result)} is served:", *_tabulate(statistics, columns, most)]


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
