"""In which rows of a record the sun is up."""

from collections.abc import Callable

import numpy as np

from qnetfw.errors import SpecError
from qnetfw.inputs.weather.labels import Labels
from qnetfw.inputs.weather.options import FileAxis, Place
from qnetfw.model.arrays import Bools
from qnetfw.model.network import Network
from qnetfw.physics.sun import sun_elevation_deg

Locate = Callable[[], Place | None]
"""Gives the network's place, if it has one. It is called only where daylight needs that."""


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


def sunlit_rows(key: str, axis: FileAxis, labels: Labels, locate: Locate) -> Bools:
    """Whether the sun's centre is above the horizon at each row's time. `key` is the table's place in the spec."""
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
    return sun_elevation_deg(labels.values, place.latitude, place.longitude) > 0
