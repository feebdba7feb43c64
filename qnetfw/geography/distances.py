"""Distances between sites, on a plane or on the WGS84 ellipsoid, and the pairs within a limit."""

from functools import cache
from typing import Any

import numpy as np

from qnetfw.limits import MAX_LINKS, check_link_count
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.network import Positions

GUIDED_DETOUR = 1.4
"""A fibre's length over the distance between its ends: about the median along a city's streets."""
_INDEX_FROM_PAIRS = 20_000
_COUNT_BLOCK = 2048


def distances(stations: Positions, users: Positions, station: Ints, user: Ints) -> Floats:
    """The length of each link: the distance on the ground, combined with the difference in height."""

    def ends(name: str) -> tuple[Floats, Floats]:
        first, second = getattr(stations, name), getattr(users, name)
        return (
            np.zeros(len(station)) if first is None else first[station],
            np.zeros(len(user)) if second is None else second[user],
        )

    if stations.latitude is None:
        length: Floats = np.hypot(np.subtract(*ends("x_m")), np.subtract(*ends("y_m")))
    else:
        (east, to_east), (north, to_north) = ends("longitude"), ends("latitude")
        length = np.array(_ellipsoid().inv(east, north, to_east, to_north)[2], float, ndmin=1)
    if stations.height_m is not None or users.height_m is not None:
        length = np.hypot(length, np.subtract(*ends("height_m")))
    return length


def links_within(stations: Positions, users: Positions, limit_m: float | None, mend: str) -> tuple[Ints, Ints, Floats]:
    """The station, user and length of each pair no farther apart than the limit, in order of station."""
    station_points, user_points = _points(stations), _points(users)
    pairs = len(station_points) * len(user_points)
    if limit_m is None or pairs < _INDEX_FROM_PAIRS:
        check_link_count(pairs, mend)
        codes = np.arange(pairs)
    else:
        codes = _near_pairs(station_points, user_points, limit_m * (1 + 1e-9) + 1e-6, mend)
    station, user = np.divmod(codes, len(user_points))
    length = distances(stations, users, station, user)
    near = slice(None) if limit_m is None else length <= limit_m
    return station[near], user[near], length[near]


def nearest_stations(stations: Positions, users: Positions, user: Ints) -> Ints:
    """For each of these users, the station that is nearest on the ground."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(_points(stations)).query(_points(users)[user])[1], np.intp)


def _near_pairs(stations: Floats, users: Floats, radius_m: float, mend: str) -> Ints:
    from scipy.spatial import KDTree

    user_tree = KDTree(users, balanced_tree=False)
    station_tree = KDTree(stations, balanced_tree=False)
    if len(stations) * len(users) > MAX_LINKS:
        count = 0  # Counted a block of neighbours at a time, to stop as soon as the limit is passed.
        for first in range(0, len(stations), _COUNT_BLOCK):
            block = stations[station_tree.indices[first : first + _COUNT_BLOCK]]
            count += KDTree(block).count_neighbors(user_tree, radius_m)
            check_link_count(count, mend)
    found = station_tree.sparse_distance_matrix(user_tree, radius_m, output_type="ndarray")
    codes: Ints = np.sort(found["i"] * len(users) + found["j"])
    return codes


def _points(positions: Positions) -> Floats:
    """Cartesian points on the ground. Their straight distance never exceeds a link's length."""
    if positions.latitude is None or positions.longitude is None:
        return np.column_stack([np.asarray(positions.x_m), np.asarray(positions.y_m)])
    return earth_centred(positions, 0.0)


def earth_centred(positions: Positions, height_m: Floats | float) -> Floats:
    """Cartesian points of latitudes and longitudes, at heights above the ellipsoid."""
    north, east = np.radians(np.asarray(positions.latitude)), np.radians(np.asarray(positions.longitude))
    ellipsoid = _ellipsoid()
    normal = ellipsoid.a / np.sqrt(1 - ellipsoid.es * np.sin(north) ** 2)
    from_axis = (normal + height_m) * np.cos(north)
    from_equator = (normal * (1 - ellipsoid.es) + height_m) * np.sin(north)
    return np.column_stack([from_axis * np.cos(east), from_axis * np.sin(east), from_equator])


@cache
def _ellipsoid() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")
