"""How long each row of a record lasts. Airports report more often in fog, so rows are no measure of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qnetfw.inputs.weather.times import Times
from qnetfw.model.arrays import Floats, Ints

HOUR = np.timedelta64(1, "h")
_ROUTINE_H = 1.0
"""Stations report at least this seldom, however many special reports come between."""
_ORDINARY_STEPS = 3
"""A step of more times the median one is no candidate for the usual step."""
_HOLE = 1.5
"""A step of more times the usual one means that a report is missing."""
_RHYTHM_STEPS = 3
"""So many equal steps in a row are a station's rhythm at that time, and no holes."""
_SLOWEST_RHYTHM_H = 6.0
_LONGEST_YEAR_H = 366 * 24
_SAME_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Durations:
    """In hours: each row's, the record's usual step, and the time between its ends that no row covers."""

    hours: Floats
    usual_step: float
    unknown: float
    order: Ints
    """The rows in the order of time."""


def durations(times: Times, left_out: Times | None = None) -> Durations:
    """A row lasts until the next report, even one that was `left_out`; before a hole or the end, one usual step.

    Rows with the same time share it.
    """
    reports = _reports(times, left_out)
    steps = np.diff(reports) / HOUR
    usual = _usual_step(steps)
    rhythms = _rhythms(steps) if usual <= _SLOWEST_RHYTHM_H else np.zeros_like(steps)
    expected = np.where(rhythms > 0, np.maximum(rhythms, min(usual, _ROUTINE_H)), usual)
    lasting = np.r_[np.where(steps > _HOLE * expected, expected, steps), expected[-1] if len(steps) else usual]
    report = reports.searchsorted(times)
    hours = lasting[report] / np.bincount(report)[report]
    span = (reports[report.max()] - reports[report.min()]) / HOUR + lasting[report.max()]
    return Durations(hours, usual, max(0.0, round(float(span - hours.sum()), 6)), np.argsort(times, kind="stable"))


def as_one_year(times: Times) -> Times | None:
    """If the rows are a typical year, whose months come from different years: the times with the seams closed."""
    steps, month = np.diff(times), times.astype("M8[M]")
    months_on = np.diff(month).astype(int)
    seams = (months_on % 12 <= 1) & (abs(months_on) > 1) & (times[1:] - month[1:] < 24 * HOUR)
    seams &= month[1:].astype(int) % 12 > 0  # A real record may lack whole years.
    if not seams.any() or seams.all():
        return None
    steps[seams] = np.median(steps[~seams])
    joined = np.asarray(times[0] + np.r_[np.timedelta64(0), steps.cumsum()])
    return joined if np.ptp(joined) <= _LONGEST_YEAR_H * HOUR else None


def _reports(times: Times, left_out: Times | None) -> Times:
    """Some archives put empty rows every few minutes between the reports. Those end no report."""
    kept = np.unique(times)
    if left_out is None:
        return kept
    both = np.union1d(kept, left_out)
    own_step, joint_step = (_usual_step(np.diff(each) / HOUR) for each in (kept, both))
    are_fillers = len(kept) > 1 and _ORDINARY_STEPS * joint_step <= own_step <= _ROUTINE_H
    return kept if are_fillers else both


def _rhythms(steps: Floats) -> Floats:
    """For each step, the slower of the rhythms just before and just after it; 0 if the record has none."""
    runs = pd.Series(steps).rolling(_RHYTHM_STEPS)
    longest, shortest = runs.max(), runs.min()
    ending = longest.where((longest <= (1 + _SAME_STEP) * shortest) & (longest <= _SLOWEST_RHYTHM_H))
    starting = ending.shift(1 - _RHYTHM_STEPS)
    return np.asarray(np.maximum(ending.ffill().fillna(0), starting.bfill().fillna(0)))


def _usual_step(steps: Floats) -> float:
    """The step that most of the time is spent in, holes aside."""
    if not len(steps):
        return _ROUTINE_H
    longest = max(_ROUTINE_H, _ORDINARY_STEPS * np.quantile(steps, 0.5, method="lower"))
    ordinary = np.sort(steps[steps <= longest])
    spent = np.cumsum(ordinary)
    return float(ordinary[spent.searchsorted(spent[-1] / 2 * (1 + 1e-9))])
