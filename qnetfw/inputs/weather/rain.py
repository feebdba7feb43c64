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
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum

RAIN = "channel.rain_mm_per_h"
Summing = Literal["none", "before", "after", "running", "daily"]

_HOURLY = 0.01
"""A usual step within this many hours of one is hourly."""
_ROUNDING_H = 1e-6
_DIGITS = 6
_HOUR_MIN, _DAY_MIN = 60, 1440
_ROUTINE_GAP_MIN = _DAY_MIN
"""Reports at one minute of the hour are one routine, as long as no two in a row are further apart."""
_SUMMER_TIME_MIN = 60
_NOISE_MM = 0.005
"""A model's running sum can fall by this much from rounding alone."""
_HOURS_KEPT = 8
"""The rain of single hours seldom goes so long without lessening."""
_OTHER_UNITS = "For inches, set scale = 25.4; for metres, as in ERA5, 1000; for tenths of a mm, 0.1."


def rain_rates(table: Table, summing: Summing, times: Times, lasting: Durations) -> Floats:
    """Each row's, in mm/h. Where no report follows a row, the rain goes on as it fell before."""
    reports, report = np.unique(times, return_inverse=True)
    amounts, hours = (
        group_max(report, table.columns[RAIN], len(reports)),
        group_sum(report, lasting.hours, len(reports)),
    )
    is_rate = _is_rate(table.found[RAIN], lasting.usual_step)
    if summing == "after":
        return np.asarray((amounts if is_rate else amounts / hours)[report].round(_DIGITS))
    steps = np.diff(reports) / HOUR
    is_followed = np.r_[steps <= hours[:-1] + _ROUNDING_H, False]
    periods = np.r_[lasting.usual_step, np.where(is_followed[:-1], steps, lasting.usual_step)]
    minutes = reports.astype("M8[m]").astype(np.int64)
    if summing == "running":
        amounts, periods = _from_hourly_sums(amounts, minutes)
    elif summing == "daily":
        amounts, periods = _from_daily_sums(amounts, minutes)
    before = amounts if is_rate and summing == "before" else amounts / periods
    return np.asarray(np.where(is_followed, np.roll(before, -1), before)[report].round(_DIGITS))


def _from_hourly_sums(sums: Floats, minutes: Ints) -> tuple[Floats, Floats]:
    """The amounts and their periods, of sums that start anew after each routine report."""
    left = (_routine_minutes(sums, minutes) - minutes) % _HOUR_MIN
    carries_on = np.r_[False, np.diff(minutes + left) == 0]
    periods = np.where(carries_on, _steps(minutes), _HOUR_MIN - left) / _HOUR_MIN
    return _increments(sums, carries_on), periods


def _from_daily_sums(sums: Floats, minutes: Ints) -> tuple[Floats, Floats]:
    """The same for sums that start anew each day: where they fall, and on other days at the same time.

    Without any fall, that is after midnight.
    """
    has_fallen = np.r_[False, np.diff(sums) < -_NOISE_MM]
    closing = _from_nearest(np.where(np.roll(has_fallen, -1), minutes % _DAY_MIN, np.nan), 0)
    so_far = (minutes - closing - 1) % _DAY_MIN + 1
    falls = np.r_[-np.inf, minutes[has_fallen], np.inf]
    after = falls.searchsorted(minutes)
    is_near_fall = np.minimum(falls[after] - minutes, minutes - falls[after - 1]) <= _SUMMER_TIME_MIN
    carries_on = ~has_fallen & (is_near_fall | (so_far > _steps(minutes))) & (minutes > minutes[0])
    periods = np.where(carries_on, _steps(minutes), np.minimum(so_far, _steps(minutes))) / _HOUR_MIN
    return _increments(sums, carries_on), periods


def _steps(minutes: Ints) -> Floats:
    """The minutes since the report before. The first has none before it."""
    return np.maximum(np.diff(minutes, prepend=-np.inf), 1)


def _increments(sums: Floats, carries_on: Bools) -> Floats:
    sums = pd.Series(sums).groupby((~carries_on).cumsum()).cummax().to_numpy()
    return np.asarray(sums - carries_on * np.roll(sums, 1))


def _routine_minutes(sums: Floats, minutes: Ints) -> Ints:
    """For each report, the minute of the hour at which its station then made the routine report.

    Reports that recur at one minute are a series. Where series overlap, the routine is the longest; of several, the
    one after which the sum falls most often.
    """
    minute, weight = minutes % _HOUR_MIN, 1.0 + np.r_[np.diff(sums) < 0, False]
    order = np.argsort(minute, kind="stable")
    starts = np.flatnonzero(np.r_[True, (np.diff(minute[order]) != 0) | (np.diff(minutes[order]) > _ROUTINE_GAP_MIN)])
    firsts, lasts = order[starts], order[np.r_[starts[1:], len(order)] - 1]
    routine = np.full(len(minutes), np.nan)
    for series in np.argsort(-np.add.reduceat(weight[order], starts), kind="stable").tolist():
        span = routine[firsts[series] : lasts[series] + 1]
        if len(span) > 1 and np.isnan(span).mean() > 0.5:
            span[np.isnan(span)] = minute[firsts[series]]
    return _from_nearest(routine, int(np.bincount(minute, weight).argmax()))


def _from_nearest(values: Floats, otherwise: int) -> Ints:
    """NaN takes the next value, or else the last."""
    return np.asarray(pd.Series(values).bfill().ffill().fillna(otherwise), np.intp)


def summed_by_day(table: Table, times: Times, lasting: Durations) -> str | None:
    """A sentence, if the rain grows or stays for hours on end, and falls at just one time of day or its summer time."""
    minutes = times[lasting.order].astype("M8[m]").astype(np.int64)
    by_hour = pd.Series(table.columns[RAIN][lasting.order]).groupby((minutes - 1) // _HOUR_MIN).last()
    changes, rain = np.diff(by_hour.to_numpy()), table.found[RAIN]
    falls = changes < -_NOISE_MM
    is_kept = ~falls & (by_hour.to_numpy()[:-1] > 0)
    lasts = np.bincount((~is_kept).cumsum(), is_kept, 1).max() >= _HOURS_KEPT and (changes[is_kept] > 0).any()
    if not (lasts and lasting.usual_step <= 1 + _HOURLY and 0 < len(set(by_hour.index[:-1][falls] % 24)) <= 2):
        return None
    mend = f"If it is the day's sum so far, set {rain.entry(sum='daily')}."
    return f"{shown(rain.heading)} grows through the day, and falls once a day. {mend}"


def _is_rate(rain: Found, step_h: float) -> bool:
    """Whether its unit has a period in it already, as mm/10min has; or its scale is just a unit over the step."""
    return (rain.unit is not None and not rain.unit.is_rain_depth) or _scale_holds_step(rain, step_h)


def _scale_holds_step(rain: Found, step_h: float) -> bool:
    """Released specs give 6 for rows of ten minutes, to make a rate of each amount."""
    unit = rain.column.unit
    return rain.source.states_scale and not is_factor(rain.scale, unit) and is_factor(rain.scale * step_h, unit)


def rain_notes(table: Table, summing: Summing | None, times: Times, lasting: Durations | None) -> list[str]:
    """On what was assumed of a column's unit and period."""
    rain, notes, step = table.found[RAIN], [], 1.0 if lasting is None else lasting.usual_step
    subject = f"{table.place}: {shown(rain.heading)}"
    if lasting and summing in (None, "before", "after") and (doubt := summed_by_day(table, times, lasting)):
        notes.append(f"{table.place}: {doubt}")
    if summing in ("before", "after") and _scale_holds_step(rain, step):
        notes.append(
            f"{subject} has a scale that makes a rate of rows {step:.4g} h apart, so sum only moves it in time."
        )
    if summing is None and lasting is not None and not _is_rate(rain, step):
        is_hourly = abs(step - 1) <= _HOURLY
        taken = f"{subject} was taken as the rain of one hour"
        before = f"If it fell before each row's time, set {rain.entry(sum='before')}."
        if not is_hourly:
            after = f"If it is the rain from each row's time until the next, set {rain.entry(sum='after')}."
            notes.append(f"{taken}, but rows are {step:.4g} h apart. {after} {before}")
        elif not (rain.source.states_scale and rain.scale == 1):
            notes.append(f"{taken}. {before}")
    if rain.unit is None and not rain.source.states_scale:
        notes.append(f"{subject} names no unit, and was read as mm. {_OTHER_UNITS}")
    return notes
