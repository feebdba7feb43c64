"""xlsx workbooks, through calamine, and what that does not tell: a sheet's size, formulas, errors and leading zeros."""

import datetime
import io
import re
import string
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element

from qnetfw import limits
from qnetfw.errors import SpecError, counted
from qnetfw.inputs.content import Archive, Content
from qnetfw.inputs.markup import element_tree, local_name, new_parser, parse
from qnetfw.inputs.tables.sheet import TOP_ROWS, UNCOMPUTED, Sheet, ValueSheet

_WORKBOOK, _RELATIONS, _STYLES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml"

_FIRST_YEARS = 1900, 1904
"""Of both systems of dates."""

Values = list[list[Any]]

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


def read_workbook(content: Content) -> list[Sheet]:
    """Each worksheet, or the named one."""
    archive = Archive(content)
    parts = archive.read(
        [name for name in archive.names if name.endswith((".xml", ".rels"))], limits.MAX_DOCUMENT_BYTES
    )
    try:
        return _worksheets(content, {name.replace("\\", "/").lower(): data for name, data in parts.items()})
    except (SpecError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A damaged workbook can fail anywhere, and a panic in calamine is no Exception.
        raise content.error(f"not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _worksheets(content: Content, parts: dict[str, bytes]) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    about = element_tree(parts[_WORKBOOK], content.place)
    paths = _worksheet_paths(about, element_tree(parts[_RELATIONS], content.place))
    widths = _padded_widths(element_tree(parts[_STYLES], content.place)) if _STYLES in parts else {}
    awaits_computing = any(each.get("fullCalcOnLoad") in ("1", "true") for each in about.iter("calcPr"))
    book, sheets = CalamineWorkbook.from_filelike(_repacked(parts)), list[Sheet]()
    for name in content.wanted(list(paths), "sheet"):
        special = scan_worksheet(parts[paths[name]], widths, f"{content.place}, sheet {name}")
        worksheet = book.get_sheet_by_name(name, load_merged_cells=True)
        values = worksheet.to_python(skip_empty_area=False)
        if stale := _restore(values, special, awaits_computing):
            content.notes.append(
                f"{content.place}: the workbook asks to be computed anew, so the results of "
                f"{counted(stale, 'formula')} on the sheet {name} may be out of date."
            )
        _fill_merged(values, worksheet.merged_cell_ranges or ())
        _mend_clocks(values)
        sheets.append(ValueSheet(name, values))
    return sheets


def _repacked(parts: dict[str, bytes]) -> io.BytesIO:
    """calamine gets the bytes that were held to the limit, and not an archive that may lie about its sizes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    file.seek(0)
    return file


def _worksheet_paths(about: Element, relations: Element) -> dict[str, str]:
    targets = {
        relation.get("Id"): str(PurePosixPath("/xl", relation.attrib["Target"])).lstrip("/").lower()
        for relation in relations
        if relation.get("Type", "").endswith("/worksheet")
    }
    return {
        sheet.attrib["name"]: targets[value]
        for sheet in about.iter("sheet")
        for key, value in sheet.items()
        if local_name(key) == "id" and value in targets
    }


def _padded_widths(styles: Element) -> dict[str, int]:
    """For each style that shows a whole number with leading zeros, such as 007, its count of digits."""
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.findall("numFmts/numFmt")}
    formats = [codes.get(style.get("numFmtId"), "") for style in styles.findall("cellXfs/xf")]
    return {str(index): len(code) for index, code in enumerate(formats) if re.fullmatch("00+", code)}


def _restore(values: Values, special: SpecialCells, awaits_computing: bool) -> int:
    """Put in what calamine leaves out, and count the formulas whose results are taken on trust.

    A program that writes a formula without computing it stores no result, or a 0 and a request to compute.
    """
    trusted = 0
    for cell, text in special.errors.items():
        _put(values, cell, text)
    for cell, width in special.padded.items():
        if isinstance(value := _get(values, cell), float) and value.is_integer():
            _put(values, cell, str(int(value)).zfill(width))
    for cell, (formula, result) in special.formulas.items():
        if result is None or (awaits_computing and result in ("0", "")):
            _put(values, cell, f"{UNCOMPUTED}={formula}")
        elif awaits_computing:
            trusted += 1
    return trusted


def _fill_merged(values: Values, ranges: Iterable[tuple[Cell, Cell]]) -> None:
    """A merged cell's value holds in all its rows. A number holds in all its columns too; a title does not."""
    for (top, left), (bottom, right) in ranges:
        if (value := _get(values, (top, left))) == "":
            continue
        end = left + 1 if isinstance(value, str) else right + 1
        for row in values[top : bottom + 1]:
            row[left:end] = [value] * len(row[left:end])


def _mend_clocks(values: Values) -> None:
    """A clock from 24:00 on is stored with whole days, which calamine takes for a date.

    It shows the time of day. But where the clock starts anew in the next row, a whole day is the end of its own.
    """
    clocks = {
        column for row in values[:TOP_ROWS] for column, value in enumerate(row) if isinstance(value, datetime.time)
    }
    for column, (number, row) in product(clocks, enumerate(values) if clocks else ()):
        if _has_whole_days(value := _get(values, (number, column))):
            midnight = (
                datetime.time() if _has_whole_days(_get(values, (number + 1, column))) else datetime.timedelta(days=1)
            )
            row[column] = value.time() if isinstance(value, datetime.datetime) else midnight


def _has_whole_days(value: Any) -> bool:
    return isinstance(value, datetime.date) and value.year in _FIRST_YEARS


def _get(values: Values, cell: Cell) -> Any:
    row, column = cell
    return values[row][column] if row < len(values) and column < len(values[row]) else ""


def _put(values: Values, cell: Cell, value: str) -> None:
    row, column = cell
    values += [[] for _ in range(row + 1 - len(values))]
    values[row] += [""] * (column + 1 - len(values[row]))
    values[row][column] = value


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
