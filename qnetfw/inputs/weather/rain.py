"""Amounts of rain as rates. A row's rate holds from its time on, but a gauge reports what has already fallen."""

from typing import Literal

import numpy as np
import pandas as pd

from qnetfw.errors import shown
from qnetfw.inputs.tables.table import Table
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


def rain_rates(amounts: Floats, summing: Summing, times: Times, lasting: Durations) -> Floats:
    """Each row's, in mm/h. Where no report follows a row, the rain goes on as it fell before."""
    reports, report = np.unique(times, return_inverse=True)
    amounts, hours = group_max(report, amounts, len(reports)), group_sum(report, lasting.hours, len(reports))
    if summing == "after":
        return np.asarray((amounts / hours)[report].round(_DIGITS))
    steps = np.diff(reports) / HOUR
    is_followed = np.r_[steps <= hours[:-1] + _ROUNDING_H, False]
    periods = np.r_[lasting.usual_step, np.where(is_followed[:-1], steps, lasting.usual_step)]
    if summing == "running":
        amounts, periods = _since_last_report(amounts, reports)
    before = amounts / periods
    return np.asarray(np.where(is_followed, np.roll(before, -1), before)[report].round(_DIGITS))


def _since_last_report(sums: Floats, reports: Times) -> tuple[Floats, Floats]:
    """The amounts and their periods. The sum starts anew after each routine report, at the commonest minute."""
    minutes = reports.astype("M8[m]").astype(np.int64)
    since_routine = minutes - np.bincount(minutes % 60).argmax() - 1
    hour, so_far_h = since_routine // 60, (since_routine % 60 + 1) / 60
    sums = pd.Series(sums).groupby(hour).cummax().to_numpy()
    carries_on = np.r_[False, hour[1:] == hour[:-1]]
    periods = np.where(carries_on, (reports - np.roll(reports, 1)) / HOUR, so_far_h)
    return sums - carries_on * np.roll(sums, 1), periods


def rate_notes(table: Table, lasting: Durations | None) -> list[str]:
    """On a column that was taken as rates, if nothing says that it holds any."""
    rain = table.found[RAIN]
    is_settled = rain.source.states_scale and rain.scale != _MM_PER_INCH
    if is_settled or (rain.unit is not None and not rain.unit.is_rain_depth):
        return []
    subject, mends = f"{table.place}: {shown(rain.heading)} was taken as the rain of one hour", []
    step = 1.0 if lasting is None else lasting.usual_step
    if not rain.source.states_scale and abs(step - 1) > _HOURLY:
        subject += f", but rows are {step:.4g} h apart"
        mends.append(f"If it is the rain of one row, set {rain.entry(scale=rain.scale / step)}.")
    if lasting is not None:
        mends.append(f"If it fell before each row's time, set {rain.entry(sum='before')}.")
    if not rain.source.states_scale and rain.unit is None:
        mends.append(f"If it is in inches, not mm, set {rain.entry(scale=_MM_PER_INCH)}.")
    return [f"{subject}. {' '.join(mends)}"] if mends else []
