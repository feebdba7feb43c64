"""A study as a dataset."""

import json
import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from qnetfw import limits
from qnetfw.inputs.axis import Axis
from qnetfw.inputs.rate_units import RateUnit, unit_symbol
from qnetfw.inputs.units import DEMAND, named_units
from qnetfw.objectives.rates import RateObjective
from qnetfw.preflight import Sweep
from qnetfw.results.kept_dataset import kept_variables
from qnetfw.results.layout import attributes, variable
from qnetfw.spec.reading import spec_text
from qnetfw.spec.study import KEPT_SITES
from qnetfw.study.effects import idle_axis_notes
from qnetfw.study.records import NUMBERS, STATUSES, Batch

_NOT_KEPT = (
    "study.keep: nothing was kept, since the runs have so many different ids that together they pass the limit of "
    f"{limits.MAX_KEPT_VALUES:,} values. Let the topology use the same ids in every snapshot."
)


def study_dataset(sweep: Sweep, results: Batch) -> xr.Dataset:
    """One dimension for each axis, and `snapshot`. What `study.keep` names has its site's too."""
    grid, names = sweep.grid, tuple(axis.name for axis in sweep.axes)
    dims, runs = (*names, "snapshot"), grid.runs_of(sweep.point_of)
    distinct = sorted(results.units)
    units: dict[str, str | None] = dict.fromkeys(("objective", "bound"), " or ".join(distinct) or None)
    units |= dict.fromkeys(
        ("min_rate", "total_supply", "user_supply", "pair_min_rate", "pair_rate"),
        _symbols(each.demand_in for each in grid.strategies),
    )
    units["user_value"] = units["pair_value"] = _symbols(
        each.objective.worth for each in grid.strategies if isinstance(each.objective, RateObjective)
    )
    units["station_price"] = f"({units['objective']})/(pairs/s)"
    solvers = np.array([strategy.chosen_solver.kind for strategy in grid.strategies], object)
    data = {
        "status": variable("status", dims, np.array(STATUSES, object)[results.records["status"][runs]]),
        **{name: variable(name, dims, results.records[name][runs], units.get(name)) for name in NUMBERS},
        "all_served": variable("all_served", dims, results.records["all_served"][runs]),
        "solver_used": variable("solver_used", names, solvers[grid.points[sweep.point_of, 2]]),
    }
    if results.errors:
        messages = np.full(grid.run_count, "", object)
        messages[list(results.errors)] = list(results.errors.values())
        data["error_message"] = variable("error_message", dims, messages[runs])
    kept = kept_variables(results.kept, dims, runs, units)
    data |= kept or {}
    data = {f"plan_{name}" if name in names else name: values for name, values in data.items()}
    coords = {axis.name: _coordinate(axis, units["min_rate"]) for axis in sweep.axes}
    coords["snapshot"] = variable("snapshot", "snapshot", np.arange(grid.snapshots))
    coords |= {site: data.pop(site) for site in KEPT_SITES if site in data}
    for axis in [axis for axis in sweep.axes if axis.duration_h is not None]:
        name = f"{axis.name}_duration" if "duration" in coords else "duration"
        coords[name] = variable("duration", axis.name, axis.duration_h)
    notes = [*sweep.notes, *idle_axis_notes(sweep.axes, results.records, runs), *sorted(results.notes)]
    for number, axis in enumerate(sweep.axes):
        served = np.moveaxis(results.records["all_served"][runs], number, 0).reshape(len(axis.labels), -1)
        notes += [*axis.notes_on(served.max(axis=1)), *axis.notes_on(served.min(axis=1))]
    if kept is None:
        notes.append(_NOT_KEPT)
    attrs = attributes(spec_text(sweep.spec, sweep.files), grid.components(), notes)
    return xr.Dataset(data, coords, attrs | {"solver": ", ".join(dict.fromkeys(solvers))})


def _symbols(units: Iterable[RateUnit]) -> str | None:
    return " or ".join(sorted(set(map(unit_symbol, units)))) or None


def _coordinate(axis: Axis, demand_units: str | None) -> xr.Variable:
    attrs = {"long_name": axis.name, "keys": json.dumps(axis.keys, ensure_ascii=False), **axis.attrs}
    key = re.sub(r"\.(low|high)$", "", attrs.pop("key", ""))
    if (units := named_units(key)) and axis.labels.dtype != object:
        attrs["units"] = (units == DEMAND and demand_units) or units
    return xr.Variable(axis.name, axis.labels, attrs)
