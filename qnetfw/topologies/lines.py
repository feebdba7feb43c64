"""Fibres that are drawn as lines: the stations at their ends, and their lengths."""

from dataclasses import dataclass

import numpy as np

from qnetfw.errors import SpecError, counted, figure, shown
from qnetfw.geography.frames import CRS_MEND, WGS84, Frame, coordinates, named_crs, planar_misfit
from qnetfw.inputs.tables.points import read_geometries
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Floats, Ints, Texts
from qnetfw.model.network import Positions

_CLEARLY_NEARER = 2.0
"""An end lies at a station only if the next one is this many times as far away."""


@dataclass(frozen=True, eq=False)
class Lines:
    """A table's lines on the plane of the `stations`, in metres."""

    stations: Floats
    parts: Ints
    """How many separate lines each row has, once those that meet are joined."""
    tips: Floats
    """For each row with one line, its first point and its last. NaN for the others."""
    length_m: Floats

    def lengths_between(self, a: Ints, b: Ints, slack_m: float) -> Floats:
        """NaN for a line that is too short to join these stations, such as a sketch or one in another system."""
        apart = np.linalg.norm(self.stations[a] - self.stations[b], axis=1)
        return np.where((self.parts > 0) & (self.length_m >= apart - 2 * slack_m), self.length_m, np.nan)


def read_lines(table: Table, stations: Positions) -> Lines:
    """Planar stations share the file's coordinates. Raises `SpecError` if the file's system does not fit them."""
    import shapely

    assert table.lines is not None
    shapes, own_crs = read_geometries(table.lines.tolist()) if len(table) else (np.empty(0, object), None)
    shapes[shapely.get_dimensions(shapes) != 1] = None
    shapes = shapely.line_merge(shapes)
    points = coordinates(stations)
    frame = Frame() if stations.latitude is None else Frame.around(points[np.isfinite(points).all(axis=1)])
    crs = _system(table, table.crs or own_crs, frame, points, shapely.get_coordinates(shapes))
    shapes = shapely.transform(shapes, lambda corners: frame.take(corners, crs))
    parts, tips = shapely.get_num_geometries(shapes), np.full((len(table), 2, 2), np.nan)
    whole = (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING) & ~shapely.is_empty(shapes)
    for tip, index in enumerate((0, -1)):
        tips[whole, tip] = shapely.get_coordinates(shapely.get_point(shapes[whole], index))
    return Lines(frame.take(points), parts, tips, shapely.length(shapes))


def _system(table: Table, name: str | None, frame: Frame, stations: Floats, corners: Floats) -> object:
    if (crs := named_crs(name or WGS84)) is None:
        raise SpecError(table.fault(f"its crs, {shown(name)}, is no known system of map coordinates. {CRS_MEND}"))
    if frame.crs is None and name is not None and (misfit := planar_misfit(crs, stations)):
        raise SpecError(table.fault(misfit))
    if frame.crs is not None and crs.is_geographic and (abs(corners) > (360, 90)).any():
        raise SpecError(table.fault(f"its lines are not in longitude and latitude. {CRS_MEND}"))
    return crs


def ends_at_stations(
    table: Table, lines: Lines, ids: Texts, within_m: float, skips: bool, problems: list[str], notes: list[str]
) -> list[Ints]:
    """The station at each end of each row's line, or −1. With `skips`, a line that ends at none is left out."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(lines.stations).all(axis=1))
    whole = np.asarray(np.isfinite(lines.tips).all(axis=(1, 2)))
    distance, nearest = KDTree(lines.stations[placed]).query(np.where(whole[:, None, None], lines.tips, 0), 2)
    nearest = np.append(placed, -1)[nearest]
    is_far = whole[:, None] & (distance[..., 0] > within_m)
    is_between = (
        whole[:, None] & ~is_far & (distance[..., 1] <= np.minimum(_CLEARLY_NEARER * distance[..., 0], within_m))
    )

    def far(row: int) -> str:
        tip = is_far[row].argmax()
        cause = (
            f"its line ends {figure(distance[row, tip, 0])} m from the nearest station, {ids[nearest[row, tip, 0]]}."
        )
        mend = table.mend(f"within_m = {np.ceil(distance[row, tip, 0]):.0f}")
        return f"{cause} To allow that, set {mend}.{table.skipping_mend}"

    def between(row: int) -> str:
        first, second = ids[nearest[row, is_between[row].argmax()]]
        return f"its line ends between {first} and {second}. Draw it to one, or name its ends in columns a and b."

    problems += table.flag(
        lines.parts > 1, lambda row: f"has {lines.parts[row]} lines that do not meet end to end. Make a row of each."
    )
    problems += table.flag(is_between.any(axis=1), between)
    if not skips:
        problems += table.flag(is_far.any(axis=1), far)
    elif is_far.any():
        far_ones = f"{counted(is_far.any(axis=1).sum(), 'line')} with an end over {within_m:g} m from any station"
        notes.append(f"{table.place}: left out {far_ones}.")
    if without := int((lines.parts == 0).sum()):
        notes.append(f"{table.place}: passed over {counted(without, table.row_word)} without a line.")
    return list(np.where(whole[:, None] & ~is_far & ~is_between, nearest[..., 0], -1).T)
