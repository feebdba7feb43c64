"""The tables of a plan's page."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.exports.bill import bill_sums, materials
from qnetfw.reports.exports.tables import table
from qnetfw.reports.html.parts import Column, Subject, Table, column, subjects
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import is_cheapest, is_siting, lost_heading, outages, standby_links
from qnetfw.reports.plans.exposure import exposure
from qnetfw.reports.plans.pairs import fibre_needs, fullest_fibres
from qnetfw.reports.plans.service import demands_hit, has_service, spells, time_out_heading
from qnetfw.reports.reasons.surveying import CLOSE_M, buildings_to_survey
from qnetfw.reports.text import money, rounded_to_sum
from qnetfw.results.layout import demand_noun, has_pairs, stored_currency
from qnetfw.results.plan_dataset import link_ends, link_types

_POSITIONS = ("x_m", "y_m", "latitude", "longitude")
_SHARES = ("needed_share", "target", "availability", "outage_availability")
_MONEY = ("cost", "link_cost")
_FORMS = dict.fromkeys(_POSITIONS, "exact") | dict.fromkeys(_SHARES, "share") | dict.fromkeys(_MONEY, "money")
_COPIES = {"supply": ["rate"], "value": ["supply", "rate"], "key_may_be_seen_by": ["key_seen_by"]}
"""A column that may only repeat the first of some others that is there."""
_ONLY_IF_SET = ("runs_out", "competing", "unserved_reason")
_CARRIED = ("generation_rate", "delivered_rate", "delivered_supply", "pairs_per_s", "key_bit_per_s")
_UNITS_IN_NAMES = {
    **{"_bit_per_s": "bit/s", "_per_s": "1/s", "_mm_per_h": "mm/h", "_km": "km"},
    **{"_m": "m", "_db": "dB", "_s": "s", "_deg": "°"},
}
_OWN_UNITS = {"latitude": "°", "longitude": "°", "price": "objective per pair/s"}
MARGIN_NOTE = (
    "The fade margin is the further loss, such as from fog, at which the link alone just meets its user's demands. "
    "A standby link carries nothing until an outage or bad weather."
)
_NEED_NOTE = "The need is what the demands take. Spare key may fill the rest of a fibre, which still has room."


def plan_tables(result: xr.Dataset, drawn: dict[str, list[bool]]) -> list[Table]:
    """Those that have rows. Of the stations and users, they list those that are `drawn`."""
    used, has_plan = result.isel(link=result["associated"].values), result["status"].item() in WITH_PLAN
    users = table(result, "users")[drawn["user"]].drop(
        columns=["min_rate", "value"] * has_pairs(result), errors="ignore"
    )
    links = _columns(used, "link", table(used, "links").drop(columns="associated"), standby_links(used))
    tables = [
        _unserved(result),
        *(_service_tables(result) if has_service(result) else []),
        *([_outages(used)] if has_plan and "users_lost" in result else []),
        *_pair_tables(result),
        *(_papers(used) if has_plan else []),
        _stations(used, drawn["station"]),
        Table("users", "Users", _columns(result, "user", users), subjects("user", users.index)),
        Table("links", "Links in use", links, subjects("link", range(used.sizes["link"]))),
    ]
    return with_rows(tables)


def with_rows(tables: list[Table]) -> list[Table]:
    """The tables that are not empty."""
    return [each for each in tables if each.columns and each.columns[0].values]


def _unserved(result: xr.Dataset) -> Table:
    noun, rows = demand_noun(result), np.flatnonzero(demands_of(result).reasons != "")
    frame = table(result.isel({noun: rows}), f"{noun}s")[[noun, "min_rate", "unserved_reason"]]
    return Table("unserved", f"{noun.capitalize()}s not served", _columns(result, noun, frame), subjects(noun, rows))


def _service_tables(result: xr.Dataset) -> Iterator[Table]:
    (hit, shares, hours), demands = demands_hit(result), demands_of(result)
    title = demands.noun.capitalize()
    frame = spells(result).rename(columns={"demands_out": f"{demands.noun}s_out"})
    note = "The longest come first. The weather is that of each spell's worst row."
    yield Table("spells", "Spells out of service", _columns(result, "condition", frame), note=note)
    columns = [column(title, demands.ids[hit]), column(time_out_heading(result), hours)]
    columns.append(column("Available", shares, "share"))
    if demands.target is not None:
        columns.append(column("Target", demands.target[hit], "share"))
    yield Table("out", f"{title}s out of service at times", columns, subjects(demands.noun, hit))


def _outages(used: xr.Dataset) -> Table:
    found, kind = outages(used), str(used["users_lost"].dims[0])
    columns = [column(kind.capitalize(), found["outage"]), column(lost_heading(used), found["lost"])]
    if "outage_availability" in used:
        columns.append(column("Available meanwhile", found["availability"], "share"))
    return Table("outages", "Outages that do harm", columns, subjects(kind, found.index))


def exposure_table(result: xr.Dataset) -> Table:
    """For each station, the pairs whose key it sees in normal running, and those on standby."""
    by_station = exposure(result).groupby(["station", "built", "when"], sort=False)["pair"]
    seen = by_station.agg(", ".join).rename("pairs").reset_index()
    seen = seen.drop(columns="built") if seen["built"].all() else seen
    columns = [column(str(name).capitalize(), seen[name].to_numpy()) for name in seen]
    stations = subjects("station", result.indexes["station"].get_indexer(seen["station"]))
    note = "A station sees the key that it passes on. On standby, it does so in an outage or in bad weather."
    return Table("key", "Who can see the key", columns, stations, note)


def _pair_tables(result: xr.Dataset) -> Iterator[Table]:
    spare = ["rate", "value", "load"] * is_cheapest(result)
    if has_pairs(result):
        frame = table(result, "pairs").drop(columns=["a", "b", "unserved_reason", *spare], errors="ignore")
        yield Table("pairs", "Pairs", _columns(result, "pair", frame), subjects("pair", frame.index))
        yield exposure_table(result)
    if "fibre" in result.dims:
        frame, (need, share) = table(result, "fibres"), fibre_needs(result)
        frame = frame.drop(columns=["need", "built", *spare], errors="ignore")
        frame.insert(2, "needed_share", share)
        frame.insert(2, "need", need)
        frame = frame.iloc[fullest_fibres(result)].rename(columns={"a": "station", "b": "far_station"})
        yield Table("fibres", "Fibres", _columns(result, "fibre", frame), subjects("fibre", frame.index), _NEED_NOTE)


def _papers(used: xr.Dataset) -> Iterator[Table]:
    bill = materials(used)
    bill["cost"] = rounded_to_sum(bill["cost"].to_numpy(float))
    sums = bill_sums(bill)
    sums = sums if sums["hardware"].any() else sums.drop(columns="hardware")
    yield Table("quantities", "Quantities", _columns(used, "link", sums))
    title = f"Bill of materials: {money(bill['cost'].sum(), stored_currency(used))} in all"
    shown = bill if bill["existing"].any() else bill.drop(columns="existing")
    yield Table("materials", title, _columns(used, "link", shown), _bill_subjects(used, bill))
    budgets = _columns(used, "link", table(used, "budgets"), standby_links(used))
    yield Table("budgets", "Link budgets", budgets, subjects("link", range(used.sizes["link"])), MARGIN_NOTE)
    if "assumed_building" in used:
        frame = buildings_to_survey(used["assumed_clearance"].values, used["assumed_building"].values)
        headings = "Building", "Links that pass closest over it", f"Within {CLOSE_M:g} m", "Least clearance (m)"
        columns = list(map(column, headings, (frame[name].to_numpy() for name in frame)))
        yield Table("survey", "Buildings to survey first", columns)


def _bill_subjects(used: xr.Dataset, bill: pd.DataFrame) -> list[Subject]:
    """The station, link or fibre of each row."""
    names = {
        "station": [(id_, "", "") for id_ in used["station"].values],
        "link": list(zip(used["link_station"].values, used["link_user"].values, link_types(used), strict=True)),
    }
    if "fibre_a" in used.coords:
        names["fibre"] = [(a, b, "") for a, b in zip(used["fibre_a"].values, used["fibre_b"].values, strict=True)]
    index = {(item, *name): number for item, own in names.items() for number, name in enumerate(own)}
    rows = bill.reindex(columns=["item", "station", "user", "far_station", "hardware"]).astype(object).fillna("")
    return [(item, index[item, a, user or b, own]) for item, a, user, b, own in rows.itertuples(index=False)]


def _stations(used: xr.Dataset, drawn: list[bool]) -> Table:
    """Those in use come first."""
    frame, station = table(used, "stations"), link_ends(used)[0]
    frame.insert(1, "users", np.bincount(station[station >= 0], minlength=len(frame)))
    spare = ["price", *["load"] * ("need" in frame)] * is_cheapest(used)
    frame = (
        frame[drawn]
        .drop(columns=["built"] * (not is_siting(used)) + spare, errors="ignore")
        .rename(columns={"need": "needed_share"})
        .sort_values("users", key=lambda users: users == 0, kind="stable")
    )
    return Table("stations", "Stations", _columns(used, "station", frame), subjects("station", frame.index))


def _columns(result: xr.Dataset, site: str, frame: pd.DataFrame, standby: np.ndarray | None = None) -> list[Column]:
    """Positions come last, and columns with nothing to say are left out. A `standby` link is not said to carry 0."""
    names = [name for name in frame if frame[name].notna().any() and (name not in _ONLY_IF_SET or any(frame[name]))]
    names = [name for name in names if name != "currency" and not _is_copy(frame, name)]
    columns = {
        name: column(_heading(result, site, name), frame[name].to_numpy(), _FORMS.get(name, "number"))
        for name in sorted(names, key=_POSITIONS.__contains__)
    }
    waiting = {} if standby is None else dict.fromkeys(np.flatnonzero(standby).tolist(), "standby")
    return [replace(each, texts=waiting) if name in _CARRIED else each for name, each in columns.items()]


def _is_copy(frame: pd.DataFrame, name: str) -> bool:
    original = next((each for each in _COPIES.get(name, ()) if each in frame), None)
    return original is not None and bool(frame[name].equals(frame[original]))


def _heading(result: xr.Dataset, site: str, name: str) -> str:
    attrs = next((result[each].attrs for each in (f"{site}_{name}", name) if each in result), {})
    if "heading" in attrs and name not in _MONEY:
        return str(attrs["heading"])
    units = (stored_currency(result) or "1") if name in _MONEY else _OWN_UNITS.get(name, attrs.get("units", "1"))
    for suffix, own in _UNITS_IN_NAMES.items():
        if name.endswith(suffix):
            name, units = name.removesuffix(suffix), own
            break
    return name.replace("_", " ").capitalize().replace("Qber", "QBER") + ("" if units == "1" else f" ({units})")
