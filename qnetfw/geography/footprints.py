"""Buildings as prisms, and the walls that beams cross.

Seen from one site, a wall spans an angle, so a sorted list of the site's beams gives those that it can meet.
Walls are taken in widening rings, and beams that are blocked or at their end drop out.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from qnetfw.geography.beams import Beams, Contacts, ranges
from qnetfw.model.arrays import Bools, Floats, Ints, Texts

_FIRST_RING_M, _RING_GROWTH = 150.0, 2.5
_ON_WALL_M = 1e-6
_CIRCLE_MARGIN = 1.001
_GRAZE = 1e-9
"""A beam that misses a corner by this share of a wall touches it."""


class Footprints:
    """Valid polygons with the height of each roof. A footprint includes its outline."""

    def __init__(self, polygons: Texts, top: Floats) -> None:
        self._top, self._tree = top, shapely.STRtree(polygons)
        rings, building = shapely.get_rings(polygons, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        wall = np.flatnonzero(ring[1:] == ring[:-1])
        self._from, self._to, self._building = corners[wall], corners[wall + 1], building[ring[wall]]
        self._first_wall = self._building.searchsorted(np.arange(len(top) + 1))
        bounds = shapely.bounds(polygons)
        self._centre = (bounds[:, :2] + bounds[:, 2:]) / 2
        self._radius = np.hypot(*(bounds[:, 2:] - self._centre).T) * _CIRCLE_MARGIN

    def tops(self, points: Floats) -> tuple[Ints, Floats, Ints]:
        point, building = self._tree.query(shapely.points(points), "dwithin", _ON_WALL_M)
        return point, self._top[building], building

    def crossings(self, beams: Beams, wanted: Bools) -> Iterator[Contacts]:
        from_users = len(beams.users) < len(beams.stations)
        ends = (beams.stations, beams.station), (beams.users, beams.user)
        (centres, centre), (targets, target) = ends[::-1] if from_users else ends
        by_centre = np.argsort(centre, kind="stable")
        for own in np.split(by_centre, np.flatnonzero(np.diff(centre[by_centre])) + 1) if len(centre) else ():
            origin = centres[centre[own[0]], :2]
            for beam, along, wall in self._sweep(origin, own, targets[target[own], :2] - origin, wanted):
                building = self._building[wall]
                yield Contacts(beam, 1 - along if from_users else along, self._top[building], building)

    def _sweep(self, origin: Floats, beam: Ints, way: Floats, wanted: Bools) -> Iterator[tuple[Ints, Floats, Ints]]:
        """The crossings of one site's beams, each of which goes its `way` from the origin."""
        order = np.argsort(np.arctan2(way[:, 1], way[:, 0]))
        beam, way = beam[order], way[order]
        seen, radius = np.zeros(len(self._top), np.bool_), 0.0
        while (going_on := wanted[beam] & (abs(way).max(axis=1) > radius)).any():
            beam, way = beam[going_on], way[going_on]
            radius = max(radius * _RING_GROWTH, _FIRST_RING_M)
            reach = way * np.minimum(radius / abs(way).max(axis=1), 1)[:, None]
            box = shapely.box(*origin + reach.min(axis=0, initial=0), *origin + reach.max(axis=0, initial=0))
            found = self._tree.query(box)
            new = self._in_the_way(found[~seen[found]], origin, way)
            seen[found] = True
            for _, walls in ranges(self._first_wall[new], self._first_wall[new + 1] - self._first_wall[new]):
                for which, along, wall in _meetings(way, self._from[walls] - origin, self._to[walls] - origin):
                    yield beam[which], along, walls[wall]

    def _in_the_way(self, buildings: Ints, origin: Floats, way: Floats) -> Ints:
        """Those whose surrounding circle lies in the direction of some beam."""
        east, north = (self._centre[buildings] - origin).T
        radius, distance = self._radius[buildings], np.hypot(east, north)
        half_width = np.where(distance > radius, np.arcsin(radius / np.maximum(distance, radius)), np.pi)
        angle = np.arctan2(north, east)
        first, last = _between(way, angle - half_width, angle + half_width)
        return buildings[last > first]


def _between(way: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """For each span of angles, the range of the beams in it. They are sorted, and counted over three turns."""
    angle = np.arctan2(way[:, 1], way[:, 0])
    three_turns = np.concatenate([angle - 2 * np.pi, angle, angle + 2 * np.pi])
    return three_turns.searchsorted(low - _GRAZE), three_turns.searchsorted(high + _GRAZE)


def _meetings(way: Floats, start: Floats, end: Floats) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Where beams from the origin, in order of angle, meet walls: the beam, how far along it, and the wall."""
    start_angle = np.arctan2(start[:, 1], start[:, 0])
    turn = np.arctan2(_cross(start, end), start[:, 0] * end[:, 0] + start[:, 1] * end[:, 1])
    first, last = _between(way, start_angle + np.minimum(turn, 0), start_angle + np.maximum(turn, 0))
    side = end - start
    for wall, beam in ranges(first, last - first):
        beam %= len(way)
        direction, corner, edge = way[beam], start[wall], side[wall]
        with np.errstate(divide="ignore", invalid="ignore"):  # A beam along a wall meets the next wall's corner.
            slant = _cross(direction, edge)
            along, on_wall = _cross(corner, edge) / slant, _cross(corner, direction) / slant
        met = (along >= 0) & (along <= 1) & (on_wall >= -_GRAZE) & (on_wall <= 1 + _GRAZE)
        yield beam[met], along[met], wall[met]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
