"""What a plan buys: the bill of materials, and its quantities."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.inputs.stored import stored_columns
from qnetfw.model.arrays import Floats
from qnetfw.reports.plans.design import DEFAULT_COSTS, built_fibres, standby_links
from qnetfw.results.layout import stored_currency, stored_strategy
from qnetfw.results.plan_dataset import link_ends, link_labels

_OWN_FIELDS = {"distance_m": "distance"}
_POSITIONS = ("x_m", "y_m", "latitude", "longitude", "height_m")
_FIRST_COLUMNS = (
    *("item", "station", "user", "hardware", "far_station", "existing", "cost", "currency"),
    *("terminals", "capacity", "distance_m", "standby"),
)


def materials(result: xr.Dataset) -> pd.DataFrame:
    """A row for each built station, each link in use and each leased fibre. What an earlier phase has built costs 0."""
    used = result.isel(link=result["associated"].values)
    parts = [_stations(used), _links(used)]
    if "fibre_cost" in used:
        parts.append(_leases(used.isel(fibre=built_fibres(used))))
    table = pd.concat(parts, ignore_index=True)
    if currency := stored_currency(result):
        table["currency"] = currency
    return table[list(dict.fromkeys([*(name for name in _FIRST_COLUMNS if name in table), *table]))]


def quantities(result: xr.Dataset) -> pd.DataFrame:
    """The bill's sums: a row for the stations, for the links of each type, and for the leases. Only new items count."""
    sums = bill_sums(materials(result))
    return sums.assign(currency=currency) if (currency := stored_currency(result)) else sums


def bill_sums(bill: pd.DataFrame) -> pd.DataFrame:
    """The `quantities` of a table of `materials`."""
    new = bill[~bill["existing"]].reindex(columns=["item", "hardware", "distance_m", "cost"])
    groups = new.groupby([new["item"], new["hardware"].astype(object).fillna("")], sort=False)
    sums = {"count": groups.size(), "length_m": groups["distance_m"].sum(min_count=1), "cost": groups["cost"].sum()}
    return pd.DataFrame(sums).reset_index()


def _stations(used: xr.Dataset) -> pd.DataFrame:
    """A station that only passes key on over leased fibres has no terminal."""
    ids, station = used["station"].values, link_ends(used)[0]
    terminals = np.bincount(station[station >= 0], minlength=len(ids)).astype(float)
    is_built = terminals > 0
    if "fibre_cost" in used:
        is_built |= np.isin(ids, np.c_[used["fibre_a"], used["fibre_b"]][built_fibres(used)])
    own = {"terminals": terminals, "capacity": used["capacity"].values, "standby": False}
    columns = {"item": "station", "station": ids, "user": ""} | _costs(used, "station") | own | _places(used, "station")
    return pd.DataFrame(columns)[is_built]


def _links(used: xr.Dataset) -> pd.DataFrame:
    """Station by station, each at its user's place."""
    station, user = link_ends(used)
    places = {name: np.append(values, np.nan)[user] for name, values in _places(used, "user").items()}
    own = {"distance_m": used["distance"].values, "standby": standby_links(used)}
    links = pd.DataFrame({"item": "link"} | link_labels(used) | _costs(used, "link") | own | places)
    return links.iloc[np.argsort(station, kind="stable")]


def _leases(leased: xr.Dataset) -> pd.DataFrame:
    ends = {"station": leased["fibre_a"].values, "user": "", "far_station": leased["fibre_b"].values}
    own = {"capacity": leased["fibre_capacity"].values, "distance_m": leased["fibre_length"].values, "standby": False}
    return pd.DataFrame({"item": "fibre"} | ends | _costs(leased, "fibre") | own)


def _costs(result: xr.Dataset, site: str) -> dict[str, Any]:
    name = f"{site}_existing"
    existing = result[name].values if name in result else np.zeros(result.sizes[site], np.bool_)
    return {"existing": existing, "cost": np.where(existing, 0.0, _prices(result, site))}


def _prices(result: xr.Dataset, site: str) -> Any:
    """Typed links and leases have theirs in the result. The others follow from the stored spec and columns."""
    if site == "fibre" or (site == "link" and "link_hardware" in result.coords):
        return result[f"{site}_cost"].values
    amount = stored_strategy(result).get("costs", DEFAULT_COSTS)[site]
    if not isinstance(amount, dict):
        return amount
    columns, heading = stored_columns(result, site), amount["column"]
    alike = [name for name in (heading, *columns) if name in columns and name.casefold() == heading.casefold()]
    return columns[alike[0]] if alike else result[_OWN_FIELDS.get(heading, heading)].values


def _places(result: xr.Dataset, site: str) -> dict[str, Floats]:
    return {name: result[f"{site}_{name}"].values for name in _POSITIONS if f"{site}_{name}" in result}
