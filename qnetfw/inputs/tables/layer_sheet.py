"""A map's features as rows: their properties, and the point at which each stands."""

import re
from typing import Any

import numpy as np

from qnetfw.errors import SpecError, counted
from qnetfw.geography.frames import WGS84
from qnetfw.geography.polygons import inner_points
from qnetfw.inputs.maps.layer import ZERO, Layer, properties_of
from qnetfw.inputs.maps.shapes import read_shapes
from qnetfw.inputs.tables.sheet import RecordSheet, Sheet, with_dotted_names
from qnetfw.inputs.units import split_heading

_POSITION = re.compile(r"(?i)\W*(lat|latitude|lon|lng|long|longitude|x|y|easting|northing)[\W_]*(m|deg)?\W*")
"""The geometry gives the position; properties often repeat it."""
_HEIGHT = re.compile(r"(?i)\W*(height|altitude|alt)[\W_]*")
_PROBLEMS_SHOWN = 10
THIRD_COORDINATE = "height_m"


class _Inside(list[Any]):
    """The coordinates of a point inside a polygon."""


def layer_sheet(layer: Layer, crs: str | None, place: str) -> Sheet:
    """One row for each feature. A polygon stands at a point inside it, and a line has no position.

    `crs` is the spec's word on the system, which overrules the file's.
    """
    points = _points(layer, place)
    crs = crs or layer.crs
    east, north = ("longitude", "latitude") if crs == WGS84 else ("x", "y")
    keys = {key for each in layer.features for key, value in properties_of(each).items() if value is not None}
    repeated = set(filter(_POSITION.fullmatch, keys)) if any(points) else set()
    heights = set(filter(is_height, keys))
    unused = repeated | set(filter(is_height, {key for each in layer.features for key in properties_of(each)} - keys))
    records = []
    for feature, point in zip(layer.features, points, strict=True):
        record = with_dotted_names({key: value for key, value in properties_of(feature).items() if key not in unused})
        if "id" in feature:
            record.setdefault("feature_id", feature["id"])
        if point:
            record[east], record[north] = point[:2]
        if len(point) > 2 and heights <= {"height_m"}:
            record.setdefault(THIRD_COORDINATE, point[2])
        records.append(record)
    sheet = RecordSheet("", records, "feature")
    sheet.crs = None if crs == WGS84 else crs
    zeros = [each.get(ZERO) for each in layer.features]
    sheet.traits = {
        "above the ground": [number for number, zero in enumerate(zeros, 1) if zero == "the ground"],
        "above the sea": [number for number, zero in enumerate(zeros, 1) if zero == "the sea"],
        "a footprint": [number for number, point in enumerate(points, 1) if isinstance(point, _Inside)],
    }
    if not heights:
        sheet.height_zero = "the ground" if "the ground" in zeros and "the sea" not in zeros else "the sea"
    if heights == {"height_m"} and (filled := _heights_from_points(layer, points)):
        sheet.note = (
            f"{counted(filled, 'feature')} without height_m took the third coordinate, as metres. Check that both "
            "have the same unit and zero."
        )
    return sheet


def line_sheet(layer: Layer) -> Sheet:
    """One row for each feature, with its lines in the column `geometry`."""
    records = []
    for feature in layer.features:
        lines = _lines(feature.get("geometry") if isinstance(feature, dict) else None)
        own_id = {"feature_id": feature["id"]} if isinstance(feature, dict) and "id" in feature else {}
        geometry = {"type": "MultiLineString", "coordinates": lines} if lines else None
        records.append(own_id | with_dotted_names(properties_of(feature)) | {"geometry": geometry})
    sheet = RecordSheet("", records, "feature")
    sheet.crs = None if layer.crs_is_assumed else layer.crs
    return sheet


def _lines(geometry: Any) -> list[Any]:
    match geometry:
        case {"type": "LineString", "coordinates": list(points)}:
            return [points]
        case {"type": "MultiLineString", "coordinates": list(lines)}:
            return lines
        case {"type": "GeometryCollection", "geometries": list(members)}:
            return [line for member in members for line in _lines(member)]
    return []


def _heights_from_points(layer: Layer, points: list[list[Any]]) -> int:
    pairs = zip(layer.features, points, strict=True)
    return sum(len(point) > 2 and "height_m" not in properties_of(feature) for feature, point in pairs)


def is_height(key: str) -> bool:
    """Whether a property gives a site's height."""
    return bool(_HEIGHT.fullmatch(split_heading(key, "m")[0]))


def _points(layer: Layer, place: str) -> list[list[Any]]:
    """Each feature's coordinates; none for one without a point or a polygon."""
    points, problems = [], []
    for number, feature in enumerate(layer.features, 1):
        try:
            points.append(_own_point(feature["geometry"]))
        except (KeyError, TypeError, ValueError) as error:
            cause = error if isinstance(error, ValueError) else "has no geometry that can be read"
            problems.append(f"{place}, feature {number}: {cause}.")
    if problems:
        raise SpecError(problems[:_PROBLEMS_SHOWN])
    if not all(points):
        shapes = read_shapes(layer, place)
        features, inner = inner_points(shapes.polygons(shapes.corners), shapes.feature_of_polygon)
        for feature, point in zip(features.tolist(), np.asarray(inner).tolist(), strict=True):
            points[feature] = points[feature] or _Inside(point)
    return points


def _own_point(geometry: Any) -> list[Any]:
    match geometry:
        case {"type": "Point", "coordinates": [] | None} | None:
            return []
        case {"type": "Point", "coordinates": [_, _, *_] as point}:
            return list(point)
        case {"type": "Point"}:
            raise ValueError("has no Point with 2 or 3 coordinates")
        case {"type": "MultiPoint", "coordinates": list(coordinates)}:
            parts = [{"type": "Point", "coordinates": each} for each in coordinates]
        case {"type": "GeometryCollection", "geometries": list(members)}:
            parts = [each for each in members if each["type"] in ("Point", "MultiPoint")]
        case {"type": str()}:
            return []
        case _:
            raise TypeError
    if len(parts) > 1:
        raise ValueError(f"has {len(parts)} points, and a site has one. Make a feature of each")
    return _own_point(parts[0]) if parts else []
