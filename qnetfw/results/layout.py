"""What every result has: each variable's title and units, and the attributes."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from qnetfw import registry
from qnetfw.components import Component
from qnetfw.errors import printable
from qnetfw.model.arrays import jain_index
from qnetfw.spec.study import KEPT_SITES
from qnetfw.version import FORMAT_VERSION, __version__

NO_DEMAND = "has no demand: it is in no pair."
"""The `unserved_reason` of a user who asks for nothing."""
_RATE = "pairs/s"
_SUPPLIES = {"user_rate": "user_supply", "delivered_rate": "delivered_supply"}
_POSITIONS = {
    "x_m": ("position east", "m"),
    "y_m": ("position north", "m"),
    "latitude": ("latitude (WGS84)", "degrees_north"),
    "longitude": ("longitude (WGS84)", "degrees_east"),
    "height_m": ("height", "m"),
}

VARIABLES: dict[str, tuple[str, str | None]] = {
    "status": ("status", None),
    "total_rate": ("total delivered rate", _RATE),
    "objective": ("objective", None),
    "bound": ("proven bound on the objective", None),
    "gap": ("relative gap between objective and bound", "1"),
    "solve_time": ("wall time of the solver step", "s"),
    "served_users": ("users served", "1"),
    "lowest_user_rate": ("lowest rate of a served user", _RATE),
    "jain_index": ("Jain's fairness index of the served users' rates", "1"),
    "demand_share": ("share of every demand that could be met at once", "1"),
    "station": ("station id", None),
    "capacity": ("capacity", _RATE),
    "station_load": ("rate that the station generates", _RATE),
    "station_price": ("objective gained from one more pair a second", None),
    "runs_out": ("whether the station runs out of capacity", None),
    "user": ("user id", None),
    "min_rate": ("minimum rate", _RATE),
    "min_fidelity": ("minimum fidelity", "1"),
    "max_links": ("link limit", "1"),
    "user_rate": ("rate that the user receives", _RATE),
    "served": ("whether the user is served in full", None),
    "unserved_reason": ("why the user is not served", None),
    "competing": ("whether the user competes for a station that runs out", None),
    "link_station": ("the link's station", None),
    "link_user": ("the link's user", None),
    "distance": ("link length", "m"),
    "success_probability": ("probability that a pair arrives", "1"),
    "fidelity": ("fidelity of a delivered pair", "1"),
    "associated": ("whether the plan uses the link", None),
    "generation_rate": ("rate generated for the link", _RATE),
    "delivered_rate": ("rate delivered over the link", _RATE),
    "iteration": ("iteration", None),
    "objective_trace": ("objective after each iteration", None),
    "served_bound": ("proven upper bound on the users served", "1"),
    "cost": ("cost of the built stations, the associated links and the leased fibres", "cost units"),
    "built": ("whether the station has an associated link or a leased fibre", None),
    "users_lost": ("fewest users who go without their demand if it is lost", "1"),
    "outage_availability": ("the plan's availability while it is lost", "1"),
    "worst_users_lost": ("most users lost in one outage", "1"),
    "mean_users_lost": ("mean of the users lost in an outage", "1"),
    "total_supply": ("total supply in the demands' unit", None),
    "availability": ("share of the time in which all served demands are met together", "1"),
    "station_need": ("least share of the station's time that the demands need", "1"),
    "user_supply": ("what the user receives, in the demands' unit", None),
    "user_value": ("what the user receives, in the objective's unit", None),
    "user_target": ("share of the time for which the user's demand must be met", "1"),
    "user_availability": ("share of the time in which the user is served", "1"),
    "delivered_supply": ("what the link delivers, in the demands' unit", None),
    "fade_margin_db": ("further loss at which the link alone just meets its user's demands", "dB"),
    "condition": ("row or case of the conditions", None),
    "users_out": ("served users whose demand is not met", "1"),
    "link_hardware": ("the link's type of hardware", None),
    "hardware": ("type of hardware", None),
    "link_cost": ("what the link costs if the plan uses it", "cost units"),
    "longest_outage_hours": ("most time out of service in one unbroken spell", "h"),
    "store_needed_hours": ("least store that keeps the target, or that leaves no outage", "h"),
    "supply_factor": ("largest multiple of all served demands that the plan can give together", "1"),
    "store_level_hours": ("key in the store at the row's end", "h"),
    "hours_short": ("time in the row for which the store has run dry", "h"),
    "store_size": ("size of a store", "h"),
    "availability_by_store": ("availability of the same plan with a store of that size", "1"),
    "served_pairs": ("pairs of users served", "1"),
    "pair": ("the pair's two users", None),
    "pair_a": ("the pair's first user", None),
    "pair_b": ("the pair's second user", None),
    "pair_min_rate": ("minimum rate between the two users", None),
    "pair_min_fidelity": ("minimum fidelity between the two users", "1"),
    "pair_rate": ("what the pair receives, in the demands' unit", None),
    "pair_value": ("what the pair receives, in the objective's unit", None),
    "pair_served": ("whether the pair is served in full", None),
    "pair_target": ("share of the time for which the pair's demand must be met", "1"),
    "pair_availability": ("share of the time in which the pair is served", "1"),
    "pair_route": ("the stations of each of the pair's routes", None),
    "pair_key_seen_by": ("the stations that see the pair's key in normal running", None),
    "pair_key_may_be_seen_by": ("the same, with those of its standby routes and of the outages that it survives", None),
    "pair_unserved_reason": ("why the pair is not served", None),
    "pair_present": ("whether the run's network has the pair", None),
    "route_pair": ("the route's pair", None),
    "route_stations": ("the route's stations, from user a to user b", None),
    "route_rate": ("what the route supplies", None),
    "route_hardware_a": ("type of the first user's link", None),
    "route_hardware_b": ("type of the second user's link", None),
    "route_fidelity": ("fidelity between the route's two users", "1"),
    "fibre_a": ("the fibre's first station", None),
    "fibre_b": ("the fibre's second station", None),
    "fibre_capacity": ("key that the fibre can carry, in both directions together", None),
    "fibre_load": ("key that the fibre carries", None),
    "fibre_need": ("the part of the fibre's load that the demands need", None),
    "fibre_built": ("whether the fibre is leased, or there already", None),
    "fibre_cost": ("what the fibre costs if it is leased", "cost units"),
    "fibre_length": ("fibre length", "m"),
    "fibre_existing": ("whether an earlier phase has leased the fibre", None),
    "clearance": ("least height of the beam above a roof or the surface", "m"),
    "station_existing": ("whether an earlier phase has built the station", None),
    "link_existing": ("whether an earlier phase has built the link", None),
    "assumed_clearance": ("least height of the beam above a building whose height is assumed", "m"),
    "assumed_building": ("the building of an assumed height that the beam passes closest over", None),
    "outline_east": ("x or longitude of a footprint's corner", None),
    "outline_north": ("y or latitude of a footprint's corner", None),
    "relief": ("height of the surface", "m"),
    "relief_east": ("x or longitude of a column of the relief", None),
    "relief_north": ("y or latitude of a row of the relief", None),
    "snapshot": ("snapshot", None),
    "duration": ("time that the point stands for", "h"),
    "all_served": ("whether every user is served", None),
    "iterations": ("iterations until the objective stopped rising", "1"),
    "solver_used": ("solver used", None),
    "user_present": ("whether the run's network has the user", None),
    "station_present": ("whether the run's network has the station", None),
    "error_message": ("why the run failed", None),
    **{
        f"{site}_{name}": (f"{site} {title}", units)
        for site in ("station", "user")
        for name, (title, units) in _POSITIONS.items()
    },
}


def variable(name: str, dims: str | tuple[str, ...], values: Any, units: str | None = None) -> xr.Variable:
    """A variable with its title and units. It owns its values, so users may change them."""
    long_name, fixed_units = VARIABLES[name]
    units = units or fixed_units
    values = np.asarray(values)
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    # `fastpath` spares millions of ids a conversion through pandas.
    return xr.Variable(dims, values if values.flags.writeable else values.copy(), attrs, fastpath=values.ndim > 0)


def attributes(spec_text: str, components: Iterable[Component], notes: Iterable[str]) -> dict[str, Any]:
    """The attributes that plans and studies share."""
    return {
        "format_version": FORMAT_VERSION,
        "qnetfw_version": __version__,
        "spec": spec_text,
        "versions": json.dumps(registry.versions(components)),
        "notes": "\n".join(map(printable, dict.fromkeys(notes))),
    }


def stored_strategy(result: xr.Dataset) -> dict[str, Any]:
    """The `strategy` of a result's spec. It lacks the keys that are newer than the result."""
    return dict(json.loads(result.attrs["spec"])["strategy"])


def stored_topology(result: xr.Dataset) -> dict[str, Any]:
    """The same for its `topology`."""
    return dict(json.loads(result.attrs["spec"])["topology"])


def stored_hardware(result: xr.Dataset) -> dict[str, Any]:
    """The same for its types of `hardware`."""
    return dict(json.loads(result.attrs["spec"]).get("hardware", {}))


def stored_currency(result: xr.Dataset) -> str:
    """What its money is called, or an empty text."""
    return printable(stored_strategy(result).get("costs", {}).get("currency") or "")


def is_study(result: xr.Dataset) -> bool:
    """Whether a result is a study, not a single plan."""
    return "snapshot" in result.dims


def has_pairs(result: xr.Dataset) -> bool:
    """Whether pairs have the demands in a plan, or in some run of a study."""
    if not is_study(result):
        return "pair_served" in result
    counts = study_variable(result, "served_pairs")
    return counts is not None and bool(counts.notnull().any())


def served_counts(result: xr.Dataset) -> xr.DataArray:
    """The demands that each run of a study serves: its pairs, or else its users."""
    pairs = study_variable(result, "served_pairs")
    return pairs if pairs is not None and has_pairs(result) else result["served_users"]


def with_earned_availability(result: xr.Dataset) -> xr.Dataset:
    """For showing a result: a plan that serves nobody is never out of service, but has no availability to claim."""
    if (shares := study_variable(result, "availability")) is None or "served_users" not in result:
        return result
    return result.assign({shares.name: shares.where(served_counts(result) > 0)})


def demand_noun(result: xr.Dataset) -> str:
    """Who has the demands."""
    return "pair" if has_pairs(result) else "user"


def in_demand_units(result: xr.Dataset) -> xr.Dataset:
    """For showing a result: where the demands have one unit other than pairs, its delivered rates are in that."""
    supply = study_variable(result, "total_supply")
    if supply is None or (units := supply.attrs.get("units", _RATE)) == _RATE or " or " in units:
        return result
    rates = {"total_rate": supply} | {
        rate: result[name] for rate, name in _SUPPLIES.items() if name in result.data_vars
    }
    own, flags = ("pair_rate", "pair_served") if has_pairs(result) else ("user_supply", "served")
    if not is_study(result) and own in result and len(served := result[own].values[result[flags]]):
        rates["lowest_user_rate"] = supply.copy(data=served.min())
        rates["jain_index"] = result["jain_index"].copy(data=jain_index(served))
    return result.assign(rates)


def rate_units(result: xr.Dataset) -> str:
    """Those of a result's delivered rates."""
    return printable(result["total_rate"].attrs.get("units", _RATE))


def lost_dimension(result: xr.Dataset) -> str | None:
    """One that summaries, plots and exports need, and that a selection has emptied or made a scalar."""
    needed = ("snapshot",) if "snapshot" in result.coords else ("station", "user", "pair")
    return next((name for name in needed if name in result.coords and not result.sizes.get(name)), None)


def missing_parts(result: xr.Dataset) -> list[str]:
    """The variables and attributes that summaries, plots and exports need, and that a changed result lacks."""
    names, attrs = list(VARIABLES), ["spec", "notes", "solver"]
    if "status" not in result:
        return ["status"]
    if is_study(result):
        needed = ["total_rate", "all_served", *(["error_message"] if (result["status"] == "error").any() else [])]
    else:
        needed, attrs = names[: names.index("iteration")], [*attrs, "diagnosis"]
    missing = [name for name in needed if name not in result.variables]
    return missing + [f"the attribute {name}" for name in attrs if name not in result.attrs]


def study_variable(result: xr.Dataset, name: str) -> xr.DataArray | None:
    """A study's variable, if it has it. One that is called as an axis is has `plan_` in front."""
    return next((result[each] for each in (name, f"plan_{name}") if each in result.data_vars), None)


def kept_site(values: xr.DataArray) -> str | None:
    """For a variable from `study.keep`, whether it is each "station"'s, "user"'s or "pair"'s."""
    return next((site for site in kept_dimensions(values) if site in values.dims), None)


def kept_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Those of a study that are sites. An axis may be called `pair` too, and has `keys` then."""
    return [site for site in KEPT_SITES if site in data.dims and "keys" not in data[site].attrs]


def study_axes(result: xr.Dataset) -> list[str]:
    """The names of a study's axes."""
    return [str(name) for name in result["status"].dims if name != "snapshot"]
