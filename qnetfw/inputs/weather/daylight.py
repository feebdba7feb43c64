"""When in a record the sun is up."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.weather.durations import HOUR
from qnetfw.inputs.weather.labels import Labels
from qnetfw.inputs.weather.options import FileAxis, Place
from qnetfw.model.arrays import Bools, Ints, group_sum
from qnetfw.model.network import Network
from qnetfw.physics.sun import sun_elevation_deg

Locate = Callable[[], Place | None]
"""Gives the network's place, if it has one. It is called only where daylight needs that."""
_LONGEST_WHOLE_H = 1.5
"""A row that lasts longer is judged hour by hour."""


@dataclass(frozen=True, eq=False)
class Spans:
    """A record's rows, cut where the sun rises or sets. Each span has its `row`, and a time and a duration."""

    row: Ints
    sunlit: Bools
    labels: Labels

    @classmethod
    def whole(cls, labels: Labels) -> "Spans":
        """For a record that does not tell day from night."""
        return cls(np.arange(len(labels.values)), np.zeros(len(labels.values), np.bool_), labels)


def mean_place(network: Network) -> Place | None:
    """Of the sites that have a latitude and a longitude."""
    given = [each for each in (network.station_positions, network.user_positions) if each is not None]
    degrees = [np.c_[each.latitude, each.longitude] for each in given if each.latitude is not None]
    points = np.concatenate([np.empty((0, 2)), *degrees])
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return None
    eastward = np.exp(1j * np.radians(points[:, 1])).mean()  # A plain mean fails across the antimeridian.
    return Place(latitude=float(points[:, 0].mean()), longitude=float(np.angle(eastward, deg=True)))


def day_and_night(key: str, axis: FileAxis, labels: Labels, locate: Locate) -> Spans:
    """An hour is sunlit if the sun's centre is above the horizon at its start. The table is at `key` in the spec."""
    place, lasting = _place(key, axis, labels, locate), labels.durations
    assert lasting is not None
    _, moment, sharing = np.unique(labels.values, return_inverse=True, return_counts=True)
    whole_h = lasting.hours * sharing[moment]
    steps = np.where(whole_h > _LONGEST_WHOLE_H, whole_h.round(), 1).astype(np.intp)
    if steps.sum() > limits.MAX_LINES:
        raise SpecError(f"{key}.daylight: the record lasts {steps.sum():,} hours; the limit is {limits.MAX_LINES:,}.")
    row = np.repeat(np.arange(len(steps)), steps)
    hour = np.arange(len(row)) - (steps.cumsum() - steps)[row]
    times = labels.values[row] + hour * HOUR
    sunlit = sun_elevation_deg(times, place.latitude, place.longitude) > 0
    if len(row) == len(steps):
        return Spans(row, sunlit, labels)
    starts = (hour == 0) | np.r_[True, sunlit[1:] != sunlit[:-1]]
    hours = group_sum(starts.cumsum() - 1, (lasting.hours / steps)[row], int(starts.sum()))
    order = np.argsort(np.argsort(lasting.order)[row[starts]], kind="stable")
    cut = replace(labels, values=times[starts], durations=replace(lasting, hours=hours, order=order))
    return Spans(row[starts], sunlit[starts], cut)


def _place(key: str, axis: FileAxis, labels: Labels, locate: Locate) -> Place:
    """Where to look for the sun, or a `SpecError` with all that its position still needs."""
    problems = []
    if labels.durations is None:
        mend = f"Set {key}.label to their column" if axis.label is None else f"Set {key}.time_format to read its label"
        problems.append(f"{key}.daylight: needs each row's time. {mend}.")
    elif "time_zone" not in labels.attrs:
        problems.append(
            f"{key}.daylight: the times of {axis.file} have no zone, so the sun's position is unknown. Add "
            f'{key}.time_zone, such as "UTC", "UTC-05:00" or "Europe/Helsinki".'
        )
    if (place := axis.place or locate()) is None:
        problems.append(
            f"{key}.daylight: the sites have no latitude and longitude, so the sun's position is unknown. Add "
            f"{key}.place = {{ latitude = ..., longitude = ... }}, or give the tables of sites a crs."
        )
    if problems or place is None:
        raise SpecError(problems)
    return place
