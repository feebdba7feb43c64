"""The sun's position, by the Astronomical Almanac's approximate formulas: within 0.02° from 1900 to 2100."""

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Floats

_EPOCH = np.datetime64("2000-01-01T12:00")


def sun_elevation_deg(times: NDArray[np.datetime64], latitude: float, longitude: float) -> Floats:
    """Of the sun's centre above the geometric horizon, so without refraction. The times are in UTC."""
    days = (times.astype("M8[s]") - _EPOCH) / np.timedelta64(1, "D")
    anomaly = np.radians(357.529 + 0.98560028 * days)
    along_ecliptic = np.radians(280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 0.00000036 * days)
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(along_ecliptic), np.cos(along_ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(along_ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - right_ascension
    north = np.radians(latitude)
    sine = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.degrees(np.arcsin(sine.clip(-1, 1))))
