"""How much of the time a study over a table's rows serves its users."""

import xarray as xr

from qnetfw.inputs.weather.durations import durations
from qnetfw.model.arrays import Floats
from qnetfw.results.layout import kept_site, study_axes, study_variable
from qnetfw.study.statistics import answered


def table_axes(result: xr.Dataset) -> list[str]:
    """The axes that were read from files."""
    return [axis for axis in study_axes(result) if "file" in result[axis].attrs]


def time_axes(result: xr.Dataset) -> list[str]:
    """Those whose labels are times."""
    return [axis for axis in table_axes(result) if result[axis].dtype.kind == "M"]


def hours_of(result: xr.Dataset, axis: str) -> Floats:
    """How long each row of a time axis lasts. A result of version 0.1 has not stored that."""
    stored = [result[name] for name in (f"{axis}_duration", "duration") if name in result.coords and name != axis]
    own: list[Floats] = [each.values for each in stored if each.dims == (axis,)]
    return own[0] if own else durations(result[axis].values).hours


def run_weights(result: xr.Dataset) -> xr.DataArray:
    """Each run's hours or, without a time axis, 1. A run that failed has no weight."""
    weights = answered(result).astype(float)
    for axis in time_axes(result):
        weights = weights * xr.DataArray(hours_of(result, axis), dims=axis)
    return weights


def availability(result: xr.Dataset) -> xr.Dataset:
    """For each point of the other axes: the share in which every user is served, and the mean rate with a plan."""
    over, weights = [*table_axes(result), "snapshot"], run_weights(result)
    whole, served = weights.sum(over), (weights * result["all_served"]).sum(over)
    statistics = {
        "all_served": result["all_served"].sum(over),
        "runs": answered(result).sum(over),
        "all_served_share": served / whole.where(whole > 0),
        "mean": result["total_rate"].weighted(weights).mean(over),
    }
    return xr.Dataset(statistics | ({"all_served_hours": served, "hours": whole} if time_axes(result) else {}))


def site_shares(result: xr.Dataset, flags: xr.DataArray) -> xr.DataArray:
    """For each point of the other axes and each site: the share of the time that a kept flag is set.

    Only the runs that have the site count.
    """
    over, weights = [*table_axes(result), "snapshot"], run_weights(result)
    present = study_variable(result, f"{kept_site(flags)}_present")
    whole = weights.sum(over) if present is None else xr.dot(present, weights, dim=over)
    shares: xr.DataArray = xr.dot(flags, weights, dim=over) / whole.where(whole > 0)
    return shares.clip(max=1).transpose(*(name for name in flags.dims if name not in over))


def user_availability(result: xr.Dataset) -> xr.DataArray | None:
    """Each user's share of the time served, if a study over a table's rows kept `served`; or each pair's."""
    served = study_variable(result, "pair_served" if "pair_served" in result else "served")
    return None if served is None or not table_axes(result) else site_shares(result, served)
