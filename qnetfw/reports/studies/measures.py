"""What a study's tables and charts give besides the rate: cost, service, availability and unproven gaps."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qnetfw.reports.plans.design import has_prices, is_cheapest
from qnetfw.reports.studies.aims import axis_keys
from qnetfw.reports.studies.comparisons import has_own_objective
from qnetfw.results.layout import (
    demand_noun,
    has_pairs,
    served_counts,
    stored_strategy,
    study_axes,
    study_variable,
    with_earned_availability,
)
from qnetfw.study.statistics import summarize


@dataclass(frozen=True, eq=False)
class Measure:
    """A value at each point."""

    heading: str
    values: xr.DataArray
    is_share: bool = False


def varies(values: xr.DataArray) -> bool:
    """Whether the runs that have a value differ in it."""
    return bool(values.notnull().any() and values.max() > values.min())


def plan_costs(result: xr.Dataset) -> xr.DataArray | None:
    """Each run's cost, if the spec or an axis cares about that."""
    strategy, keys = stored_strategy(result), [key for axis in study_axes(result) for key in axis_keys(result, axis)]
    has_budget = '"budget"' in json.dumps(strategy.get("rules")) or any("rules.budget" in key for key in keys)
    has_costs = has_prices(result) or any(".cost" in key for key in keys)
    return study_variable(result, "cost") if has_budget or has_costs or is_cheapest(result) else None


def service_varies(result: xr.Dataset) -> bool:
    """Whether the plans differ in how many they serve, and not just because their networks differ in size."""
    is_partly_served = result["total_rate"].notnull() & ~result["all_served"]
    return "served_users" in result and bool(is_partly_served.any()) and varies(served_counts(result))


def unproven_gaps(result: xr.Dataset) -> xr.DataArray | None:
    """The gap of each plan that has a bound but no proof, if there is any."""
    if "gap" not in result:
        return None
    gaps = result["gap"].where((result["status"] == "feasible") & np.isfinite(result["gap"]))
    return gaps if gaps.notnull().any() else None


def further_measures(result: xr.Dataset) -> list[Measure]:
    """Those that this study is about."""
    result = with_earned_availability(result)
    whom, measures = f"{demand_noun(result).capitalize()}s", []

    def add_mean(heading: str, values: xr.DataArray | None, is_share: bool = False) -> None:
        if values is not None and values.notnull().any():
            measures.append(Measure(heading, summarize(result, str(values.name))["mean"], is_share))

    add_mean("Mean cost", plan_costs(result))
    if has_own_objective(result) and not is_cheapest(result):
        add_mean("Mean objective", result["objective"])
    available = study_variable(result, "availability")
    if service_varies(result) or has_pairs(result) or (available is not None and available.notnull().any()):
        add_mean(f"{whom} served", served_counts(result))
    add_mean("Availability", available, is_share=True)
    add_mean("Least store (h)", study_variable(result, "store_needed_hours"))
    add_mean(f"{whom} lost in an outage", study_variable(result, "mean_users_lost"))
    if (gaps := unproven_gaps(result)) is not None:
        measures.append(Measure("Largest unproven gap", gaps.max("snapshot"), is_share=True))
    return measures
