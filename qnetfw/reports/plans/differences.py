"""What is added, removed and changed from one plan to another: in hardware, service and cost."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import apart, listed, printable
from qnetfw.model.network import link_name
from qnetfw.reports import text
from qnetfw.reports.exports.bill import materials
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.text import money, number, percent
from qnetfw.results.layout import has_pairs, in_demand_units, rate_units, stored_currency, with_earned_availability

_SAME = 1e-6
_POSITIONS = "x_m", "y_m", "latitude", "longitude"
_COMPARED = {
    "station": ["capacity", "terminals", *_POSITIONS, "height_m"],
    "link": ["distance_m", "standby"],
    "fibre": ["distance_m", "capacity"],
}


@dataclass(frozen=True)
class Change:
    """Of one value of a station, link, user or pair that both plans have."""

    id: str
    what: str
    before: float
    after: float


@dataclass(frozen=True)
class Difference:
    """Among the built stations, the links in use, the leased fibres, or the served users or pairs."""

    before: int
    after: int
    added: list[str]
    removed: list[str]
    changed: list[Change]


def differences(first: xr.Dataset, second: xr.Dataset) -> dict[str, Difference]:
    """For "stations", "links" and "served", and for "fibres" if either plan leases any."""
    bills, found = (materials(first), materials(second)), {}
    for item, columns in _COMPARED.items():
        own = [_by_id(bill[bill["item"] == item]).reindex(columns=columns) for bill in bills]
        if item != "fibre" or any(map(len, own)):
            found[f"{item}s"] = _difference(*own)
    names = _pair_names(first) | _pair_names(second)
    return found | {"served": _difference(_service(first, names), _service(second, names))}


def _by_id(bill: pd.DataFrame) -> pd.DataFrame:
    """By each item's ends and type. The order of a fibre's stations means nothing."""
    ids = bill.reindex(columns=["station", "user", "hardware", "far_station"]).astype(object).fillna("")
    is_fibre = (bill["item"] == "fibre").to_numpy()
    ids.loc[is_fibre, ["station", "user"]] = np.sort(ids.loc[is_fibre, ["station", "far_station"]].to_numpy())
    ids["hardware"] = ids["hardware"].where(~is_fibre, "backbone")
    return bill.set_index(pd.MultiIndex.from_frame(ids[["station", "user", "hardware"]]))


def _pair_names(result: xr.Dataset) -> dict[frozenset[str], str]:
    """By their users, whose order means nothing."""
    if not has_pairs(result):
        return {}
    return dict(
        zip(map(frozenset, np.c_[result["pair_a"], result["pair_b"]].tolist()), result["pair"].values, strict=True)
    )


def _service(result: xr.Dataset, pair_names: dict[frozenset[str], str]) -> pd.DataFrame:
    demands = demands_of(result)
    columns = {"demand": demands.need, "rate": demands.rate, "availability": demands.availability}
    ids = np.array([pair_names[ends] for ends in _pair_names(result)], object) if has_pairs(result) else demands.ids
    index = pd.MultiIndex.from_arrays([ids, *np.full((2, len(ids)), "")])
    return pd.DataFrame(columns, index)[demands.served]


def _difference(before: pd.DataFrame, after: pd.DataFrame) -> Difference:
    def names(index: pd.Index) -> list[str]:
        return [link_name(*ids) if ids[1] else ids[0] for ids in index]

    stays, was_there = before.index.isin(after.index), after.index.isin(before.index)
    common = before.index[stays]
    old, new = (table.loc[common].to_numpy(float) for table in (before, after))
    tolerance = np.where(np.isin(before.columns, _POSITIONS), 0, _SAME)
    rows, columns = np.nonzero(~np.isclose(old, new, tolerance, 0) & ~np.isnan(old + new))
    changed = map(
        Change, names(common[rows]), before.columns[columns], old[rows, columns].tolist(), new[rows, columns].tolist()
    )
    return Difference(
        len(before), len(after), names(after.index[~was_there]), names(before.index[~stays]), list(changed)
    )


def _totals(result: xr.Dataset) -> dict[str, float]:
    shown = with_earned_availability(in_demand_units(result))
    totals = {name: float(shown[name]) if name in shown else np.nan for name in ("availability", "total_rate")}
    return {"cost": float(materials(result)["cost"].sum())} | totals


def _cost_of_added(first: xr.Dataset, second: xr.Dataset) -> float:
    """At the second plan's prices."""
    old, new = _by_id(materials(first)), _by_id(materials(second))
    return float(new["cost"][~new.index.isin(old.index)].sum())


def difference_lines(first: xr.Dataset, second: xr.Dataset, names: tuple[str, str], whole: bool) -> list[str]:
    """A table of both plans' totals, and then the ids. Unless `whole`, long lists are shortened."""
    found, noun, (old, new) = differences(first, second), demands_of(second).noun, map(_totals, (first, second))
    titles = {
        "stations": "Stations built",
        "links": "Links in use",
        "fibres": "Fibres leased",
        "served": f"{noun.capitalize()}s served",
    }
    rows = [
        (titles[name], *(f"{count:,}" for count in (each.before, each.after, len(each.added), len(each.removed))))
        for name, each in found.items()
    ]
    costs = zip((old["cost"], new["cost"], _cost_of_added(first, second)), (first, second, second), strict=True)
    rows.append(("Cost", *(money(cost, stored_currency(each)) for cost, each in costs), ""))
    if not np.isnan([old["availability"], new["availability"]]).all():
        rows.append(
            ("Availability", percent(old["availability"], digits=2), percent(new["availability"], digits=2), "", "")
        )
    rates = [
        f"{number(totals['total_rate'])} {rate_units(in_demand_units(each))}"
        for totals, each in ((old, first), (new, second))
    ]
    lines = text.table(("", *names, "Added", "Removed"), [*rows, ("Total rate", *rates, "", "")], "<>>>>")
    details = [line for name, each in found.items() for line in _details(titles[name], each, whole)]
    if "link_existing" in second:
        lines += ["", printable(f"The cost of {names[1]} is that of what it adds to an earlier phase.")]
    return [*lines, "", *(details or ["Nothing is added, removed or changed."])]


def _details(title: str, difference: Difference, whole: bool) -> list[str]:
    lists = {"added": difference.added, "removed": difference.removed}
    for each in difference.changed:
        lists.setdefault(f"{each.what} changed", []).append(f"{each.id} ({' to '.join(_both(each))})")
    most = len(difference.changed) + difference.before + difference.after if whole else text.ROWS_SHOWN // 3
    return [printable(f"{title}, {verb}: {listed(ids, most)}.") for verb, ids in lists.items() if ids]


def _both(change: Change) -> list[str]:
    values = change.before, change.after
    if change.what == "standby":
        return ["standby" if each else "working" for each in values]
    if change.what == "availability":
        return [f"{each}%" for each in apart(100 * change.before, 100 * change.after, 4)]
    return list(apart(*values, 4))


def difference_json(first: xr.Dataset, second: xr.Dataset) -> dict[str, Any]:
    """The same, in full."""
    old, new = _totals(first), _totals(second)
    totals = {name: {"before": text.jsonable(old[name]), "after": text.jsonable(new[name])} for name in old}
    totals["cost"]["added"] = _cost_of_added(first, second)
    return {name: asdict(each) for name, each in differences(first, second).items()} | totals
