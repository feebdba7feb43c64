"""The areas in OpenStreetMap's own JSON, as Overpass gives it. GDAL has no driver for that."""

from typing import Any

import numpy as np

from qnetfw.geography.frames import WGS84
from qnetfw.inputs.content import Content
from qnetfw.inputs.maps.layer import ZERO, Layer, features_of

Element = dict[str, Any]
Line = list[tuple[float, float]]

_LEAST_RING = 4


def overpass_areas(content: Content, document: Any) -> Layer | None:
    """The tagged nodes, closed ways and multipolygons of a parsed document, if it is Overpass's and has an area.

    One with only nodes or centres is a plain table.
    """
    if not (elements := overpass_elements(document)):
        return None
    if not any(
        "geometry" in each or ({"nodes", "members"} & each.keys() and "center" not in each) for each in elements
    ):
        return None
    try:
        return _layer(elements)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise content.error('lacks the positions of some ways. End its query with "out geom;".') from None


def overpass_elements(document: Any) -> list[Element]:
    """The nodes, ways and relations of a parsed document, if it is Overpass's."""
    elements = document.get("elements") if isinstance(document, dict) else None
    is_list = isinstance(elements, list) and all(isinstance(each, dict) for each in elements)
    return [each for each in elements or () if each.get("type") in ("node", "way", "relation")] if is_list else []


def _layer(elements: list[Element]) -> Layer | None:
    import shapely

    by_id = {(each["type"], each["id"]): each for each in elements}

    def line(way: Element) -> Line:
        way = way if "geometry" in way else by_id["way", way.get("ref", way.get("id"))]
        points = way.get("geometry") or [by_id["node", node] for node in way["nodes"]]
        return [(point["lon"], point["lat"]) for point in points]

    def shape(element: Element) -> Any:
        if element["type"] == "node":
            return shapely.Point(element["lon"], element["lat"])
        if element["type"] == "way":
            ring = line(element)
            return shapely.Polygon(ring) if len(ring) >= _LEAST_RING and ring[0] == ring[-1] else None
        if element["tags"].get("type") != "multipolygon":
            return None
        ways = [shapely.LineString(line(each)) for each in element["members"] if each["type"] == "way"]
        return shapely.build_area(shapely.union_all(ways))

    tagged = [each for each in elements if each.get("tags")]
    shapes = np.array(list(map(shape, tagged)), object)
    if not (is_area := shapely.area(shapes) > 0).any():
        return None
    is_building = np.array([bool({"building", "building:part"} & each["tags"].keys()) for each in tagged])
    features = features_of(shapes, ({"id": each["id"], **each["tags"]} for each in tagged))
    for number, feature in enumerate(features):
        feature[ZERO] = "the ground"
        if is_building.any() and is_area[number] and not is_building[number]:  # Such as a park.
            feature["properties"]["building"] = "no"
    return Layer(features, WGS84)
