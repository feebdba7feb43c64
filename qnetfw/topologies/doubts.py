"""Positions and heights that can be read, but are likely not what they were taken for."""

import numpy as np

from qnetfw.errors import counted
from qnetfw.geography.frames import coordinates
from qnetfw.inputs.tables.positions import PLANAR
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Floats
from qnetfw.topologies.sites import Sites

_NEIGHBOURS_M = 1.0
"""Telescopes stand further apart than this; the sites of a town, in degrees, do not."""
_SURVEY_DECIMALS = 3
_OFFSET = 0.25
"""A local plan has its origin within this share of its size."""
_SAMPLE = 5000
_MAP_COORDINATE_M = 1e5
_HEIGHT_GAP_M = 200.0
"""If all of one table's sites stand this far above the other's, the tables likely have different zeros."""


def check_degrees(ends: list[Sites], problems: list[str], notes: list[str]) -> None:
    """Refuse x and y that show two of the three signs of degrees, unless they are said to be metres."""
    planar = [end for end in ends if end.pair == PLANAR and end.positions is not None]
    signs = _signs_of_degrees(planar)
    for end in planar:
        table, own_signs = end.table, _signs_of_degrees([end])
        is_sure = len(signs) >= 2 or len(own_signs) == 3
        if not (is_sure or signs - {"offset"}) or _is_scaled(table):
            continue
        if table.file is not None and not _names_unit(table):
            (problems if is_sure else notes).append(f"{table.place}: x and y look like degrees. {degrees_mend(table)}")
        elif is_sure:
            notes.append(f"{table.place}: x_m and y_m look like degrees. If so, name them longitude and latitude.")


def degrees_mend(table: Table) -> str:
    """How to say that a file's x and y are degrees, or metres."""
    degrees = table.mend('crs = "EPSG:4326"')
    metres = table.mend(next(table.found[name] for name in PLANAR if name in table.found).entry(scale=1))
    return f"If x is the longitude and y the latitude, set {degrees}. If they are metres, set {metres}."


def _is_scaled(table: Table) -> bool:
    return any(table.found[name].source.states_scale for name in PLANAR if name in table.found)


def _names_unit(table: Table) -> bool:
    return any(table.found[name].unit for name in PLANAR if name in table.found)


def _signs_of_degrees(ends: list[Sites]) -> set[str]:
    from scipy.spatial import KDTree

    points = np.concatenate([np.empty((0, 2)), *(coordinates(end.positions) for end in ends if end.positions)])
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or not any((abs(points) <= limits).all() for limits in ((360, 90), (90, 180))):
        return set()
    points = np.unique(points[:: 1 + len(points) // _SAMPLE], axis=0)
    low, high = np.quantile(points, [0.05, 0.95], axis=0, method="nearest")  # A stray site at 0, 0 does not count.
    margin = _OFFSET * (high - low).max()
    signs = {
        "crowded": len(points) > 1 and np.median(KDTree(points).query(points, 2)[0][:, 1]) < _NEIGHBOURS_M,
        "precise": (points != points.round(_SURVEY_DECIMALS)).mean() >= 0.5,
        "offset": ((low > margin) | (high < -margin)).any(),
    }
    return {name for name, shows in signs.items() if shows}


def map_notes(ends: list[Sites]) -> list[str]:
    """x and y far from their origin come from a map, whose metres need not be the ground's."""
    tables = [end.table for end in ends if end.pair == PLANAR and end.table.file is not None]
    return [
        f"{table.place}: x and y were taken as metres on the ground. If they are in Web Mercator, in feet or in "
        "another map's system, give it by crs."
        for table in tables
        if not (_is_scaled(table) or _names_unit(table))
        if any((abs(table.columns.get(name, np.empty(0))) > _MAP_COORDINATE_M).any() for name in PLANAR)
    ]


def height_notes(stations: Sites, users: Sites) -> list[str]:
    """Notes on heights that may not share a zero, where no buildings or surface give one."""
    if stations.positions is None or users.positions is None:
        return []
    notes = [
        f"{end.table.place}: the height is taken as 0 m in {counted(level.sum(), 'row')} without one."
        for end in (stations, users)
        if (level := end.table.empty("height_m")).any() and not level.all()
    ]
    notes += [
        f"{end.table.place}: some heights are above the sea, and others above the ground."
        for end in (stations, users)
        if end.table.height_zero == "the sea" and end.table.has("above the ground").any()
    ]
    for high, low in ((stations.table, users.table), (users.table, stations.table)):
        heights, others = _heights(high), _heights(low)
        if heights.any() and not len(others):
            ignoring = high.mend('columns = { height_m = "" }')
            notes.append(
                f"{high.place} has heights, up to {abs(heights).max():,.6g} m, but {low.place} has none, so its sites "
                "stand at 0 m. Give both heights from one zero" + (f", or set {ignoring}." if high.file else ".")
            )
        elif len(heights) and len(others) and _zeros_differ(high, low):
            notes.append(
                f"{high.place} has heights around {np.median(heights):,.6g} m, and {low.place} around "
                f"{np.median(others):,.6g} m. If one is above the sea and the other above the ground, give both from "
                "one zero."
            )
    return notes


def altitude_notes(ends: tuple[Sites, Sites], above_roofs: Floats) -> list[str]:
    """Buildings without a surface stand at 0 m, so sites with heights above the sea would look over them all."""
    notes = []
    for end, above in zip(ends, np.split(above_roofs, [len(ends[0].table)]), strict=True):
        if _heights(end.table).any() and (end.table.height_zero == "the sea" or above.min() > _HEIGHT_GAP_M):
            ignoring = end.table.mend('columns = { height_m = "" }')
            notes.append(
                f"{end.table.place}: its heights look to be above the sea, but without a surface the buildings stand "
                "at 0 m. Give heights above the ground" + (f", or set {ignoring} for masts." if end.table.file else ".")
            )
    return notes


def _heights(table: Table) -> Floats:
    heights = table.columns.get("height_m", np.empty(0))
    return np.asarray(heights[np.isfinite(heights)])


def _zeros_differ(high: Table, low: Table) -> bool:
    by_name = high.height_zero == "the sea" != low.height_zero and _heights(high).any()
    return bool(by_name or _heights(high).min() > _heights(low).max() + _HEIGHT_GAP_M)
