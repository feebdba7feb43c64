"""Which footprints stand above the ground, and what is left of an outline beside its parts.

This follows OpenStreetMap's Simple 3D Buildings, and Overture's buildings and building parts.
"""

from typing import Any

import numpy as np

from qnetfw.geography.polygons import valid_parts
from qnetfw.model.arrays import Bools, Ints, Texts, mask_of

_NO = ("no", "false", "0", "0.0")
_PART_KEYS = ("building:part", "building_part", "building_p", "building_id")
_UNDERGROUND_KEYS = ("is_underground", "is_undergr", "underground")
_SEAM_M = 0.05
"""A part covers its outline this far beyond its own walls, so that rounding leaves no sliver of that."""


def _says(tags: dict[str, Any], keys: tuple[str, ...]) -> bool:
    return any(str(tags[key]).casefold() not in _NO for key in keys if key in tags)


def is_part(tags: dict[str, Any]) -> bool:
    """Whether a footprint is a part of a building, with a height of its own."""
    return _says(tags, _PART_KEYS)


def is_underground(tags: dict[str, Any]) -> bool:
    """A negative `layer` alone says only that something else is above it."""
    return _says(tags, _UNDERGROUND_KEYS) or "underground" in (tags.get("location"), tags.get("parking"))


def standing(polygons: Texts, part: Bools, has_height: Bools) -> tuple[Texts, Ints]:
    """The polygons that count, and which of the given ones each comes from.

    A part replaces the outline that it lies in, where it covers that. One without a height leaves it to its outline.
    """
    import shapely

    if not part.any():
        return polygons, np.arange(len(polygons))
    parts, outlines, left = np.flatnonzero(part), np.flatnonzero(~part), polygons.copy()
    which, outline = shapely.STRtree(polygons[outlines]).query(shapely.point_on_surface(polygons[parts]), "within")
    inner, outer = parts[which], outlines[outline]
    for each, whole in zip(inner[has_height[inner]].tolist(), outer[has_height[inner]].tolist(), strict=True):
        left[whole] = left[whole].difference(polygons[each].buffer(_SEAM_M, join_style="mitre"))
    kept = np.flatnonzero(has_height | ~mask_of(inner, len(polygons)))
    pieces, source = valid_parts(left[kept])
    return pieces, kept[source]
