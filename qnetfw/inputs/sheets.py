"""CSV, TSV, xlsx and GeoJSON files as rows of text under a header."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from qnetfw import limits
from qnetfw.errors import SpecError, did_you_mean, listed, shown
from qnetfw.inputs.documents import parse_json
from qnetfw.inputs.numbers import STORED

Row = list[str]
Score = Callable[[Row], int]
"""Counts the wanted columns that a row names, which tells the header from a title."""

_HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True)
class Sheet:
    """A header and the rows below it, of which the first has the number `first_row`."""

    header: Row
    rows: Iterator[Row]
    first_row: int
    delimiter: str | None = None
    row_word: str = "row"


def _find_header(rows: Iterable[Row], score: Score) -> tuple[int, int, int]:
    """The score, width and index of the row that most looks like a header."""
    found = [(score(row), sum(1 for cell in row if cell.strip()), i) for i, row in enumerate(rows)]
    return max(found, key=lambda row: row[:2], default=(0, 0, 0))


def delimited_sheet(text: str, score: Score, place: str) -> Sheet:
    """Comma-, semicolon-, tab- or bar-separated text."""
    start = text[:100_000].split("\n")[:_HEADER_SEARCH_ROWS]
    headers = {
        delimiter: _find_header(
            (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in start), score
        )
        for delimiter in ",;\t|"
    }
    delimiter = max(headers, key=lambda each: headers[each][:2])
    if '" ' in text:
        text = re.sub(f'" +(?=[{delimiter}\n]|$)', '"', text)
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    skipped = headers[delimiter][2]
    reader = csv.reader(islice(lines, skipped, None), delimiter=delimiter, skipinitialspace=True, strict=True)

    def rows() -> Iterator[Row]:
        try:
            yield from reader
        except csv.Error as error:
            cause = f"cannot be split into cells by line {skipped + reader.line_num} ({error})"
            raise SpecError(f"{place}: {cause}. Look for a quote that is not closed.") from None

    below = rows()
    return Sheet(next(below, []), below, skipped + 2, delimiter)


def workbook_sheet(data: bytes, name: str | None, score: Score, place: str) -> Sheet:
    """The named sheet of an xlsx workbook, or the one that has the wanted columns."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.MAX_DOCUMENT_BYTES:
            raise SpecError(f"{place}: unpacks to more than the limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB.")
        with warnings.catch_warnings(action="ignore"):  # They concern styles, which are not read.
            return _read_workbook(data, name, score, place)
    except SpecError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in the ZIP and XML readers.
        raise SpecError(f"{place}: not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _read_workbook(data: bytes, name: str | None, score: Score, place: str) -> Sheet:
    import openpyxl

    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False))

    def rows(title: str) -> Iterator[Row]:
        for book in (values, formulas):
            book[title].reset_dimensions()  # Some programs record a range that leaves rows out.
        for cells, sources in zip(values[title].rows, formulas[title].rows, strict=True):
            yield list(map(_cell_text, cells, sources))

    titles = [sheet.title for sheet in values.worksheets]
    if name is not None and name not in titles:
        raise SpecError(f"{place}: has no sheet {shown(name)}.{did_you_mean(name, titles)} It has: {listed(titles)}.")
    headers = {
        title: _find_header(islice(rows(title), _HEADER_SEARCH_ROWS), score) for title in ([name] if name else titles)
    }
    title = max(headers, key=lambda each: headers[each][0])
    rivals = [each for each in headers if headers[each][0] >= min(2, max(1, headers[title][0]))]
    if len(rivals) > 1:
        mend = f'Name one, as in {{ file = "...", sheet = "{title}" }}.'
        raise SpecError(f"{place}: several sheets could hold this table: {listed(rivals)}. {mend}")
    header, *below = list(islice(rows(title), headers[title][2], None)) or [[]]
    padded = (row + [""] * (len(header) - len(row)) if len(row) < len(header) else row[: len(header)] for row in below)
    return Sheet(header, padded, headers[title][2] + 2)


def _cell_text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that no spreadsheet has computed must not pass for an empty cell.
        return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return _value_text(value)


def _value_text(value: Any) -> str:
    return "" if value is None else f"{STORED}{value}" if isinstance(value, float) else str(value)


def geojson_sheet(text: str, place: str) -> Sheet:
    """The Point features of a GeoJSON file: their properties, longitude, latitude and height."""
    document = parse_json(text, place)
    document = document if isinstance(document, dict) else {}
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise SpecError(f"{place}: not a GeoJSON FeatureCollection.")
    if document.get("crs") and not re.search("CRS84|4326|4979", str(document["crs"])):
        raise SpecError(f"{place}: its crs is not WGS84. Export it with longitude and latitude (EPSG:4326).")
    records, problems = [], []
    for number, feature in enumerate(features, 1):
        match feature:
            case {"geometry": {"type": "Point", "coordinates": [_, _] | [_, _, _] as point}}:
                records.append(_point_record(feature, point))
            case {"geometry": {"type": str(kind)}} if kind != "Point":
                problems.append(f"{place}, feature {number}: is a {kind}; a site must be a Point.")
            case _:
                problems.append(f"{place}, feature {number}: has no Point with 2 or 3 coordinates.")
    if problems:
        raise SpecError(problems[:10])
    header = list(dict.fromkeys(key for record in records for key in record))
    rows = ([_value_text(record.get(key)) for key in header] for record in records)
    return Sheet(header, rows, 1, row_word="feature")


def _point_record(feature: dict[str, Any], point: list[Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    # The geometry gives the position; properties often repeat it.
    repeated = r"(?i)lat|latitude|lon|lng|long|longitude|[xy](_m)?|easting|northing"
    record = {key: value for key, value in properties.items() if not re.fullmatch(repeated, key)}
    names = {key.casefold() for key in record}
    if "id" in feature and "id" not in names:
        record["feature_id"] = feature["id"]
    record.update(longitude=point[0], latitude=point[1])
    if len(point) == 3 and not names & {"height", "height_m", "altitude", "alt"}:
        record["height_m"] = point[2]
    return record
