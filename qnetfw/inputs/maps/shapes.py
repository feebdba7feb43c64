"""The polygons of a map's layer, with their features' tags."""

import contextlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.maps.layer import SHARE_OF_HEIGHT, ZERO, Feature, Layer, properties_of
from qnetfw.model.arrays import Floats, Ints, Texts

_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*+)"=>"((?:[^"\\]|\\.)*+)"')
_LEAST_CORNERS = 3


@dataclass(frozen=True, eq=False)
class Solid:
    """A feature's third coordinates: the lowest, and the highest of each polygon."""

    bottom: float
    tops: list[float]
    has_walls: bool
    """Whether a corner stands straight above the next. If none does, they may be the ground's, or a roof's."""

    @property
    def height(self) -> float:
        return max(self.tops) - self.bottom


@dataclass(frozen=True, eq=False)
class Shapes:
    """`corners` belong to rings, rings to polygons and polygons to `features`. A polygon's first ring is its outline.

    `others` counts the features without a polygon. `solids` has the features whose corners have a third coordinate.
    """

    corners: Floats
    ring_of_corner: Ints
    polygon_of_ring: Ints
    feature_of_polygon: Ints
    share_of_height: Floats
    features: list[Feature]
    others: int
    solids: dict[int, Solid]

    def polygons(self, corners: Floats) -> Texts:
        """Shapely polygons, with these points for the corners."""
        import shapely

        if not len(corners):
            return np.empty(0, object)
        rings = shapely.linearrings(corners, indices=self.ring_of_corner)
        return np.asarray(shapely.polygons(rings, indices=self.polygon_of_ring))


def read_shapes(layer: Layer, place: str) -> Shapes:
    """Every polygon, also those inside multipolygons and collections."""
    features = layer.features
    rings: list[Floats] = []
    polygon_of_ring: list[int] = []
    feature_of_polygon: list[int] = []
    shares: list[float] = []
    solids: dict[int, Solid] = {}
    corners = 0
    for number, feature in enumerate(features):
        try:
            drawn = [(list(map(_ring, own)), share, own) for own, share in _polygons(feature["geometry"], 0)]
            polygons = [each for each in drawn if each[0] and len(each[0][0]) >= _LEAST_CORNERS]
            if ZERO not in feature and (solid := _solid([own[0] for *_, own in polygons])):
                solids[number] = solid
        except (KeyError, TypeError, ValueError, OverflowError):
            mend = "Its rings must be lists of [x, y] in finite numbers. Mend or remove it."
            raise SpecError(f"{place}, feature {number + 1}: has no geometry that can be read. {mend}") from None
        for polygon, share, _ in polygons:
            whole = [ring for ring in polygon if len(ring) >= _LEAST_CORNERS]
            rings += whole
            corners += sum(map(len, whole))
            polygon_of_ring += [len(feature_of_polygon)] * len(whole)
            feature_of_polygon.append(number)
            shares.append(share)
        _check_size(len(feature_of_polygon), corners, place)
    return Shapes(
        np.concatenate([np.empty((0, 2)), *rings]),
        np.repeat(np.arange(len(rings)), [len(ring) for ring in rings]),
        np.array(polygon_of_ring, np.intp),
        np.array(feature_of_polygon, np.intp),
        np.array(shares, float),
        features,
        len(features) - len(set(feature_of_polygon)),
        solids,
    )


def _polygons(geometry: Any, depth: int) -> Iterator[tuple[Any, float]]:
    """The rings of each, and its share of the feature's height."""
    if geometry is None:
        return
    if depth > limits.MAX_NESTING:
        raise ValueError("collections nest too deeply")
    if geometry["type"] == "Polygon":
        yield geometry["coordinates"], geometry.get(SHARE_OF_HEIGHT, 1.0)
    elif geometry["type"] == "MultiPolygon":
        yield from ((rings, 1.0) for rings in geometry["coordinates"])
    elif geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, depth + 1)


def _ring(points: Any) -> Floats:
    ring = np.array([point[:2] for point in points]).reshape(len(points), 2)
    if len(ring) and (ring.dtype.kind not in "if" or not np.isfinite(ring).all()):
        raise ValueError("not numbers")
    return ring.astype(float)


def _solid(outlines: list[Any]) -> Solid | None:
    """None unless every corner has a third coordinate, and some are not 0."""
    if not outlines or any(len(point) < 3 or type(point[2]) not in (int, float) for ring in outlines for point in ring):
        return None
    levels = [[float(point[2]) for point in ring] for ring in outlines]
    if not any(map(any, levels)) or not math.isfinite(sum(map(sum, levels))):
        return None
    has_walls = any(low[:2] == high[:2] and low[2] != high[2] for ring in outlines for low, high in pairwise(ring))
    return Solid(min(map(min, levels)), list(map(max, levels)), has_walls)


def _check_size(polygons: int, corners: int, place: str) -> None:
    for count, most, noun in (
        (polygons, limits.MAX_FOOTPRINTS, "footprints"),
        (corners, limits.MAX_VERTICES, "vertices"),
    ):
        if count > most:
            raise SpecError(f"{place}: has more {noun} than the limit of {most:,}. Cut it down to the sites' area.")


def tags(feature: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties by their names in lower case, with those that are nested in one of them.

    Its own properties come first, and then those under a name such as `tags`. A roof's are not the building's.
    """
    properties = properties_of(feature)
    nests = sorted((key for key in properties if "roof" not in key.casefold()), key=lambda key: "tag" in key.casefold())
    layers = [{"id": feature.get("id")}, *(_nested(properties[key]) for key in nests), properties]
    return {key.casefold(): value for layer in layers for key, value in layer.items() if value not in (None, "")}


def _nested(value: Any) -> dict[str, Any]:
    """OpenStreetMap's tags come as an object, as its JSON in a text, or as "key"=>"value" pairs."""
    if isinstance(value, str) and value.startswith("{"):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.loads(value)
    if isinstance(value, str) and value.startswith('"') and '"=>"' in value:
        return dict(_HSTORE_PAIR.findall(value))
    return value if isinstance(value, dict) else {}
