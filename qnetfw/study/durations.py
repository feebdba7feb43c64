"""How long each row of a record lasts. Airports report more often in fog, so rows are no measure of time."""

from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.study.times import Times

_HOUR = np.timedelta64(1, "h")
_ROUTINE_H = 1.0
"""Stations report at least this seldom, however many special reports come between."""
_ORDINARY_STEPS = 3
"""A step of more times the median one is no candidate for the usual step."""
_HOLE = 1.5
"""A step of more times the usual one means that a report is missing."""


@dataclass(frozen=True, eq=False)
class Durations:
    """In hours: each row's, the record's usual step, and the time between its ends that no row covers."""

    hours: Floats
    usual_step: float
    unknown: float


def durations(times: Times, left_out: Times | None = None) -> Durations:
    """A row lasts until the next report, even one that was `left_out`; before a hole or the end, one usual step.

    Rows with the same time share it.
    """
    reports = np.unique(times if left_out is None else np.r_[times, left_out])
    steps = np.diff(reports) / _HOUR
    usual = _usual_step(steps)
    lasting = np.r_[np.where(steps > _HOLE * usual, usual, steps), usual]
    report = reports.searchsorted(times)
    hours = lasting[report] / np.bincount(report)[report]
    span = (reports[report.max()] - reports[report.min()]) / _HOUR + lasting[report.max()]
    return Durations(hours, usual, max(0.0, round(float(span - hours.sum()), 6)))


def _usual_step(steps: Floats) -> float:
    """The step that most of the time is spent in, holes aside."""
    if not len(steps):
        return _ROUTINE_H
    longest = max(_ROUTINE_H, _ORDINARY_STEPS * np.quantile(steps, 0.5, method="lower"))
    ordinary = np.sort(steps[steps <= longest])
    spent = np.cumsum(ordinary)
    return float(ordinary[spent.searchsorted(spent[-1] / 2 * (1 + 1e-9))])
