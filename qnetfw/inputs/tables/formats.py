"""The reader of each format."""

from collections.abc import Callable

from qnetfw.inputs.content import Content
from qnetfw.inputs.maps.gdal import read_geopackage, read_shapefile
from qnetfw.inputs.maps.layer import Layer
from qnetfw.inputs.maps.placemarks import read_gpx, read_kml
from qnetfw.inputs.opening import Format
from qnetfw.inputs.tables.delimited import read_delimited
from qnetfw.inputs.tables.json_tables import read_json
from qnetfw.inputs.tables.sheet import Sheet
from qnetfw.inputs.tables.workbook import read_workbook

_READERS: dict[Format, Callable[[Content], list[Sheet] | Layer]] = {
    "delimited": read_delimited,
    "xlsx": read_workbook,
    "json": read_json,
    "kml": read_kml,
    "gpx": read_gpx,
    "shapefile": read_shapefile,
    "geopackage": read_geopackage,
}
_WITH_SHEETS = ("xlsx", "geopackage")


def read_content(content: Content, form: Format) -> list[Sheet] | Layer:
    """What an unpacked file holds."""
    held = _READERS[form](content)
    has_sheets = form in _WITH_SHEETS or (form == "json" and not isinstance(held, Layer))
    if content.sheet is not None and not has_sheets:
        content.notes.append(f"{content.place}: sheet has no effect, since this format has no sheets.")
    return held
