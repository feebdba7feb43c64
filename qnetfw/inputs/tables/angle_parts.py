"""Latitudes and longitudes whose minutes, seconds or hemisphere have columns of their own."""

import re
from collections.abc import Sequence

import numpy as np

from qnetfw.errors import listed, shown
from qnetfw.inputs.tables.cells import Cells, is_missing
from qnetfw.inputs.tables.columns import Column, Found, simplified, spelt_columns
from qnetfw.inputs.tables.sheet import STORED
from qnetfw.inputs.tables.table import Table

STEMS = {
    "latitude": ("lat", "latitude", "gps_latitude"),
    "longitude": ("lon", "long", "lng", "longitude", "gps_longitude"),
}
ENDINGS = {
    "minutes": ("min", "mins", "minute", "minutes", "m"),
    "seconds": ("sec", "secs", "second", "seconds", "s"),
    "hemisphere": ("dir", "direction", "hem", "hemis", "hemisphere", "ref", "ns", "ew"),
}
_BARE_HEADINGS = {"latitude_hemisphere": ("ns",), "longitude_hemisphere": ("ew",)}
_HEMISPHERES = {"latitude": ("N", "S", "NORTH", "SOUTH"), "longitude": ("E", "W", "EAST", "WEST")}
_BARE_MINUTES = {"min", "mins", "minutes"}
_WHOLE = re.compile(r"([NSEW]? ?[+-]?\d+)([.,]0*)? ?[°º]?")
_PACKED = re.compile(r"\d{3,4}([.,]\d+)?")
"""A latitude as GPS receivers write it: degrees and minutes without a mark."""
_PACKED_DIGITS = {"latitude": 4, "longitude": 5}
_SHORT_WORD = re.compile(r"[^\W\d]{1,5}\.?")
_UNSIGNED = re.compile(r"\d[\d.,°'\" :]*")


def _part_column(angle: str, part: str) -> Column:
    name = f"{angle}_{part}"
    headings = [f"{stem}_{ending}" for stem in STEMS[angle] for ending in ENDINGS[part]]
    return Column(name, (*(each for each in headings if each != name), *_BARE_HEADINGS.get(name, ())), text=True)


PART_COLUMNS = tuple(_part_column(angle, part) for angle in STEMS for part in ENDINGS)
"""Only in files."""


def join_angle_parts(table: Table, cells: dict[str, Cells], headings: Sequence[str]) -> None:
    """Write each angle whole into the column of its degrees."""
    others = {simplified(heading) for heading in headings}
    has_hemispheres = any(f"{angle}_hemisphere" in cells for angle in STEMS)
    are_packed = has_hemispheres and any(map(_PACKED.fullmatch, _texts(cells.get("latitude", np.array([""])))))
    for angle, stems in STEMS.items():
        names = {part: name for part in ENDINGS if (name := f"{angle}_{part}") in cells}
        parts = {part: _texts(cells.pop(name)) for part, name in names.items()}
        found = {part: table.found.pop(name) for part, name in names.items()}
        if angle not in cells or not (parts or others & _BARE_MINUTES):
            continue
        texts = given = _texts(cells[angle])
        is_range = any(simplified(f"{stem}_max") in others for stem in stems)
        if any(parts.get("minutes", ())) and not is_range:
            texts = list(map(_with_minutes, texts, parts["minutes"], parts.get("seconds", [""] * len(texts))))
        elif others & _BARE_MINUTES and all(_WHOLE.fullmatch(text) for text in texts if text):
            mend = table.mend(spelt_columns(f"{angle}_minutes", "..."))
            table.note(f"every {angle} is a whole degree. If minutes have their own column, name it: {mend}.")
        if "hemisphere" in parts:
            texts = [_with_zeros(text, _PACKED_DIGITS[angle]) for text in texts] if are_packed else texts
            texts = _with_hemispheres(table, angle, texts, parts["hemisphere"], found["hemisphere"])
        if texts != given:
            changed = np.array(texts) != np.array(given)
            cells[angle] = np.where(changed, np.array(texts, cells[angle].dtype), cells[angle])
            used = listed([each.heading for each in found.values()])
            table.note(f"{table.found[angle].heading} was read together with {used}.")


def _texts(cells: Cells) -> list[str]:
    texts: list[str] = np.where(is_missing(cells), "", np.strings.lstrip(cells, STORED)).tolist()
    return texts


def _with_zeros(text: str, digits: int) -> str:
    """A spreadsheet drops the leading zeros of 00007.65."""
    return re.sub(r"^\d+(?=[.,]|$)", lambda whole: whole[0].zfill(digits), text)


def _with_minutes(degrees: str, minutes: str, seconds: str) -> str:
    """Degrees with a fraction stand alone. Whole ones without their minutes are no position."""
    if (whole := _WHOLE.fullmatch(degrees)) is None:
        return degrees
    if not minutes:
        return ""
    sign = "-" if "-" in (minutes[0], seconds[:1]) and "-" not in whole[1] else ""
    minutes, seconds = minutes.strip("-'′ "), seconds.strip('-"″ ')
    whole_minutes = _WHOLE.fullmatch(minutes)
    return f"{sign}{whole[1]} {whole_minutes[1] if whole_minutes else minutes} {seconds}".strip()


def _with_hemispheres(table: Table, angle: str, texts: list[str], words: list[str], found: Found) -> list[str]:
    """A sign or a letter in the angle itself stands. A column without any hemisphere, such as a datum's, is none."""
    known = _HEMISPHERES[angle]
    letters = [word[0].upper() if word.upper().rstrip(".") in known else "" for word in words]
    unsigned = np.array([bool(_UNSIGNED.fullmatch(text)) for text in texts])
    is_signed = any(text.startswith("-") for text in texts)
    could_be = any(letters) or any(_SHORT_WORD.fullmatch(word) for word in words)

    def unknown(row: int) -> str:
        mend = table.mend(found.entry(replace=found.source.replace | {words[row]: known[1]}))
        return (
            f"{found.heading} is {shown(words[row])}; it must be {known[0]} or {known[1]}. For {known[1]}, set {mend}."
        )

    if could_be and not is_signed:
        table.problems += table.flag(unsigned & (np.array(letters) == ""), unknown, kinds=np.array(words))
    return [
        f"{text} {letter}" if bare and letter else text
        for text, letter, bare in zip(texts, letters, unsigned, strict=True)
    ]
