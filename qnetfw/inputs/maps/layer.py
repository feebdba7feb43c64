"""What a map format's reader gives: features in GeoJSON's shape."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from qnetfw.geography.frames import WGS84
from qnetfw.model.arrays import Texts

Feature = dict[Any, Any]

SHARE_OF_HEIGHT = object()
"""The key under which a polygon may be lower than the rest of its building. No file can spell it."""
ZERO = object()
"""Likewise, the key under which a feature says whether its altitudes are above "the sea" or "the ground"."""
ROOF_ALTITUDE = object()
"""And the one for the altitude of a roof that is drawn above the sea."""


@dataclass(frozen=True, eq=False)
class Layer:
    """Features with a `geometry`, `properties` and perhaps an `id`. Without a `crs`, their system is unknown."""

    features: list[Feature]
    crs: str | None
    crs_is_assumed: bool = False
    """The format has a usual system, and the file does not say that it keeps to it."""


def features_of(shapes: Texts, properties: Iterable[dict[str, Any]]) -> list[Feature]:
    """From shapely's geometries, of which some may be None."""
    import shapely

    geometries = [text and json.loads(text) for text in shapely.to_geojson(shapes).tolist()]
    return [{"geometry": shape, "properties": own} for shape, own in zip(geometries, properties, strict=True)]


def properties_of(feature: Any) -> dict[str, Any]:
    """A feature's properties, if it has any."""
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return properties if isinstance(properties, dict) else {}


def geojson_layer(document: Any) -> Layer | None:
    """The features of a parsed JSON document, if it is GeoJSON."""
    match document:
        case {"type": "Feature"}:
            features = [document]
        case {"features": [{"attributes": dict()}, *_]}:  # Esri's JSON, which is read as a list of objects.
            return None
        case {"features": list(features)}:
            pass
        case [{"type": "Feature"}, *_]:
            return Layer(document, WGS84, crs_is_assumed=True)
        case _:
            return None
    crs = _crs_name(document.get("crs"))
    return Layer(features, crs or WGS84, crs_is_assumed=crs is None)


def _crs_name(member: Any) -> str | None:
    match member:
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": int(code)}}:
            return f"EPSG:{code}"
    return json.dumps(member)[:200] if member else None
