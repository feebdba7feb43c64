"""A study's availability along its table's rows, period by period."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from qnetfw.reports.studies.availability import hours_of, run_weights, table_axes, time_axes
from qnetfw.reports.text import label

_MOST_PERIODS = 3000
_FEWEST_PERIODS = 3
_CALENDAR = {"By day": "D", "By month": "M", "By year": "Y"}
_SECONDS_PER_HOUR = 3600


@dataclass(frozen=True, eq=False)
class Timeline:
    """The share of each period in which every user is served. `shares` has the `others`, and then the periods."""

    name: str
    axis: str
    starts: NDArray[Any]
    ends: NDArray[Any]
    shares: xr.DataArray
    others: list[str]
    labels: NDArray[Any] | None
    """If the periods count rows, and not time: the label of each one's first row."""
    zone: str
    """That of the times, as a label says it."""

    @property
    def title(self) -> str:
        return self.axis if self.labels is not None else f"{self.axis} ({self.zone})"

    @property
    def names(self) -> list[str]:
        """Of the periods."""
        if self.labels is not None:
            return list(map(label, self.labels))
        if self.name in _CALENDAR:
            return [f"{start} ({self.zone})" for start in self.starts.astype(f"M8[{_CALENDAR[self.name]}]")]
        return [f"{label(start)} ({self.zone})" for start in self.starts]


def timelines(result: xr.Dataset) -> list[Timeline]:
    """From the finest periods that can be drawn to the coarsest. A row counts in the period in which it starts."""
    if not table_axes(result):
        return []
    if not time_axes(result):
        axis = table_axes(result)[0]
        rows = math.ceil(result.sizes[axis] / _MOST_PERIODS)
        starts = np.arange(result.sizes[axis]) // rows * rows
        ends = np.minimum(starts + rows, result.sizes[axis])
        return [_timeline(result, axis, "By row" if rows == 1 else f"By {rows:,} rows", starts, ends)]
    axis = time_axes(result)[0]
    times = result[axis].values.astype("M8[s]")
    lengths = pd.Series(hours_of(result, axis)).groupby(times).transform("sum").to_numpy()
    periods = {"By row": (times, times + (lengths * _SECONDS_PER_HOUR).round().astype("m8[s]"))}
    for name, unit in _CALENDAR.items():
        starts = times.astype(f"M8[{unit}]")
        periods[name] = starts.astype(times.dtype), (starts + 1).astype(times.dtype)
    counts = {name: len(np.unique(starts)) for name, (starts, _) in periods.items()}
    drawn = [name for name in periods if counts[name] <= _MOST_PERIODS]
    drawn = drawn[:1] + [name for name in drawn[1:] if counts[name] >= _FEWEST_PERIODS]
    return [_timeline(result, axis, name, *periods[name]) for name in drawn]


def _timeline(result: xr.Dataset, axis: str, name: str, starts: NDArray[Any], ends: NDArray[Any]) -> Timeline:
    """`starts` and `ends` are those of each row's period."""
    distinct, first, period = np.unique(starts, return_index=True, return_inverse=True)
    weights, pooled = run_weights(result), [*(each for each in table_axes(result) if each != axis), "snapshot"]
    others = [str(each) for each in weights.dims if each not in (axis, *pooled)]

    def summed(values: xr.DataArray) -> NDArray[Any]:
        by_row = values.sum(pooled).transpose(*others, axis).values
        return np.apply_along_axis(lambda row: np.bincount(period, row), -1, by_row)

    whole = summed(weights)
    shares = summed(weights * result["all_served"]) / np.where(whole > 0, whole, np.nan)
    labelled = xr.DataArray(shares, {each: result[each].values for each in others}, (*others, axis))
    labels = None if starts.dtype.kind == "M" else result[axis].values[first]
    zone = result[axis].attrs.get("time_zone", "as in the file")
    return Timeline(name, axis, distinct, ends[first], labelled, others, labels, zone)
