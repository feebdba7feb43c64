"""What a topology found out about lines of sight, for the result and its map."""

from dataclasses import dataclass

from qnetfw.model.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Relief:
    """A surface's heights on a coarse grid of the sites' coordinates, by row and column. NaN where unknown."""

    east: Floats
    north: Floats
    height_m: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Sight:
    """Each link's clearance; and what a map should show.

    `outlines` holds the footprints' closed rings in the sites' coordinates, with a row of NaN after each.
    Outer rings run anticlockwise, and holes clockwise.
    """

    clearance_m: Floats
    outlines: Floats | None = None
    relief: Relief | None = None
