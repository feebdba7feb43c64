"""Unpacks a file, and tells its format by its first bytes. One that qnetfw does not read is named as what it is."""

import re
from functools import partial
from pathlib import PurePosixPath
from typing import Literal

from qnetfw import limits
from qnetfw.inputs.content import START_BYTES, Archive, Content, gunzipped, size_limit
from qnetfw.inputs.files import Files

Format = Literal["gzip", "zip", "xlsx", "shapefile", "geopackage", "kml", "gpx", "json", "delimited"]

_SAVE, _EXPORT, _UNPACK = "Save it as xlsx or CSV.", "Export it as GeoJSON or CSV.", "Unpack it first."
_DOWNLOAD = "Download the data itself."
_AS_EDGES = "Export its edges as CSV, with the ids of their two ends."
_DECODED = "Download the same reports decoded, from the Iowa Environmental Mesonet's ASOS archive or from NOAA's LCD."
_BY_START = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", _SAVE),
    rb"%PDF-": ("a PDF document", _DOWNLOAD),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _DOWNLOAD),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF raster", "A raster of heights belongs in topology.surface."),
    rb"\x89HDF|CDF[\1\2\5]": ("a netCDF or HDF5 file", "Export its table as CSV."),
    rb"GRIB.{3}[\1\2]": ("a GRIB file", "Export its table as CSV."),
    rb"PAR1[\0-\x1f]": ("a Parquet file", _EXPORT),
    rb"ARROW1\0": ("an Arrow or Feather file", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\x00\x01\x00\x00Standard ": ("an Access database", _EXPORT),
    rb"fgb\x03": ("a FlatGeobuf file", _EXPORT),
    rb"\0\0\0..\tOSMHeader": ("an OpenStreetMap PBF file", _EXPORT),
    rb"AC10\d\d\0|\s*0\s+SECTION\s": ("an AutoCAD drawing", _EXPORT),
    rb"LASF.{0,3}\0": ("a LAS point cloud", "Make a GeoTIFF of it for topology.surface."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"BZh\d1AY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"(?:\s*(?:#|Creator|Version)[^\n]*\n)*\s*graph\s*\[": ("a graph in GML", _AS_EDGES),
    rb'\s*(?:strict )?(?:di)?graph[ \w"]*\{': ("a graph in Graphviz's DOT", _AS_EDGES),
    rb"(?i)\s*\*(?:vertices|network) ": ("a graph in Pajek's format", _AS_EDGES),
    rb"\?SNDlib": ("a network in SNDlib's format", _AS_EDGES),
    rb"[\d/:\s-]{0,24}(?:(?:METAR|SPECI|COR) )*[A-Z][A-Z\d]{3} \d{6}Z [^,;\t\n]*(?:\n|$)": ("raw METAR text", _DECODED),
    rb"version https://git-lfs": ("a Git LFS pointer", _DOWNLOAD),
}
_BY_MEMBER = {
    r"content\.xml": ("an OpenDocument file", _SAVE),
    r"xl/workbook\.bin": ("a binary Excel workbook", _SAVE),
    r"Index/Document\.iwa": ("an Apple Numbers document", _SAVE),
    r"word/document\.xml": ("a Word document", _SAVE),
    r".*\.gdbtable": ("an Esri file geodatabase", _EXPORT),
}
_BY_ROOT = {
    "html": ("a web page", _DOWNLOAD),
    "table": ("a web page", _DOWNLOAD),
    "osm": ("OpenStreetMap XML", _EXPORT),
    "featurecollection": ("GML", _EXPORT),
    "graphml": ("a graph in GraphML", _AS_EDGES),
    "gexf": ("a graph in GEXF", _AS_EDGES),
    "citymodel": ("CityGML", _EXPORT),
    "workbook": ("an XML spreadsheet", _SAVE),
}
_OTHER_XML = "XML other than KML or GPX", _EXPORT
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_MOST_WRAPPINGS = 2
_ROOT = re.compile(
    r"\s*+(?P<prolog>(?:<\?.*?\?>\s*+|<!--.*?-->\s*+)*+)<(?:!DOCTYPE\s+)?(?:\w+:)?(?P<tag>\w+)", re.S | re.I
)
_JSON_START = re.compile(r'[\s\x1e]*(\{\s*"|\[\s*[{\[])')


def unpack(
    name: str, key: str, files: Files, sheet: str | None, encoding: str | None, headings: tuple[str, ...] = ()
) -> tuple[Content, Format]:
    """The file that the spec names at `key`, or the one inside it."""
    data, beside = files.read(name, key, size_limit(name)), partial(files.read_beside, name, key)
    content = Content(
        name=name, data=data, key=key, file=name, beside=beside, sheet=sheet, encoding=encoding, headings=headings
    )
    wrappings = 0
    while (form := _recognise(content)) in ("gzip", "zip"):
        if (wrappings := wrappings + 1) > _MOST_WRAPPINGS:
            raise content.error(f"is packed more than {_MOST_WRAPPINGS} times over. Unpack it first.")
        content = gunzipped(content) if form == "gzip" else Archive(content).member()
    if form != "delimited" and len(content.data) > limits.MAX_DOCUMENT_BYTES:
        raise content.error(f"is larger than its format's limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB.")
    return content, form


def _recognise(content: Content) -> Format:
    """The format of a file, whatever its name says; or a `SpecError` that names one which is not read."""
    start, suffix = content.data[:START_BYTES], PurePosixPath(content.name).suffix.lower()
    if start.startswith(b"\x1f\x8b"):
        return "gzip"
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return _archive_format(content)
    if suffix in _SHAPEFILE_PARTS:
        raise content.error("is one part of a Shapefile. Name the part that ends in .shp.")
    if start.startswith(b"\0\0\x27\x0a"):
        return "shapefile"
    if start.startswith(b"SQLite format 3\0") and (start[68:70] == b"GP" or suffix == ".gpkg"):
        return "geopackage"
    for pattern, unread in _BY_START.items():
        if re.match(pattern, start, re.S):
            raise _refusal(content, unread)
    # Without its zeros and its byte-order mark, the start of UTF-16 reads like that of UTF-8.
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    if (root := _ROOT.match(text)) and (tag := root["tag"].lower()) in ("kml", "gpx"):
        return "kml" if tag == "kml" else "gpx"
    if suffix == ".kml" and root and tag not in _BY_ROOT:
        return "kml"
    if root and (tag in _BY_ROOT or root["prolog"] or suffix == ".xml"):
        raise _refusal(content, _BY_ROOT.get(tag, _OTHER_XML))
    return "json" if suffix in (".json", ".geojson") or _JSON_START.match(text) else "delimited"


def _archive_format(content: Content) -> Format:
    names = [name.replace("\\", "/") for name in Archive(content).names]
    if "xl/workbook.xml" in map(str.lower, names):
        return "xlsx"
    for pattern, unread in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name) for name in names):
            raise _refusal(content, unread)
    return "zip"


def _refusal(content: Content, unread: tuple[str, str]) -> Exception:
    what, mend = unread
    return content.error(f"is {what}, which qnetfw does not read. {mend}")
