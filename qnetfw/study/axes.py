"""A study's axes, as labels and the keys that each label sets."""

import re
from typing import Any

import numpy as np

from qnetfw.errors import SpecError, did_you_mean, shown
from qnetfw.inputs.files import Files
from qnetfw.spec.overrides import Settings, key_parts
from qnetfw.spec.study import CasesAxis, FileAxis, ValuesAxis
from qnetfw.study.axis import Axis
from qnetfw.study.labels import value_labels
from qnetfw.study.records import RESERVED_NAMES
from qnetfw.study.table_axis import table_axis

SWEPT = ("seed", "topology", "channel", "strategy")
"""The parts of a spec that an axis may set."""


def read_axis(name: str, table: ValuesAxis | CasesAxis | FileAxis, files: Files) -> Axis:
    """The axis, or a `SpecError` with all its problems."""
    place = f"study.axes.{name}"
    if name in RESERVED_NAMES:
        raise SpecError(f"{place}: results already use the name {name}. Give the axis another.")
    if not re.fullmatch(r"[^\W\d][\w -]{0,59}(?<! )", name):
        raise SpecError(f"{place}: a name must start with a letter, and hold up to 60 letters, digits, _ and -.")
    if isinstance(table, FileAxis):
        axis = table_axis(name, place, table, files)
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
        return [_flattened(case) for case in table.cases.values()]
    return [[(table.key, value)] for value in table.values]


def _flattened(case: dict[str, Any]) -> Settings:
    """In TOML, an unquoted `channel.cn2 = 0` is a nested table. It means that key, not the whole channel."""
    settings: Settings = []
    for key, value in case.items():
        nested = key in SWEPT and isinstance(value, dict) and "kind" not in value
        settings += [(f"{key}.{inner}", item) for inner, item in value.items()] if nested else [(key, value)]
    return settings


def _key_problems(key: str) -> list[str]:
    try:
        first = key_parts(key)[0]
    except SpecError as error:
        return error.problems
    mend = did_you_mean(first, SWEPT) or " Write the whole key, as in channel.visibility_km."
    rule = f"an axis can set only seed, and keys of topology, channel and strategy.{mend}"
    return [] if first in SWEPT else [f"{key}: {rule}"]
