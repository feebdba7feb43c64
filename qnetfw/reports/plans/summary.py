"""A plan in words and tables, and as JSON."""

import math
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.errors import counted, listed, printable
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports import text
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import design_rows, is_cheapest, is_design, is_siting, outage_lines, standby_links
from qnetfw.reports.plans.exposure import exposure_rows
from qnetfw.reports.plans.pairs import fibre_lines, pair_lines
from qnetfw.reports.plans.service import service_lines, service_rows
from qnetfw.reports.text import money, number, percent
from qnetfw.results.layout import demand_noun, has_pairs, in_demand_units, rate_units, stored_currency, stored_strategy
from qnetfw.results.plan_dataset import link_ends

_FEW_REASONS = 5
_WHOLE_FROM = 1000
_ABOUT_RATES = "Objective", "Total rate", "Lowest rate", "Fairness"

_ENDINGS = {
    "patience": ("its gains had dried up", "solver.patience"),
    "rounds": ("it stopped", "solver.rounds"),
    "time-limit": ("time ran out", "solver.time_limit_s"),
    "shortlist": ("its shortlist of links had nothing better", "relay.shortlist"),
}
"""For each way in which a search can end without a proof: the cause, and the key that decides it."""


def plan_lines(result: xr.Dataset, whole: bool) -> list[str]:
    """Totals, then the stations, and the users or the pairs. Unless `whole`, long tables are shortened."""
    result = in_demand_units(result)
    status, most = result["status"].item(), None if whole else text.ROWS_SHOWN
    if status not in WITH_PLAN:
        headline, *advice = why_no_plan(result)
        lines = [headline, *(_reasons(result, whole) if status == "infeasible" else []), *advice]
    else:
        header, *rows = totals(result)
        lines = [*text.table(header, rows, "<<"), "", *_stations(result, most), ""]
        lines += [*pair_lines(result, most), *fibre_lines(result, most)] if has_pairs(result) else _users(result, most)
        lines += [*outage_lines(result, most), *service_lines(result, whole)]
        if reasons := _reasons(result, whole):
            lines += ["", "Not served:", *reasons]
    return lines + text.notes(result.attrs.get("notes", ""))


def why_no_plan(result: xr.Dataset) -> list[str]:
    """A headline, and what is known of the cause and its mend."""
    if result["status"].item() == "infeasible":
        return _infeasible(result)
    solver = stored_strategy(result)["solver"]
    advice = "Use an exact solver: --set strategy.solver=auto."
    if "gap" in solver:
        _, key = _ENDINGS.get(result.attrs.get("ended_by", ""), _ENDINGS["time-limit"])
        advice = f"Give it a higher strategy.{key}."
        if stored_strategy(result)["shortfall"] == "fail":
            advice += " For a plan that serves as many as it can, add --set strategy.shortfall=drop-users."
    return [f"No plan: {printable(result.attrs['solver'])} found none, and has no proof that none exists.", advice]


def totals(result: xr.Dataset) -> list[tuple[str, str]]:
    """A plan's headline figures, by name. The cheapest plan leads with its cost, and omits its spare rates."""
    strategy, demands = stored_strategy(result), demands_of(result)
    sizes = ", ".join(counted(size, name) for name, size in _sizes(result).items())
    count, most = int(demands.served.sum()), result.get("served_bound", 0)
    served = f"{count:,} of {len(demands.ids):,}" + (
        f"; no plan serves more than {int(most):,}" if count < most < len(demands.ids) else ""
    )
    served += "; it is not proven that no plan serves more than that" * bool(count < most == len(demands.ids))
    rows = {
        "Status": result["status"].item(),
        "Network": f"{sizes}; {_scheme(result)}",
        **({"Relay": strategy["relay"]["kind"]} if has_pairs(result) else {}),
        "Total rate": f"{number(result['total_rate'].item())} {rate_units(result)}",
        (whom := f"{demands.noun.capitalize()}s served"): served,
        "Lowest rate": f"{number(result['lowest_user_rate'].item())} {rate_units(result)}",
        "Fairness": f"{number(result['jain_index'].item(), 3)} by Jain's index",
        **dict(design_rows(result)),
        **dict(exposure_rows(result)),
        **dict(service_rows(result)),
        "Objective": _objective(result, f", among the plans that serve {count:,}" if most > count else ""),
        "Solver": f"{result.attrs['solver']}, {result['solve_time'].item():.3g} s{_ending(result)}",
    }
    if not is_cheapest(result):
        return list(rows.items())
    if (bound := result["bound"].item()) < result["cost"].item() and rows["Status"] != "optimal":
        cheapest = money(math.floor(bound) if bound > _WHOLE_FROM else bound, stored_currency(result))
        rows["Status"] += f"; serving as many costs at least {cheapest} (gap {percent(result['gap'].item())})"
    names = dict.fromkeys(["Cost", whom, "Availability", "Status", *rows])
    return [(name, rows[name]) for name in names if name in rows and name not in _ABOUT_RATES]


def _scheme(result: xr.Dataset) -> str:
    scheme = stored_strategy(result)["connectivity"]
    most = {"sc": 1, "dc": 2, "k": scheme.get("k")}.get(scheme["kind"])
    return f"link limits by {scheme['kind']}" if most is None else f"up to {counted(most, 'link')} for each user"


def _objective(result: xr.Dataset, among: str) -> str:
    proof = "no bound"
    if not np.isnan(result["bound"].item()):
        proof = f"bound {number(result['bound'].item(), 6)}, gap {result['gap'].item():.2g}{among}"
    value = f"{number(result['objective'].item(), 6)} {result['objective'].attrs['units']}"
    return f"{stored_strategy(result)['objective']['kind']}: {value} ({proof})"


def _ending(result: xr.Dataset) -> str:
    """Why a search ended without a proof, and the key that would let it go on."""
    if (ended_by := result.attrs.get("ended_by")) not in _ENDINGS:
        return ""
    cause, key = _ENDINGS[ended_by]
    rounds = counted(int(result.attrs["rounds"]), "round")
    return f"; {cause} after {rounds}. To go on, raise strategy.{key}, with this result as strategy.start"


def _sizes(result: xr.Dataset) -> dict[str, int]:
    return {name: result.sizes[name] for name in ("station", "user", "link", "pair", "fibre") if name in result.sizes}


def _stations(result: xr.Dataset, most: int | None) -> list[str]:
    links = np.bincount(link_ends(result, result["associated"].values)[0], minlength=result.sizes["station"])
    is_built = result["built"].values if "built" in result else links > 0
    listed_ones = np.flatnonzero(is_built) if is_siting(result) else np.arange(len(links))
    shown = listed_ones[:most]
    own = result[["capacity", "station_load", "station_price", *["station_need"] * ("station_need" in result)]]
    own = own.isel(station=shown)
    used = own["station_load"] / own["capacity"].where(own["capacity"] > 0)
    columns = {
        "Station": own["station"].values,
        "Capacity (pairs/s)": map(number, own["capacity"].values),
        "Load (pairs/s)": map(number, own["station_load"].values),
        "Used": map(percent, used.values.round(3)),
        **({"Needed": map(percent, own["station_need"].values.round(3))} if "station_need" in own else {}),
        "Users": map(str, links[shown]),
        "Price": map(number, own["station_price"].values),
    }
    for name in ("Load (pairs/s)", "Used", "Price")[0 if "Needed" in columns else 2 :] if is_cheapest(result) else ():
        del columns[name]
    rows = list(zip(*columns.values(), strict=True))
    lines = text.table(list(columns), rows, "<".ljust(len(columns), ">")) if rows else []
    lines += text.more(len(listed_ones) - len(rows), "station")
    if is_siting(result) and not is_built.all():
        lines.append(printable(f"Not built: {listed(list(result['station'].values[~is_built]), most or len(links))}."))
    return lines


def _users(result: xr.Dataset, most: int | None) -> list[str]:
    columns = [result[name].values[:most] for name in ("user", "min_rate", "user_rate", "min_fidelity", "served")]
    station, user = link_ends(result, result["associated"].values)
    ids, shown = result["station"].values, user < len(columns[0])
    stations_of: dict[int, list[str]] = {}
    standby = standby_links(result)[result["associated"].values]
    for index, name, waits in zip(user[shown].tolist(), ids[station[shown]], standby[shown], strict=True):
        stations_of.setdefault(index, []).append(f"{name} (standby)" if waits else name)
    names, demand, rate, fidelity, served = columns
    units, margins = rate_units(result), _best_margins(result, user)[:most]
    cells = {
        "User": names,
        f"Needs ({units})": map(number, demand),
        f"Gets ({units})": map(number, rate),
        "Min fidelity": [f"{each:.3f}" for each in fidelity],
        **({} if np.isnan(margins).all() else {"Margin (dB)": ["-" if np.isnan(m) else f"{m:.1f}" for m in margins]}),
        "Stations": [listed(stations_of.get(i, []), 6) if each else "(not served)" for i, each in enumerate(served)],
    }
    if is_cheapest(result):
        del cells[f"Gets ({units})"]
    rows = list(zip(*cells.values(), strict=True))
    lines = text.table(list(cells), rows, "<".ljust(len(cells) - 1, ">") + "<")
    return lines + text.more(result.sizes["user"] - len(rows), "user")


def _best_margins(result: xr.Dataset, user: Ints) -> Floats:
    """The fade margin of each user's best link, given the users of the associated links."""
    margins = np.full(result.sizes["user"], np.nan)
    if "fade_margin_db" in result:
        np.fmax.at(margins, user[user >= 0], result["fade_margin_db"].values[result["associated"].values][user >= 0])
    return margins


def _reasons(result: xr.Dataset, whole: bool) -> list[str]:
    """Each of a few demands; or of many, each cause. An older result has no causes."""
    unserved, noun = list(demands_of(result).unserved.items()), demand_noun(result)
    if not whole and len(unserved) > _FEW_REASONS and (causes := result.attrs.get("causes")):
        return [
            *(f"  {printable(line)}" for line in causes.split("\n")),
            f"  qnetfw show --all has each {noun}'s reason.",
        ]
    lines = [printable(f"  {user} {reason}") for user, reason in unserved[: None if whole else text.ROWS_SHOWN]]
    return lines + text.more(len(unserved) - len(lines), noun)


def _infeasible(result: xr.Dataset) -> list[str]:
    headline = "each user could be served alone, but not all together."
    if is_design(result):
        headline = "no plan meets all that the strategy asks."
    demands = demands_of(result)
    if alone := len(demands.unserved):
        headline = f"{alone:,} of {counted(len(demands.ids), demands.noun)} cannot be served."
    diagnosis = filter(None, result.attrs["diagnosis"].split("\n"))
    return [f"Infeasible: {headline}", *map(printable, diagnosis)]


def plan_json(result: xr.Dataset) -> dict[str, Any]:
    """The totals, and why users are not served."""
    return {
        **{str(name): text.jsonable(values.values) for name, values in result.items() if not values.ndim},
        "solver": result.attrs["solver"],
        **{key: text.jsonable(np.asarray(result.attrs[key])) for key in ("ended_by", "rounds") if key in result.attrs},
        "demand_units": result["min_rate"].attrs.get("units"),
        **{f"{name}s": size for name, size in _sizes(result).items()},
        **({"currency": currency} if (currency := stored_currency(result)) else {}),
        "unserved": demands_of(result).unserved,
        "runs_out": result["station"].values[result["runs_out"].values].tolist(),
        "competing": result["user"].values[result["competing"].values].tolist(),
        "notes": result.attrs["notes"].splitlines(),
    }
