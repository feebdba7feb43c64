"""What a plan's summary and map say of its design: what is built, what stands by, and what outages cost."""

import json
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.errors import counted
from qnetfw.model.arrays import Bools
from qnetfw.model.network import link_name
from qnetfw.reports import text
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import demand_noun, stored_hardware, stored_strategy
from qnetfw.results.plan_dataset import link_types

DEFAULT_COSTS = {"station": 1, "link": 0}
_DESIGN_KEYS = "survive", "rules", "availability", "relay", "existing"
_LOST = {"backbone": "fibre of the backbone"}


def has_prices(result: xr.Dataset) -> bool:
    """Whether a result's spec gives a price to a station, a link, a type of hardware or a lease."""
    costs: dict[str, Any] = stored_strategy(result).get("costs", {})
    types = stored_hardware(result).values()
    priced_types = any(each["cost"] or each["cost_per_m"] for each in types)
    return priced_types or any(amount != DEFAULT_COSTS.get(name) for name, amount in costs.items())


def built_fibres(result: xr.Dataset) -> Bools:
    """The fibres of the backbone that a plan has: those that it leases, or all if they are there already."""
    if "fibre_built" in result:
        return np.asarray(result["fibre_built"].values)
    return np.ones(result.sizes.get("fibre", 0), np.bool_)


def is_siting(result: xr.Dataset) -> bool:
    """Whether a result has a plan, and its strategy cares what that costs."""
    if "built" not in result or np.isnan(result["cost"].item()):
        return False
    strategy = stored_strategy(result)
    has_budget = any(rule["kind"] == "budget" for rule in strategy["rules"].values())
    return has_budget or "link_existing" in result or has_prices(result) or is_cheapest(result)


def is_cheapest(result: xr.Dataset) -> bool:
    """Whether a plan, or some run of a study, was asked for the least cost."""
    return "cost units" in result["objective"].attrs.get("units", "")


def standby_links(result: xr.Dataset) -> Bools:
    """The links that a design associates, although they carry nothing in normal running."""
    return np.asarray(result["associated"].values & (result["generation_rate"].values == 0) & is_design(result))


def is_design(result: xr.Dataset) -> bool:
    """Whether more is asked of a plan than to meet the demands in normal running."""
    spec = json.loads(result.attrs["spec"])
    return any(map(spec["strategy"].get, _DESIGN_KEYS)) or bool(spec["topology"].get("inherit"))


def design_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """Rows for the table of totals, as far as the spec has a design."""
    strategy, rows = stored_strategy(result), []
    links = int(result["associated"].sum())
    if is_siting(result):
        stations = f"{int(result['built'].sum()):,} of {counted(result.sizes['station'], 'station')}"
        rows += [("Built", f"{stations}, {counted(links, 'link')}"), ("Cost", number(result["cost"].item(), 9))]
    rows += [*_hardware_rows(result), *_lease_rows(result)]
    if "link_existing" in result:
        new = (
            (result["built"] & ~result["station_existing"]).sum(),
            (result["associated"] & ~result["link_existing"]).sum(),
        )
        rows.append(("New", f"{counted(int(new[0]), 'station')}, {counted(int(new[1]), 'link')}"))
    if rules := strategy.get("rules"):
        rows.append(("Rules", ", ".join(rules)))
    if survive := strategy.get("survive"):
        share = "" if survive["share"] == 1 else f", at {percent(survive['share'])} of the demands"
        rows.append(("Survives", f"the loss of any one {_LOST.get(survive['loss'], survive['loss'])}{share}"))
    if survive or standby_links(result).any():
        standby = int(standby_links(result).sum())
        rows.append(("Links", f"{links - standby:,} working, {standby:,} standby"))
    if "users_lost" in result:
        worst, mean = (number(result[f"{name}_users_lost"].item(), 3) for name in ("worst", "mean"))
        rows.append(
            (_lost_heading(result), f"at most {worst} in a {result['users_lost'].dims[0]}'s outage, {mean} on average")
        )
    return rows


def _hardware_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """How many links of each type the plan has."""
    used = link_types(result)[result["associated"].values]
    if "link_hardware" not in result.coords or not len(used):
        return []
    return [("Hardware", ", ".join(f"{np.count_nonzero(used == name):,} {name}" for name in stored_hardware(result)))]


def _lease_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    if "fibre_cost" not in result or np.isnan(result["cost"].item()):
        return []
    leased = result.isel(fibre=built_fibres(result))
    length = leased["fibre_length"].values.sum()
    parts = [f"{leased.sizes['fibre']:,} of {counted(result.sizes['fibre'], 'fibre')}"]
    parts += [f"{number(length)} m"] * bool(length > 0)
    return [("Leased", ", ".join([*parts, f"for {number(leased['fibre_cost'].values.sum(), 9)}"]))]


def _lost_heading(result: xr.Dataset) -> str:
    return f"{demand_noun(result).capitalize()}s lost"


def outage_lines(result: xr.Dataset, most: int | None) -> list[str]:
    """The outages that lose a user, the worst first."""
    if "users_lost" not in result or not (lost := result["users_lost"].values).any():
        return []
    harmful = np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]
    shown = harmful[:most]
    if result["users_lost"].dims == ("station",):
        names = list(result["station"].values[shown])
    elif result["users_lost"].dims == ("fibre",):
        names = list(map(link_name, result["fibre_a"].values[shown], result["fibre_b"].values[shown]))
    else:
        ends = result["link_station"].values[shown], result["link_user"].values[shown]
        names = list(map(link_name, *ends, link_types(result)[shown]))
    rows = [(name, f"{count:,.0f}") for name, count in zip(names, lost[shown], strict=True)]
    return [
        "",
        *text.table(("Outage", _lost_heading(result)), rows, "<>"),
        *text.more(len(harmful) - len(rows), "outage"),
    ]
