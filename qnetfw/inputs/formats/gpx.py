"""GPX's waypoints."""

from xml.etree.ElementTree import Element

from qnetfw.errors import SpecError
from qnetfw.geography.frames import WGS84
from qnetfw.inputs.formats.content import Content
from qnetfw.inputs.formats.layer import Feature, Layer
from qnetfw.inputs.formats.markup import child_texts, read_markup

_TEXTS = ("name", "cmt", "desc", "sym", "type", "time")


def read_gpx(content: Content) -> Layer:
    """Each waypoint with its texts, its extensions, and its elevation as a third coordinate."""
    features: list[Feature] = []
    for waypoint in read_markup(content).findall("wpt"):
        try:
            features.append(_feature(waypoint))
        except (KeyError, ValueError):
            cause = "a waypoint needs lat and lon, and they and its ele must be numbers"
            raise SpecError(f"{content.place}, feature {len(features) + 1}: {cause}.") from None
    if not features:
        raise content.error("has no waypoints. The points of tracks and routes are no sites.")
    return Layer(features, WGS84)


def _feature(waypoint: Element) -> Feature:
    coordinates = [float(waypoint.attrib["lon"]), float(waypoint.attrib["lat"])]
    if elevation := waypoint.findtext("ele", "").strip():
        coordinates.append(float(elevation))
    extensions = {each.tag: each.text for each in waypoint.findall("extensions/*") if not len(each)}
    properties = extensions | dict(child_texts(waypoint, _TEXTS))
    return {"geometry": {"type": "Point", "coordinates": coordinates}, "properties": properties}
