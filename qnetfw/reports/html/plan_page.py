"""A plan's page: its figures, its map, its charts of outages and of the store, and its tables."""

import xarray as xr

from qnetfw.errors import printable
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.html.charts import downtime_chart, store_level_chart, store_sizes_chart
from qnetfw.reports.html.choices import choices
from qnetfw.reports.html.map_chart import map_chart
from qnetfw.reports.html.parts import Page, Panel, stored_notes
from qnetfw.reports.html.plan_tables import plan_tables
from qnetfw.reports.plans.design import is_cheapest
from qnetfw.reports.plans.map import map_title, plan_map, site_groups
from qnetfw.reports.plans.service import downtimes, has_service, time_out_heading
from qnetfw.reports.plans.store import store_curves
from qnetfw.reports.plans.summary import totals, why_no_plan
from qnetfw.results.layout import demand_noun, in_demand_units

RESTS_ON = (
    "The availability is computed, not measured. It assumes one visibility for the whole network and mean rates, "
    "and no outdoor trial has tested it."
)
_IN_UTC = "Times are in UTC if the record has a zone."


def plan_page(result: xr.Dataset) -> Page:
    """Of the links, it has those that the plan uses."""
    where, groups, has_plan = plan_map(result), site_groups(result), result["status"].item() in WITH_PLAN
    shown = in_demand_units(result)
    used = shown.isel(link=result["associated"].values)
    to_choose = choices(used, where, groups)
    drawn = {site: [point is not None for point in points] for site, points in to_choose.points.items()}
    unseen = ["The surface is not drawn across the antimeridian."] * ("relief" in result and where.wraps)
    return Page(
        headline=map_title(shown),
        figures=_figures(shown) if has_plan else [],
        sentences=[*[f"{RESTS_ON} {_IN_UTC}"] * has_service(result), *unseen] if has_plan else why_no_plan(result),
        panels=[
            Panel("map", "Map", [map_chart(used, where, groups)]),
            *_downtime_panels(result),
            *_store_panels(result),
        ],
        tables=plan_tables(result, drawn),
        notes=stored_notes(result),
        choices=to_choose,
    )


def _figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """What the plan was asked for comes first."""
    figures, served = dict(totals(result)), f"{demand_noun(result).capitalize()}s served"
    first = ["Objective", served, "Availability", "Cost"]
    if is_cheapest(result):
        first = []
        del figures["Solver"]
    return [(name, printable(figures[name])) for name in dict.fromkeys([*first, *figures]) if name in figures]


def _downtime_panels(result: xr.Dataset) -> list[Panel]:
    heading = time_out_heading(result) if has_service(result) else ""
    return [
        Panel(f"downtime-{number}", f"Out of service, {each.name.lower()}", [downtime_chart(each, heading)])
        for number, each in enumerate(downtimes(result))
    ]


def _store_panels(result: xr.Dataset) -> list[Panel]:
    if (store := store_curves(result)) is None:
        return []
    return [
        Panel("store-level", "Key in the store", [store_level_chart(store)]),
        Panel("store-sizes", "Availability by the store's size", [store_sizes_chart(store)]),
    ]
