"""A plan as GeoJSON."""

import json
import math
from pathlib import Path
from typing import Any

import xarray as xr

from qnetfw.reports.exports.features import Feature, Place, map_features
from qnetfw.results.writing import replacing

_ANTIMERIDIAN = 180.0


def write_geojson(result: xr.Dataset, path: Path, all_links: bool) -> None:
    """A point for each site, and a line for each link that the plan uses, or for all."""
    features = [
        {"type": "Feature", "geometry": _geometry(each), "properties": {"kind": each.kind, **each.properties}}
        for each in map_features(result, all_links, "GeoJSON")
    ]
    document = {"type": "FeatureCollection", "features": features}
    with replacing(path) as candidate:
        candidate.write_text(json.dumps(document, ensure_ascii=False, allow_nan=False), encoding="utf-8")


def _geometry(feature: Feature) -> dict[str, Any] | None:
    if not feature.places:
        return None
    if len(feature.places) == 1:
        return {"type": "Point", "coordinates": feature.places[0][:2]}
    lines = _cut_at_antimeridian(*feature.places)
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}


def _cut_at_antimeridian(start: Place, end: Place) -> list[list[tuple[float, float]]]:
    """The short way from start to end, in pieces that do not cross 180°, as RFC 7946 §3.1.9 asks."""
    if abs(end.longitude - start.longitude) <= _ANTIMERIDIAN:
        return [[start[:2], end[:2]]]
    edge = math.copysign(_ANTIMERIDIAN, start.longitude)
    before, after = abs(edge - start.longitude), abs(edge + end.longitude)
    if not before:
        return [[(-edge, start.latitude), end[:2]]]
    if not after:
        return [[start[:2], (edge, end.latitude)]]
    latitude = start.latitude + (end.latitude - start.latitude) * before / (before + after)
    return [[start[:2], (edge, latitude)], [(-edge, latitude), end[:2]]]
