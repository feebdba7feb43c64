"""A plan's page: its figures, map, outages and tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import counted, listed, printable
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.exports.tables import table
from qnetfw.reports.html.charts import downtime_chart, store_level_chart, store_sizes_chart
from qnetfw.reports.html.map_chart import map_chart
from qnetfw.reports.html.pair_routes import pair_routes
from qnetfw.reports.html.parts import Column, Link, Outage, Page, Panel, Table, column, plain
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import built_fibres, is_cheapest, is_siting, standby_links
from qnetfw.reports.plans.map import map_title, plan_map, site_groups
from qnetfw.reports.plans.service import demands_hit, downtimes, has_service, time_out_heading
from qnetfw.reports.plans.store import store_curves
from qnetfw.reports.plans.summary import totals, why_no_plan
from qnetfw.reports.reasons.surveying import CLOSE_M, buildings_to_survey
from qnetfw.reports.text import number, percent, short
from qnetfw.results.layout import demand_noun, has_pairs, in_demand_units, rate_units
from qnetfw.results.plan_dataset import link_ends

_POSITIONS = ("x_m", "y_m", "latitude", "longitude")
_FORMS = dict.fromkeys(_POSITIONS, "exact") | dict.fromkeys(("need", "target", "availability"), "share")
_COPIES = {"supply": ["rate"], "value": ["supply", "rate"]}
"""A column that may only repeat the first of some others that is there."""
_ONLY_IF_SET = ("runs_out", "competing", "unserved_reason")
_UNITS_IN_NAMES = {"_bit_per_s": "bit/s", "_per_s": "1/s", "_m": "m", "_db": "dB", "_s": "s", "_deg": "°"}
_OWN_UNITS = {"latitude": "°", "longitude": "°", "price": "objective per pair/s"}
_IDS_LISTED = 20
_SITES = "station", "user"
_RESTS_ON = (
    "The availability is computed, not measured. It assumes one visibility for the whole network and mean rates, "
    "and no outdoor trial has tested it. Times are in UTC if the record has a zone."
)
_NOT_ABOUT_COST = "Objective", "Total rate", "Lowest rate", "Jain's index", "Solver"


def plan_page(result: xr.Dataset) -> Page:
    """Of the links, it has those that the plan uses."""
    where, has_plan, shown = plan_map(result), result["status"].item() in WITH_PLAN, in_demand_units(result)
    used, groups = result.isel(link=result["associated"].values), site_groups(result)
    drawn = {site: np.zeros(result.sizes[site], np.bool_) for site in _SITES}
    for group in groups:
        drawn[group.site] |= group.members
    (station, user), users = link_ends(used), table(result, "users")[drawn["user"]]
    tables = [
        _unserved(result),
        *([_users_hit(result)] if has_service(result) else []),
        *_pair_tables(result),
        *(_papers(result) if has_plan else []),
        _stations(used, drawn["station"]),
        Table("users", "Users", _columns(result, "user", users), "user", users.index.tolist()),
        Table(
            "links",
            "Links in use",
            _columns(result, "link", table(used, "links").drop(columns="associated")),
            "user",
            user.tolist(),
        ),
    ]
    unseen = ["The surface is not drawn across the antimeridian."] * ("relief" in result and where.wraps)
    links = map(Link, station.tolist(), user.tolist(), standby_links(used).tolist())
    return Page(
        headline=map_title(shown),
        figures=_figures(shown) if has_plan else [],
        sentences=[*[_RESTS_ON] * has_service(result), *unseen] if has_plan else why_no_plan(result),
        panels=[
            Panel("map", "Map", [map_chart(used, where, groups)]),
            *_downtime_panels(result),
            *_store_panels(result),
        ],
        tables=[each for each in tables if each.columns and each.columns[0].values],
        points={site: _points(where.points(site), drawn[site]) for site in _SITES},
        ids={site: list(map(printable, result[site].values)) for site in _SITES},
        labels={site: [plain(short(id_)) for id_ in result[site].values] for site in _SITES},
        links=[link for link in links if min(link.station, link.user) >= 0],
        outages=_outages(shown.isel(link=result["associated"].values)) if has_plan and "users_lost" in result else [],
        routes=pair_routes(shown) if has_pairs(result) else [],
    )


def _points(points: Floats, drawn: Bools) -> list[list[float] | None]:
    return [point if is_drawn else None for point, is_drawn in zip(points.tolist(), drawn, strict=True)]


def _figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """What the plan was asked for comes first. The rates of the cheapest plan are only what its spare time gives."""
    figures, served = dict(totals(result)), f"{demand_noun(result).capitalize()}s served"
    first = ["Objective", served, "Availability", "Cost"]
    if is_cheapest(result):
        first, bound = ["Cost", served, "Availability"], result["bound"].item()
        figures["Status"] += f"; no plan for as many costs under {number(bound, 9)}" * bool(bound < result["cost"])
        figures = {name: value for name, value in figures.items() if name not in _NOT_ABOUT_COST}
    return [(name, printable(figures[name])) for name in dict.fromkeys([*first, *figures]) if name in figures]


def _stations(used: xr.Dataset, drawn: Bools) -> Table:
    """Those in use come first."""
    frame, station = table(used, "stations"), link_ends(used)[0]
    frame.insert(1, "users", np.bincount(station[station >= 0], minlength=len(frame)))
    unwanted = ["built"] * (not is_siting(used)) + ["price"] * is_cheapest(used)
    frame = (
        frame[drawn]
        .drop(columns=unwanted, errors="ignore")
        .sort_values("users", key=lambda users: users == 0, kind="stable")
    )
    return Table("stations", "Stations", _columns(used, "station", frame), "station", frame.index.tolist())


def _papers(result: xr.Dataset) -> Iterator[Table]:
    bill = table(result, "materials")
    bill = bill if bill["existing"].any() else bill.drop(columns="existing")
    for name, title, frame in (
        ("materials", f"Bill of materials: {number(bill['cost'].sum(), 9)} in all", bill),
        ("budgets", "Link budgets", table(result, "budgets")),
    ):
        places = result.indexes["station"].get_indexer(frame["station"]).tolist()
        yield Table(name, title, _columns(result, "link", frame), "station", places)
    if {"hardware", "far_station"} & set(bill):
        yield Table("quantities", "Quantities", _columns(result, "link", table(result, "quantities")))
    if "assumed_building" in result:
        frame = buildings_to_survey(result["assumed_clearance"].values, result["assumed_building"].values)
        headings = "Building", "Links that pass closest over it", f"Within {CLOSE_M:g} m", "Least clearance (m)"
        yield Table(
            "survey",
            "Buildings to survey first",
            list(map(column, headings, (frame[name].to_numpy() for name in frame))),
        )


def _unserved(result: xr.Dataset) -> Table:
    noun, rows = demand_noun(result), np.flatnonzero(demands_of(result).reasons != "")
    frame = table(result.isel({noun: rows}), f"{noun}s")[[noun, "min_rate", "unserved_reason"]]
    return Table("unserved", f"{noun.capitalize()}s not served", _columns(result, noun, frame), noun, rows.tolist())


def _pair_tables(result: xr.Dataset) -> Iterator[Table]:
    if has_pairs(result):
        yield Table(
            "pairs",
            "Pairs",
            _columns(result, "pair", table(result, "pairs").drop(columns=["a", "b", "unserved_reason"])),
            "pair",
        )
    if "fibre" in result.dims:
        yield Table("fibres", "Fibres", _columns(result, "fibre", table(result, "fibres")[built_fibres(result)]))


def _users_hit(result: xr.Dataset) -> Table:
    (hit, shares, hours), demands = demands_hit(result), demands_of(result)
    title = demands.noun.capitalize()
    columns = [column(title, demands.ids[hit]), column(time_out_heading(result), hours)]
    columns.append(column("Available", shares, "share"))
    if demands.target is not None:
        columns.append(column("Target", demands.target[hit], "share"))
    return Table("out", f"{title}s out of service at times", columns, demands.noun, hit.tolist())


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


def _columns(result: xr.Dataset, site: str, frame: pd.DataFrame) -> list[Column]:
    """Positions come last, and columns with nothing to say are left out."""
    names = [name for name in frame if frame[name].notna().any() and (name not in _ONLY_IF_SET or any(frame[name]))]
    names = [name for name in names if not _is_copy(frame, name)]
    return [
        column(_heading(result, site, name), frame[name].to_numpy(), _FORMS.get(name, "number"))
        for name in sorted(names, key=_POSITIONS.__contains__)
    ]


def _is_copy(frame: pd.DataFrame, name: str) -> bool:
    original = next((each for each in _COPIES.get(name, ()) if each in frame), None)
    return original is not None and bool(frame[name].equals(frame[original]))


def _heading(result: xr.Dataset, site: str, name: str) -> str:
    attrs = next((result[each].attrs for each in (f"{site}_{name}", name) if each in result), {})
    if "heading" in attrs:
        return str(attrs["heading"])
    units = _OWN_UNITS.get(name, attrs.get("units", "1"))
    for suffix, own in _UNITS_IN_NAMES.items():
        if name.endswith(suffix):
            name, units = name.removesuffix(suffix), own
            break
    return name.replace("_", " ").capitalize().replace("Qber", "QBER") + ("" if units == "1" else f" ({units})")


def _outages(used: xr.Dataset) -> list[Outage]:
    """One for each station in use, the costliest first. Cuts of the backbone are in the table of fibres."""
    if used["users_lost"].dims == ("fibre",):
        return []
    station, user = link_ends(used)
    known = (station >= 0) & (user >= 0)
    station, user, lost = station[known], user[known], used["users_lost"].values
    by_station = used["users_lost"].dims == ("station",)
    lost = lost if by_station else lost[known]
    rates, user_ids = used["delivered_rate"].values[known], used["user"].values
    has_one_station = np.bincount(np.unique(np.c_[user, station], axis=0)[:, 0])[user] == 1
    noun, served, total = demand_noun(used), int(demands_of(used).served.sum()), used["total_rate"].item()
    ranked = []
    for index, links in pd.Series(station).groupby(station).indices.items():
        name, rate = used["station"].values[index], rates[links].sum()
        cost = int(lost[index] if by_station else lost[links].max())
        if by_station:
            first = f"Losing {name} costs {cost:,} of {counted(served, f'served {noun}')}, with the rates planned anew."
        else:
            harmful = user_ids[user[links[lost[links] > 0]]]
            first = f"Losing one link of {name} costs at most {counted(cost, noun)}, with the rates planned anew."
            first += f" The links whose loss costs a {noun} go to {listed(harmful, _IDS_LISTED)}." if cost else ""
        share = f", {percent(rate / total)} of the total," if total else ""
        delivers = "" if has_pairs(used) else f"delivers {number(rate)} {rate_units(used)}{share} and "
        sentences = [first, f"It {delivers}has {counted(len(set(user[links])), 'user')}."]
        if len(stranded := pd.unique(user_ids[user[links[has_one_station[links]]]])):
            sentences.append(f"With no other station: {listed(stranded, _IDS_LISTED)}.")
        title = printable(f"{name} ({cost:,} lost)")
        ranked.append((-cost, Outage(int(index), title, list(map(printable, sentences)))))
    return [outage for _, outage in sorted(ranked, key=lambda each: each[0])]
