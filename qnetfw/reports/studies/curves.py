"""What a study's charts show, for the picture and the page alike: means along an axis, and distributions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import xarray as xr

from qnetfw.errors import SpecError, counted, did_you_mean, listed
from qnetfw.model.arrays import Floats
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.plans.design import is_cheapest
from qnetfw.reports.studies.aims import axis_keys
from qnetfw.reports.studies.availability import run_weights, site_shares, table_axes
from qnetfw.reports.studies.measures import plan_costs, service_varies, unproven_gaps, varies
from qnetfw.reports.text import percent, short, short_labels
from qnetfw.results.layout import (
    demand_noun,
    in_demand_units,
    kept_dimensions,
    kept_site,
    served_counts,
    stored_strategy,
    study_axes,
    study_variable,
    with_earned_availability,
)
from qnetfw.spec.study import SITE_OF
from qnetfw.study.statistics import summarize

MOST_CURVES = 48
MARKED_UP_TO = 40
"""A curve through more points has no marks."""
_MOST_STEPS = 2000
_BELOW = ".below"
_ORDERED = "iufM"
_LOG_FROM_RATIO = 100

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


class ChoiceError(SpecError):
    """A chart cannot be drawn with this `x` or `variable`. Each problem starts with the argument's name."""


@dataclass(frozen=True)
class Below:
    """The statistic to draw beneath the means."""

    name: str
    title: str
    is_share: bool = True


@dataclass(frozen=True, eq=False)
class Means:
    """`summarize`'s statistics, sorted along one axis. Each combination of the `others` is a curve."""

    statistics: xr.Dataset
    along: str
    others: list[str]
    title: str
    mean_title: str
    below: Below

    @property
    def labels(self) -> xr.DataArray:
        return self.statistics[self.along]

    @property
    def is_ordered(self) -> bool:
        """Named cases have no order, so no line joins them."""
        return self.labels.dtype.kind in _ORDERED

    @property
    def is_logarithmic(self) -> bool:
        values = self.labels.values
        if values.dtype.kind not in "iuf" or values.min() <= 0:
            return False
        return bool(values.max() >= _LOG_FROM_RATIO * values.min() and np.median(values) < values.max() / 4)

    @property
    def along_title(self) -> str:
        units = self.labels.attrs.get("units") or self.labels.attrs.get("time_zone")
        return short(self.along, 60) + (f" ({units})" if units else "")


@dataclass(frozen=True, eq=False)
class Steps:
    """A cumulative distribution: the share that is at most each value."""

    name: str
    values: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Distributions:
    """One curve for each combination of the `others`."""

    curves: list[Steps]
    others: list[str]
    title: str
    value_title: str
    share_title: str

    @cached_property
    def is_logarithmic(self) -> bool:
        values = np.concatenate([curve.values for curve in self.curves])
        positive = values[values > 0]
        return bool(len(positive) and values.min() >= 0 and positive.max() >= _LOG_FROM_RATIO * positive.min())

    def corners(self, curve: Steps) -> tuple[Floats, Floats]:
        """The points of a line that steps after each. It starts from 0, or from the share that its axis cannot show."""
        hidden = int(self.is_logarithmic and (curve.values == 0).any())
        values = curve.values[hidden:]
        return np.r_[values[:1], values], np.r_[0, curve.shares][hidden:][: 2 * len(values)]


def target_axes(result: xr.Dataset) -> list[str]:
    """The axes that set the availability target, or the store that helps to keep it."""
    has_target = stored_strategy(result).get("availability") is not None
    keys = {"strategy.availability", *["strategy.store_hours"] * has_target}
    return [axis for axis in study_axes(result) if keys.intersection(axis_keys(result, axis))]


def default_variable(result: xr.Dataset) -> str:
    """What the study asks: the least cost, how many a budget serves, what a store gives, or else the total."""
    if (costs := plan_costs(result)) is not None:
        if is_cheapest(result) and (target_axes(result) or varies(costs)):
            return str(costs.name)
        if service_varies(result):
            return str(served_counts(result).name)
    available = study_variable(result, "availability")
    if available is not None and any("strategy.store_hours" in axis_keys(result, axis) for axis in study_axes(result)):
        return str(available.name)
    supply = study_variable(result, "total_supply")
    return "total_rate" if supply is None or in_demand_units(result) is result else str(supply.name)


def study_chart(result: xr.Dataset, along: str | None, variable: str | None) -> Means | Distributions:
    """The chart that suits the variable."""
    variable, result = variable or default_variable(result), with_earned_availability(result)
    if variable in result.data_vars and (present := _lone_presence(result, variable)) is not None:
        result = result.assign({variable: result[variable].where(present)})
    if variable not in result.data_vars or kept_site(result[variable]) is None:
        return means(result, along, variable)
    if along is not None:
        raise ChoiceError(f"x: {variable} is drawn as a distribution, with its own values from left to right.")
    return distributions(result, variable)


def _lone_presence(result: xr.Dataset, variable: str) -> xr.DataArray | None:
    """If one site was selected from a kept variable: the runs that have that site."""
    present = study_variable(result, f"{SITE_OF.get(variable)}_present")
    return None if present is None or kept_site(present) else present


def means(result: xr.Dataset, along: str | None, variable: str) -> Means:
    """`along` is the axis to run from left to right; without it, the fittest."""
    try:
        statistics = summarize(result.drop_dims(kept_dimensions(result)), variable)
    except ValueError:
        names = [str(name) for name, values in result.items() if values.dtype.kind in "fb"]
        mend = f"{did_you_mean(variable, names)} It has: {', '.join(names)}."
        raise ChoiceError(f"variable: the study has no numeric variable {variable}.{mend}") from None
    names, snapshots = study_axes(result), result.sizes["snapshot"]
    statistics = statistics.assign_coords({name: statistics[name] for name in names})  # A concatenation has no labels.
    if along is not None and along not in names:
        raise ChoiceError(f"x: there is no axis {along}.{did_you_mean(along, names)} The axes: {listed(names)}.")
    if not names:
        statistics, names = statistics.expand_dims(study=["all snapshots"]), ["study"]
    targets, below = target_axes(result), _below(result, statistics, variable)
    along = along or max(targets or names, key=lambda name: _fitness_as_x(statistics[name]))
    others = [name for name in names if name != along]
    _check_count(statistics, others, f"x {along}", "Choose a longer axis, or select")
    if statistics[along].dtype.kind in _ORDERED:
        statistics = statistics.sortby(along)
    title = f"Mean of the plans among {counted(snapshots, 'snapshot')}, with 95% intervals"
    title = title if snapshots > 1 else "One snapshot; a gap means no plan"
    if (gaps := unproven_gaps(result)) is not None:
        title += f"; {int(gaps.count()):,} unproven, within {percent(gaps.max().item())}"
    return Means(statistics, along, others, title, _title(result[variable]), below)


def _below(result: xr.Dataset, statistics: xr.Dataset, variable: str) -> Below:
    """Cost and service each explain the other: a plan may be cheaper by serving fewer. It adds to the `statistics`."""
    noun, costs = demand_noun(result), plan_costs(result)
    if target_axes(result) or (costs is not None and service_varies(result)):
        values, title = served_counts(result), f"{noun}s served"
        if costs is not None and variable == values.name:
            values, title = costs, "cost"
        statistics[_BELOW] = summarize(result, str(values.name))["mean"]
        return Below(_BELOW, title, is_share=False)
    if statistics["all_served_share"].equals(statistics["feasible_share"]):
        return Below("feasible_share", "feasible share")
    return Below("all_served_share", f"every {noun} served")


def distributions(result: xr.Dataset, variable: str) -> Distributions:
    """Of a kept variable, over its sites, the snapshots and the rows of tables. Of a flag, each site's share."""
    site, pooled = kept_site(result[variable]), table_axes(result)
    others = [axis for axis in study_axes(result) if axis not in pooled]
    _check_count(result, others, f"variable {variable}", "Select")
    if "units" not in result[variable].attrs and result[variable].fillna(0).isin([0, 1]).all():
        values, weights = site_shares(result, result[variable].fillna(0)), xr.DataArray(1.0)
        title, value_title = f"Each {site} over all runs", f"share of the runs or the time: {_title(result[variable])}"
    else:
        values, weights = result[variable], run_weights(result) * result["status"].isin(WITH_PLAN)
        title, value_title = f"The {site}s of all runs that have a plan", _title(result[variable])
    both = xr.Dataset(dict(zip((".value", ".weight"), xr.broadcast(values, weights), strict=True)))
    curves = [
        _steps(name, each[".value"].values.ravel(), each[".weight"].values.ravel())
        for name, each in each_curve(both, others)
    ]
    return Distributions(curves, others, title, value_title, f"share of {site}s with at most this")


def each_curve(data: Data, axes: Sequence[str]) -> Iterator[tuple[str, Data]]:
    """For each combination of the axes' labels, its name and its part of the data."""
    names = [short_labels(data[axis].values) for axis in axes]
    for index in np.ndindex(*map(len, names)):
        yield (
            ", ".join(each[i] for each, i in zip(names, index, strict=True)),
            data.isel(dict(zip(axes, index, strict=True))),
        )


def _steps(name: str, values: Floats, weights: Floats) -> Steps:
    known = np.isfinite(values) & (weights > 0)
    distinct, index = np.unique(values[known], return_inverse=True)
    shares = np.cumsum(np.bincount(index, weights[known]) / weights[known].sum())
    if len(distinct) > _MOST_STEPS:
        levels = shares.searchsorted(np.linspace(0, 1, _MOST_STEPS, endpoint=False))
        drawn = np.unique(np.r_[levels, len(distinct) - 1])
        distinct, shares = distinct[drawn], shares[drawn]
    return Steps(name, distinct, shares)


def _check_count(data: xr.Dataset, axes: list[str], place: str, mend: str) -> None:
    if (curves := math.prod(data.sizes[name] for name in axes)) > MOST_CURVES:
        raise ChoiceError(
            f"{place}: this makes {curves:,} curves; the limit is {MOST_CURVES}. {mend} from the result in Python."
        )


def _fitness_as_x(labels: xr.DataArray) -> tuple[bool, int, bool]:
    """An ordered axis that can make a curve comes first, and then the longest."""
    ordered = labels.dtype.kind in _ORDERED
    return ordered and labels.size > 2, labels.size, ordered


def _title(values: xr.DataArray) -> str:
    units = values.attrs.get("units", "1")
    return short(values.attrs.get("long_name", values.name), 80) + ("" if units == "1" else f" ({short(units)})")
