"""A plan as KML: sites at their heights, and straight beams with a view along each."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr

from qnetfw.errors import printable
from qnetfw.reports.colours import BLUE, FIBRE, GREEN, GREY, RED
from qnetfw.reports.exports.features import Feature, map_features
from qnetfw.reports.plans.design import is_siting
from qnetfw.results.layout import NO_DEMAND
from qnetfw.results.writing import replacing

ALTITUDE_MODES = {"ground": "relativeToGround", "sea": "absolute"}
"""For each zero that heights can have."""

_NAMESPACE = "http://www.opengis.net/kml/2.2"
_HIGHEST_ROOF_M = 200
"""If every site stands higher, the heights are taken for altitudes."""
_LEVEL_TILT = 90
_NOT_IN_XML = re.compile("[\ufffe\uffff]")


@dataclass(frozen=True)
class _Folder:
    name: str
    colour: str


_STATIONS, _CANDIDATES = _Folder("Stations", "#ffffff"), _Folder("Candidates not built", GREY)
_USERS, _UNSERVED = _Folder("Users", GREEN), _Folder("Users not served", RED)
_LINKS, _STANDBY, _UNUSED = _Folder("Links", BLUE), _Folder("Standby links", GREY), _Folder("Unused links", "#cccccc")
_FIBRES, _WITHOUT_DEMAND = _Folder("Fibres", FIBRE), _Folder("Users without a demand", GREY)
_FOLDERS = (_STATIONS, _CANDIDATES, _USERS, _UNSERVED, _WITHOUT_DEMAND, _LINKS, _STANDBY, _UNUSED, _FIBRES)
_NAMES = {"station": ("id",), "user": ("id",), "link": ("station", "user"), "fibre": ("a", "b")}


def likely_zero(result: xr.Dataset) -> str:
    """A result does not know its heights' zero. A raster, or heights too great for roofs, suggest the sea."""
    heights = [result[name].values for name in ("station_height_m", "user_height_m") if name in result]
    is_high = len(heights) == 2 and (np.concatenate(heights) > _HIGHEST_ROOF_M).all()
    return "sea" if is_high or "relief" in result else "ground"


def write_kml(result: xr.Dataset, path: Path, all_links: bool, zero: str) -> None:
    """`zero` is one of `ALTITUDE_MODES`."""
    features, siting = map_features(result, all_links, "KML"), is_siting(result)
    contents: dict[_Folder, list[Feature]] = {folder: [] for folder in _FOLDERS}
    for feature in features:
        contents[_folder_of(feature, siting)].append(feature)
    used = {f"style{number}": folder for number, folder in enumerate(_FOLDERS) if contents[folder]}
    root = Element("kml", xmlns=_NAMESPACE)
    document = _add(root, "Document", name=path.stem)
    for style, folder in used.items():
        _add_style(document, style, folder.colour)
    for style, folder in used.items():
        parent = _add(document, "Folder", name=folder.name)
        for feature in contents[folder]:
            _add_placemark(parent, feature, style, ALTITUDE_MODES[zero])
    with replacing(path) as candidate:
        ElementTree(root).write(candidate, encoding="utf-8", xml_declaration=True)


def _folder_of(feature: Feature, siting: bool) -> _Folder:
    facts = feature.properties
    if feature.kind == "station":
        return _CANDIDATES if siting and not facts["built"] else _STATIONS
    if feature.kind == "user":
        if facts.get("unserved_reason") == NO_DEMAND:
            return _WITHOUT_DEMAND
        return _USERS if facts["served"] else _UNSERVED
    if feature.kind == "fibre":
        return _FIBRES if facts.get("built", True) else _UNUSED
    if not facts["associated"]:
        return _UNUSED
    return _LINKS if facts["generation_rate"] else _STANDBY


def _add(parent: Element, tag: str, **children: Any) -> Element:
    """An element with one child of text for each keyword, in their order."""
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = _text(value)
    return element


def _text(value: Any) -> str:
    return _NOT_IN_XML.sub("\ufffd", printable(value))


def _add_style(document: Element, name: str, colour: str) -> None:
    red, green, blue = colour[1:3], colour[3:5], colour[5:]
    opaque = f"ff{blue}{green}{red}"
    style = SubElement(document, "Style", id=name)
    _add(style, "IconStyle", color=opaque)
    _add(style, "LineStyle", color=opaque, width=2)


def _add_placemark(folder: Element, feature: Feature, style: str, mode: str) -> None:
    """KML prescribes the order of the children."""
    facts, is_link = feature.properties, feature.kind == "link"
    placemark = _add(folder, "Placemark", name=" to ".join(str(facts[key]) for key in _NAMES[feature.kind]))
    if is_link and facts["station_elevation_deg"] is not None:
        _add_view_along(placemark, feature, mode)
    SubElement(placemark, "styleUrl").text = f"#{style}"
    data = SubElement(placemark, "ExtendedData")
    for name, value in {"kind": feature.kind, **facts}.items():
        if value is not None and value != "":
            _add(data, "Data", value=value).set("name", _text(name))
    coordinates = " ".join(",".join(map(_decimal, place)) for place in feature.places)
    if len(feature.places) == 2:
        _add(placemark, "LineString", altitudeMode=mode, coordinates=coordinates)
    elif coordinates:
        _add(placemark, "Point", extrude=1, altitudeMode=mode, coordinates=coordinates)


def _add_view_along(placemark: Element, link: Feature, mode: str) -> None:
    station = link.places[0]
    _add(
        placemark,
        "Camera",
        longitude=_decimal(station.longitude),
        latitude=_decimal(station.latitude),
        altitude=_decimal(station.height_m),
        heading=_decimal(link.properties["station_azimuth_deg"] or 0.0),
        tilt=_decimal(_LEVEL_TILT + link.properties["station_elevation_deg"]),
        altitudeMode=mode,
    )


def _decimal(value: float) -> str:
    return np.format_float_positional(value, trim="-")
