"""A spec's `[conditions]`: reading them, and what is wrong with the channels that they make."""

import numpy as np
from pydantic import ValidationError

from qnetfw.errors import SpecError, shown
from qnetfw.inputs.axis import Axis, flattened
from qnetfw.inputs.files import Files
from qnetfw.inputs.weather.daylight import Locate
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.inputs.weather.reading import table_axis
from qnetfw.spec.design import NamedConditions
from qnetfw.spec.hardware import Equipment

_PROBLEMS_SHOWN = 20


def read_conditions(table: NamedConditions | FileAxis, files: Files, locate: Locate) -> Axis:
    """The rows or the cases, or a `SpecError` with all their problems."""
    if isinstance(table, FileAxis):
        axis = table_axis("conditions", "conditions", table, files, locate)
    else:
        settings = [[each for each in flattened(case) if each[0] != "hours"] for case in table.cases.values()]
        axis = Axis(
            "conditions",
            np.array(list(table.cases), object),
            np.arange(len(settings)),
            settings,
            [f"conditions.cases.{name}" for name in table.cases],
            duration_h=np.array([case["hours"] for case in table.cases.values()], float),
        )
    if problems := [f"conditions: {key}: {fault}" for key in axis.keys if (fault := _key_fault(key))]:
        raise SpecError(problems)
    return axis


def _key_fault(key: str) -> str | None:
    if key in ("channel", "channel.kind"):
        return "a condition cannot replace the channel. Set only its keys, as in channel.visibility_km."
    if not key.startswith("channel."):
        return "a condition can set only keys of the channel. Write the whole key, as in channel.visibility_km."
    return None


def condition_name(conditions: Axis, index: int) -> str:
    """A case's name, or else what a row sets, such as "visibility_km = 0.4"."""
    if "file" not in conditions.attrs:
        return str(conditions.labels[index])
    values = [(key.removeprefix("channel."), value) for key, value in conditions.settings[index]]
    spelt = [f"{key} = {f'{value:.4g}' if isinstance(value, float) else shown(value)}" for key, value in values]
    return ", ".join(spelt) or "night"


def condition_problems(equipment: Equipment, conditions: Axis) -> list[str]:
    """Each distinct one that the conditions give a channel, at the first row or case that has it."""
    if clashes := equipment.clashes(conditions.keys):
        return clashes
    found: dict[str, str] = {}
    for place, settings in zip(conditions.places, conditions.settings, strict=True):
        try:
            faults = [(("hardware", *key), text) for key, text in equipment.changed(settings).faults()]
        except ValidationError as error:
            faults = [(("channel", *item["loc"]), item["msg"]) for item in error.errors()]
        for key, text in faults:
            found.setdefault(f"{'.'.join(map(str, key))}: {text}", place)
        if len(found) > _PROBLEMS_SHOWN:
            break
    return [f"{place}: {problem}" for problem, place in found.items()]
