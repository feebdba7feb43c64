"""KML's placemarks and GPX's waypoints."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from qnetfw.errors import SpecError, counted
from qnetfw.geography.frames import WGS84
from qnetfw.inputs.content import Content
from qnetfw.inputs.maps.layer import ROOF_ALTITUDE, SHARE_OF_HEIGHT, ZERO, Feature, Layer
from qnetfw.inputs.markup import child_texts, read_markup

_ZEROS = {"absolute": "the sea", "relativeToGround": "the ground", "relativeToSeaFloor": "the ground"}
"""In any other altitude mode, a third coordinate means nothing. On land, the sea floor is the ground."""
_PADDED_COMMA = re.compile(r"\s*,\s*")

_TEXTS = ("name", "cmt", "desc", "sym", "type", "time")


def read_kml(content: Content) -> Layer:
    """Each placemark with its name, its folder's name and its extended data."""
    root = read_markup(content)
    if links := sum(1 for _ in root.iter("NetworkLink")):
        content.notes.append(f"{content.place}: did not follow {counted(links, 'link')} to other files.")
    features: list[Feature] = []
    for folder, placemark in _placemarks(root):
        try:
            features.append(_feature(placemark, folder))
        except ValueError:
            cause = "its coordinates must be numbers, as longitude,latitude or longitude,latitude,altitude"
            raise SpecError(f"{content.place}, feature {len(features) + 1}: {cause}.") from None
    if links and not features:
        mend = "Download those, and name one; or, if they are inside a KMZ, name one by sheet."
        raise content.error(f"only links to other files, which qnetfw does not follow. {mend}")
    return Layer(features, WGS84)


def _placemarks(root: Element) -> Iterator[tuple[str, Element]]:
    """In the file's order, each with the name of the innermost folder that holds it."""
    pending = [("", root)]
    while pending:
        folder, element = pending.pop()
        if element.tag == "Placemark":
            yield folder, element
            continue
        name = element.findtext("name", "").strip() if element.tag == "Folder" else folder
        pending += [(name, child) for child in reversed(element)]


def _feature(placemark: Element, folder: str) -> Feature:
    properties: dict[str, Any] = dict(child_texts(placemark, ("name", "description")))
    if folder:
        properties["folder"] = folder
    given = {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    given |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    if properties.get("name"):
        given = {key: value for key, value in given.items() if key.casefold() != "name"}
    points, polygons = list(placemark.iter("Point")), list(placemark.iter("Polygon"))
    parts, zero = list(map(_point, points)), _zero(points[0]) if points else None
    shapes, roofs = list(map(_polygon, polygons)), list(map(_roof_height, polygons))
    altitude = None
    if any(roofs) and not any(key.casefold().startswith("height") for key in given):
        properties["height_m"], zero = max(roofs), _zero(polygons[roofs.index(max(roofs))])
        altitude = max(roofs) if zero == "the sea" else None
        for shape, roof in zip(shapes, roofs, strict=True):
            shape[SHARE_OF_HEIGHT] = roof / max(roofs) if roof > 0 else 1.0
    parts += shapes
    parts += [_line(line) for line in placemark.iter("LineString")]
    geometry = parts[0] if len(parts) == 1 else {"type": "GeometryCollection", "geometries": parts}
    return {"geometry": geometry, "properties": properties | given, ZERO: zero, ROOF_ALTITUDE: altitude}


def _point(point: Element) -> dict[str, Any]:
    (coordinates,) = _coordinates(point)
    return {"type": "Point", "coordinates": coordinates if _zero(point) else coordinates[:2]}


def _line(line: Element) -> dict[str, Any]:
    return {"type": "LineString", "coordinates": [point[:2] for point in _coordinates(line)]}


def _polygon(polygon: Element) -> dict[Any, Any]:
    rings = [*polygon.findall("outerBoundaryIs/LinearRing"), *polygon.findall("innerBoundaryIs/LinearRing")]
    return {"type": "Polygon", "coordinates": [_coordinates(ring) for ring in rings]}


def _roof_height(polygon: Element) -> float:
    """A building is drawn as polygons that are raised above the ground or the sea."""
    heights = [
        corner[2] + float(ring.findtext("altitudeOffset") or 0)
        for ring in (polygon.iter("LinearRing") if _zero(polygon) else ())
        for corner in _coordinates(ring)
        if len(corner) > 2
    ]
    return max(heights, default=0.0)


def _zero(geometry: Element) -> str | None:
    """gx:altitudeMode has the same local name, and may follow the plain one."""
    modes = [(mode.text or "").strip() for mode in geometry.findall("altitudeMode")]
    return _ZEROS.get(modes[-1]) if modes else None


def _coordinates(geometry: Element) -> list[list[float]]:
    tuples = _PADDED_COMMA.sub(",", " ".join(geometry.findtext("coordinates", "").split())).split()
    points = [[float(number) for number in each.rstrip(",").split(",")] for each in tuples]
    if any(len(point) not in (2, 3) for point in points):
        raise ValueError("not a position")
    return points


def read_gpx(content: Content) -> Layer:
    """Each waypoint with its texts, its extensions, and its elevation as a third coordinate."""
    features: list[Feature] = []
    for waypoint in read_markup(content).findall("wpt"):
        try:
            features.append(_waypoint(waypoint))
        except (KeyError, ValueError):
            cause = "a waypoint needs lat and lon, and they and its ele must be numbers"
            raise SpecError(f"{content.place}, feature {len(features) + 1}: {cause}.") from None
    if not features:
        raise content.error("has no waypoints. The points of tracks and routes are no sites.")
    return Layer(features, WGS84)


def _waypoint(waypoint: Element) -> Feature:
    coordinates = [float(waypoint.attrib["lon"]), float(waypoint.attrib["lat"])]
    if elevation := waypoint.findtext("ele", "").strip():
        coordinates.append(float(elevation))
    extensions = {each.tag: each.text for each in waypoint.findall("extensions/*") if not len(each)}
    properties = extensions | dict(child_texts(waypoint, _TEXTS))
    return {"geometry": {"type": "Point", "coordinates": coordinates}, "properties": properties}
