"""An axis with one point for each row of a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetfw import limits
from qnetfw.errors import Fault, SpecError
from qnetfw.inputs.axis import Axis, flattened
from qnetfw.inputs.files import Files
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.layout import Layout
from qnetfw.inputs.tables.options import ColumnSource, FileFormat, TableFile
from qnetfw.inputs.tables.reading import read_table
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import named_units
from qnetfw.inputs.weather.archives import CAVOK, Archive, archive_of
from qnetfw.inputs.weather.codes import decoded
from qnetfw.inputs.weather.daylight import Locate, Spans, day_and_night
from qnetfw.inputs.weather.doubts import station_notes, weather_notes, weather_problems
from qnetfw.inputs.weather.labels import Labels, table_labels
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.inputs.weather.rain import RAIN, Summing, rain_notes, rain_rates, summed_by_day
from qnetfw.inputs.weather.sensor_limits import VISIBILITY, bounds_in, visibility_limits

_SHARES = ("min_fidelity", "responsivity", "efficiency", "share")
_COUNTED_TWICE = (
    "a measured visibility includes the rain that was falling, so giving both counts it twice. Give only one."
)


def table_axis(name: str, place: str, axis: FileAxis, files: Files, locate: Locate) -> Axis:
    """The axis, or a `SpecError` with all its problems."""
    if not axis.columns and axis.label is None:
        raise SpecError(f"{place}.daylight: needs each row's time. Set {place}.label to their column.")
    table = _read(axis, place, files, set())
    archive = archive_of(table.headings)
    if VISIBILITY in axis.columns and _is_coded(table, archive):
        axis = axis.model_copy(
            update={"columns": axis.columns | {VISIBILITY: axis.columns[VISIBILITY].model_copy(update={"code": "wmo"})}}
        )
        table = _read(axis, place, files, set())
    if archive.missing and table.unread:
        axis = axis.model_copy(update={"missing": list(dict.fromkeys([*axis.missing, *archive.missing]))})
        table = _read(axis, place, files, set())
    unread = table.unread
    if (axis_with_bounds := _with_bounds(axis, unread)) is not axis:
        axis, table = axis_with_bounds, _read(axis_with_bounds, place, files, set())
    if worded := {key for key in axis.columns if _holds_words(table, key)}:
        table = _read(axis, place, files, worded)
    problems = list(table.problems) + ([] if len(table) else [f"{table.place}: has no rows; it needs at least one."])
    for key in axis.columns:
        empty = table.columns[key] == "" if key in worded else table.empty(key)
        fault = f"{table.found[key].column.called} is missing"
        if len(table) and empty.all():
            problems.append(table.fault(f"{fault} in every row."))
        else:
            problems += table.flag_alike(empty, f"{fault}.{table.skipping_mend}")
        problems += weather_problems(table, key)
    labels = Labels(np.arange(len(table)))
    try:
        if axis.label is not None and len(table):
            labels = table_labels(table, list(_label_columns(axis)), axis)
    except SpecError as error:
        problems += error.problems
    coded = [key for key, column in axis.columns.items() if column.code]
    problems += [Fault(f"{place}.columns.{key}.code", f"is for {VISIBILITY}.") for key in coded if key != VISIBILITY]
    if problems:
        raise SpecError(problems)
    if labels.rows is not None:
        table, unread = table.only(labels.rows), {key: cells[labels.rows] for key, cells in unread.items()}
    table = decoded(table) if coded else table
    spans = day_and_night(place, axis, labels, locate) if axis.daylight else Spans.whole(labels)
    values = {key: _as_rates(place, key, axis, archive, table, labels) for key in axis.columns}
    columns = [[_whole_if_so(value) for value in each[spans.row].tolist()] for each in values.values()]
    sensor = visibility_limits(table, unread.get(VISIBILITY)) if VISIBILITY in axis.columns else []
    by_day = dict(flattened(axis.daylight))
    first_row: dict[tuple[Any, ...], int] = {}
    rows = [
        first_row.setdefault(values, row)
        for row, values in enumerate(zip(spans.sunlit.tolist(), *columns, strict=True))
    ]
    settings = [dict(zip(axis.columns, values, strict=True)) | (by_day if day else {}) for day, *values in first_row]
    return Axis(
        name,
        spans.labels.values,
        np.unique(rows, return_inverse=True)[1],
        [list(each.items()) for each in settings],
        [table.row_place(spans.row[span]) for span in first_row.values()],
        labels.attrs | {"file": axis.file},
        (*table.notes, *labels.notes, *_notes(axis, archive, table, labels)),
        None if spans.labels.durations is None else spans.labels.durations.hours,
        tuple(replace(each, rows=each.rows[spans.row]).notes for each in sensor),
        None if spans.labels.durations is None else spans.labels.durations.order,
    )


def _is_coded(table: Table, archive: Archive) -> bool:
    """Whether the archive gives this column as a code, and the spec does not convert it by itself."""
    found = table.found[VISIBILITY]
    return found.heading in archive.coded and found.source.scale == 1 and not found.source.replace


def _with_bounds(axis: FileAxis, unread: dict[str, Cells]) -> FileAxis:
    """A reading such as "less than 0.1" counts as its number."""
    bounds = {key: bounds_in(unread[key]) for key in (VISIBILITY, RAIN) if key in unread}
    changed = {
        key: axis.columns[key].model_copy(update={"replace": axis.columns[key].replace | found})
        for key, found in bounds.items()
        if found
    }
    return axis.model_copy(update={"columns": axis.columns | changed}) if changed else axis


def _summing(key: str, axis: FileAxis, archive: Archive, table: Table, labels: Labels) -> Summing | None:
    is_running = key == RAIN and table.found[key].heading in archive.running and labels.durations is not None
    return axis.columns[key].sum or ("running" if is_running else None)


def _as_rates(place: str, key: str, axis: FileAxis, archive: Archive, table: Table, labels: Labels) -> Cells:
    """A column's values. Amounts of rain become rates."""
    if (summing := _summing(key, axis, archive, table, labels)) is None or summing == "none":
        return table.columns[key]
    if key != RAIN or labels.durations is None:
        raise SpecError(Fault(f"{place}.columns.{key}.sum", f"is for {RAIN}, in a record whose label gives times."))
    may_be_daily = summing == "running" and table.found[key].heading not in archive.running
    if may_be_daily and (doubt := summed_by_day(table, labels.values, labels.durations)):
        raise SpecError(table.fault(f"{doubt} If not, set {table.found[key].entry(sum='before')}."))
    return rain_rates(table, summing, labels.values, labels.durations)


def _read(axis: FileAxis, place: str, files: Files, worded: set[str]) -> Table:
    """The table, with the columns for the keys in `worded` as text and the others as numbers."""
    labels = _label_columns(axis)
    sources: dict[str, ColumnSource] = {**axis.columns, **labels}
    if any(source.column == "" for source in sources.values()):
        raise SpecError(f"{place}: a column's heading is empty.")
    columns = [
        Column(
            key,
            text=key in worded or key in labels,
            unit="share" if key.endswith(_SHARES) else named_units(key),
            title="the label" if key in labels else _title(source.column, axis),
        )
        for key, source in sources.items()
    ]
    file = TableFile(**{key: getattr(axis, key) for key in FileFormat.model_fields}, columns=dict(sources))
    return read_table(
        file, Layout(place, tuple(columns), limits.MAX_STUDY_POINTS, frozenset(sources), implied=CAVOK), files
    )


def _title(column: str | int | None, axis: FileAxis) -> str:
    return f"column {column}" if isinstance(column, int) or axis.header is False else str(column)


def _label_columns(axis: FileAxis) -> dict[str, ColumnSource]:
    if not isinstance(axis.label, list):
        return {} if axis.label is None else {"label": ColumnSource(column=axis.label)}
    return {f"label {number}": ColumnSource(column=each) for number, each in enumerate(axis.label, 1)}


def _holds_words(table: Table, key: str) -> bool:
    """Such as a column of schemes' names. A key with a unit or a scale takes numbers."""
    found, unreadable = table.found[key], table.unreadable[key]
    takes_numbers = found.column.unit is not None or found.source.scale != 1
    return not takes_numbers and bool(unreadable.any() and (unreadable | table.empty(key)).all())


def _whole_if_so(value: Any) -> Any:
    """A table does not tell 10 from 10.0, but a count such as `topology.users` does."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _notes(axis: FileAxis, archive: Archive, table: Table, labels: Labels) -> list[str]:
    notes = [note for key in axis.columns for note in weather_notes(table, key, archive)]
    if labels.durations or any(key.startswith("channel.") for key in axis.columns):
        notes += station_notes(table, labels.values if labels.durations else None)
    if axis.time_format and axis.label is None:
        notes.append(f"{table.place}: time_format has no effect without label.")
    if axis.time_zone and not labels.durations:
        notes.append(f"{table.place}: time_zone has no effect without a label of times.")
    if axis.place and not axis.daylight:
        notes.append(f"{table.place}: place has no effect without daylight.")
    if RAIN not in axis.columns or not table.columns[RAIN].any():
        return notes
    summing = _summing(RAIN, axis, archive, table, labels)
    notes += rain_notes(table, summing, labels.values, labels.durations)
    if summing != axis.columns[RAIN].sum:
        notes.append(
            f"{table.place}: {table.found[RAIN].heading} sums each hour's rain so far, and was turned into rates."
        )
    if VISIBILITY in axis.columns:
        notes.append(f"{table.place}: {_COUNTED_TWICE}")
    return notes
