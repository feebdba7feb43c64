"""Polygons as people draw them, made valid; and the point at which one stands."""

import numpy as np

from qnetfw.model.arrays import Floats, Ints, Texts

_NEAR_DATE_LINE_DEG = 170


def valid_parts(polygons: Texts) -> tuple[Texts, Ints]:
    """Valid polygons that have an area, and which of the given ones each is, or is a part of."""
    import shapely

    polygons = polygons.copy()
    invalid = ~shapely.is_valid(polygons)
    mended = shapely.make_valid(polygons[invalid], method="structure", keep_collapsed=False)
    # That leaves nothing of a polygon whose hole comes first.
    polygons[invalid] = np.where(shapely.is_empty(mended), shapely.make_valid(polygons[invalid]), mended)
    groups, group_of = shapely.get_parts(polygons, return_index=True)
    parts, part_of = shapely.get_parts(groups, return_index=True)
    solid = shapely.area(parts) > 0
    return parts[solid], group_of[part_of][solid]


def inner_points(polygons: Texts, owner: Ints) -> tuple[Ints, Floats]:
    """The owners of these polygons, and for each a point inside its largest."""
    import shapely

    west, south, east, north = shapely.bounds(polygons).T
    in_degrees = (west >= -180) & (east <= 180) & (south >= -90) & (north <= 90)
    wraps = in_degrees & (west < -_NEAR_DATE_LINE_DEG) & (east > _NEAR_DATE_LINE_DEG)
    polygons = polygons.copy()
    polygons[wraps] = shapely.transform(polygons[wraps], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    finite = np.flatnonzero(np.isfinite(west + south + east + north))
    parts, whole = valid_parts(polygons[finite])
    by_size = np.argsort(-shapely.area(parts), kind="stable")
    owners, first = np.unique(owner[finite[whole[by_size]]], return_index=True)
    largest = by_size[first]
    points = shapely.get_coordinates(shapely.point_on_surface(parts[largest]))
    points[wraps[finite[whole[largest]]] & (points[:, 0] > 180), 0] -= 360
    return owners, points
