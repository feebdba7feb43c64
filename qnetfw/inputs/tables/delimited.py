"""Text whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.content import Content
from qnetfw.inputs.tables.sheet import TOP_ROWS, Row, Sheet

_DELIMITERS = ",;\t| "
_LONGEST_TOP_LINE = 1_000_000
_HEADER_LINES = 50
"""Line breaks inside quoted headings may spread a header over so many."""
_LONGEST_CELL = 2**24
"""A polygon in one cell can be longer than the csv module allows by default."""
_CHUNK_BYTES = 2**24


def read_delimited(content: Content) -> list[Sheet]:
    """The text as each delimiter would split it. The header then tells which is meant."""
    data = content.text().encode()
    lines = data.count(b"\n")
    if lines > limits.MAX_LINES:
        raise content.error(f"has more lines than the limit of {limits.MAX_LINES:,}.")
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    return [_Delimited(data, lines, delimiter, content.place) for delimiter in _DELIMITERS]


class _Delimited(Sheet):
    delimiter: str

    def __init__(self, data: bytes, lines: int, delimiter: str, place: str) -> None:
        self._data, self._line_count, self.delimiter, self._place = data, lines, delimiter, place

    def rows(self, start: int) -> Iterator[Row]:
        reader = self._reader(self._unpadded(self._data[self._offset(start) :]))
        try:
            yield from reader
        except csv.Error as error:
            cause = f"cannot be split into cells by line {start + reader.line_num} ({error})"
            raise SpecError(f"{self._place}: {cause}. Look for a quote that is not closed.") from None

    def top(self, start: int) -> list[Row]:
        """The row that would begin on each line. So a stray quote in a title cannot swallow the header."""
        file = io.BytesIO(self._data)
        file.seek(self._offset(start))
        lines = list(islice(iter(lambda: file.readline(_LONGEST_TOP_LINE), b""), TOP_ROWS + _HEADER_LINES))
        return [self._first_row(lines[i : i + _HEADER_LINES]) for i in range(min(len(lines), TOP_ROWS))]

    def has_more_rows(self, start: int, most: int) -> bool:
        if self._line_count - start < most:
            return False
        return _filled_rows(memoryview(self._data)[self._offset(start) :], self.delimiter) > most

    def _offset(self, line: int) -> int:
        file = io.BytesIO(self._data)
        for _ in islice(file, min(line, self._line_count + 1)):
            pass
        return file.tell()

    def _first_row(self, lines: list[bytes]) -> Row:
        try:
            return list(next(self._reader(self._unpadded(b"".join(lines) if b'"' in lines[0] else lines[0])), []))
        except csv.Error:
            return next(
                csv.reader([lines[0].decode(errors="replace")], delimiter=self.delimiter, skipinitialspace=True)
            )

    def _reader(self, data: bytes) -> Any:
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="\n")
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)

    def _unpadded(self, data: bytes) -> bytes:
        """Without the spaces after quoted cells, which the csv module refuses."""
        if self.delimiter == " " or b'" ' not in data:
            return data
        return re.sub(rf'((?<![^{self.delimiter}\n]) *+"(?:[^"]++|"")*+") *+'.encode(), rb"\1", data)


def _filled_rows(data: memoryview, delimiter: str) -> int:
    """How many lines hold a value, not counting line breaks inside quotes. Far quicker than splitting them."""
    blanks = f"{delimiter} \t".encode()
    count, quotes_before, after_break = 0, 0, True
    for start in range(0, len(data), _CHUNK_BYTES):
        chunk = np.frombuffer(bytes(data[start : start + _CHUNK_BYTES]).translate(None, blanks), np.uint8)
        is_quote = chunk == ord('"')
        is_break = chunk == ord("\n")
        if quotes_before % 2 or is_quote.any():
            is_break &= (np.cumsum(is_quote, dtype=np.uint8) + quotes_before % 2) % 2 == 0
            is_break = is_break[~is_quote]
            quotes_before += int(is_quote.sum())
        if len(is_break):
            count += int((np.r_[after_break, is_break[:-1]] & ~is_break).sum())
            after_break = bool(is_break[-1])
    return count
