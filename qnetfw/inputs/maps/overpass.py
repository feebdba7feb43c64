"""The areas in OpenStreetMap's own JSON, as Overpass gives it. GDAL has no driver for that."""

from typing import Any

import numpy as np

from qnetfw.geography.frames import WGS84
from qnetfw.inputs.content import Content
from qnetfw.inputs.maps.layer import Layer, features_of

Element = dict[str, Any]
Line = list[tuple[float, float]]

_LEAST_RING = 4


def overpass_areas(content: Content, document: Any) -> Layer | None:
    """The tagged nodes, closed ways and multipolygons of a parsed document, if it is Overpass's and has an area.

    One with only nodes or centres is a plain table.
    """
    match document:
        case {"elements": [{"type": "node" | "way" | "relation"}, *_] as elements}:
            if not any(isinstance(each, dict) and {"nodes", "geometry", "members"} & each.keys() for each in elements):
                return None
        case _:
            return None
    try:
        if any("center" in each for each in elements):
            return None
        return _layer(elements)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise content.error('lacks the positions of some ways. End its query with "out geom;".') from None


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
    if not shapely.area(shapes[~shapely.is_missing(shapes)]).any():
        return None
    return Layer(features_of(shapes, ({"id": each["id"], **each["tags"]} for each in tagged)), WGS84)
