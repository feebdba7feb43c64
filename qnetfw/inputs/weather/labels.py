"""The labels of a table's rows: numbers, times or text."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import SpecError, figure, shown
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.durations import Durations, as_one_year, durations
from qnetfw.inputs.weather.times import ABOUT_TIME, format_mend, in_utc, look_dated, read_times, times_beside

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")
_HAS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d")
_DIGITS_OF_A_DATE = 6
_SERIAL_DAYS = 20_000, 80_000
"""A spreadsheet's numbers for the days from 1954 to 2119."""


@dataclass(frozen=True, eq=False)
class Labels:
    """An axis's coordinate, with its attributes. Times have `durations`."""

    values: NDArray[Any]
    attrs: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    durations: Durations | None = None


def table_labels(table: Table, names: list[str], time_format: str | None, time_zone: str | None) -> Labels:
    """Some of a table's columns, joined by spaces, as times, numbers or text."""
    lacking = np.logical_or.reduce([table.columns[name] == "" for name in names])
    if problems := table.flag(lacking, lambda _: f"the label is missing.{table.skipping_mend}"):
        raise SpecError(problems)
    texts = _joined([table.columns[name] for name in names])
    if time_format or look_dated(texts).mean() >= 0.5:
        left_out = _joined([table.left_out[name] for name in names]) if table.left_out else []
        return _time_labels(table, texts, left_out, time_format, time_zone)
    notes = tuple(_unread_time_notes(table, texts, table.found[names[0]].heading))
    if all(map(_NUMBER.fullmatch, texts)):
        return Labels(np.array([float(text) if "." in text else int(text) for text in texts]), notes=notes)
    return Labels(np.array(texts, object), notes=notes)


def _time_labels(table: Table, texts: list[str], left_out: list[str], form: str | None, zone: str | None) -> Labels:
    stamps = read_times(table, texts, form)
    times, others, notes = stamps.times, times_beside(table, texts, left_out, form), []
    if zone is not None and stamps.in_utc:
        notes.append(f"{table.place}: time_zone has no effect, since the times name their own.")
    elif zone is not None:
        times, others = in_utc(times, zone), in_utc(others, zone)
        fault = f'is no time in {zone}, whose clocks skip it. For standard time all year, set one like "UTC-05:00".'
        if problems := table.flag(np.isnat(times), lambda row: f"{shown(texts[row])} {fault}"):
            raise SpecError(problems)
    joined = as_one_year(times)
    lasting = durations(times, others[~np.isnat(others)]) if joined is None else durations(joined)
    attrs = {"time_zone": "UTC"} if stamps.in_utc or zone is not None else {}
    return Labels(times, attrs, (*notes, *_unknown_notes(table, lasting)), lasting)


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
