"""Amounts of rain as rates. A row's rate holds from its time on, but a gauge reports what has already fallen."""

from typing import Literal

import numpy as np
import pandas as pd

from qnetfw.errors import shown
from qnetfw.inputs.tables.columns import Found
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import is_factor
from qnetfw.inputs.weather.durations import HOUR, Durations
from qnetfw.inputs.weather.times import Times
from qnetfw.model.arrays import Floats, group_max, group_sum

RAIN = "channel.rain_mm_per_h"
Summing = Literal["none", "before", "after", "running"]

_HOURLY = 0.01
"""A usual step within this many hours of one is hourly."""
_ROUNDING_H = 1e-6
_DIGITS = 6
_MM_PER_INCH = 25.4


def rain_rates(table: Table, summing: Summing, times: Times, lasting: Durations) -> Floats:
    """Each row's, in mm/h. Where no report follows a row, the rain goes on as it fell before."""
    reports, report = np.unique(times, return_inverse=True)
    amounts, hours = (
        group_max(report, table.columns[RAIN], len(reports)),
        group_sum(report, lasting.hours, len(reports)),
    )
    is_rate = _is_rate(table.found[RAIN])
    if summing == "after":
        return np.asarray((amounts if is_rate else amounts / hours)[report].round(_DIGITS))
    steps = np.diff(reports) / HOUR
    is_followed = np.r_[steps <= hours[:-1] + _ROUNDING_H, False]
    periods = np.r_[lasting.usual_step, np.where(is_followed[:-1], steps, lasting.usual_step)]
    if summing == "running":
        amounts, periods = _since_last_report(amounts, reports)
    before = amounts if is_rate and summing == "before" else amounts / periods
    return np.asarray(np.where(is_followed, np.roll(before, -1), before)[report].round(_DIGITS))


def _since_last_report(sums: Floats, reports: Times) -> tuple[Floats, Floats]:
    """The amounts and their periods. The sum starts anew after each routine report.

    That comes at the commonest minute; of several, at the one after which the sum falls most often.
    """
    minutes = reports.astype("M8[m]").astype(np.int64)
    falls = np.r_[np.diff(sums) < 0, False]
    since_routine = minutes - np.bincount(minutes % 60, 1.0 + falls).argmax() - 1
    hour, so_far_h = since_routine // 60, (since_routine % 60 + 1) / 60
    sums = pd.Series(sums).groupby(hour).cummax().to_numpy()
    carries_on = np.r_[False, hour[1:] == hour[:-1]]
    periods = np.where(carries_on, (reports - np.roll(reports, 1)) / HOUR, so_far_h)
    return sums - carries_on * np.roll(sums, 1), periods


def _is_rate(rain: Found) -> bool:
    """Whether its unit or its scale has a period in it already, as mm/10min has."""
    if rain.source.states_scale:
        return not is_factor(rain.scale, rain.column.unit)
    return rain.unit is not None and not rain.unit.is_rain_depth


def rain_notes(table: Table, summing: Summing | None, lasting: Durations | None) -> list[str]:
    """On what was assumed of a column's unit and period."""
    rain, notes = table.found[RAIN], []
    subject = f"{table.place}: {shown(rain.heading)}"
    if summing is None and not _is_rate(rain):
        step = 1.0 if lasting is None else lasting.usual_step
        note = f"{subject} was taken as the rain of one hour."
        if abs(step - 1) > _HOURLY:
            note = f"{note[:-1]}, but rows are {step:.4g} h apart. If it is the rain of one row, set "
            note += f"{rain.entry(scale=rain.scale / step)}."
        if lasting is not None and not (rain.source.states_scale and rain.scale == 1):
            notes.append(f"{note} If it fell before each row's time, set instead {rain.entry(sum='before')}.")
    if rain.unit is None and not rain.source.states_scale:
        notes.append(f"{subject} names no unit, and was read as mm. For inches, multiply scale by {_MM_PER_INCH}.")
    return notes
