"""One run as a dataset."""

import math
from typing import Any

import numpy as np
import xarray as xr

from qnetfw import limits
from qnetfw.analysis.diagnosis import Diagnosis, diagnose, unserved_reasons
from qnetfw.model.arrays import Ints
from qnetfw.model.network import Positions
from qnetfw.optimization.rates import station_prices
from qnetfw.pipeline import Outcome
from qnetfw.preflight import Single
from qnetfw.results.layout import attributes, variable
from qnetfw.spec.models import components
from qnetfw.spec.reading import spec_text


def plan_dataset(single: Single, outcome: Outcome) -> xr.Dataset:
    """The plan with its network, prices and, if it is infeasible, the diagnosis."""
    problem, plan, network = outcome.problem, outcome.plan, outcome.problem.network
    stations, users = network.station_count, network.user_count
    planned = plan.generation_rate is not None
    rate = np.full(network.link_count, np.nan) if plan.generation_rate is None else plan.generation_rate
    diagnosis = Diagnosis([], np.zeros(stations, bool), np.zeros(users, bool))
    if plan.status == "infeasible":
        diagnosis = diagnose(problem)
    unknown = 0.0 if planned else math.nan
    columns: dict[Any, dict[str, Any]] = {
        (): {"status": plan.status, **outcome.totals(), "demand_share": diagnosis.demand_share},
        "station": {
            "capacity": network.capacity,
            "station_load": problem.station_loads(rate) + unknown,
            "station_price": station_prices(problem, outcome.associated, outcome.served)
            if planned
            else np.full(stations, np.nan),
            "runs_out": diagnosis.runs_out,
            **_positions("station", network.station_positions),
        },
        "user": {
            "min_rate": network.min_rate,
            "min_fidelity": network.min_fidelity,
            "max_links": problem.limits.max_links,
            "user_rate": problem.user_rates(rate) + unknown,
            "served": outcome.served,
            "unserved_reason": unserved_reasons(problem, ~outcome.served & planned),
            "competing": diagnosis.competing,
            **_positions("user", network.user_positions),
        },
        "link": {
            "distance": network.distance_m,
            "success_probability": problem.quality.success_probability,
            "fidelity": problem.quality.fidelity,
            "associated": outcome.associated,
            "generation_rate": rate,
            "delivered_rate": rate * problem.quality.success_probability,
        },
    }
    columns[()]["served_users"] = float(columns[()]["served_users"])
    coords = {
        "station": variable("station", "station", network.station_ids),
        "user": variable("user", "user", network.user_ids),
        "link_station": variable("link_station", "link", network.station_ids[network.link_station]),
        "link_user": variable("link_user", "link", network.user_ids[network.link_user]),
    }
    if len(plan.trace):
        columns["iteration"] = {"objective_trace": np.array(plan.trace, float)}
        coords["iteration"] = variable("iteration", "iteration", np.arange(len(plan.trace)))
    units = dict.fromkeys(("objective", "bound", "objective_trace"), problem.objective_units)
    units["station_price"] = f"({problem.objective_units})/(pairs/s)"
    return xr.Dataset(
        {
            name: variable(name, dim, values, units.get(name))
            for dim in columns
            for name, values in columns[dim].items()
        },
        coords,
        attributes(spec_text(single.spec, single.files), components(single.spec), outcome.notes)
        | {
            "solver": single.spec.strategy.chosen_solver.kind,
            "snapshot": single.snapshot,
            "diagnosis": "\n".join(diagnosis.lines),
        },
    )


def _positions(site: str, positions: Positions | None) -> dict[str, Any]:
    given = vars(positions) if positions else {}
    return {f"{site}_{name}": values for name, values in given.items() if values is not None}


def link_ends(result: xr.Dataset, links: Any = slice(None)) -> tuple[Ints, Ints]:
    """For each of the given links, the index of its station and of its user; −1 for one not in the result."""
    station, user = (
        result.indexes[site].get_indexer(result[f"link_{site}"].values[links]) for site in ("station", "user")
    )
    return station, user


def to_matrix(result: xr.Dataset) -> xr.Dataset:
    """A plan with its link variables on station × user. Where there is no link they are NaN, or False."""
    if "link" not in result.dims:
        raise ValueError("to_matrix needs a single plan. Replay one run of a study with snapshot=.")
    shape = result.sizes["station"], result.sizes["user"]
    if math.prod(shape) > limits.MAX_MATRIX_CELLS:
        raise ValueError(
            f"{shape[0]:,} stations × {shape[1]:,} users is more than the limit of {limits.MAX_MATRIX_CELLS:,} "
            "cells. Select some first, as in result.sel(station=[...])."
        )
    station, user = link_ends(result)
    kept = (station >= 0) & (user >= 0)
    matrices = {}
    for name, values in result.items():
        if values.dims == ("link",):
            matrix = np.zeros(shape, bool) if values.dtype == bool else np.full(shape, np.nan)
            matrix[station[kept], user[kept]] = values.values[kept]
            matrices[name] = xr.Variable(("station", "user"), matrix, values.attrs)
    return result.drop_dims("link").assign(matrices)
