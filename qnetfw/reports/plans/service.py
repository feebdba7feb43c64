"""What a plan's summary and page say of its availability: how much, when it is out of service, and whom that hits."""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.record import spell_numbers
from qnetfw.reports import text
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.store import store_rows
from qnetfw.reports.text import label, number, percent
from qnetfw.results.layout import demand_noun

_USERS_SHOWN = 10
_ALWAYS = 1 - 1e-12
_MOST_BARS = 48
_HOURS_PER_DAY = 24


@dataclass(frozen=True, eq=False)
class Downtime:
    """The hours out of service in each of some periods or cases, and the hours that those have in all."""

    name: str
    title: str
    labels: list[str]
    hours_out: Floats
    hours: Floats


def has_service(result: xr.Dataset) -> bool:
    """Whether a plan serves anyone, and was judged in conditions."""
    return (
        "users_out" in result
        and result["users_out"].dims == ("condition",)
        and demands_of(result).availability is not None
        and bool(demands_of(result).served.any())
    )


def service_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """For the table of totals."""
    if not has_service(result):
        return []
    hours, out = result["duration"].values, _hours_out(result)
    noun = "hours" if _has_hours(result) else "rows"
    share = percent(result["availability"].item(), digits=2)
    words = f"{share}: out for {number(out.sum())} of {number(hours.sum())} {noun}"
    demands = demands_of(result)
    if demands.target is not None and len(targets := np.unique(demands.target[demands.served])):
        span = " to ".join(dict.fromkeys(f"{100 * each:.9g}%" for each in targets[[0, -1]]))
        words += f"; {'the target is' if len(targets) == 1 else 'the targets are'} {span}"
    longest = result["longest_outage_hours"].item() if "longest_outage_hours" in result else 0
    return [("Availability", words), *[("Longest outage", f"{number(longest)} h")] * (longest > 0), *store_rows(result)]


def _hours_out(result: xr.Dataset) -> Floats:
    """Of each row. With a store, that can be a part of it."""
    if "hours_short" in result and result["hours_short"].dims == ("condition",):
        return result["hours_short"].values
    return np.asarray(result["duration"].values * (result["users_out"].values > 0))


def _has_hours(result: xr.Dataset) -> bool:
    return result["condition"].dtype.kind == "M" or "file" not in result["condition"].attrs


def demands_hit(result: xr.Dataset) -> tuple[Ints, Floats, Floats]:
    """The served users or pairs who are out of service at times, the worst first; their shares, and their time out."""
    demands = demands_of(result)
    share = demands.availability
    assert share is not None
    hit = np.flatnonzero(demands.served & (share < _ALWAYS))
    hit = hit[np.argsort(share[hit], kind="stable")]
    return hit, share[hit], (1 - share[hit]) * result["duration"].values.sum()


def time_out_heading(result: xr.Dataset) -> str:
    """A record without times has only rows to count."""
    return "Hours out" if _has_hours(result) else "Rows out"


def service_lines(result: xr.Dataset, whole: bool) -> list[str]:
    """The least available users."""
    if not has_service(result):
        return []
    (hit, shares, hours), noun = demands_hit(result), demand_noun(result)
    ids = result[noun].values[hit if whole else hit[:_USERS_SHOWN]]
    rows = [(id_, percent(share, digits=2), number(out)) for id_, share, out in zip(ids, shares, hours, strict=False)]
    table = text.table(("Least available", "Served", time_out_heading(result)), rows, "<>>")
    return ["", *table, *text.more(len(hit) - len(rows), noun)] if rows else []


def spells(result: xr.Dataset) -> pd.DataFrame:
    """A row for each unbroken spell out of service, the longest first, with the weather of its worst row."""
    if not has_service(result) or result["condition"].dtype.kind != "M":
        return pd.DataFrame(columns=["start", "hours_out", "demands_out"])
    record = result.isel(condition=np.argsort(result["condition"].values, kind="stable"))
    out, demands = _hours_out(record), record["users_out"].values
    weather = {
        str(name): values.values
        for name, values in record.items()
        if values.dims == ("condition",) and values.attrs.get("long_name", "").startswith("channel.")
    }
    rows = pd.DataFrame({"start": record["condition"].values, "hours_out": out, "demands_out": demands, **weather})
    spell = pd.Series(spell_numbers(out > 0))[out > 0]
    worst_first = np.lexsort((rows.get("visibility_km", 0 * out), -demands))
    worst = rows.iloc[worst_first].groupby(spell).first(skipna=False)
    starts = rows["start"][(out > 0) & ~np.roll(out > 0, 1)].groupby(spell).first()
    table = worst.assign(
        start=starts.reindex(worst.index).fillna(rows["start"][0]), hours_out=rows.groupby(spell)["hours_out"].sum()
    )
    return table.sort_values("hours_out", ascending=False, kind="stable").reset_index(drop=True)


def downtimes(result: xr.Dataset) -> list[Downtime]:
    """By month and by hour of the day, or else by case. A row counts in the period in which it starts."""
    if not has_service(result):
        return []
    labels, hours = result["condition"].values, result["duration"].values
    out = _hours_out(result)

    def summed(name: str, title: str, group: Ints, names: list[str]) -> Downtime:
        return Downtime(name, title, names, group_sum(group, out, len(names)), group_sum(group, hours, len(names)))

    if labels.dtype.kind != "M":
        by_case = summed("By case", "case", np.arange(len(labels)), list(map(label, labels)))
        return [by_case] if len(labels) <= _MOST_BARS else []
    times, zone = pd.DatetimeIndex(labels), result["condition"].attrs.get("time_zone", "as in the file")
    return [
        summed("By month", "month", times.month.to_numpy() - 1, list(calendar.month_abbr[1:])),
        summed(
            "By hour of the day", f"hour ({zone})", times.hour.to_numpy(), [f"{h:02}" for h in range(_HOURS_PER_DAY)]
        ),
    ]
