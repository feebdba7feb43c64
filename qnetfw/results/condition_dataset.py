"""The part of a plan's result that is about the weather: the rows or cases, and the store through them."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

from qnetfw.analysis.availability import Service
from qnetfw.inputs.axis import Axis
from qnetfw.inputs.units import named_units
from qnetfw.results.layout import VARIABLES, variable

CONDITION_COORDINATES = "condition", "duration", "store_size"

_OTHER_DIMENSIONS = "link", "route", "hop", "fibre", "corner"
"""A variable must not have their names, nor be mistaken for one of theirs."""


def condition_variables(rows: Axis, service: Service, taken: Collection[str]) -> dict[str, xr.Variable]:
    """With the `CONDITION_COORDINATES`. A row's own value whose name is `taken` gets the prefix `condition_`."""
    by_row = {"condition": rows.labels, "duration": rows.hours, "users_out": service.users_out}
    by_size = {}
    if (store := service.store) is not None:
        by_row |= {"supply_factor": store.factor, "store_level_hours": store.level, "hours_short": service.hours_out}
        by_size = {"store_size": store.sizes, "availability_by_store": store.availability}
    variables = {name: variable(name, "condition", values) for name, values in by_row.items()}
    variables["condition"].attrs |= rows.attrs
    variables |= {name: variable(name, "store_size", values) for name, values in by_size.items()}
    for name, values in _own_values(rows).items():
        is_taken = name in VARIABLES or name in taken or name.partition("_")[0] in _OTHER_DIMENSIONS
        variables[f"condition_{name}" if is_taken else name] = values
    return variables


def _own_values(rows: Axis) -> dict[str, xr.Variable]:
    """What each row sets, such as `visibility_km`. Where it leaves a key as it is: NaN, or no text."""
    variables, settings = {}, list(map(dict, rows.settings))
    for key in rows.keys:
        name, given = key.removeprefix("channel."), [each.get(key) for each in settings]
        if all(value is None or isinstance(value, int | float) for value in given):
            values = np.array(given, float)
        else:
            values = np.array(["" if value is None else str(value) for value in given], object)
        attrs = {"long_name": key} | ({"units": units} if (units := named_units(key)) else {})
        variables[re.sub(r"\W", "_", name)] = xr.Variable("condition", values[rows.setting_of], attrs)
    return variables
