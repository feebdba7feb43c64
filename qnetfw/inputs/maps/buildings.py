"""A file of footprints, as valid polygons with heights on the sites' plane."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw import limits
from qnetfw.errors import SpecError, counted, figure, shown
from qnetfw.geography.frames import CRS_MEND, WGS84, Frame, named_crs, planar_misfit
from qnetfw.geography.polygons import valid_parts
from qnetfw.inputs.content import Content
from qnetfw.inputs.files import Files
from qnetfw.inputs.maps.heights import Height, HeightOptions, HeightReader
from qnetfw.inputs.maps.layer import ROOF_ALTITUDE, Layer, features_of
from qnetfw.inputs.maps.parts import is_no_building, is_part, is_underground, standing
from qnetfw.inputs.maps.shapes import Shapes, read_shapes, tags
from qnetfw.inputs.opening import unpack
from qnetfw.inputs.readings import FieldReading, Reading
from qnetfw.inputs.tables.cells import as_number
from qnetfw.inputs.tables.columns import Column, Matcher
from qnetfw.inputs.tables.formats import read_content
from qnetfw.inputs.tables.headers import find_body
from qnetfw.inputs.tables.layout import Layout
from qnetfw.inputs.tables.options import TableFile
from qnetfw.inputs.tables.points import read_geometries
from qnetfw.inputs.tables.positions import SHAPE_HEADINGS
from qnetfw.inputs.tables.sheet import STORED, Sheet
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools, Floats, Ints, Texts

_KEY = "topology.buildings"
_SHAPE = Column("geometry", SHAPE_HEADINGS, text=True)
_HEIGHT = Column("height_m", ("height",), unit="m")
_FORMATS = "Footprints must be GeoJSON, KML, a Shapefile, a GeoPackage, Esri's or Overpass's JSON, or a table with WKT."
_NEAR_M = 1000.0
"""Footprints that lie further outside the box around the sites are left out."""
_SMALLEST_BUILDING_M = 0.05
_ASSUMED = "levels", "default"


class BuildingsFile(HeightOptions):
    """Footprints with heights. Each is a solid prism."""

    file: str
    """Path of a [file of footprints](sight.md#buildings), relative to the spec's folder."""
    sheet: str | None = None
    """The layer of a GeoPackage or the file in a ZIP, if there are several."""
    crs: str | None = None
    """The system of its coordinates, such as "EPSG:3067", if the file names none. The default is WGS84."""
    height_error_m: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """A beam must clear a building whose height is [assumed](sight.md#assumed-heights) by this much more."""
    encoding: str | None = None
    """A text encoding other than UTF-8, UTF-16 or Windows-1252."""


@dataclass(frozen=True, eq=False)
class Buildings:
    """Shapely polygons, each with a height and its building's name. One not `on_ground` has an altitude instead."""

    polygons: Texts
    height_m: Floats
    on_ground: Bools
    assumed: Bools
    """Whether its height comes from levels or from the default."""
    names: Texts
    notes: list[str]


def read_buildings(source: BuildingsFile, frame: Frame, sites: Floats, files: Files) -> Buildings:
    """The footprints near the sites, which are given as points on the frame."""
    content, form = unpack(source.file, _KEY, files, source.sheet, source.encoding, SHAPE_HEADINGS)
    held, place, notes = read_content(content, form), content.place, content.notes
    layer = held if isinstance(held, Layer) else _layer_of_rows(held, source, notes)
    shapes = read_shapes(layer, place)
    if not len(shapes.corners):
        raise content.error(
            f"has no polygons among its {counted(shapes.others, 'feature')}. Footprints must be polygons."
        )
    crs = _system(shapes, source.crs or (None if layer.crs_is_assumed else layer.crs), frame, sites, content)
    polygons, polygon = _valid_polygons(shapes, frame.take(shapes.corners, crs), sites)
    if not len(polygons):
        raise content.error(_far_away(shapes, frame, sites))
    tagged = {
        number: tags(shapes.features[number]) for number in np.unique(shapes.feature_of_polygon[polygon]).tolist()
    }
    reader = HeightReader(source, tagged.values(), place)

    def each_polygon(of_feature: Mapping[int, Any], dtype: type) -> NDArray[Any]:
        return np.array([of_feature[number] for number in shapes.feature_of_polygon[polygon].tolist()], dtype)

    def tested(test: Callable[[dict[str, Any]], bool]) -> Bools:
        return each_polygon({number: test(own) for number, own in tagged.items()}, bool)

    if shapes.others:
        notes.append(_others_note(shapes, reader, place))
    if (buried := tested(is_underground) | (tested(is_no_building) & ~tested(reader.has_height))).any():
        notes.append(
            f"{place}: passed over {counted(int(buried.sum()), 'footprint')} under the ground, or of no building."
        )
    polygons, polygon = polygons[~buried], polygon[~buried]
    polygons, kept = standing(polygons, tested(is_part), tested(reader.has_height))
    polygon = polygon[kept]
    altitudes = {number: shapes.features[number].get(ROOF_ALTITUDE) for number in tagged}
    z_unit_m = crs.axis_info[-1].unit_conversion_factor if crs.is_projected or len(crs.axis_info) > 2 else 1
    solids = {number: solid.height * z_unit_m for number, solid in shapes.solids.items() if solid.has_walls}
    features = {number: tagged[number] for number in np.unique(shapes.feature_of_polygon[polygon]).tolist()}
    heights = reader.read(features, altitudes, solids)
    if with_z := [k for k, each in heights.items() if each.source in _ASSUMED and k in shapes.solids]:
        notes.append(
            f"{place}: {counted(len(with_z), 'footprint')} of assumed height have a Z, which was not used: without "
            "walls, it may be the ground's or the roof's. Give the height as a property."
        )
    files.readings[place] = _reading(source, reader, heights.values())
    return Buildings(
        polygons=polygons,
        height_m=each_polygon({k: each.metres for k, each in heights.items()}, float)
        * _shares(shapes, heights)[polygon],
        on_ground=each_polygon({k: each.source != "altitude" for k, each in heights.items()}, bool),
        assumed=each_polygon({k: each.source in _ASSUMED for k, each in heights.items()}, bool),
        names=each_polygon({k: each.name for k, each in heights.items()}, object),
        notes=[*notes, *reader.notes(heights.values(), crs), *frame.datum_notes(place, crs)],
    )


def _others_note(shapes: Shapes, reader: HeightReader, place: str) -> str:
    """A point or a line has no width to block a beam with, even if it has a height."""
    with_polygon = set(shapes.feature_of_polygon.tolist())
    tall = sum(
        reader.has_height(tags(each)) for number, each in enumerate(shapes.features) if number not in with_polygon
    )
    note = f"{place}: passed over {counted(shapes.others, 'feature')} without a polygon, such as points and lines."
    return f"{note} Of those, {tall:,} with a height would block beams if drawn as polygons." if tall else note


def _shares(shapes: Shapes, heights: dict[int, Height]) -> Floats:
    """Each polygon's share of its feature's height. A solid's faces each reach up to their own highest corner."""
    shares = shapes.share_of_height.copy()
    for number in [number for number, each in heights.items() if each.source == "solid"]:
        solid, first = shapes.solids[number], shapes.feature_of_polygon.searchsorted(number)
        tops = (np.array(solid.tops) - solid.bottom) / solid.height
        shares[first : first + len(tops)] = tops
    return shares


def _reading(source: BuildingsFile, reader: HeightReader, heights: Collection[Height]) -> Reading:
    fields = []
    for origin in dict.fromkeys(each.source for each in heights):
        metres = [each.metres for each in heights if each.source == origin]
        span = " to ".join(dict.fromkeys(map(figure, (min(metres), max(metres)))))
        fields.append(FieldReading("height_m", reader.property_of(origin), "m", f"{span}, in {len(metres):,}"))
    rows = f"{counted(len(heights), 'footprint')} near the sites"
    return Reading(
        key=_KEY,
        file=source.file,
        sheet=source.sheet or "",
        rows=rows,
        fields=tuple(fields),
        left_over=tuple(reader.unused),
    )


def _layer_of_rows(sheets: list[Sheet], source: BuildingsFile, notes: list[str]) -> Layer:
    """A table with each footprint in one cell."""
    table, matcher = Table(_KEY, source.file, np.empty(0, np.intp)), Matcher([_SHAPE], {})
    if not any(
        matcher.score(row) for sheet in sheets for row in ([sheet.headings] if sheet.headings else sheet.top(0))
    ):
        raise SpecError(table.fault(f"holds no map's features, and no column such as geometry or WKT. {_FORMATS}"))
    named = source.columns.height or source.columns.height_m
    table.notes = notes
    layout = Layout(_KEY, (_SHAPE,) if named else (_SHAPE, _HEIGHT), limits.MAX_FOOTPRINTS)
    body = find_body(sheets, TableFile(file=source.file), layout, Matcher(layout.columns, {}), table)
    headings, column = [heading.strip() for heading in body.headings], body.found[_SHAPE.name].position
    rows = [[cell.lstrip(STORED).strip() for cell in row] + [""] * len(headings) for row in body.rows if any(row)]
    texts = [row[column] for row in rows]
    shapes, crs = read_geometries(texts) if rows else (np.empty(0, object), None)
    table.row_numbers, table.row_word = np.arange(len(rows)) + 1, "feature"
    unread = np.array([bool(text) and shape is None for text, shape in zip(texts, shapes, strict=True)], bool)
    if problems := table.flag(unread, lambda row: f"{shown(texts[row])} is no geometry as WKT, WKB or GeoJSON."):
        raise SpecError(problems)
    properties: list[dict[str, Any]] = [
        {name: row[i] for i, name in enumerate(headings) if i != column} for row in rows
    ]
    if (height := body.found.get(_HEIGHT.name)) and height.unit:
        table.note(f"the column {shown(height.heading)} is in {height.unit.spelt}, and was turned into metres.")
        for own in properties:
            given = own.pop(height.heading)
            own["height"] = given if math.isnan(number := as_number(given)) else number * height.scale
    return Layer(features_of(shapes, properties), crs)


def _system(shapes: Shapes, name: str | None, frame: Frame, sites: Floats, content: Content) -> Any:
    """The system of the file's coordinates. Planar sites share it, so then it need only be in metres."""
    crs = named_crs(name or WGS84)
    if crs is None:
        raise content.error(f"its crs, {shown(name)}, is no known system of map coordinates. {CRS_MEND}")
    could_be_degrees = bool((abs(shapes.corners) <= (360, 90)).all())
    if frame.crs is None:
        if could_be_degrees and np.ptp(shapes.corners[shapes.ring_of_corner == 0], axis=0).max() < _SMALLEST_BUILDING_M:
            raise content.error(
                "is in degrees, but the sites have x_m and y_m. Give the sites latitude and longitude, or export the "
                "footprints in the sites' own system."
            )
        if crs.is_projected and (misfit := planar_misfit(crs, sites)):
            raise content.error(misfit)
    elif crs.is_geographic and not could_be_degrees:
        raise content.error(
            f"its coordinates, such as {_first_corner(shapes)}, are not longitude and latitude. {CRS_MEND}"
        )
    return crs


def _valid_polygons(shapes: Shapes, corners: Floats, sites: Floats) -> tuple[Texts, Ints]:
    """Those near the sites, and which of the file's each is, or is a part of."""
    import shapely

    finite = np.isfinite(corners[:, 0]) & np.isfinite(corners[:, 1])
    polygons = shapes.polygons(np.where(finite[:, None], corners, 0))
    bounds = shapely.bounds(polygons)
    near = (bounds[:, :2] <= sites.max(axis=0) + _NEAR_M) & (bounds[:, 2:] >= sites.min(axis=0) - _NEAR_M)
    near[shapes.polygon_of_ring[shapes.ring_of_corner[~finite]]] = False
    kept = np.flatnonzero(near.all(axis=1))
    parts, whole = valid_parts(polygons[kept])
    return parts, kept[whole]


def _first_corner(shapes: Shapes) -> str:
    return "[{:.8g}, {:.8g}]".format(*shapes.corners[0])


def _far_away(shapes: Shapes, frame: Frame, sites: Floats) -> str:
    mend = "Planar sites must be in the file's own coordinates."
    if frame.crs is not None:
        mend = "Check that GeoJSON's order, [longitude, latitude], is kept; for another system, set crs."
    return (
        f"no footprint lies within {_NEAR_M / 1e3:g} km of the sites. The first is at {_first_corner(shapes)}, "
        f"and the first site at {frame.spelt(sites[:1])[0]}. {mend}"
    )
