"""What calamine does not tell of a worksheet: its size before it is loaded, formulas, errors and leading zeros."""

import re
import string
from dataclasses import dataclass, field
from functools import cache

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.formats.markup import local_name, new_parser, parse

Cell = tuple[int, int]
"""A row and a column, from 0."""

_PLAIN_CELL = rb'c r="[A-Z]\d{1,6}"(?: s="\d+")?(?: t="(?!e")\w+")? ?/?>'
"""A cell that holds no error, within 26 columns and a million rows."""
_NOT_PLAIN = re.compile(rb"<(?:!|(?!" + _PLAIN_CELL + rb")(?:[\w.-]+:)?[cf][\s/>])")
"""A declaration, a formula, or any other cell."""
_PLAIN_SPAN = 26 * 10**6


@dataclass(frozen=True)
class SpecialCells:
    """The cells that are more than their stored value."""

    formulas: dict[Cell, tuple[str, str | None]] = field(default_factory=dict)
    """Each one's text and its stored result, if it has one."""
    errors: dict[Cell, str] = field(default_factory=dict)
    padded: dict[Cell, int] = field(default_factory=dict)
    """The digits that each is shown with."""


def scan_worksheet(document: bytes, padded_widths: dict[str, int], place: str) -> SpecialCells:
    """The special cells of a worksheet's XML. One that spans too many cells is refused."""
    if not padded_widths and _is_plain(document):
        return SpecialCells()
    scan = _Scan(padded_widths, place)
    parse(scan.parser, document, place)
    return scan.found


def _is_plain(document: bytes) -> bool:
    """Whether a quick look shows that the slow scan would find nothing."""
    is_whole = document.rstrip().endswith(b"</worksheet>")
    return is_whole and _PLAIN_SPAN <= limits.MAX_SHEET_CELLS and not _NOT_PLAIN.search(document)


class _Scan:
    """Sees every start tag. It listens to text and end tags only inside the few cells whose text it needs."""

    def __init__(self, padded_widths: dict[str, int], place: str) -> None:
        self.found, self.parser = SpecialCells(), new_parser(place)
        self.parser.StartElementHandler = self._start
        self._widths, self._place = padded_widths, place
        self._row = self._column = self._last_row = self._last_column = -1
        self._type = ""
        self._texts: dict[str, list[str]] = {}

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = _tag(name)
        if tag == "c":
            self._enter_cell(attributes)
        elif tag == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
        elif tag in ("v", "f", "is"):
            if self._row > self._last_row or self._column > self._last_column:
                self._grow()
            if tag == "f" or self._texts or self._type == "e":
                self.parser.CharacterDataHandler = self._texts.setdefault(tag, []).append
                self.parser.EndElementHandler = self._end

    def _enter_cell(self, attributes: dict[str, str]) -> None:
        if reference := attributes.get("r"):
            letters = reference.rstrip(string.digits)
            self._row, self._column = int(reference[len(letters) :]) - 1, _column_index(letters)
        else:
            self._column += 1
        self._type = attributes.get("t", "n")
        if self._widths and (width := self._widths.get(attributes.get("s", ""))):
            self.found.padded[self._row, self._column] = width

    def _grow(self) -> None:
        self._last_row, self._last_column = max(self._last_row, self._row), max(self._last_column, self._column)
        if (self._last_row + 1) * (self._last_column + 1) > limits.MAX_SHEET_CELLS:
            raise SpecError(
                f"{self._place}: its values reach row {self._last_row + 1:,} and column {self._last_column + 1:,}, "
                f"which spans more than the limit of {limits.MAX_SHEET_CELLS:,} cells. Delete the cells far outside "
                "the table."
            )

    def _end(self, name: str) -> None:
        if _tag(name) != "c":
            return
        cell, texts = (self._row, self._column), {tag: "".join(parts).strip() for tag, parts in self._texts.items()}
        result = texts.get("v", texts.get("is"))
        if self._type == "e":
            self.found.errors[cell] = result or "#ERROR"
        elif "f" in texts:
            self.found.formulas[cell] = texts["f"], result if result or self._type == "str" else None
        self._texts = {}
        self.parser.CharacterDataHandler = self.parser.EndElementHandler = None


_tag = cache(local_name)


@cache
def _column_index(letters: str) -> int:
    index = 0
    for letter in letters.upper():
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1
