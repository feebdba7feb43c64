"""The columns of a position, and the steps that take any of its forms to one pair of them."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from qnetfw import limits
from qnetfw.errors import SpecError, counted, quoted, shown
from qnetfw.geography.frames import CRS_MEND, WGS84, datum_notes, is_far_outside, named_crs, transformed
from qnetfw.inputs.tables.cells import Cells
from qnetfw.inputs.tables.columns import Column, Found, simplified, spelt_columns
from qnetfw.inputs.tables.points import Order, Points, read_points
from qnetfw.inputs.tables.sheet import STORED
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import Unit
from qnetfw.model.arrays import Floats

PLANAR, GEOGRAPHIC = ("x_m", "y_m"), ("latitude", "longitude")


def _coordinate(name: str, aliases: tuple[str, ...], largest: float, unit: str) -> Column:
    return Column(name, aliases, low=-largest, high=largest, unit=unit, is_coordinate=True)


_FAR = limits.MAX_LENGTH_M
POSITION_COLUMNS = (
    _coordinate("x_m", ("x", "easting", "easting_m"), _FAR, "m"),
    _coordinate("y_m", ("y", "northing", "northing_m"), _FAR, "m"),
    _coordinate("latitude", ("lat", "latitude_deg", "lat_deg"), 90, "°N"),
    _coordinate("longitude", ("lon", "lng", "long", "longitude_deg", "lon_deg"), 180, "°E"),
    Column("height_m", ("height", "altitude", "altitude_m", "alt"), low=-_FAR, high=_FAR, unit="m"),
)
SHAPE_HEADINGS = ("wkt", "geometry", "the_geom", "geom", "shape", "geo_shape")
_PAIRS = ("coordinates", "coords", "point", "geolocation", "gps", "location")
ONE_CELL_COLUMNS = (
    Column("position", (*SHAPE_HEADINGS, *_PAIRS), text=True),
    Column("lat_lon", ("lat_lng", "lat_long", "latitude_longitude", "geo_point", "geo_point_2d"), text=True),
    Column("lon_lat", ("lng_lat", "long_lat", "longitude_latitude"), text=True),
)
"""Only in files. Unless the spec names one, they are read only if a table has no pair of columns."""

_BY_NAME = {column.name: column for column in POSITION_COLUMNS}
_ORDERS: dict[str, Order | None] = {"lat_lon": "north first", "lon_lat": "east first", "position": None}
_ABOVE_GROUND = re.compile(r"(agl|\ba g l)(m|ft)?\b|above ?(the )?ground")
_ABOVE_SEA = re.compile(r"^alt|^elev|([am]sl|\b[am] s l)(m|ft)?\b|above ?(mean |the )?sea")
_METRE = Unit("m", 1)
_SAME_UNIT = 1e-4
"""The survey foot and the international one differ by less."""


def split_one_cell(table: Table, cells: dict[str, Cells], crs: str | None) -> str | None:
    """Replace a position in one cell by two columns, and give the system of x and y."""
    for first, second in (PLANAR, GEOGRAPHIC):
        if first in cells and second in cells and table.found[first].position == table.found[second].position:
            cells["position"], table.found["position"] = cells.pop(first), table.found.pop(first)
            del cells[second], table.found[second]
    offered = {name: (cells.pop(name), table.found.pop(name)) for name in _ORDERS if name in cells}
    named = {name: each for name, each in offered.items() if each[1].source.column}
    if not named and any((cells[name] != "").any() for name in (*PLANAR, *GEOGRAPHIC) if name in cells):
        if "position" in offered:
            is_polygon = np.strings.find(offered["position"][0], "POLYGON") >= 0
            table.traits["a footprint"] = table.row_numbers[is_polygon | table.has("a footprint")]
        return crs
    for name, (texts, found) in (named or offered).items():
        is_planar = found.column.name == "x_m"
        is_projected = is_planar or (crs is not None and _system(crs, table).is_projected)
        points = read_points(texts, _ORDERS[name] or ("east first" if is_projected else None))
        if named or _are_positions(points, found):
            crs = crs or points.crs
            _fill_pair(table, cells, points, found, PLANAR if is_planar or crs else GEOGRAPHIC[::-1])
            _report(table, texts, points, found)
            break
    return crs


def _are_positions(points: Points, found: Found) -> bool:
    """A location is as often a room, such as 2/14."""
    pairs = points.coordinates[np.isfinite(points.coordinates[:, 0]), :2]
    if simplified(found.heading) != "location":
        return bool(len(pairs))
    return bool((pairs != pairs.round()).any(axis=1).sum() > points.unread.sum())


def _fill_pair(table: Table, cells: dict[str, Cells], points: Points, found: Found, pair: tuple[str, ...]) -> None:
    for name in (*PLANAR, *GEOGRAPHIC):
        cells.pop(name, None)
        table.found.pop(name, None)
    table.traits["a footprint"] = table.row_numbers[points.in_polygon]
    has_heights = "height_m" not in cells and np.isfinite(points.coordinates[:, 2]).any()
    if has_heights:
        table.height_zero = "the sea"
    for name, values in zip((*pair, "height_m") if has_heights else pair, points.coordinates.T, strict=False):
        # A cell that cannot be read has its own problem, and must not pass for a gap.
        cells[name] = _as_cells(np.where(points.unread, 0, values))
        table.found[name] = Found(_BY_NAME[name], found.position, found.heading)


def _as_cells(values: Floats) -> Cells:
    return np.array(["" if math.isnan(value) else f"{STORED}{value}" for value in values.tolist()], StringDType())


def _report(table: Table, texts: Cells, points: Points, found: Found) -> None:
    forms = 'it must be one point or polygon, such as "POINT (8.1 50.2)", or a pair such as "50.2, 8.1"'
    table.problems += table.flag(points.unread, lambda i: f"{found.heading} is {shown(texts[i])}; {forms}.")
    if points.assumed:
        first, other = ("latitude", "lon_lat") if points.assumed == "north first" else ("longitude", "lat_lon")
        mend = table.mend(spelt_columns(other, found.heading))
        table.note(f"{shown(found.heading)} was read with the {first} first. If that is wrong, set {mend}.")


def in_units_of(crs: str | None, table: Table) -> None:
    """With a system, x and y are wanted in its unit, not in metres; and a point's third coordinate is in it."""
    if crs is None:
        return
    system = _system(crs, table)
    _third_in_units_of(system, table)
    for name in [name for name in PLANAR if name in table.found]:
        found, unit = table.found[name], None
        if found.unit is not None and system.is_projected:
            factor = found.unit.factor / system.axis_info[0].unit_conversion_factor
            unit = replace(found.unit, factor=1 if abs(factor - 1) < _SAME_UNIT else factor)
        axis = "m" if system.is_projected else {"x_m": "°E", "y_m": "°N"}[name]
        table.found[name] = replace(found, column=replace(found.column, unit=axis, title=name[0]), unit=unit)


def _third_in_units_of(system: Any, table: Table) -> None:
    found, axis = table.found.get("height_m"), system.axis_info[-1]
    factor = axis.unit_conversion_factor if system.is_projected or axis.direction == "up" else 1
    if found is None or factor == 1 or found.source.states_scale:
        return
    if table.height_zero is not None and found.source.column in (None, "height_m") and found.unit in (None, _METRE):
        table.found["height_m"] = replace(found, heading="Z", unit=Unit(axis.unit_name, factor))
    elif found.unit is None:
        mend = table.mend(found.entry(scale=factor))
        table.note(f"{shown(found.heading)} was read as metres. If it is in {axis.unit_name} like x and y, set {mend}.")


def to_degrees(table: Table, crs: str) -> None:
    """Replace x and y, or another datum's longitudes and latitudes, by those of WGS84."""
    system = _system(crs, table)
    pair = PLANAR if not table.empty("x_m").all() or not system.is_geographic else GEOGRAPHIC[::-1]
    if any(name not in table.columns for name in pair):
        table.note("crs has no effect, since the table has no x and y.")
        return
    lacks = table.empty(pair[0]), table.empty(pair[1])
    unreadable = table.unreadable[pair[0]] | table.unreadable[pair[1]]
    given = np.column_stack([table.columns.pop(name) for name in pair])
    whole = np.isfinite(given).all(axis=1)
    degrees = np.full(given.shape, np.nan)
    degrees[whole] = transformed(given[whole], system, WGS84)
    lost = whole & ~(abs(degrees) <= (360, 90)).all(axis=1)
    degrees[lost] = np.nan
    degrees[:, 0] -= 360 * np.sign(degrees[:, 0]) * (abs(degrees[:, 0]) > 180)
    table.problems += [
        *table.flag(lacks[0] != lacks[1], lambda _: f"a position needs both x and y.{table.skipping_mend}"),
        *table.flag(
            lost, lambda i: f"x {given[i, 0]:.9g}, y {given[i, 1]:.9g} is no place in {system.name}. Check crs."
        ),
    ]
    _note_doubts(table, system, given[whole], degrees)
    table.notes += datum_notes(table.place, system, degrees[whole & ~lost])
    for name, values in zip(GEOGRAPHIC[::-1], degrees.T, strict=True):
        table.columns[name], table.unreadable[name] = values, unreadable | lost | (lacks[0] != lacks[1])


def _note_doubts(table: Table, system: Any, given: Floats, degrees: Floats) -> None:
    if outside := int(is_far_outside(system, degrees).sum()):
        table.note(
            f"{counted(outside, 'site')} far outside the area that {system.name} is for. Check crs, and that x is east."
        )
    if not system.is_projected or not len(given):
        return
    if (abs(given) <= (180, 90)).all():
        table.note(f"x and y could be degrees, but were read in {system.name}. Check crs.")
    x, y, first = table.found["x_m"], table.found["y_m"], system.axis_info[0]
    is_surveyors = first.direction == "north" and first.abbrev.upper() == "X"
    if is_surveyors and table.row_word == "row" and x.source.column is None and simplified(x.heading) in ("x", "xm"):
        mend = table.mend(f"columns = {{ x_m = {quoted(y.heading)}, y_m = {quoted(x.heading)} }}")
        table.note(f"x was read as east, but surveyors in {system.name} have x north. If this file does, set {mend}.")


def _system(crs: str, table: Table) -> Any:
    if (system := named_crs(crs)) is None:
        raise SpecError(table.fault(f"its crs, {shown(crs)}, is no known system of map coordinates. {CRS_MEND}"))
    return system


def settle_height_zero(table: Table) -> None:
    """The heading says what heights are measured from, or else the format. A polygon's height is its building's."""
    if (found := table.found.get("height_m")) is None:
        return
    words = re.sub(r"[\W_]+", " ", f"{found.heading} {found.subheading}".casefold()).strip()
    if _ABOVE_GROUND.search(words):
        table.height_zero, table.traits["above the ground"] = "the ground", table.row_numbers
    elif _ABOVE_SEA.search(words):
        table.height_zero, table.traits["above the ground"] = "the sea", np.empty(0, np.intp)
    elif table.height_zero is None or simplified(found.heading) not in ("heightm", "z"):
        table.height_zero = None
        of_building = table.has("a footprint") & ~table.has("above the sea")
        table.traits["above the ground"] = table.row_numbers[of_building | table.has("above the ground")]
