"""Who can see the key: the stations on the routes of pairs whose key is passed on."""

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import counted

NORMAL, STANDBY = "in normal running", "on standby"
_COLUMNS = ["station", "pair", "when", "built"]


def passes_key(result: xr.Dataset) -> bool:
    """Whether stations see the key of a plan's pairs."""
    return "pair_key_seen_by" in result


def exposure(result: xr.Dataset) -> pd.DataFrame:
    """A row for each station and each pair whose key it may see. On standby, that is in an outage or in bad weather."""
    if not passes_key(result) or "route_stations" not in result:
        return pd.DataFrame(columns=_COLUMNS)
    route, hop = np.nonzero(result["route_stations"].values != "")
    seen = {
        "station": result["route_stations"].values[route, hop],
        "pair": result["route_pair"].values[route],
        "when": np.where(result["route_rate"].values[route] > 0, NORMAL, STANDBY),
    }
    table = pd.DataFrame(seen).sort_values("when", kind="stable").drop_duplicates(["station", "pair"])
    table["built"] = table["station"].isin(result["station"].values[result["built"].values])
    order = np.argsort(result.indexes["station"].get_indexer(table["station"]), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def exposure_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """For the table of totals."""
    if (table := exposure(result)).empty:
        return []
    always = table["station"][table["when"] == NORMAL].nunique()
    more = table["station"].nunique() - always
    return [("Key seen by", counted(always, "station") + f", and {more:,} more on standby routes" * bool(more))]
