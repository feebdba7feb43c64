"""What a plan's summary and map say of its design: what is built, what stands by, and what outages cost."""

import json

import numpy as np
import xarray as xr

from qnetfw.errors import counted
from qnetfw.model.arrays import Bools
from qnetfw.reports import text
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import demand_noun, stored_strategy

DEFAULT_COSTS = {"station": 1, "link": 0}
_DESIGN_KEYS = "survive", "rules", "availability", "relay", "existing"


def is_siting(result: xr.Dataset) -> bool:
    """Whether a result has a plan, and its strategy cares what that costs."""
    if "built" not in result or np.isnan(result["cost"].item()):
        return False
    strategy = stored_strategy(result)
    has_budget = any(rule["kind"] == "budget" for rule in strategy["rules"].values())
    return has_budget or "link_existing" in result or strategy["costs"] != DEFAULT_COSTS or is_cheapest(result)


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
        rows.append(("Survives", f"the loss of any one {survive['loss']}{share}"))
    if survive or standby_links(result).any():
        standby = int(standby_links(result).sum())
        rows.append(("Links", f"{links - standby:,} working, {standby:,} standby"))
    if "users_lost" in result:
        worst, mean = (number(result[f"{name}_users_lost"].item(), 3) for name in ("worst", "mean"))
        rows.append(
            (_lost_heading(result), f"at most {worst} in a {result['users_lost'].dims[0]}'s outage, {mean} on average")
        )
    return rows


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
    else:
        ends = zip(result["link_station"].values[shown], result["link_user"].values[shown], strict=True)
        names = [f"{station} to {user}" for station, user in ends]
    rows = [(name, f"{count:,.0f}") for name, count in zip(names, lost[shown], strict=True)]
    return [
        "",
        *text.table(("Outage", _lost_heading(result)), rows, "<>"),
        *text.more(len(harmful) - len(rows), "outage"),
    ]
