"""What a map format's reader gives: features in GeoJSON's shape."""

from dataclasses import dataclass
from typing import Any

from qnetfw.inputs.formats.sheet import HeightZero

Feature = dict[str, Any]

SHARE_OF_HEIGHT = object()
"""The key under which a polygon may be lower than the rest of its building. No file can spell it."""


@dataclass(frozen=True, eq=False)
class Layer:
    """Features with a `geometry`, `properties` and perhaps an `id`. Without a `crs`, their system is unknown."""

    features: list[Feature]
    crs: str | None
    height_zero: HeightZero = "the sea"
    """What a point's third coordinate is measured from."""
    crs_is_assumed: bool = False
    """The format has a usual system, and the file does not say that it keeps to it."""


def properties_of(feature: Any) -> dict[str, Any]:
    """A feature's properties, if it has any."""
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return properties if isinstance(properties, dict) else {}
