"""The labels of a table's rows: numbers, times or text."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import SpecError, counted, figure, listed, quoted, shown
from qnetfw.inputs.tables.cells import Cells, as_number
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.durations import Durations, as_one_year, durations
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.inputs.weather.time_zones import ALSO_WITH_SUMMER_TIME, fixed_zone, named_zone, standard_time
from qnetfw.inputs.weather.times import ABOUT_TIME, Times, format_mend, in_utc, look_dated, read_times, times_beside
from qnetfw.model.arrays import Bools

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")
_HAS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d")
_DIGITS_OF_A_DATE = 6
_DECLARED_OFFSET, _FURTHEST_OFFSET_S = "utc_offset_seconds", 14 * 3600
"""Open-Meteo gives all of a file's times at this one offset, whatever the season."""
_SERIAL_DAYS = 20_000, 80_000
"""A spreadsheet's numbers for the days from 1954 to 2119."""


@dataclass(frozen=True, eq=False)
class Labels:
    """An axis's coordinate, with its attributes. Times have `durations`."""

    values: NDArray[Any]
    attrs: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    durations: Durations | None = None
    rows: Bools | None = None
    """The table's rows that they are for, if some were left out."""


def table_labels(table: Table, names: list[str], axis: FileAxis) -> Labels:
    """Some of a table's columns, joined by spaces, as times, numbers or text."""
    lacking = np.logical_or.reduce([table.columns[name] == "" for name in names])
    if problems := table.flag(lacking, lambda _: f"the label is missing.{table.skipping_mend}"):
        raise SpecError(problems)
    texts = _joined([table.columns[name] for name in names])
    if axis.time_format or look_dated(texts).mean() >= 0.5:
        left_out = _joined([table.left_out[name] for name in names]) if table.left_out else []
        return _time_labels(table, texts, left_out, axis)
    notes = tuple(_unread_time_notes(table, texts, table.found[names[0]].heading))
    if all(map(_NUMBER.fullmatch, texts)):
        return Labels(np.array([float(text) if "." in text else int(text) for text in texts]), notes=notes)
    return Labels(np.array(texts, object), notes=notes)


def _time_labels(table: Table, texts: list[str], left_out: list[str], axis: FileAxis) -> Labels:
    stamps = read_times(table, texts, axis.time_format)
    times, others, rows = stamps.times, times_beside(table, texts, left_out, axis.time_format), None
    zone, notes = (None, []) if stamps.in_utc else _zone(table, axis)
    if axis.time_zone is not None and stamps.in_utc:
        notes.append(f"{table.place}: time_zone has no effect, since the times name their own.")
    elif zone is not None:
        times, others = in_utc(times, zone), in_utc(others, zone)
        if (skipped := np.isnat(times)).any():
            notes.append(_skipped_note(table, texts, stamps.times, skipped, zone, axis))
            times, rows = times[~skipped], ~skipped
    joined = as_one_year(times)
    lasting = durations(times, others[~np.isnat(others)]) if joined is None else durations(joined)
    attrs = {"time_zone": "UTC"} if stamps.in_utc or zone is not None else {}
    return Labels(times, attrs, (*notes, *_unknown_notes(table, lasting)), lasting, rows)


def _zone(table: Table, axis: FileAxis) -> tuple[str | None, list[str]]:
    """That of times which name none, where one is asked for: the file's own offset, or else the spec's. And notes."""
    zone, offset_s = axis.time_zone, as_number(table.about.get(_DECLARED_OFFSET, ""))
    if abs(offset_s) <= _FURTHEST_OFFSET_S and (zone or axis.daylight):
        own = fixed_zone(offset_s)
        overruled = zone is not None and named_zone(zone).utcoffset(None) != named_zone(own).utcoffset(None)
        return own, [
            f"{table.place}: its {_DECLARED_OFFSET} puts all its times in {own}, so time_zone was not used."
        ] * overruled
    if zone not in ALSO_WITH_SUMMER_TIME:
        return zone, []
    return zone, [
        f"{table.place}: {zone} is {standard_time(named_zone(zone), datetime.min)} all year, as in a timestamp. "
        'For clocks with summer time, set time_zone to a place, such as "Europe/Paris".'
    ]


def _skipped_note(table: Table, texts: list[str], clock: Times, skipped: Bools, zone: str, axis: FileAxis) -> str:
    """On the rows whose time the zone's clocks never showed. They are refused, unless gaps are to be skipped."""
    fixed = standard_time(named_zone(zone), clock[skipped][0].astype("M8[s]").item())
    mend = f"If the record keeps standard time all year, set time_zone = {quoted(fixed)}."
    if axis.gaps != "skip" or skipped.all():
        fault = f"is no time in {zone}, whose clocks skip it. {mend}{table.skipping_mend}"
        raise SpecError(table.flag(skipped, lambda row: f"{shown(texts[row])} {fault}"))
    rows = f"{table.row_word} {listed(table.row_numbers[skipped].tolist(), 5)}"
    subject = f"{counted(skipped.sum(), 'row')} at a time that the clocks of {zone} skip"
    return f"{table.place}: left out {subject}: {rows}. {mend}"


def _joined(columns: list[Cells]) -> list[str]:
    return list(map(" ".join, zip(*(column.tolist() for column in columns), strict=True)))


def _unknown_notes(table: Table, lasting: Durations) -> list[str]:
    if not lasting.unknown:
        return []
    span = lasting.unknown + lasting.hours.sum()
    return [f"{table.place}: {figure(lasting.unknown)} of its {figure(span)} hours are unknown, and count in no share."]


def _unread_time_notes(table: Table, texts: list[str], heading: str) -> list[str]:
    """Labels that are not read as times give every row the same weight."""
    subject = f"{table.place}: labels such as {shown(texts[0])}"
    unread = f"{subject} were not read as times, so every row counts alike. If they are times, set"
    if all(map(_UNIX_TIME.fullmatch, texts)):
        return [f'{unread} time_format = "%s".']
    if all(_HAS_YEAR.search(text) and sum(map(str.isdigit, text)) >= _DIGITS_OF_A_DATE for text in texts):
        mend = format_mend(table, texts, 0)
        if mend or ABOUT_TIME.search(heading):
            return [f"{unread} {mend or 'time_format'}."]
    days = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    if days.between(*_SERIAL_DAYS).all() and (ABOUT_TIME.search(heading) or days.diff().abs().median() <= 1):
        return [
            f"{subject} look like a spreadsheet's date serials, and were not read as times. To have times, format "
            "them as dates there, and save the file again."
        ]
    return []
