"""Shapefiles, GeoPackages and Esri's polygons, through pyogrio. GDAL sees only copies, in a folder of their own."""

import contextlib
import json
import math
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.content import Content
from qnetfw.inputs.maps.layer import Layer, features_of

_NEEDED_PARTS, _OPTIONAL_PARTS = (".shx", ".dbf"), (".prj", ".cpg")
_PLAIN_TABLES = """
    SELECT table_name, data_type FROM gpkg_contents JOIN sqlite_master ON name = table_name
    WHERE data_type IN ('features', 'attributes') AND type = 'table' AND rootpage > 0
"""
"""Views and virtual tables run code, or refer to other files."""
_JOURNALS = "-wal", "-journal"
"""SQLite keeps the latest edits, or what undoes an unfinished one, in these files."""
_UNDEFINED_CRS = "Undefined"


def read_shapefile(content: Content) -> Layer:
    """The features of a .shp file and the parts beside it."""
    parts = {suffix: content.beside(suffix) for suffix in (*_NEEDED_PARTS, *_OPTIONAL_PARTS)}
    if lacking := [suffix for suffix in _NEEDED_PARTS if parts[suffix] is None]:
        raise content.error(
            f"a Shapefile needs its {' and '.join(lacking)} beside it. Put all its parts in one folder."
        )
    encoding = content.encoding or (None if parts[".cpg"] else _utf8_if_so(parts[".dbf"] or b""))
    with _copies(content, {".shp": content.data} | parts) as stem:
        return _layer(content, stem.with_suffix(".shp"), encoding=encoding)


def read_geopackage(content: Content) -> Layer:
    """The features of a GeoPackage's one layer, or of the named one."""
    own = PurePosixPath(content.name).suffix
    journals = {f".gpkg{ending}": content.beside(own + ending) for ending in _JOURNALS}
    with _copies(content, {".gpkg": content.data} | journals) as stem:
        path = stem.with_suffix(".gpkg")
        with contextlib.closing(sqlite3.connect(path)) as database:
            kinds = dict(database.execute(_PLAIN_TABLES).fetchall())
        if not kinds:
            raise content.error("has no layer of features that is a plain table.")
        mapped = [name for name, kind in kinds.items() if kind == "features"]
        name = content.only(list(kinds) if content.sheet or not mapped else mapped, "layer")
        return _layer(content, path, layer=name)


def esri_areas(content: Content, document: Any) -> Layer | None:
    """The features of a parsed JSON document, if it is Esri's and has polygons."""
    match document:
        case {"features": [{"attributes": dict()}, *_] as features} if any(
            _has(each, "rings") or _has(each, "curveRings") for each in features
        ):
            if any(_has(each, "curveRings") for each in features):
                raise content.error("has curved outlines. Export it without true curves, or as GeoJSON.")
            whole = {"geometryType": "esriGeometryPolygon", "features": features} | document
            with _copies(content, {".json": json.dumps(whole).encode()}) as stem:
                return _layer(content, f"ESRIJSON:{stem}.json")
    return None


def _has(feature: Any, part: str) -> bool:
    return isinstance(feature, dict) and isinstance(shape := feature.get("geometry"), dict) and part in shape


@contextlib.contextmanager
def _copies(content: Content, parts: dict[str, bytes | None]) -> Iterator[Path]:
    try:
        import pyogrio  # noqa: F401
    except ImportError:
        raise content.error('this format needs pyogrio. In a clone of qnetfw, run: pip install ".[gis]"') from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        stem = Path(folder, "layer")
        for suffix, data in parts.items():
            if data is not None:
                stem.with_suffix(suffix).write_bytes(data)
        try:
            yield stem
        except SpecError:
            raise
        except Exception as error:  # A damaged file can fail anywhere in SQLite, GDAL and GEOS.
            cause = str(error).replace(str(stem), Path(content.name).stem)
            raise content.error(f"cannot be read ({cause}). Export it again, or give its encoding.") from None


def _layer(content: Content, path: Path | str, **options: Any) -> Layer:
    import pyogrio
    import shapely

    about = pyogrio.read_info(path, force_feature_count=True, **options)
    if about["features"] > limits.MAX_SITES:
        raise content.error(f"has more features than the limit of {limits.MAX_SITES:,}.")
    meta, keys, shapes, columns = pyogrio.raw.read(path, return_fids=True, datetime_as_string=True, **options)
    names, values = meta["fields"].tolist(), [column.tolist() for column in columns]
    if about["fid_column"]:
        names, values = [*names, about["fid_column"]], [*values, keys.tolist()]
    rows = (
        {k: v for k, v in zip(names, row, strict=True) if not _is_null(v)}
        for _, *row in zip(keys, *values, strict=True)
    )
    features = features_of(shapely.from_wkb([None] * len(keys) if shapes is None else shapes), rows)
    crs = meta["crs"]
    return Layer(features, crs if crs and _UNDEFINED_CRS not in crs[:40] else None)


def _is_null(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _utf8_if_so(table: bytes) -> str | None:
    """Without a .cpg part, GDAL would take a .dbf part's UTF-8 for Latin-1."""
    header_length = int.from_bytes(table[8:10], "little")
    try:
        table[header_length:].decode()
    except UnicodeDecodeError:
        return None
    return "UTF-8"
