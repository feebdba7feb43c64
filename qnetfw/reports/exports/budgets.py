"""The budget of each link that a plan uses: its losses, and the key that it gives."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from qnetfw.channels.photon import Photon
from qnetfw.inputs.rate_units import Bbm92, RateUnit, goal_in, unit_symbol
from qnetfw.model.arrays import Floats, ratio
from qnetfw.model.network import LinkQuality
from qnetfw.reports.exports.pointing import pointing
from qnetfw.reports.plans.design import standby_links
from qnetfw.reports.plans.pairs import routes_over
from qnetfw.results.layout import has_pairs, stored_hardware, stored_strategy
from qnetfw.results.plan_dataset import link_ends, link_labels, link_types
from qnetfw.spec.hardware import Equipment, Hardware

_ERROR_PER_INFIDELITY = 2 / 3
"""Of a Werner state."""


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
            **link_labels(used),
            "distance_m": used["distance"].values,
            **({"standby": standby} if (standby := standby_links(used)).any() else {}),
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


def _carried_for_pairs(used: xr.Dataset, unit: RateUnit) -> dict[str, Floats]:
    """What the routes over each link supply from end to end. That is not what the link would give its station."""
    rates = used["route_rate"].values if "route" in used.dims else np.empty(0)
    name = "key_bit_per_s" if unit_symbol(unit) == "bit/s" else "pairs_per_s"
    return {name: np.array([rates[routes].sum() for routes in routes_over(used)])}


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
        pairs = np.array([min(filter(None, of_route[routes]), default=0) for routes in routes_over(used)])
    return {"block_time_s": np.divide(unit.block_bits or 0, unit.sifting * np.where(pairs > 0, pairs, np.nan))}


def _unit(stored: Any) -> RateUnit:
    """A plugin's objective may mean something else by its `worth`."""
    try:
        return TypeAdapter[RateUnit](RateUnit).validate_python(stored)
    except ValidationError:
        return "pairs"


def _losses(used: xr.Dataset) -> dict[str, Any]:
    """Only `photon` tells the causes. Another channel has its own `loss_db`, or else all that a pair loses."""
    with np.errstate(divide="ignore"):
        whole = -10 * np.log10(used["success_probability"].values) + 0.0
    if "loss_db" not in used:
        return {"loss_db": whole}
    causes: dict[str, Floats] = defaultdict(lambda: np.full(used.sizes["link"], np.nan))
    for name, photon in _photon_channels(used).items():
        links = link_types(used) == name
        for cause, loss in photon.losses_db(used["distance"].values[links]).items():
            causes[f"{cause}_loss_db"][links] = loss
    return {**causes, "loss_db": np.where(used["loss_db"].isnull(), whole, used["loss_db"])}


def _photon_channels(result: xr.Dataset) -> dict[str, Photon]:
    """For each type of hardware that has one, under the name that `link_types` gives it."""
    base = json.loads(result.attrs["spec"])["channel"]
    changes = {name: each["channel"] for name, each in stored_hardware(result).items()} or {"": {}}
    types = {name: Hardware(channel=own) for name, own in changes.items() if (base | own)["kind"] == "photon"}
    channels = Equipment(Photon.model_validate(base if base["kind"] == "photon" else {}), types).channels
    return {name: channel for name, channel in zip(types, channels, strict=False) if isinstance(channel, Photon)}
