"""From a file's name in a spec to its sheets or its layer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from qnetfw import limits
from qnetfw.inputs.files import Files
from qnetfw.inputs.formats.content import Content
from qnetfw.inputs.formats.delimited import read_delimited
from qnetfw.inputs.formats.gis import read_geopackage, read_shapefile
from qnetfw.inputs.formats.gpx import read_gpx
from qnetfw.inputs.formats.json_tables import read_json
from qnetfw.inputs.formats.kml import read_kml
from qnetfw.inputs.formats.layer import Layer
from qnetfw.inputs.formats.packing import Archive, gunzipped, size_limit
from qnetfw.inputs.formats.recognition import Format, recognise
from qnetfw.inputs.formats.sheet import Sheet
from qnetfw.inputs.formats.workbook import read_workbook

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
_MOST_WRAPPINGS = 2


@dataclass(frozen=True, eq=False)
class Opened:
    """What a file holds, and the notes on reading it."""

    held: list[Sheet] | Layer
    notes: list[str]


def open_file(name: str, key: str, files: Files, sheet: str | None, encoding: str | None) -> Opened:
    """Unpack and read the file that the spec names at `key`."""
    content = Content(
        name=name,
        data=files.read(name, key, size_limit(name)),
        place=f"{key} ({name})",
        beside=partial(files.read_beside, name, key),
        sheet=sheet,
        encoding=encoding,
    )
    wrappings = 0
    while (form := recognise(content)) not in _READERS:
        if (wrappings := wrappings + 1) > _MOST_WRAPPINGS:
            raise content.error(f"is packed more than {_MOST_WRAPPINGS} times over. Unpack it first.")
        content = gunzipped(content) if form == "gzip" else Archive(content).member()
    if form != "delimited" and len(content.data) > limits.MAX_DOCUMENT_BYTES:
        raise content.error(f"is larger than its format's limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB.")
    held = _READERS[form](content)
    has_sheets = form in _WITH_SHEETS or (form == "json" and not isinstance(held, Layer))
    if content.sheet is not None and not has_sheets:
        content.notes.append(f"{content.place}: sheet has no effect, since this format has no sheets.")
    return Opened(held, content.notes)
