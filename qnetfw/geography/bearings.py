"""Where a telescope points to see another."""

from dataclasses import dataclass

import numpy as np

from qnetfw.geography.distances import earth_centred
from qnetfw.model.arrays import Floats
from qnetfw.model.network import Positions

_SAME_PLACE_M = 1e-6


@dataclass(frozen=True, eq=False)
class Bearings:
    """In degrees: clockwise from true north or from +y, and up from the level. NaN where there is no direction."""

    azimuth: Floats
    elevation: Floats


def bearings(origins: Positions, targets: Positions) -> Bearings:
    """From each origin to its target, on a plane or on the WGS84 ellipsoid. A missing height is 0."""
    east, north, up = _on_a_plane(origins, targets) if origins.latitude is None else _on_the_earth(origins, targets)
    level = np.hypot(east, north)
    azimuth = (np.degrees(np.arctan2(east, north)).round(9) + 0.0) % 360
    elevation = np.degrees(np.arctan2(up, level))
    return Bearings(
        np.where(level > _SAME_PLACE_M, azimuth, np.nan),
        np.where(np.hypot(level, up) > _SAME_PLACE_M, elevation, np.nan),
    )


def _heights(sites: Positions) -> Floats | float:
    return 0.0 if sites.height_m is None else sites.height_m


def _on_a_plane(origins: Positions, targets: Positions) -> tuple[Floats, Floats, Floats]:
    east = np.asarray(targets.x_m) - np.asarray(origins.x_m)
    north = np.asarray(targets.y_m) - np.asarray(origins.y_m)
    return east, north, np.zeros_like(east) + _heights(targets) - _heights(origins)


def _on_the_earth(origins: Positions, targets: Positions) -> tuple[Floats, Floats, Floats]:
    x, y, z = (earth_centred(targets, _heights(targets)) - earth_centred(origins, _heights(origins))).T
    latitude, longitude = np.radians(np.asarray(origins.latitude)), np.radians(np.asarray(origins.longitude))
    from_axis = x * np.cos(longitude) + y * np.sin(longitude)
    east = y * np.cos(longitude) - x * np.sin(longitude)
    north = z * np.cos(latitude) - from_axis * np.sin(latitude)
    up = z * np.sin(latitude) + from_axis * np.cos(latitude)
    return east, north, up
