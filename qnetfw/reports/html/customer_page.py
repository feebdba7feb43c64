"""A customer's page: some users' service, and nothing of the others, of money or of the planner's files.

It is made from a part of the result that has only the variables named here, so what it leaves out is not in the file.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from qnetfw.errors import SpecError, counted, did_you_mean, listed, printable
from qnetfw.model.arrays import Bools
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.colours import BLACK, BLUE, GREEN, RED
from qnetfw.reports.html.choices import choices
from qnetfw.reports.html.map_chart import map_chart
from qnetfw.reports.html.parts import Page, Panel, Table, column, subjects
from qnetfw.reports.html.plan_page import RESTS_ON
from qnetfw.reports.html.plan_tables import MARGIN_NOTE, exposure_table, with_rows
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import is_cheapest, standby_links, survival
from qnetfw.reports.plans.exposure import exposure_rows
from qnetfw.reports.plans.map import NAMED_UP_TO, SiteGroup, plan_map
from qnetfw.reports.plans.pairs import routes_over
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import has_pairs, in_demand_units, rate_units, stored_strategy

_POSITIONS = {"x_m": "X (m)", "y_m": "Y (m)", "latitude": "Latitude (°)", "longitude": "Longitude (°)"}
_KEPT = (
    *(f"{site}_{name}" for site in ("station", "user") for name in _POSITIONS),
    *("objective", "total_rate", "built", "outline_east", "outline_north"),
    *("min_rate", "user_rate", "served", "unserved_reason", "user_availability", "user_target"),
    *("associated", "generation_rate", "distance", "fade_margin_db"),
    *("pair_min_rate", "pair_rate", "pair_served", "pair_unserved_reason", "pair_availability", "pair_target"),
    *("pair_route", "pair_key_seen_by", "pair_key_may_be_seen_by"),
    *("route_stations", "route_rate", "route_hardware_a", "route_hardware_b"),
    *("fibre_load", "fibre_capacity", "fibre_length"),
)
_BLANKED = ("objective", "total_rate", "fibre_load", "fibre_capacity")
"""Only their units, or that they are there, are needed."""
_SURROUNDINGS = 0.25
"""Buildings are drawn this far beyond the sites, as a share of their extent."""


def customer_page(result: xr.Dataset, users: Sequence[str]) -> Page:
    """It shows these users, their pairs and partners, and the stations and links on their routes."""
    _check(result, users)
    own = _part_for(result, users)
    demands, where, is_own = demands_of(own), plan_map(own), np.isin(own["user"].values, users)
    groups = _groups(own, is_own)
    tables = [_service(own, _hours(result)), exposure_table(own), *_sites(own, is_own), _links(own)]
    served = f"{demands.served.sum():,} of {counted(len(demands.ids), demands.noun)} served"
    return Page(
        headline=served if len(demands.ids) else "No demand: these users are in no pair",
        figures=[(name, printable(value)) for name, value in _figures(result, own, users)],
        sentences=[RESTS_ON] * (demands.availability is not None and bool(demands.served.any())),
        panels=[Panel("map", "Map", [map_chart(own, where, groups)])],
        tables=with_rows(tables),
        choices=choices(own, where, groups),
    )


def _check(result: xr.Dataset, users: Sequence[str]) -> None:
    ids = result["user"].values.tolist()
    unknown = [user for user in users if user not in ids]
    problems = [f"--for {user}: the plan has no such user.{did_you_mean(user, ids)}" for user in unknown]
    problems += ["--for: the result has no plan to show a customer."] * (result["status"].item() not in WITH_PLAN)
    if problems:
        raise SpecError(problems, "The command")


def _part_for(result: xr.Dataset, users: Sequence[str]) -> xr.Dataset:
    """Reasons go, since they may name other users and prices. So does a partner's margin, which tells its demand."""
    shown = in_demand_units(result)
    own = shown[[name for name in _KEPT if name in shown]].isel(link=result["associated"].values)
    own = own.assign({name: own[name].copy(data=np.full(own[name].shape, np.nan)) for name in _BLANKED if name in own})
    own = _on_their_routes(own, users) if has_pairs(own) else own.isel(link=np.isin(own["link_user"].values, users))
    hops = own["route_stations"].values if "route_stations" in own else np.empty((0, 0), object)
    partners = np.r_[own["pair_a"].values, own["pair_b"].values] if has_pairs(own) else []
    own = own.isel(
        station=np.isin(own["station"].values, np.r_[own["link_station"].values, hops.ravel()]),
        user=np.isin(own["user"].values, [*users, *partners]),
    )
    if "fibre_a" in own.coords:
        crossed = {frozenset(ends) for route in hops for ends in pairwise(route)}
        own = own.isel(fibre=[i for i, ends in enumerate(np.c_[own["fibre_a"], own["fibre_b"]]) if {*ends} in crossed])
    if "fade_margin_db" in own:
        own["fade_margin_db"] = own["fade_margin_db"].where(own["link_user"].isin(users))
    reasons = {name: xr.full_like(own[name], "") for name in ("unserved_reason", "pair_unserved_reason") if name in own}
    own = own.assign(reasons | {"built": xr.full_like(own["station"], True, bool)})
    return own.isel(corner=_nearby_corners(own)) if own.sizes.get("corner") else own


def _on_their_routes(own: xr.Dataset, users: Sequence[str]) -> xr.Dataset:
    """With their pairs and routes. A link works if it does so for them."""
    own = own.isel(pair=np.isin(np.c_[own["pair_a"], own["pair_b"]], users).any(axis=1))
    if "route" not in own.dims:
        return own.isel(link=np.isin(own["link_user"].values, users))
    own = own.isel(route=np.isin(own["route_pair"].values, own["pair"].values))
    routes, rates = routes_over(own), own["route_rate"].values
    own["generation_rate"] = "link", np.array([rates[each].sum() for each in routes], float)
    return own.isel(link=np.array(list(map(bool, routes)), np.bool_) | np.isin(own["link_user"].values, users))


def _nearby_corners(own: xr.Dataset) -> Bools:
    """Those of the footprints that have a corner near the sites."""
    where = plan_map(own)
    if (corners := where.outlines(own)) is None:
        return np.zeros(own.sizes["corner"], np.bool_)
    sites = np.r_[where.stations, where.users]
    reach = (0.5 + _SURROUNDINGS) * np.ptp(sites * [1, where.stretch], axis=0).max() / np.array([1, where.stretch])
    is_near = (abs(corners - (sites.min(axis=0) + sites.max(axis=0)) / 2) <= reach).all(axis=1)
    is_end = np.isnan(corners[:, 0])
    ring = is_end.cumsum() - is_end
    return np.isin(ring, ring[is_near])


def _groups(own: xr.Dataset, is_own: Bools) -> list[SiteGroup]:
    stations, few = np.ones(own.sizes["station"], np.bool_), len(is_own) <= NAMED_UP_TO
    unserved = is_own & ~own["served"].values & (not has_pairs(own))
    groups = [
        SiteGroup("partner", "user", ~is_own, "circle", BLUE, 22, few),
        SiteGroup("station", "station", stations, "triangle", BLACK, 60, len(stations) <= NAMED_UP_TO),
        SiteGroup("your site", "user", is_own & ~unserved, "circle", GREEN, 44, is_own.sum() <= NAMED_UP_TO),
        SiteGroup("not served", "user", unserved, "x", RED, 44, few),
    ]
    return [group for group in groups if group.members.any()]


def _hours(result: xr.Dataset) -> float:
    """Those of a record with times, or else NaN."""
    has_times = "duration" in result and result["condition"].dtype.kind == "M"
    return float(result["duration"].values.sum()) if has_times else np.nan


def _figures(result: xr.Dataset, own: xr.Dataset, users: Sequence[str]) -> list[tuple[str, str]]:
    demands, strategy, rows = demands_of(own), stored_strategy(result), [("For", listed(users, NAMED_UP_TO))]
    if not demands.served.any():
        return rows
    if demands.availability is not None:
        least = percent(demands.availability[demands.served].min(), digits=2)
        rows.append(("Availability", f"{least} for the least available {demands.noun}"))
        if np.isfinite(_hours(result)):
            first, last = (np.datetime_as_string(each(result["condition"].values), "D") for each in (np.min, np.max))
            rows.append(("Weather", f"{first} to {last}"))
    if hours := strategy.get("store_hours"):
        rows.append(("Store", f"{number(hours)} h of key for each {demands.noun}"))
    if strategy.get("survive"):
        rows.append(("Survives", survival(result)))
    return rows + exposure_rows(own)


def _service(own: xr.Dataset, hours: float) -> Table:
    demands, units = demands_of(own), rate_units(own)
    columns = [column(demands.noun.capitalize(), demands.ids), column("Served", demands.served)]
    columns.append(column(f"Needs ({units})", demands.need))
    columns += [column(f"Gets ({units})", demands.rate)] * (not is_cheapest(own))
    if demands.availability is not None:
        shares = np.where(demands.served, demands.availability, np.nan)
        columns.append(column("Available", shares, "share"))
        columns += [column(f"Hours out, of {number(hours)}", (1 - shares) * hours)] * bool(np.isfinite(hours))
    if demands.target is not None:
        columns.append(column("Target", demands.target, "share"))
    if has_pairs(own):
        columns.append(column("Stations on the way", own["pair_route"].values))
    return Table("service", "Service", columns, subjects(demands.noun, range(len(demands.ids))))


def _sites(own: xr.Dataset, is_own: Bools) -> list[Table]:
    """Where each is."""
    first = {
        "user": [column("Site", own["user"].values), column("Whose", np.where(is_own, "yours", "a partner's"))],
        "station": [column("Station", own["station"].values)],
    }
    tables = []
    for site, columns in first.items():
        places = {heading: own[f"{site}_{name}"] for name, heading in _POSITIONS.items() if f"{site}_{name}" in own}
        columns += [column(heading, each.values, "exact") for heading, each in places.items()]
        title = "Sites" if site == "user" else "Stations"
        tables.append(Table(f"{site}s", title, columns, subjects(site, range(own.sizes[site]))))
    return tables


def _links(own: xr.Dataset) -> Table:
    headings = {"link_station": "Station", "link_user": "Site", "link_hardware": "Type", "distance": "Length (m)"}
    headings["fade_margin_db"] = "Fade margin (dB)"
    known = [name for name in headings if name in own and own[name].notnull().any()]
    columns = [column(headings[name], own[name].values) for name in known]
    columns += [column("Standby", standby := standby_links(own))] * bool(known)
    note = MARGIN_NOTE * ("fade_margin_db" in known or bool(standby.any()))
    return Table("links", "Links", columns, subjects("link", range(own.sizes["link"])), note)
