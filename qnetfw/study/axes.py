"""A study's axes, as labels and the keys that each label sets."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.errors import SpecError, did_you_mean, shown
from qnetfw.inputs.axis import SWEPT, Axis, Settings, flattened
from qnetfw.inputs.files import Files
from qnetfw.inputs.weather.daylight import Locate
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.inputs.weather.reading import table_axis
from qnetfw.spec.overrides import key_parts
from qnetfw.spec.study import CasesAxis, ValuesAxis
from qnetfw.study.records import RESERVED_NAMES


def read_axis(name: str, table: ValuesAxis | CasesAxis | FileAxis, files: Files, locate: Locate) -> Axis:
    """The axis, or a `SpecError` with all its problems."""
    place = f"study.axes.{name}"
    if name in RESERVED_NAMES:
        raise SpecError(f"{place}: results already use the name {name}. Give the axis another.")
    if not re.fullmatch(r"[^\W\d][\w -]{0,59}(?<! )", name):
        raise SpecError(f"{place}: a name must start with a letter, and hold up to 60 letters, digits, _ and -.")
    if isinstance(table, FileAxis):
        axis = table_axis(name, place, table, files, locate)
    elif isinstance(table, CasesAxis):
        settings = listed_settings(table)
        places = [f"{place}.cases.{label}" for label in table.cases]
        axis = Axis(name, np.array(list(table.cases), object), np.arange(len(places)), settings, places)
    else:
        settings = listed_settings(table)
        places = [f"{place} = {shown(value)}" for value in table.values]
        axis = Axis(name, value_labels(table.values), np.arange(len(places)), settings, places, {"key": table.key})
    if problems := [f"{place}: {problem}" for key in axis.keys for problem in _key_problems(key)]:
        raise SpecError(problems)
    return axis


def listed_settings(table: ValuesAxis | CasesAxis) -> list[Settings]:
    """What each label sets."""
    if isinstance(table, CasesAxis):
        return [flattened(case) for case in table.cases.values()]
    return [[(table.key, value)] for value in table.values]


def _key_problems(key: str) -> list[str]:
    try:
        first = key_parts(key)[0]
    except SpecError as error:
        return list(error.problems)
    mend = did_you_mean(first, SWEPT) or " Write the whole key, as in channel.visibility_km."
    rule = f"an axis can set only seed, and keys of topology, channel and strategy.{mend}"
    return [] if first in SWEPT else [f"{key}: {rule}"]


def value_labels(values: list[Any]) -> NDArray[Any]:
    """Numbers if all are numbers, and otherwise text."""
    if all(type(value) in (int, float) and abs(value) < 2**63 for value in values):
        return np.array(values)
    return np.array([_text(value) for value in values], object)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if list(value) == ["kind"]:
            return _text(value["kind"])
        return "{" + ", ".join(f"{key}={_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, str) else shown(value)
