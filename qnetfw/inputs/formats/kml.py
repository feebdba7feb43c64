"""KML's placemarks."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from qnetfw.errors import SpecError, counted
from qnetfw.geography.frames import WGS84
from qnetfw.inputs.formats.content import Content
from qnetfw.inputs.formats.layer import SHARE_OF_HEIGHT, Feature, Layer
from qnetfw.inputs.formats.markup import child_texts, read_markup

_ABOVE_SEA, _ABOVE_GROUND = "absolute", "relativeToGround"
"""In any other altitude mode, a point's third coordinate means nothing."""
_PADDED_COMMA = re.compile(r"\s*,\s*")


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
    modes = {_mode(geometry) for tag in ("Point", "Polygon") for geometry in root.iter(tag)}
    if modes >= {_ABOVE_SEA, _ABOVE_GROUND}:
        content.notes.append(f"{content.place}: some heights are above the sea, and others above the ground.")
    return Layer(features, WGS84, "the sea" if _ABOVE_SEA in modes else "the ground")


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
    parts = [_point(point) for point in placemark.iter("Point")]
    polygons = list(placemark.iter("Polygon"))
    shapes, roofs = list(map(_polygon, polygons)), list(map(_roof_height, polygons))
    if any(roofs) and not any(key.casefold().startswith("height") for key in given):
        properties["height_m"] = max(roofs)
        for shape, roof in zip(shapes, roofs, strict=True):
            shape[SHARE_OF_HEIGHT] = roof / max(roofs) if roof > 0 else 1.0
    parts += shapes
    geometry = parts[0] if len(parts) == 1 else {"type": "GeometryCollection", "geometries": parts}
    return {"geometry": geometry, "properties": properties | given}


def _point(point: Element) -> dict[str, Any]:
    (coordinates,) = _coordinates(point)
    has_height = _mode(point) in (_ABOVE_SEA, _ABOVE_GROUND)
    return {"type": "Point", "coordinates": coordinates if has_height else coordinates[:2]}


def _polygon(polygon: Element) -> dict[Any, Any]:
    rings = [*polygon.findall("outerBoundaryIs/LinearRing"), *polygon.findall("innerBoundaryIs/LinearRing")]
    return {"type": "Polygon", "coordinates": [_coordinates(ring) for ring in rings]}


def _roof_height(polygon: Element) -> float:
    """A building is drawn as polygons that are raised above the ground."""
    rings = polygon.iter("LinearRing") if _mode(polygon) == _ABOVE_GROUND else ()
    corners = [corner for ring in rings for corner in _coordinates(ring)]
    return max((corner[2] for corner in corners if len(corner) > 2), default=0.0)


def _mode(geometry: Element) -> str:
    return geometry.findtext("altitudeMode", "").strip()


def _coordinates(geometry: Element) -> list[list[float]]:
    tuples = _PADDED_COMMA.sub(",", " ".join(geometry.findtext("coordinates", "").split())).split()
    points = [[float(number) for number in each.rstrip(",").split(",")] for each in tuples]
    if any(len(point) not in (2, 3) for point in points):
        raise ValueError("not a position")
    return points
