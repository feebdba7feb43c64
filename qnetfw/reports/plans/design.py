"""What a plan's summary and map say of its design: what is built, what stands by, and what outages cost."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import counted
from qnetfw.model.arrays import Bools
from qnetfw.model.network import link_name
from qnetfw.reports import text
from qnetfw.reports.text import money, number, percent
from qnetfw.results.layout import demand_noun, stored_currency, stored_hardware, stored_strategy
from qnetfw.results.plan_dataset import link_types

DEFAULT_COSTS = {"station": 1, "link": 0}
_DESIGN_KEYS = "survive", "rules", "availability", "relay", "existing"
_CHOICES = {"require": "required", "forbid": "forbidden"}
_CHOSEN = {"stations": "station", "links": "link", "users": "user", "backbone": "fibre"}
_SAME_SHARE = 1e-9
_LOST = {"backbone": "fibre of the backbone"}


def has_prices(result: xr.Dataset) -> bool:
    """Whether a result's spec gives a price to a station, a link, a type of hardware or a lease."""
    costs: dict[str, Any] = stored_strategy(result).get("costs", {})
    types = stored_hardware(result).values()
    priced_types = any(each["cost"] or each["cost_per_m"] for each in types)
    return priced_types or any(
        amount != DEFAULT_COSTS.get(name) for name, amount in costs.items() if name != "currency"
    )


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
        rows += [("Built", f"{stations}, {counted(links, 'link')}"), ("Cost", _money(result, result["cost"].item()))]
    rows += [*_hardware_rows(result), *_lease_rows(result)]
    if "link_existing" in result:
        new = (
            (result["built"] & ~result["station_existing"]).sum(),
            (result["associated"] & ~result["link_existing"]).sum(),
        )
        rows.append(("New", f"{counted(int(new[0]), 'station')}, {counted(int(new[1]), 'link')}"))
    if rules := strategy.get("rules"):
        rows.append(("Rules", "; ".join(_rule_named(result, *each) for each in rules.items())))
    if survive := strategy.get("survive"):
        rows.append(("Survives", survival(result)))
    if survive or standby_links(result).any():
        standby = int(standby_links(result).sum())
        rows.append(("Links", f"{links - standby:,} working, {standby:,} standby"))
    if "users_lost" in result:
        worst, mean = (number(result[f"{name}_users_lost"].item(), 3) for name in ("worst", "mean"))
        noun = result["users_lost"].dims[0]
        rows.append((lost_heading(result), f"at most {worst} in a {noun}'s outage, {mean} on average"))
        if "outage_availability" in result and result["outage_availability"].notnull().any():
            least = percent(result["outage_availability"].min().item(), digits=2)
            rows.append(("In an outage", f"at worst {least} available while one {noun} is down"))
    return rows


def _money(result: xr.Dataset, amount: float) -> str:
    return money(amount, stored_currency(result))


def _rule_named(result: xr.Dataset, name: str, rule: dict[str, Any]) -> str:
    """A plugin's rule goes by its name."""
    kind, most = rule["kind"], rule.get("most")
    if kind == "terminals":
        limit = "a limit on the links" if isinstance(most, dict) else f"at most {counted(int(most or 0), 'link')}"
        return f"{limit} at each station"
    if kind == "budget":
        return f"a budget of {_money(result, rule['most'])}"
    if kind not in _CHOICES:
        return name
    named = [counted(len(rule[key]), noun) for key, noun in _CHOSEN.items() if rule.get(key)]
    return f"{', '.join(named) or 'nothing'} {_CHOICES[kind]}"


def survival(result: xr.Dataset) -> str:
    """What `survive` has checked, and what it leaves out although the plan rests on it."""
    survive = stored_strategy(result)["survive"]
    words = f"the loss of any one {_LOST.get(survive['loss'], survive['loss'])}"
    words += "" if survive["share"] == 1 else f", at {percent(survive['share'])} of the demands"
    spec = json.loads(result.attrs["spec"])
    if spec.get("conditions"):
        has_weather = any(spec["channel"].get(key) for key in ("visibility_km", "rain_mm_per_h"))
        words += ", in the channel's own weather only" if has_weather else ", in clear air only"
    if survive["loss"] == "link" and "fibre_load" in result and result["fibre_load"].values.any():
        words += "; that leaves out the fibres of the backbone"
    return words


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
    return [("Leased", ", ".join([*parts, f"for {_money(result, leased['fibre_cost'].values.sum())}"]))]


def lost_heading(result: xr.Dataset) -> str:
    """For the demands that an outage leaves without service."""
    return f"{demand_noun(result).capitalize()}s lost"


def outages(result: xr.Dataset) -> pd.DataFrame:
    """Those that lose a demand or some availability, the worst first, by their indices in the result."""
    lost, (site,) = result["users_lost"].values, result["users_lost"].dims
    shares = result["outage_availability"].values if "outage_availability" in result else np.full(len(lost), np.nan)
    harmful = np.flatnonzero((lost > 0) | (shares < float(result.get("availability", np.nan)) - _SAME_SHARE))
    harmful = harmful[np.lexsort((shares[harmful], -lost[harmful]))]
    if site == "station":
        names = list(result["station"].values[harmful])
    elif site == "fibre":
        names = list(map(link_name, result["fibre_a"].values[harmful], result["fibre_b"].values[harmful]))
    else:
        ends = result["link_station"].values[harmful], result["link_user"].values[harmful]
        names = list(map(link_name, *ends, link_types(result)[harmful]))
    return pd.DataFrame({"outage": names, "lost": lost[harmful], "availability": shares[harmful]}, harmful)


def outage_lines(result: xr.Dataset, most: int | None) -> list[str]:
    """The table of `outages`."""
    if "users_lost" not in result or (found := outages(result)).empty:
        return []
    header = ("Outage", lost_heading(result), "Available meanwhile")[: 2 + ("outage_availability" in result)]
    rows = [
        (name, f"{lost:,.0f}", percent(share, digits=2))[: len(header)]
        for name, lost, share in found.iloc[:most].itertuples(index=False)
    ]
    return ["", *text.table(header, rows, "<>>"), *text.more(len(found) - len(rows), "outage")]
