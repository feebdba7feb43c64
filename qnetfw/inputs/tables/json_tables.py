"""JSON: a list of objects, a list of rows, or an object of columns; at the top or inside other objects."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from qnetfw.geography.frames import with_vertical
from qnetfw.inputs.content import Content
from qnetfw.inputs.documents import parse_json
from qnetfw.inputs.maps.gdal import esri_areas
from qnetfw.inputs.maps.layer import Layer, geojson_layer
from qnetfw.inputs.maps.overpass import overpass_areas, overpass_elements
from qnetfw.inputs.tables.layer_sheet import THIRD_COORDINATE, is_height
from qnetfw.inputs.tables.sheet import TOP_ROWS, RecordSheet, Sheet, ValueSheet, is_geometry, with_dotted_names

_DEEPEST_TABLE = 4
_UNREAD_TYPES = {"Topology": "TopoJSON", "CityJSON": "CityJSON", "CityJSONFeature": "CityJSON"}
_RECORD_SEPARATOR = "\x1e"
"""It starts each line of a GeoJSON text sequence (RFC 8142)."""
_JSON_LINES = re.compile(r"\s*+\{[^\n]*+(?<=[}\r ])\n\s*+\{")
_LINE_BREAKS = re.compile(r"(?<=\})\s*\n\s*(?=\{)")
_WRAPPERS = {"attributes", "properties", "fields", "tags", "geometry", "location", "position", "coordinates", "center"}
"""The keys of such an inner object count as the row's own. Those of any other are named `outer.inner`."""


def read_json(content: Content) -> list[Sheet] | Layer:
    """A map's layer, or else each table in the document, named by its keys."""
    document = _document(content)
    if _is_cut_short(document):
        content.notes.append(f"{content.place}: its server left features out. Download it in smaller parts.")
    if (
        layer := geojson_layer(document) or esri_areas(content, document) or overpass_areas(content, document)
    ) is not None:
        return layer
    match document:
        case {"type": str(kind)} | [{"type": str(kind), "CityObjects": _}, *_] if kind in _UNREAD_TYPES:
            raise content.error(f"is {_UNREAD_TYPES[kind]}, which qnetfw does not read. Export it as GeoJSON.")
    sheets = {sheet.name: sheet for sheet in _tables(document, ())}
    if not sheets:
        raise content.error("holds neither GeoJSON features nor a list of rows.")
    for sheet in sheets.values() if isinstance(document, dict) else ():
        sheet.about = {key: str(value) for key, value in document.items() if isinstance(value, str | int | float)}
    if (crs := _esri_system(document)) is not None:
        for sheet in sheets.values():
            sheet.crs = crs
            sheet.height_zero = "the sea" if THIRD_COORDINATE in (sheet.headings or ()) else None
    if (elements := sheets.get("elements")) and overpass_elements(document):  # OpenStreetMap's heights are so.
        elements.traits = {"above the ground": list(range(1, len(document["elements"]) + 1))}
    return [sheets[name] for name in content.wanted(list(sheets), "table")]


def _document(content: Content) -> Any:
    """One value or, if each line has its own, the list of those."""
    text = content.text()
    if text.lstrip("\r\n ").startswith(_RECORD_SEPARATOR):
        text = "[" + ",".join(text.split(_RECORD_SEPARATOR)[1:]) + "]"
    elif _JSON_LINES.match(text):
        text = "[" + _LINE_BREAKS.sub(lambda breaks: f",{breaks[0]}", text.strip()) + "]"
    return parse_json(text, content.place)


def _esri_system(document: Any) -> str | None:
    match document:
        case {"spatialReference": {"latestWkid": int(code)} | {"wkid": int(code)} as reference}:
            vertical = reference.get("latestVcsWkid", reference.get("vcsWkid"))
            return with_vertical(str(code), vertical) if isinstance(vertical, int) else str(code)
    return None


def _is_cut_short(document: Any) -> bool:
    match document:
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            return True
        case {"remark": str(remark), "elements": list()}:
            return "error" in remark
    return False


def _with_units(sheets: Iterable[Sheet], units: Any) -> Iterator[Sheet]:
    """An object beside a table may give the unit of each of its columns, as Open-Meteo's `hourly_units` does."""
    for sheet in sheets:
        if isinstance(units, dict):
            sheet.units = {heading: unit for heading, unit in units.items() if isinstance(unit, str)} | dict(
                sheet.units
            )
        yield sheet


def _tables(node: Any, keys: tuple[str, ...]) -> Iterator[Sheet]:
    name = ".".join(keys)
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield RecordSheet(name, [_flattened(item) for item in node], "item")
            yield from _nested_tables(node, keys)
        elif all(isinstance(item, list) for item in node):
            yield ValueSheet(name, node)
    elif isinstance(node, dict) and _is_columns(node):
        yield ValueSheet(name, list(zip(*node.values(), strict=True)), list(node))
    elif isinstance(node, dict) and len(keys) < _DEEPEST_TABLE:
        for key, value in node.items():
            if not (key == "fields" and "features" in node):  # Esri's description of the columns.
                yield from _with_units(_tables(value, (*keys, key)), node.get(f"{key}_units", node.get("units")))


def _nested_tables(items: list[dict[str, Any]], keys: tuple[str, ...]) -> Iterator[Sheet]:
    """The lists of objects that the items have under one key, joined: such as the spans of all networks."""
    lists = {key: None for item in items[:TOP_ROWS] for key, value in item.items() if _is_objects(value)}
    for key in lists if len(keys) < _DEEPEST_TABLE else ():
        rows = [row for item in items if _is_objects(item.get(key)) for row in item[key]]
        for sheet in _tables(rows, (*keys, key)):
            sheet.is_nested = True
            yield sheet


def _is_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _is_columns(node: dict[str, Any]) -> bool:
    columns = node.values()
    if not all(isinstance(column, list) and column and not isinstance(column[0], dict | list) for column in columns):
        return False
    return len(set(map(len, columns))) == 1


def _flattened(item: dict[str, Any]) -> dict[str, Any]:
    """The keys of Esri's geometry come first, since the document's system is theirs."""
    record = {}
    for key, value in sorted(item.items(), key=lambda each: each[0] != "geometry"):
        if not isinstance(value, dict) or is_geometry(value):
            record[key] = value
            continue
        if key == "geometry" and "paths" in value:  # Esri's line.
            record[key] = {"type": "MultiLineString", "coordinates": value["paths"]}
            continue
        for inner, cell in value.items():
            free = key.casefold() in _WRAPPERS and inner not in item and inner not in record
            record[inner if free else f"{key}.{inner}"] = cell
    is_esri_point = isinstance(item.get("geometry"), dict) and "z" in item["geometry"]
    if is_esri_point and not any(map(is_height, record)):
        record[THIRD_COORDINATE] = record.pop("z", None)
    return with_dotted_names(record)
