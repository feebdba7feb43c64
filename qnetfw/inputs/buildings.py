"""A file of footprints, as valid polygons with heights on the sites' plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.errors import SpecError, counted, shown
from qnetfw.geography.frames import CRS_MEND, WGS84, Frame, named_crs
from qnetfw.geography.polygons import valid_parts
from qnetfw.inputs.files import Files
from qnetfw.inputs.formats.layer import Layer
from qnetfw.inputs.formats.opening import open_file
from qnetfw.inputs.heights import HeightOptions, read_heights
from qnetfw.inputs.shapes import Shapes, read_shapes, tags
from qnetfw.model.arrays import Floats, Ints, Texts

_NEAR_M = 1000.0
"""Footprints that lie further outside the box around the sites are left out."""
_SMALLEST_BUILDING_M = 0.05


class BuildingsFile(HeightOptions):
    """Footprints with heights. Each is a solid prism."""

    file: str
    """Path of a GeoJSON, KML, Shapefile or GeoPackage file, relative to the spec's folder."""
    sheet: str | None = None
    """The layer of a GeoPackage or the file in a ZIP, if there are several."""
    crs: str | None = None
    """The system of its coordinates, such as "EPSG:3067", if the file names none. The default is WGS84."""
    encoding: str | None = None
    """A text encoding other than UTF-8, UTF-16 or Windows-1252."""


@dataclass(frozen=True, eq=False)
class Buildings:
    """Shapely polygons, each with its height and its building's name."""

    polygons: Texts
    height_m: Floats
    names: Texts
    notes: list[str]


def read_buildings(source: BuildingsFile, frame: Frame, sites: Floats, files: Files) -> Buildings:
    """The footprints near the sites, which are given as points on the frame."""
    place = f"topology.buildings ({source.file})"
    opened = open_file(source.file, "topology.buildings", files, source.sheet, source.encoding)
    layer, notes = opened.held, opened.notes
    if not isinstance(layer, Layer):
        raise SpecError(
            f"{place}: holds no map's features. Footprints must be GeoJSON, KML, a Shapefile or a GeoPackage."
        )
    shapes = read_shapes(layer, place)
    if not len(shapes.corners):
        raise SpecError(
            f"{place}: has no polygons among its {counted(shapes.others, 'feature')}. Footprints must be polygons."
        )
    if shapes.others:
        notes.append(
            f"{place}: passed over {counted(shapes.others, 'feature')} without a polygon, such as points and lines."
        )
    corners = frame.take(shapes.corners, _system(shapes, source.crs or _stated_crs(layer), frame, place))
    polygons, polygon = _valid_polygons(shapes, corners, sites)
    if not len(polygons):
        raise SpecError(f"{place}: {_far_away(shapes, frame, sites)}")
    numbers, feature = np.unique(shapes.feature_of_polygon[polygon], return_inverse=True)
    heights = read_heights({number + 1: tags(shapes.features[number]) for number in numbers.tolist()}, source, place)
    height_m = heights.height_m[feature] * shapes.share_of_height[polygon]
    return Buildings(polygons, height_m, np.array(heights.names, object)[feature], notes + heights.notes)


def _stated_crs(layer: Layer) -> str | None:
    return None if layer.crs_is_assumed else layer.crs


def _system(shapes: Shapes, name: str | None, frame: Frame, place: str) -> Any:
    """The system of the file's coordinates. Planar sites share it, so then it need only be in metres."""
    crs = named_crs(name or WGS84)
    if crs is None:
        raise SpecError(f"{place}: its crs, {shown(name)}, is no known system of map coordinates. {CRS_MEND}")
    could_be_degrees = bool((abs(shapes.corners) <= (360, 90)).all())
    if frame.crs is None:
        first_ring = shapes.corners[shapes.ring_of_corner == 0]
        looks_like_degrees = could_be_degrees and np.ptp(first_ring, axis=0).max() < _SMALLEST_BUILDING_M
        if looks_like_degrees or (name and not crs.is_geographic and crs.axis_info[0].unit_conversion_factor != 1):
            unit = "degrees" if looks_like_degrees else crs.axis_info[0].unit_name
            raise SpecError(
                f"{place}: is in {unit}, but the sites have x_m and y_m. Give the sites latitude and longitude, or "
                "export the footprints in the sites' own system."
            )
    elif crs.is_geographic and not could_be_degrees:
        raise SpecError(
            f"{place}: its coordinates, such as {_first_corner(shapes)}, are not longitude and latitude. {CRS_MEND}"
        )
    return crs


def _valid_polygons(shapes: Shapes, corners: Floats, sites: Floats) -> tuple[Texts, Ints]:
    """Those near the sites, and which of the file's each is, or is a part of."""
    import shapely

    finite = np.isfinite(corners[:, 0]) & np.isfinite(corners[:, 1])
    polygons = shapes.polygons(np.where(finite[:, None], corners, 0))
    bounds = shapely.bounds(polygons)
    near = (bounds[:, :2] <= sites.max(axis=0) + _NEAR_M) & (bounds[:, 2:] >= sites.min(axis=0) - _NEAR_M)
    near[shapes.polygon_of_ring[shapes.ring_of_corner[~finite]]] = False
    kept = np.flatnonzero(near.all(axis=1))
    parts, whole = valid_parts(polygons[kept])
    return parts, kept[whole]


def _first_corner(shapes: Shapes) -> str:
    return "[{:.8g}, {:.8g}]".format(*shapes.corners[0])


def _far_away(shapes: Shapes, frame: Frame, sites: Floats) -> str:
    mend = "Planar sites must be in the file's own coordinates."
    if frame.crs is not None:
        mend = "Check that GeoJSON's order, [longitude, latitude], is kept; for another system, set crs."
    return (
        f"no footprint lies within {_NEAR_M / 1e3:g} km of the sites. The first is at {_first_corner(shapes)}, "
        f"and the first site at {frame.spelt(sites[:1])[0]}. {mend}"
    )
