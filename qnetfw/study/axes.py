"""A study's axes, as labels and the keys that each label sets."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw import limits
from qnetfw.errors import SpecError, did_you_mean, shown
from qnetfw.inputs.columns import Column
from qnetfw.inputs.files import Files
from qnetfw.inputs.tables import Table, TableFile, read_table
from qnetfw.model.arrays import Ints
from qnetfw.spec.overrides import Settings, key_parts
from qnetfw.spec.study import CasesAxis, FileAxis, ValuesAxis
from qnetfw.study.labels import column_labels, value_labels
from qnetfw.study.records import RESERVED_NAMES

SWEPT = ("seed", "topology", "channel", "strategy")
"""The parts of a spec that an axis may set."""

_LABEL = "the label"


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of a study. Labels that set the same values share an entry of `settings` and `places`."""

    name: str
    labels: NDArray[Any]
    setting_of: Ints
    settings: list[Settings]
    places: list[str]
    attrs: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """The dotted keys that it sets."""
        return list(dict.fromkeys(key for setting in self.settings for key, _ in setting))


def read_axis(name: str, table: ValuesAxis | CasesAxis | FileAxis, files: Files) -> Axis:
    """The axis, or a `SpecError` with all its problems."""
    place = f"study.axes.{name}"
    if name in RESERVED_NAMES:
        raise SpecError(f"{place}: results already use the name {name}. Give the axis another.")
    if not re.fullmatch(r"[^\W\d][\w -]{0,59}(?<! )", name):
        raise SpecError(f"{place}: a name must start with a letter, and hold up to 60 letters, digits, _ and -.")
    if isinstance(table, FileAxis):
        axis = _file_axis(name, place, table, files)
    elif isinstance(table, CasesAxis):
        settings = [_flattened(case) for case in table.cases.values()]
        places = [f"{place}.cases.{label}" for label in table.cases]
        axis = Axis(name, np.array(list(table.cases), object), np.arange(len(places)), settings, places)
    else:
        settings = [[(table.key, value)] for value in table.values]
        places = [f"{place} = {shown(value)}" for value in table.values]
        axis = Axis(name, value_labels(table.values), np.arange(len(places)), settings, places, {"key": table.key})
    if problems := [f"{place}: {problem}" for key in axis.keys for problem in _key_problems(key)]:
        raise SpecError(problems)
    return axis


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


def _file_axis(name: str, place: str, axis: FileAxis, files: Files) -> Axis:
    table = _read(axis, place, files, set())
    unscaled = {source.column for source in axis.columns.values() if source.scale == 1}
    if worded := {heading for heading in unscaled if len(table) and table.unreadable[heading].all()}:
        table = _read(axis, place, files, worded)
    problems = list(table.problems) + ([] if len(table) else [f"{table.place}: has no rows; it needs at least one."])
    for heading in dict.fromkeys(source.column for source in axis.columns.values()):
        empty = table.columns[heading] == "" if heading in worded else table.empty(heading)
        problems += table.flag(empty, lambda _, h=heading: f"{h} is missing. Fill it in, or remove the row.")  # type: ignore[misc]
    labels, attrs = np.arange(len(table)), dict[str, str]()
    try:
        if axis.label is not None and len(table):
            labels, attrs = column_labels(table, _LABEL, axis.time_format)
    except SpecError as error:
        problems += error.problems
    if problems:
        raise SpecError(problems)
    columns = [
        table.columns[source.column].tolist()
        if source.column in worded
        else [_whole_if_so(value * source.scale) for value in table.columns[source.column].tolist()]
        for source in axis.columns.values()
    ]
    first_row: dict[tuple[Any, ...], int] = {}
    rows = [first_row.setdefault(values, row) for row, values in enumerate(zip(*columns, strict=True))]
    return Axis(
        name,
        labels,
        np.unique(rows, return_inverse=True)[1],
        [list(zip(axis.columns, values, strict=True)) for values in first_row],
        [table.row_place(row) for row in first_row.values()],
        attrs | {"file": axis.file},
        tuple(table.notes),
    )


def _read(axis: FileAxis, place: str, files: Files, worded: set[str]) -> Table:
    """The table, with the columns in `worded` as text and the others as numbers."""
    headings = {source.column: source.column for source in axis.columns.values()}
    columns = [Column(heading, text=heading in worded) for heading in headings]
    if axis.label is not None:
        headings[_LABEL] = axis.label
        columns.append(Column(_LABEL, text=True))
    if "" in headings.values():
        raise SpecError(f"{place}: a column's heading is empty.")
    file = TableFile(file=axis.file, sheet=axis.sheet, encoding=axis.encoding, decimal=axis.decimal, columns=headings)
    return read_table(file, tuple(columns), place, files, limits.MAX_STUDY_POINTS)


def _whole_if_so(value: float) -> float:
    """A table does not tell 10 from 10.0, but a count such as `topology.users` does."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
