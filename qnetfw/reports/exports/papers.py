"""What a plan hands over: the bill of materials, and the budget of each link in use."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from qnetfw.channels.photon import Photon
from qnetfw.inputs.rate_units import Bbm92, RateUnit, goal_in, unit_symbol
from qnetfw.inputs.stored import stored_columns
from qnetfw.model.arrays import Floats, group_sum, ratio
from qnetfw.model.network import LinkQuality
from qnetfw.reports.design_summary import DEFAULT_COSTS, standby_links
from qnetfw.reports.exports.pointing import pointing
from qnetfw.results.layout import has_pairs, stored_strategy
from qnetfw.results.plan_dataset import link_ends

_OWN_FIELDS = {"distance_m": "distance"}
_POSITIONS = ("x_m", "y_m", "latitude", "longitude", "height_m")
_ERROR_PER_INFIDELITY = 2 / 3
"""Of a Werner state."""


def materials(result: xr.Dataset) -> pd.DataFrame:
    """A row for each built station and each link in use. What an earlier phase has built costs 0."""
    used = result.isel(link=result["associated"].values)
    station, user = link_ends(used)
    terminals = group_sum(station[station >= 0], np.ones(np.count_nonzero(station >= 0)), used.sizes["station"])
    stations = pd.DataFrame(
        {"item": "station", "station": used["station"].values, "user": ""} | _costs(used, "station")
    )
    stations = stations.assign(
        terminals=terminals, capacity=used["capacity"].values, standby=False, **_places(used, "station")
    )
    links = pd.DataFrame(
        {"item": "link", "station": used["link_station"].values, "user": used["link_user"].values}
        | _costs(used, "link")
    )
    places = {name: np.append(values, np.nan)[user] for name, values in _places(used, "user").items()}
    links = links.assign(distance_m=used["distance"].values, standby=standby_links(used), **places)
    table = pd.concat([stations[terminals > 0], links.iloc[np.argsort(station, kind="stable")]], ignore_index=True)
    first = ["item", "station", "user", "existing", "cost", "terminals", "capacity", "distance_m", "standby"]
    return table[first + [name for name in table if name not in first]]


def _costs(result: xr.Dataset, site: str) -> dict[str, Any]:
    """By the stored spec, whose columns a result keeps."""
    amount = stored_strategy(result).get("costs", DEFAULT_COSTS)[site]
    if isinstance(amount, dict):
        columns, heading = stored_columns(result, site), amount["column"]
        alike = [name for name in (heading, *columns) if name in columns and name.casefold() == heading.casefold()]
        amount = columns[alike[0]] if alike else result[_OWN_FIELDS.get(heading, heading)].values
    name = f"{site}_existing"
    existing = result[name].values if name in result else np.zeros(result.sizes[site], np.bool_)
    return {"existing": existing, "cost": np.where(existing, 0.0, amount)}


def _places(result: xr.Dataset, site: str) -> dict[str, Floats]:
    return {name: result[f"{site}_{name}"].values for name in _POSITIONS if f"{site}_{name}" in result}


def budgets(result: xr.Dataset) -> pd.DataFrame:
    """A row for each link in use."""
    used = result.isel(link=result["associated"].values)
    quality = LinkQuality(success_probability=used["success_probability"].values, fidelity=used["fidelity"].values)
    unit = _unit(stored_strategy(result).get("demand_in"))
    stored = {
        "fade_margin_db": "fade_margin_db",
        "clearance_m": "clearance",
        "assumed_clearance_m": "assumed_clearance",
    }
    return pd.DataFrame(
        {
            "station": used["link_station"].values,
            "user": used["link_user"].values,
            "distance_m": used["distance"].values,
            **_losses(used),
            "qber": used["qber"].values if "qber" in used else _ERROR_PER_INFIDELITY * (1 - quality.fidelity),
            "fidelity": quality.fidelity,
            **(_carried_for_pairs(used, unit) if has_pairs(result) else _delivered(used, quality, unit)),
            **_block_times(used),
            **{column: used[name].values for column, name in stored.items() if name in used},
            **pointing(used),
        }
    )


def _delivered(used: xr.Dataset, quality: LinkQuality, unit: RateUnit) -> dict[str, Floats]:
    """A link's peak is what it would give with its whole station."""
    key_per_pair = goal_in(unit if unit_symbol(unit) == "bit/s" else "bbm92", quality).worth
    capacity = np.append(used["capacity"].values, np.nan)[link_ends(used)[0]]
    return {
        "pairs_per_s": used["delivered_rate"].values,
        "key_bit_per_s": used["delivered_rate"].values * key_per_pair,
        "peak_key_bit_per_s": capacity * quality.success_probability * key_per_pair,
    }


def _routes_over(used: xr.Dataset) -> list[list[int]]:
    """For each link, the routes that start or end with it."""
    routes: dict[tuple[str, str], list[int]] = defaultdict(list)
    if "route" in used.dims:
        ends = dict(zip(used["pair"].values, np.c_[used["pair_a"], used["pair_b"]], strict=True))
        for route, (pair, hops) in enumerate(
            zip(used["route_pair"].values, used["route_stations"].values, strict=True)
        ):
            routes[hops[0], ends[pair][0]].append(route)
            routes[hops[hops != ""][-1], ends[pair][1]].append(route)
    return [routes[each] for each in zip(used["link_station"].values, used["link_user"].values, strict=True)]


def _carried_for_pairs(used: xr.Dataset, unit: RateUnit) -> dict[str, Floats]:
    """What the routes over each link supply from end to end. That is not what the link would give its station."""
    rates = used["route_rate"].values if "route" in used.dims else np.empty(0)
    name = "key_bit_per_s" if unit_symbol(unit) == "bit/s" else "pairs_per_s"
    return {name: np.array([rates[routes].sum() for routes in _routes_over(used)])}


def _block_times(used: xr.Dataset) -> dict[str, Floats]:
    """With finite keys, how long each link takes to fill a block at the plan's rates. A standby has no such time.

    Where two users make key with each other and not with a station, it is that of the link's slowest route.
    """
    strategy = stored_strategy(used)
    demand_in, worth = (_unit(each) for each in (strategy.get("demand_in"), strategy["objective"].get("worth")))
    finite = (unit for unit in (demand_in, worth) if isinstance(unit, Bbm92) and unit.block_bits)
    if (unit := next(finite, None)) is None:
        return {}
    pairs = used["delivered_rate"].values
    if "route_fidelity" in used:
        quality = LinkQuality(success_probability=np.ones(used.sizes["route"]), fidelity=used["route_fidelity"].values)
        of_route = ratio(used["route_rate"].values, goal_in(demand_in, quality).worth)
        pairs = np.array([min(filter(None, of_route[routes]), default=0) for routes in _routes_over(used)])
    return {"block_time_s": np.divide(unit.block_bits or 0, unit.sifting * np.where(pairs > 0, pairs, np.nan))}


def _unit(stored: Any) -> RateUnit:
    """A plugin's objective may mean something else by its `worth`."""
    try:
        return TypeAdapter[RateUnit](RateUnit).validate_python(stored)
    except ValidationError:
        return "pairs"


def _losses(used: xr.Dataset) -> dict[str, Any]:
    """Only `photon` tells the causes. Another channel has its own `loss_db`, or else all that a pair loses."""
    channel = json.loads(used.attrs["spec"])["channel"]
    if "loss_db" not in used:
        with np.errstate(divide="ignore"):
            return {"loss_db": -10 * np.log10(used["success_probability"].values) + 0.0}
    causes = Photon.model_validate(channel).losses_db(used["distance"].values) if channel["kind"] == "photon" else {}
    return {f"{cause}_loss_db": loss for cause, loss in causes.items()} | {"loss_db": used["loss_db"].values}
