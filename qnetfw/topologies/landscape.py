"""The buildings and the surface around some sites, and where the sites stand on them."""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.errors import SpecError, counted, listed
from qnetfw.geography.beams import Beams, Obstacles, highest_tops
from qnetfw.geography.frames import Frame, coordinates
from qnetfw.geography.surface import Surface
from qnetfw.inputs.files import Files
from qnetfw.inputs.maps.buildings import Buildings, BuildingsFile, read_buildings
from qnetfw.inputs.maps.rasters import SurfaceFile, read_surface
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.topologies.sites import Sites

ROUNDING_M = 1e-9
"""A beam that misses its clearance by this much keeps it."""
_SAME_ROOF_M = 0.5
_NO_GROUND = (
    "topology.buildings: some roofs are altitudes above the sea, but without a surface the ground is at 0 m. Add "
    "topology.surface, or give every site its altitude."
)


@dataclass(frozen=True, eq=False)
class Landscape:
    """Obstacles on a plane, and the sites on it as rows of x, y and height."""

    frame: Frame
    buildings: Buildings | None
    surface: Surface | None
    obstacles: list[Obstacles]
    stations: Floats
    users: Floats
    clearance_m: float
    """What a beam must keep above the obstacles."""
    notes: list[str]
    height_error_m: Floats | None = None
    """What a beam must keep above each building on top of that, if there is anything."""

    def beams(self, station: Ints, user: Ints) -> Beams:
        """The beams between these ends."""
        return Beams(self.stations, self.users, station, user)

    @property
    def above_roofs(self) -> Floats:
        """How far each station, and then each user, stands above what is beneath it; without a roof, above 0."""
        sites = np.r_[self.stations, self.users]
        top = highest_tops(self.obstacles, sites[:, :2])[0]
        return np.asarray(sites[:, 2] - np.where(top == -np.inf, 0, top))

    def named(self, building: int) -> str:
        """An obstacle, as a message names it."""
        return (
            "the surface"
            if self.buildings is None or building < 0
            else f"the building {self.buildings.names[building]}"
        )


def survey(
    buildings_file: BuildingsFile | None,
    surface_file: SurfaceFile | None,
    ends: tuple[Sites, Sites],
    mast_m: float,
    clearance_m: float,
    files: Files,
) -> Landscape:
    """Read the obstacles, and put each site without a height on a mast. Every site must have a position."""
    given = np.concatenate([coordinates(end.positions) for end in ends if end.positions is not None])
    frame = Frame.around(given) if ends[0].pair == ("latitude", "longitude") else Frame()
    points = frame.take(given)
    buildings = None if buildings_file is None else read_buildings(buildings_file, frame, points, files)
    centres = np.empty((0, 2)) if buildings is None else _centres(buildings)
    surface, obstacles = None, list[Obstacles]()
    notes = [] if buildings is None else list(buildings.notes)
    if surface_file is not None:
        surface, raster_notes = read_surface(
            surface_file, frame, np.r_[points, centres[_under_sites(buildings, points)]], files
        )
        notes += raster_notes
        _check_on_surface(surface, ends, points, f"topology.surface ({surface_file.file})")
        obstacles.append(surface)
    if buildings is not None:
        from qnetfw.geography.footprints import Footprints  # Here, so that other runs need not load shapely.

        ground = 0.0 if surface is None else _ground(surface, buildings, centres, points)
        obstacles.append(Footprints(buildings.polygons, np.where(buildings.on_ground, ground, 0) + buildings.height_m))
        if surface is None and not buildings.on_ground.all():
            notes.append(_NO_GROUND)
    top, building = highest_tops(obstacles, points)
    stated, is_footprint = _stated_heights(ends, surface, points)
    if problems := _flag(
        ends, np.isnan(stated) & (top == np.inf), "is in a building that stands on a cell without data."
    ):
        raise SpecError(problems)
    base = np.where(top == -np.inf, 0, top)
    # A footprint's height is that of its roof, unless it is above a roof that the buildings give.
    on_roof = is_footprint & ((building < 0) | (stated <= top + _SAME_ROOF_M))
    base[on_roof] = np.fmax(base, stated)[on_roof]
    on_mast, masts = np.isnan(stated) | on_roof, np.concatenate([end.table.numbers("mast_m") for end in ends])
    height = np.where(on_mast, base + np.nan_to_num(masts, nan=mast_m), stated)
    for end, unused in zip(ends, np.split(~on_mast & (masts > 0), [len(ends[0].table)]), strict=True):
        if unused.any():
            sites = f"{counted(unused.sum(), 'site')} with a height_m, which is the telescope's own"
            notes.append(f"{end.table.place}: mast_m has no effect on {sites}: {listed(end.ids[unused].tolist(), 5)}.")
    stations, users = np.split(np.column_stack([points, height]), [len(ends[0].table)])
    errors = None
    if buildings is not None and buildings_file is not None and buildings_file.height_error_m:
        errors = np.where(buildings.assumed, buildings_file.height_error_m, 0.0)
    return Landscape(frame, buildings, surface, obstacles, stations, users, clearance_m, notes, errors)


def _stated_heights(ends: tuple[Sites, Sites], surface: Surface | None, points: Floats) -> tuple[Floats, Bools]:
    """From the surface's zero, and NaN for none; and which sites are footprints, whose heights are above the ground."""
    tables = [end.table for end in ends]
    stated = np.concatenate([table.numbers("height_m") for table in tables])
    is_footprint = np.concatenate([table.has("a footprint") for table in tables])
    relative = np.concatenate([table.has("above the ground") for table in tables])
    return stated if surface is None else stated + np.where(relative, surface.heights(points), 0), is_footprint


def raised(sites: Sites, placed: Floats) -> Sites:
    """The sites at the heights that a survey gave them."""
    assert sites.positions is not None
    return replace(sites, positions=replace(sites.positions, height_m=placed[:, 2]))


def sunken_notes(landscape: Landscape, ends: tuple[Sites, Sites]) -> list[str]:
    """Name the sites that stand too low over their own roofs to have a clear link."""
    notes, least = [], landscape.clearance_m
    for end, placed in zip(ends, (landscape.stations, landscape.users), strict=True):
        above = placed[:, 2] - highest_tops(landscape.obstacles, placed[:, :2])[0]
        for low, where in (
            (above < min(least, 0), "below"),
            ((above >= 0) & (above < least - ROUNDING_M), "less than clearance_m above"),
        ):
            if low.any():
                notes.append(
                    f"{end.table.place}: {counted(low.sum(), 'site')} {where} the roof or ground at that place: "
                    f"{listed(end.ids[low].tolist())}. A height has the zero of the buildings or the surface; without "
                    "one, a site stands mast_m above what is there."
                )
    return notes


def _centres(buildings: Buildings) -> Floats:
    import shapely

    return np.asarray(shapely.get_coordinates(shapely.point_on_surface(buildings.polygons)))


def _ground(surface: Surface, buildings: Buildings, centres: Floats, sites: Floats) -> Floats:
    """The cell under each footprint's middle or, if that is off the raster, under its part among the sites."""
    import shapely

    off = np.flatnonzero(~surface.covers(centres))
    parts = shapely.intersection(buildings.polygons[off], shapely.convex_hull(shapely.multipoints(sites)))
    points, reaching = centres.copy(), ~shapely.is_empty(parts)
    points[off[reaching]] = shapely.get_coordinates(shapely.point_on_surface(parts[reaching]))
    return surface.heights(points)


def _under_sites(buildings: Buildings | None, points: Floats) -> Ints:
    """The footprints that reach into the box around the sites. No beam passes over the others."""
    if buildings is None:
        return np.empty(0, np.intp)
    import shapely

    bounds = shapely.bounds(buildings.polygons)
    return np.flatnonzero(((bounds[:, :2] <= points.max(axis=0)) & (bounds[:, 2:] >= points.min(axis=0))).all(axis=1))


def _check_on_surface(surface: Surface, ends: tuple[Sites, Sites], points: Floats, place: str) -> None:
    on = surface.covers(points)
    if not on.any():
        raise SpecError(
            f"{place}: no site lies on it. Check the sites' positions, and that planar ones are in the raster's own "
            "coordinates; for latitudes and longitudes, check its crs."
        )
    problems = _flag(ends, ~on, f"lies off {place}. Use a raster that covers it, or leave the site out.")
    unknown = on & (surface.heights(points) == np.inf)
    problems += _flag(
        ends, unknown, f"lies on a cell without data in {place}. Fill the raster's gaps, or move the site."
    )
    if problems:
        raise SpecError(problems)


def _flag(ends: tuple[Sites, Sites], marked: Bools, fault: str) -> list[str]:
    problems = []
    for end, rows in zip(ends, np.split(marked, [len(ends[0].table)]), strict=True):
        problems += end.table.flag(rows, lambda row, ids=end.ids: f"{ids[row]} {fault}")  # type: ignore[misc]
    return problems
