"""How much of the time a study over a table's rows serves its users."""

import xarray as xr

from qnetfw.results.layout import study_axes
from qnetfw.study.durations import durations


def table_axes(result: xr.Dataset) -> list[str]:
    """The axes that were read from files."""
    return [axis for axis in study_axes(result) if "file" in result[axis].attrs]


def time_axes(result: xr.Dataset) -> list[str]:
    """Those whose labels are times."""
    return [axis for axis in table_axes(result) if result[axis].dtype.kind == "M"]


def run_weights(result: xr.Dataset) -> xr.DataArray:
    """Each run's hours or, without a time axis, 1. A run that failed has no weight."""
    weights = (result["status"] != "error").astype(float)
    for axis in time_axes(result):
        stored = [result[name] for name in (f"{axis}_duration", "duration") if name in result.coords and name != axis]
        own = [each.values for each in stored if each.dims == (axis,)]
        # A result of version 0.1 has no durations.
        weights = weights * xr.DataArray(own[0] if own else durations(result[axis].values).hours, dims=axis)
    return weights


def availability(result: xr.Dataset) -> xr.Dataset:
    """For each point of the other axes: the share in which every user is served, and the mean rate with a plan."""
    over, weights = [*table_axes(result), "snapshot"], run_weights(result)
    whole, served = weights.sum(over), (weights * result["all_served"]).sum(over)
    statistics = {
        "all_served": result["all_served"].sum(over),
        "runs": (result["status"] != "error").sum(over),
        "all_served_share": served / whole.where(whole > 0),
        "mean": result["total_rate"].weighted(weights).mean(over),
    }
    in_hours = len(time_axes(result)) == 1
    return xr.Dataset(statistics | ({"all_served_hours": served, "hours": whole} if in_hours else {}))
