"""A position in one cell: a geometry as WKT, WKB or GeoJSON, or a pair of coordinates."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnetfw.geography.polygons import inner_points
from qnetfw.inputs.tables.angles import read_angle
from qnetfw.inputs.tables.cells import Cells, is_missing
from qnetfw.model.arrays import Bools, Floats, Texts, mask_of

Order = Literal["east first", "north first"]

_WKT = re.compile(r"(?i)(?:SRID=(\d{1,6});\s*)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\b.*)", re.S)
_WKB = re.compile(r"0[01][0-9A-Fa-f]{40,}")
_LAST_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SPLITS = (r";", r",\s+", r",", r"\s+", r"/", r"(?<=[NSEW])\s*(?=\d)", r"\s+(?=[NSEW]\s*\d)")
_WITH_DECIMAL_COMMAS = re.compile(r"[+-]?\d+,\d+°?\s+[+-]?\d+,\d+°?(\s+[+-]?\d+(,\d+)?)?")
_LONGEST_PAIR = 300
_NOWHERE = (math.nan,) * 3


@dataclass(frozen=True, eq=False)
class Points:
    """Rows of east, north and height, NaN where there is none. `crs` is the system that the cells name."""

    coordinates: Floats
    unread: Bools
    assumed: Order | None
    """The order that some pairs were read in, if nothing settled it."""
    crs: str | None
    in_polygon: Bools


def read_points(cells: Cells, order: Order | None) -> Points:
    """Without an `order`, a pair's hemispheres or the column's range tell it, or else the custom of its notation."""
    texts: list[str] = cells.tolist()
    is_shape = np.array(list(map(is_geometry_text, texts)), bool)
    is_pair = ~is_shape & ~is_missing(cells)
    coordinates, unread = np.full((len(texts), 3), np.nan), np.zeros(len(texts), bool)
    in_polygon, crs = unread.copy(), None
    if is_shape.any():
        shapes, crs = read_geometries(cells[is_shape].tolist())
        coordinates[is_shape], unread[is_shape], in_polygon[is_shape] = _points_of(shapes)
    coordinates[is_pair], assumed = _pairs(cells[is_pair].tolist(), order)
    unread |= is_pair & np.isnan(coordinates[:, 0])
    return Points(coordinates, unread, assumed, crs, in_polygon)


def is_geometry_text(text: str) -> bool:
    """Whether a cell looks like GeoJSON, WKT or WKB."""
    return bool(text[:1] == "{" or _WKT.match(text) or _WKB.fullmatch(text))


def read_geometries(texts: list[str]) -> tuple[Texts, str | None]:
    """Shapely's, and the system that they name. None for a text that is none, and for all if their systems differ."""
    import shapely

    shapes = np.empty(len(texts), object)
    wkt = [_WKT.match(text) for text in texts]
    is_wkt = np.array([match is not None for match in wkt])
    is_json = np.array([text[:1] == "{" and "GeometryCollection" not in text for text in texts])
    is_wkb = np.array([text[:1] == "0" for text in texts])
    given = np.array(texts, object)
    with np.errstate(all="ignore"):
        shapes[is_wkt] = shapely.from_wkt(np.array([match[2] for match in wkt if match], object), on_invalid="ignore")
        shapes[is_json] = shapely.from_geojson(given[is_json], on_invalid="ignore")
        shapes[is_wkb] = shapely.from_wkb(given[is_wkb], on_invalid="ignore")
    codes = {int(match[1]) for match in wkt if match and match[1]} | set(shapely.get_srid(shapes).tolist()) - {0, -1}
    shapes[:] = shapes if len(codes) < 2 else None
    return shapes, f"EPSG:{min(codes)}" if codes else None


def _points_of(shapes: Texts) -> tuple[Floats, Bools, Bools]:
    """Where each stands, whether it is unreadable, and whether it is a polygon."""
    import shapely

    parts, owner = shapely.get_parts(shapes, return_index=True)
    is_point = (shapely.get_type_id(parts) == shapely.GeometryType.POINT) & ~shapely.is_empty(parts)
    is_area = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    coordinates = np.full((len(shapes), 3), np.nan)
    coordinates[owner[is_point]] = shapely.get_coordinates(parts[is_point], include_z=True)
    areas, inner = inner_points(parts[is_area], owner[is_area])
    coordinates[areas, :2] = inner
    unread = shapely.is_missing(shapes) | (np.bincount(owner[is_point], minlength=len(shapes)) > 1)
    return coordinates, unread, mask_of(areas, len(shapes))


def _pairs(texts: list[str], order: Order | None) -> tuple[Floats, Order | None]:
    read = [_pair(text) for text in texts]
    coordinates = np.array([numbers for numbers, _ in read], float).reshape(-1, 3)
    open_order = np.array([own is None for _, own in read], bool) & ~np.isnan(coordinates[:, 0])
    order = order or _order_by_range(coordinates[open_order])
    assumed: Order | None = None
    if order is None and open_order.any():
        order = assumed = "east first" if texts[int(open_order.argmax())].startswith("[") else "north first"
    north_first = np.array([(own or order) == "north first" for _, own in read], bool)
    coordinates[north_first] = coordinates[north_first][:, [1, 0, 2]]
    return coordinates, assumed


def _order_by_range(pairs: Floats) -> Order | None:
    beyond_pole = [(abs(column) > 90).any() for column in pairs.T[:2]]
    if beyond_pole[0]:
        return "east first"
    return "north first" if beyond_pole[1] else None


def _pair(text: str) -> tuple[tuple[float, ...], Order | None]:
    """The two or three numbers as they are written, and their order if a hemisphere tells it."""
    text = text[-_LONGEST_PAIR:]
    bracketed = _LAST_BRACKETS.search(text)
    inner = (bracketed[1] if bracketed else text.removeprefix("geo:")).strip()
    for split in (r"\s+",) if _WITH_DECIMAL_COMMAS.fullmatch(inner) else _SPLITS:
        parts = re.split(split, inner)
        angles = [read_angle(part.strip('" ') if part.lstrip().startswith('"') else part) for part in parts[:3]]
        if len(parts) not in (2, 3) or any(math.isnan(angle.degrees) for angle in angles):
            continue
        numbers = (*(angle.degrees for angle in angles), math.nan)[:3]
        axes = tuple(angle.axis for angle in angles)
        if not any(axes):
            return numbers, None
        if axes in (("°N", "°E"), ("°E", "°N")):
            return numbers, "north first" if axes[0] == "°N" else "east first"
    return _NOWHERE, None
