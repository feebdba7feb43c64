"""What a map shows of a landscape, in the sites' own coordinates."""

import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.model.sight import Relief
from qnetfw.topologies.landscape import Landscape

_MARGIN, _LEAST_MARGIN_M = 0.1, 50.0
_RELIEF_POINTS = 400


def outlines(landscape: Landscape) -> Floats | None:
    """The rings of the footprints around the sites."""
    if landscape.buildings is None:
        return None
    import shapely

    sites = np.r_[landscape.stations, landscape.users][:, :2]
    margin = max(_MARGIN * np.ptp(sites, axis=0).max(), _LEAST_MARGIN_M)
    polygons = landscape.buildings.polygons
    shown = polygons[
        shapely.intersects(polygons, shapely.box(*sites.min(axis=0) - margin, *sites.max(axis=0) + margin))
    ]
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.orient_polygons(shown)), return_index=True)
    ends = np.flatnonzero(np.diff(ring, append=-1)) + 1
    return np.insert(landscape.frame.give(corners), ends, np.nan, axis=0)


def relief(landscape: Landscape) -> Relief | None:
    """The surface in the box around the sites, if that has an area."""
    frame, surface = landscape.frame, landscape.surface
    sites = frame.give(np.r_[landscape.stations, landscape.users][:, :2])
    if surface is None or not np.ptp(sites, axis=0).all():
        return None
    east, north = np.linspace(sites.min(axis=0), sites.max(axis=0), _RELIEF_POINTS).T
    points = frame.take(np.column_stack([each.ravel() for each in np.meshgrid(east, north)]))
    height = surface.heights(points)
    height[np.isinf(height)] = np.nan
    return Relief(east=east, north=north, height_m=height.reshape(len(north), len(east)))
