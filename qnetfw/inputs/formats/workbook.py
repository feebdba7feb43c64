"""xlsx workbooks, through calamine."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element

from qnetfw import limits
from qnetfw.errors import SpecError, counted
from qnetfw.inputs.formats.content import Content
from qnetfw.inputs.formats.markup import element_tree, local_name
from qnetfw.inputs.formats.packing import Archive
from qnetfw.inputs.formats.sheet import UNCOMPUTED, Sheet, ValueSheet
from qnetfw.inputs.formats.worksheet_scan import Cell, SpecialCells, scan_worksheet

_WORKBOOK, _RELATIONS, _STYLES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml"

Values = list[list[Any]]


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
        worksheet = book.get_sheet_by_name(name)
        values = worksheet.to_python(skip_empty_area=False)
        if stale := _restore(values, special, awaits_computing):
            content.notes.append(
                f"{content.place}: the workbook asks to be computed anew, so the results of "
                f"{counted(stale, 'formula')} on the sheet {name} may be out of date."
            )
        _fill_merged(values, worksheet.merged_cell_ranges or ())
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


def _get(values: Values, cell: Cell) -> Any:
    row, column = cell
    return values[row][column] if row < len(values) and column < len(values[row]) else ""


def _put(values: Values, cell: Cell, value: str) -> None:
    row, column = cell
    values += [[] for _ in range(row + 1 - len(values))]
    values[row] += [""] * (column + 1 - len(values[row]))
    values[row][column] = value
