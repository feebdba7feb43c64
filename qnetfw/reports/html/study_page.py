"""A study's page: its summary, availability over time, curves and tables."""

import math

import xarray as xr

from qnetfw.reports.html.charts import distributions_chart, means_chart, timeline_chart
from qnetfw.reports.html.parts import Chart, Page, Panel, Table, column, stored_notes
from qnetfw.reports.studies.availability import user_availability
from qnetfw.reports.studies.curves import MOST_CURVES, ChoiceError, Means, default_variable, study_chart
from qnetfw.reports.studies.measures import further_measures, varies
from qnetfw.reports.studies.summary import finding_lines, study_headline
from qnetfw.reports.studies.timeline import timelines
from qnetfw.results.layout import in_demand_units, kept_site, rate_units, study_variable
from qnetfw.study.statistics import summarize

_ALSO_DRAWN = (
    *("total_rate", "objective", "served_users", "served_pairs", "lowest_user_rate", "jain_index", "cost"),
    *("mean_users_lost", "gap"),
    *("availability", "solve_time", "user_supply", "user_availability", "user_rate", "served", "station_load"),
    *("pair_rate", "pair_availability", "pair_served"),
)
_ALL_VARIABLES_UP_TO_POINTS = 20_000
_MOST_ROWS = 100_000


def study_page(result: xr.Dataset, along: str | None, variable: str | None) -> Page:
    """`variable` is the chart shown first."""
    over_time = [timeline_chart(each) for each in timelines(result) if math.prod(each.shares.shape[:-1]) <= MOST_CURVES]
    charts, problems = _curves(result, along, variable or default_variable(result))
    panels = [Panel("availability", "Availability over time", over_time), Panel("curves", "Curves", charts)]
    return Page(
        headline=study_headline(result),
        sentences=problems,
        summary="\n".join(finding_lines(result)).strip("\n"),
        panels=[panel for panel in panels if panel.charts],
        tables=[*_users(result), _points(in_demand_units(result))],
        notes=stored_notes(result),
    )


def _curves(result: xr.Dataset, along: str | None, first: str) -> tuple[list[Chart], list[str]]:
    """The charts, and why there are none. Only a choice that the user made is refused."""
    try:
        charts = [_chart(result, along, first)]
    except ChoiceError as error:
        if along is not None or first not in ("total_rate", default_variable(result)):
            raise
        return [], [f"No curves are drawn: --{problem}" for problem in error.problems]
    is_large = result["status"].size > _ALL_VARIABLES_UP_TO_POINTS * result.sizes["snapshot"]
    for values in (study_variable(result, name) for name in _ALSO_DRAWN):
        if values is None or values.name == first or not varies(values):
            continue
        is_kept = kept_site(values) is not None
        if is_kept or not is_large:
            try:
                charts.append(_chart(result, None if is_kept else along, str(values.name)))
            except ChoiceError:
                continue
    return charts, []


def _chart(result: xr.Dataset, along: str | None, variable: str) -> Chart:
    drawn = study_chart(result, along, variable)
    name = str(result[variable].attrs.get("long_name", variable))
    name = name[:1].upper() + name[1:]
    if isinstance(drawn, Means):
        return means_chart(name, drawn)
    return distributions_chart(f"{name} (distribution)", drawn)


def _users(result: xr.Dataset) -> list[Table]:
    if (shares := user_availability(result)) is None:
        return []
    frame = shares.to_series().dropna().sort_values(kind="stable")
    shown = frame.iloc[:_MOST_ROWS]
    columns = [column(str(name), shown.index.get_level_values(name), "exact") for name in shown.index.names]
    title = _title(f"{str(shares.dims[-1]).capitalize()}s, the least available first", len(frame))
    return [Table("users", title, [*columns, column("Served", shown.to_numpy(), "share")])]


def _points(result: xr.Dataset) -> Table:
    statistics = summarize(result)
    headings = {
        "plans": "Plans",
        "feasible_share": "Feasible",
        "all_served_share": "All served",
        "mean": f"Mean rate ({rate_units(result)})",
        "low": "95% interval from",
        "high": "95% interval to",
    }
    forms = dict.fromkeys(("feasible_share", "all_served_share"), "share")
    for each in further_measures(result):
        name = f".{each.heading}"
        statistics[name], headings[name], forms[name] = (
            each.values,
            each.heading,
            "share" if each.is_share else "number",
        )
    axes = [str(name) for name in statistics["mean"].dims]
    frame = (statistics if axes else statistics.expand_dims(".point")).to_dataframe(axes or None).reset_index()
    shown = frame.iloc[:_MOST_ROWS]
    columns = [column(axis, shown[axis].to_numpy(), "exact") for axis in axes]
    columns += [
        column(heading, shown[name].to_numpy(), forms.get(name, "number"))
        for name, heading in headings.items()
        if shown[name].notna().any()
    ]
    return Table("points", _title("Points", len(frame)), columns)


def _title(name: str, rows: int) -> str:
    return name if rows <= _MOST_ROWS else f"{name} (the first {_MOST_ROWS:,} of {rows:,}; a CSV export has all)"
