"""Means, intervals and paired comparisons over a study's snapshots."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from qnetfw.errors import did_you_mean, listed
from qnetfw.model.plan import WITH_PLAN


def summarize(result: xr.Dataset, variable: str = "total_rate") -> xr.Dataset:
    """For each point of a study: the feasible share, and the mean of `variable` with a 95% interval.

    The mean covers the `plans` snapshots that have a plan. Shares leave out the runs that crashed.
    """
    values = _planned(result, variable)
    runs = answered(result).sum("snapshot")
    plans = result["status"].isin(WITH_PLAN).sum("snapshot")
    mean, margin = _mean_and_margin(values)
    units = result[variable].attrs.get("units", "1")
    return _dataset(
        runs=(runs, "snapshots that ran to an answer", None),
        errors=((result["status"] == "error").sum("snapshot"), "snapshots that crashed", None),
        plans=(plans, "snapshots with a plan", None),
        feasible_share=(plans / runs.where(runs > 0), "share of snapshots with a plan", "1"),
        all_served_share=(
            result["all_served"].sum("snapshot") / runs.where(runs > 0),
            "share of snapshots in which every user is served",
            "1",
        ),
        mean=(mean, f"mean {variable} of the snapshots with a plan", units),
        low=(mean - margin, "lower end of the mean's 95% interval", units),
        high=(mean + margin, "upper end of the mean's 95% interval", units),
    )


def compare(result: xr.Dataset, axis: str, baseline: Any, variable: str = "total_rate") -> xr.Dataset:
    """Each other label of `axis` against `baseline`, on the `pairs` snapshots where both have a plan.

    `gain` is the ratio of the two means, less 1. Its 95% interval is by the delta method.
    """
    values = _planned(result, variable)
    axes = [str(name) for name in values.dims if name != "snapshot"]
    if axis not in axes:
        raise ValueError(f"The study has no axis {axis}.{did_you_mean(axis, axes)} It has: {listed(axes)}.")
    labels = result.indexes[axis]
    if not (chosen := np.asarray(labels == baseline)).any():
        raise ValueError(f"The axis {axis} has no label {baseline!r}. It has: {listed(labels.tolist())}.")
    base, others = values.isel({axis: int(chosen.argmax())}, drop=True), values.isel({axis: ~chosen})
    both = others.notnull() & base.notnull()
    others, base = others.where(both), base.where(both).transpose(*both.dims)
    mean, base_mean = _mean_and_margin(others)[0], _mean_and_margin(base)[0]
    scale = abs(base_mean.where(base_mean != 0))
    gain = (mean - base_mean) / scale
    margin = _mean_and_margin((others - base * (mean / base_mean.where(base_mean != 0))) / scale)[1]
    units = result[variable].attrs.get("units", "1")
    return _dataset(
        pairs=(both.sum("snapshot"), "snapshots where both have a plan", None),
        mean=(mean, f"mean {variable} of those snapshots", units),
        baseline_mean=(base_mean, f"the baseline's mean {variable} of those snapshots", units),
        gain=(gain, "ratio of the means, less 1", "1"),
        low=(gain - margin, "lower end of the gain's 95% interval", "1"),
        high=(gain + margin, "upper end of the gain's 95% interval", "1"),
    )


def answered(result: xr.Dataset) -> xr.DataArray:
    """Which runs count in a share: not those that crashed, or that a selection has masked."""
    return (result["status"] != "error") & result["status"].notnull()


def _planned(result: xr.Dataset, variable: str) -> xr.DataArray:
    if "snapshot" not in result.dims:
        raise ValueError("This result is a single plan; statistics need a study, with its snapshot dimension.")
    names = [str(name) for name, values in result.items() if values.dtype.kind in "fb"]
    if variable not in names:
        raise ValueError(f"The study has no numeric variable {variable}. It has: {listed(names)}.")
    return result[variable].where(result["status"].isin(WITH_PLAN))


def _mean_and_margin(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean, and half the width of Student's 95% interval; NaN where there are too few values."""
    count = values.count("snapshot")
    mean = values.sum("snapshot") / count.where(count > 0)
    freedom = (count - 1).where(count > 1)
    variance = ((values - mean) ** 2).sum("snapshot") / freedom
    return mean, stdtrit(freedom, 0.975) * (variance / count) ** 0.5


def _dataset(**variables: tuple[xr.DataArray, str, str | None]) -> xr.Dataset:
    for values, long_name, units in variables.values():
        values.attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return xr.Dataset({name: values for name, (values, _, _) in variables.items()})
