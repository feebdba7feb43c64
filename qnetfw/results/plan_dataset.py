"""One run as a dataset."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw import limits
from qnetfw.analysis.availability import service_totals
from qnetfw.analysis.findings import Findings
from qnetfw.analysis.outages import outage_totals
from qnetfw.analysis.site_values import position_values, station_values, user_values
from qnetfw.inputs.rate_units import goal_in
from qnetfw.inputs.stored import column_variables
from qnetfw.inputs.units import named_units
from qnetfw.model.arrays import Ints, Texts, mask_of
from qnetfw.model.network import LinkQuality
from qnetfw.model.sight import Sight
from qnetfw.pipeline.outcome import Outcome, channel_notes
from qnetfw.preflight import Single
from qnetfw.results.condition_dataset import CONDITION_COORDINATES, condition_variables
from qnetfw.results.layout import VARIABLES, attributes, stored_hardware, variable
from qnetfw.results.pair_dataset import COORDINATES, pair_variables
from qnetfw.spec.models import components, equipment
from qnetfw.spec.reading import spec_text

_NO_LINK = {"b": False, "O": "", "U": "", "T": ""}
"""What a matrix has where there is no link, by the kind of its values. Numbers have NaN."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Explanations:
    """The texts that a plan's result stores: one for each user and each pair, the lines of a diagnosis, and notes."""

    unserved_reasons: Texts
    pair_reasons: Texts
    causes: list[str]
    """A line for each kind of reason."""
    diagnosis: list[str]
    notes: list[str]


def plan_dataset(single: Single, outcome: Outcome, findings: Findings, texts: Explanations) -> xr.Dataset:
    """The plan with its network, prices and, if it is infeasible, the diagnosis."""
    problem, plan, network = outcome.problem, outcome.plan, outcome.problem.sites
    quality = problem.link_quality
    stations, users = network.station_count, network.user_count
    rate = np.full(network.link_count, np.nan) if plan.generation_rate is None else outcome.on_links.rate
    contested, share = np.empty(0, np.intp), None
    if findings.diagnosis is not None:
        contested, share = findings.diagnosis.contested_links, findings.diagnosis.demand_share
    columns: dict[Any, dict[str, Any]] = {
        (): {"status": plan.status, **outcome.totals(), "demand_share": math.nan if share is None else share.value},
        "station": {
            **station_values(outcome),
            "station_price": findings.prices,
            "runs_out": mask_of(network.link_station[contested], stations),
            **position_values("station", network.station_positions),
            "built": outcome.built,
        },
        "user": {
            **user_values(outcome, findings.service),
            "unserved_reason": texts.unserved_reasons,
            "competing": mask_of(network.link_user[contested], users),
            **position_values("user", network.user_positions),
        },
        "link": {
            "distance": network.distance_m,
            "success_probability": quality.success_probability,
            "fidelity": quality.fidelity,
            "associated": outcome.associated,
            "generation_rate": rate,
            "delivered_rate": rate * quality.success_probability,
            "fade_margin_db": findings.fade_margins,
        },
    }
    if problem.existing is not None:
        columns["station"]["station_existing"] = problem.existing.stations
        columns["link"]["link_existing"] = problem.existing.links
    if findings.survey is not None:
        columns["link"] |= {
            "assumed_clearance": findings.survey.clearance_m,
            "assumed_building": findings.survey.building,
        }
    if problem.demand_unit is not None:
        worth = goal_in(single.spec.strategy.demand_in, quality).worth
        columns["link"]["delivered_supply"] = columns["link"]["delivered_rate"] * worth
    columns[()] |= service_totals(findings.service)
    if problem.store_hours is None:
        del columns[()]["store_needed_hours"]
    columns[()] |= {name: float(columns[()][name]) for name in ("served_users", "served_pairs")}
    columns[()] |= outage_totals(findings.outages)
    if findings.outages is not None:
        lost = "fibre" if findings.outages.loss == "backbone" else findings.outages.loss
        columns.setdefault(lost, {})["users_lost"] = findings.outages.users_lost
        if findings.outages.availability is not None:
            columns[lost]["outage_availability"] = findings.outages.availability
    for dims, values in _sight_columns(network.sight).items():
        columns[dims] = columns.get(dims, {}) | values
    coords = {
        "station": variable("station", "station", network.station_ids),
        "user": variable("user", "user", network.user_ids),
        "link_station": variable("link_station", "link", network.station_ids[network.link_station]),
        "link_user": variable("link_user", "link", network.user_ids[network.link_user]),
    }
    if network.link_hardware is not None:
        types = np.array(network.hardware, object)[network.link_hardware]
        coords["link_hardware"], columns["link"]["link_cost"] = (
            variable("link_hardware", "link", types),
            problem.link_cost,
        )
    of_pairs = pair_variables(outcome, findings, texts.pair_reasons)
    coords |= {name: of_pairs.pop(name) for name in COORDINATES if name in of_pairs}
    notes = [*single.notes, *outcome.notes, *channel_notes(equipment(single.spec), outcome), *texts.notes]
    of_conditions: dict[str, xr.Variable] = {}
    if single.conditions is not None and findings.service is not None:
        rows = single.conditions
        notes += rows.notes_on(findings.service.users_out == 0)
        of_conditions = condition_variables(rows, findings.service, taken=quality.details)
        coords |= {name: of_conditions.pop(name) for name in CONDITION_COORDINATES if name in of_conditions}
    if len(plan.trace):
        columns["iteration"] = {"objective_trace": np.array(plan.trace, float)}
        coords["iteration"] = variable("iteration", "iteration", np.arange(len(plan.trace)))
    units = dict.fromkeys(("objective", "bound", "objective_trace"), problem.objective_units)
    units |= dict.fromkeys(("min_rate", "total_supply", "user_supply", "delivered_supply"), problem.demand_units)
    units["user_value"] = problem.goal.units
    units["station_price"] = f"({problem.objective_units})/(pairs/s)"
    return xr.Dataset(
        {name: variable(name, dim, values, units.get(name)) for dim in columns for name, values in columns[dim].items()}
        | _details(quality, bool(of_pairs))
        | of_pairs
        | of_conditions
        | column_variables(network),
        coords,
        attributes(spec_text(single.spec, single.files), components(single.spec), notes)
        | {
            "solver": single.spec.strategy.chosen_solver.kind,
            **({} if plan.ended_by is None else {"ended_by": plan.ended_by, "rounds": plan.rounds}),
            "snapshot": single.snapshot,
            "causes": "\n".join(texts.causes),
            "diagnosis": "\n".join(texts.diagnosis),
        },
    )


def _sight_columns(sight: Sight | None) -> dict[Any, dict[str, Any]]:
    if sight is None:
        return {}
    columns: dict[Any, dict[str, Any]] = {"link": {"clearance": sight.clearance_m}}
    if sight.outlines is not None:
        columns["corner"] = {"outline_east": sight.outlines[:, 0], "outline_north": sight.outlines[:, 1]}
    if (relief := sight.relief) is not None:
        columns["relief_column"], columns["relief_row"] = {"relief_east": relief.east}, {"relief_north": relief.north}
        columns["relief_row", "relief_column"] = {"relief": relief.height_m.astype(np.float32)}
    return columns


def _details(quality: LinkQuality, has_routes: bool) -> dict[str, xr.Variable]:
    """A channel's details. One whose name is taken gets the prefix `channel_`. Its own fade margins replace ours."""
    variables = {}
    for name, values in quality.details.items():
        units = named_units(name)
        attrs = {"long_name": name.replace("_", " ")} | ({"units": units} if units else {})
        taken = (
            name in VARIABLES.keys() - {"fade_margin_db"}
            or name in ("link", "kind")
            or name.startswith(("link_", "station_", "user_", "channel_"))
            or (name in ("route", "hop", "fibre") and has_routes)
        )
        variables[f"channel_{name}" if taken else name] = xr.Variable("link", np.array(values, float), attrs)
    return variables


def link_ends(result: xr.Dataset, links: Any = slice(None)) -> tuple[Ints, Ints]:
    """For each of the given links, the index of its station and of its user; −1 for one not in the result."""
    station, user = (
        result.indexes[site].get_indexer(result[f"link_{site}"].values[links]) for site in ("station", "user")
    )
    return station, user


def link_types(result: xr.Dataset) -> Texts:
    """Each link's type of hardware, or an empty text if the spec has none."""
    return (
        result["link_hardware"].values
        if "link_hardware" in result.coords
        else np.full(result.sizes["link"], "", object)
    )


def link_labels(result: xr.Dataset) -> dict[str, Texts]:
    """The columns that tell a table's links apart: the station, the user, and the hardware if there are types."""
    names = "station", "user", "hardware"
    return {name: result[f"link_{name}"].values for name in names if f"link_{name}" in result.coords}


def to_matrix(result: xr.Dataset) -> xr.Dataset:
    """A plan with its link variables on station × user, and on its types of hardware. Without a link: NaN, or False."""
    if "link" not in result.dims:
        raise ValueError("to_matrix needs a single plan. Replay one run of a study with snapshot=.")
    dims, shape = ["station", "user"], [result.sizes["station"], result.sizes["user"]]
    types, places = link_types(result), list(link_ends(result))
    if "link_hardware" in result.coords:
        names = list(dict.fromkeys([*stored_hardware(result), *types]))
        dims, shape, places = [*dims, "hardware"], [*shape, len(names)], [*places, pd.Index(names).get_indexer(types)]
        result = result.assign_coords(hardware=variable("hardware", "hardware", np.array(names, object)))
    if math.prod(shape) > limits.MAX_MATRIX_CELLS:
        raise ValueError(
            f"{shape[0]:,} stations × {shape[1]:,} users is more than the limit of {limits.MAX_MATRIX_CELLS:,} "
            "cells. Select some first, as in result.sel(station=[...])."
        )
    kept = (places[0] >= 0) & (places[1] >= 0)
    matrices = {}
    for name, values in result.items():
        if values.dims == ("link",):
            matrix = np.full(
                shape, _NO_LINK.get(values.dtype.kind, np.nan), object if values.dtype.kind in "OUT" else None
            )
            matrix[tuple(each[kept] for each in places)] = values.values[kept]
            matrices[name] = xr.Variable(dims, matrix, values.attrs)
    return result.drop_dims("link").assign(matrices)
