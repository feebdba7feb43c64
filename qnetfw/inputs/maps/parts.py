"""Which footprints stand above the ground, and what is left of an outline beside its parts.

This follows OpenStreetMap's Simple 3D Buildings, and Overture's buildings and building parts.
"""

from typing import Any

import numpy as np

from qnetfw.geography.polygons import valid_parts
from qnetfw.inputs.tables.cells import MISSING
from qnetfw.model.arrays import Bools, Ints, Texts, mask_of

_YES = ("yes", "true", "y", "t", "1", "1.0")
_NO = ("no", "false", "n", "f", "0", "0.0", *map(str.casefold, MISSING))
_PART_KEYS = ("building:part", "building_part", "building_p", "building_id")
_UNDERGROUND_KEYS = ("is_underground", "is_undergr", "underground")
_SEAM_M = 0.05
"""A part covers its outline this far beyond its own walls, so that rounding leaves no sliver of that."""
_WITHIN = 0.9
"""So much of a part lies in its own outline. A neighbour's outline may overlap it too."""


def is_part(tags: dict[str, Any]) -> bool:
    """Whether a footprint is a part of a building, with a height of its own."""
    return any(str(tags[key]).casefold() not in _NO for key in _PART_KEYS if key in tags)


def is_no_building(tags: dict[str, Any]) -> bool:
    """Whether it is said to be none, as a park is. A chimney is none either, but has a height."""
    return tags.get("building") == "no" and not is_part(tags)


def is_underground(tags: dict[str, Any]) -> bool:
    """Whether its tags say so. A negative `layer` says only what is above what."""
    is_car_park = tags.get("parking") == "underground" and tags.get("building", "parking") == "parking"
    is_flagged = any(str(tags.get(key)).casefold() in _YES for key in _UNDERGROUND_KEYS)
    return is_flagged or is_car_park or tags.get("location") == "underground"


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
    inside = shapely.area(shapely.intersection(polygons[inner], polygons[outer])) >= _WITHIN * shapely.area(
        polygons[inner]
    )
    inner, outer = inner[inside], outer[inside]
    for each, whole in zip(inner[has_height[inner]].tolist(), outer[has_height[inner]].tolist(), strict=True):
        left[whole] = left[whole].difference(polygons[each].buffer(_SEAM_M, join_style="mitre"))
    kept = np.flatnonzero(has_height | ~mask_of(inner, len(polygons)))
    pieces, source = valid_parts(left[kept])
    return pieces, kept[source]
