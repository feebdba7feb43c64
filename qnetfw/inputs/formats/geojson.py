"""GeoJSON."""

import json
from typing import Any

from qnetfw.geography.frames import WGS84
from qnetfw.inputs.formats.layer import Layer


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
