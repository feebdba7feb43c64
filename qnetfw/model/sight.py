"""What a topology found out about lines of sight, for the result and its map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qnetfw.model.arrays import Bools, Floats, Ints, Texts

MAST_ADVICE = " A mast of "
"""Starts the last sentence of a blocked user's reason."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Relief:
    """A surface's heights on a coarse grid of the sites' coordinates, by row and column. NaN where unknown."""

    east: Floats
    north: Floats
    height_m: Floats


@dataclass(frozen=True, eq=False)
class Survey:
    """What some links owe to assumed heights. For the other links, it has NaN, no name and False."""

    clearance_m: Floats
    """The least above a building of an assumed height, other than those that the link's ends stand on."""
    building: Texts
    ends_on_one: Bools


@dataclass(frozen=True)
class Mast:
    """One that is `length_m` long puts a user at `height_m`, from where it sees these further `stations`."""

    length_m: float
    height_m: float
    stations: Ints

    def words(self, station_ids: Texts) -> str:
        """A sentence without its end."""
        *first, last = station_ids[self.stations]
        stations = " and ".join(filter(None, [", ".join(first), last]))
        return (
            f"{MAST_ADVICE}{self.length_m:,.1f} m (height_m = {self.height_m:.10g}) would clear the way to {stations}"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Sight:
    """Each link's clearance; and what a map should show.

    `outlines` holds the footprints' closed rings in the sites' coordinates, with a row of NaN after each.
    Outer rings run anticlockwise, and holes clockwise.
    """

    clearance_m: Floats
    outlines: Floats | None = None
    relief: Relief | None = None
    survey: Callable[[Bools], Survey] | None = None
    """Of the chosen links, if any heights are assumed."""
    relink: Callable[[Any, float | None], Any] | None = None
    """Where sight has decided the links: gives a network those that users have with so much more mast, or with None
    all that are in range."""
    masts: Callable[[Ints, int], dict[int, list[Mast]]] | None = None
    """Likewise: for each of some users, up to so many masts that each show it one more station than the last."""
