"""Latitudes and longitudes whose minutes, seconds or hemisphere have columns of their own."""

import re

import numpy as np

from qnetfw.errors import listed
from qnetfw.inputs.formats.sheet import STORED
from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.numbers import Cells
from qnetfw.inputs.tables.table import Table

_STEMS = {"latitude": ("lat", "latitude"), "longitude": ("lon", "long", "lng", "longitude")}
_ENDINGS = {
    "minutes": ("min", "minutes"),
    "seconds": ("sec", "seconds"),
    "hemisphere": ("dir", "direction", "hem", "hemis", "hemisphere", "ref", "ns", "ew"),
}
_BARE_HEADINGS = {"latitude_hemisphere": ("ns",), "longitude_hemisphere": ("ew",)}
_HEMISPHERES = {"latitude": ("N", "S", "NORTH", "SOUTH"), "longitude": ("E", "W", "EAST", "WEST")}
_WHOLE = re.compile(r"([+-]?\d+)([.,]0*)?")
_UNSIGNED = re.compile(r"\d[\d.,°'\" :]*")


def _part_column(angle: str, part: str) -> Column:
    name = f"{angle}_{part}"
    headings = [f"{stem}_{ending}" for stem in _STEMS[angle] for ending in _ENDINGS[part]]
    return Column(name, (*headings, *_BARE_HEADINGS.get(name, ())), text=True)


PART_COLUMNS = tuple(_part_column(angle, part) for angle in _STEMS for part in _ENDINGS)
"""Only in files."""


def join_angle_parts(table: Table, cells: dict[str, Cells]) -> None:
    """Write each angle whole into the column of its degrees. Minutes count only beside whole degrees."""
    for angle in _STEMS:
        names = {part: name for part in _ENDINGS if (name := f"{angle}_{part}") in cells}
        parts = {part: np.strings.lstrip(cells.pop(name), STORED).tolist() for part, name in names.items()}
        headings = [table.found.pop(name).heading for name in names.values()]
        if angle not in cells or not parts:
            continue
        given = np.strings.lstrip(cells[angle], STORED).tolist()
        texts = given
        if "minutes" in parts and all(_WHOLE.fullmatch(text) for text in texts if text):
            texts = list(map(_with_minutes, texts, parts["minutes"], parts.get("seconds", [""] * len(texts))))
        if "hemisphere" in parts:
            texts = [_with_hemisphere(angle, *each) for each in zip(texts, parts["hemisphere"], strict=True)]
        if texts != given:
            cells[angle] = np.where(
                np.array(texts) == np.array(given), cells[angle], np.array(texts, cells[angle].dtype)
            )
            table.note(f"{table.found[angle].heading} was read together with {listed(headings)}.")


def _with_minutes(degrees: str, minutes: str, seconds: str) -> str:
    if not degrees or not (minutes or seconds):
        return degrees
    whole_degrees, whole_minutes = _WHOLE.sub(r"\1", degrees), _WHOLE.fullmatch(minutes)
    return f"{whole_degrees} {whole_minutes[1] if whole_minutes else minutes or 0} {seconds}".strip()


def _with_hemisphere(angle: str, text: str, hemisphere: str) -> str:
    """A sign or a letter in the angle itself stands."""
    is_needed = hemisphere.upper() in _HEMISPHERES[angle] and _UNSIGNED.fullmatch(text)
    return f"{text} {hemisphere[0].upper()}" if is_needed else text
