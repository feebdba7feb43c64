"""What a format's reader gives: rows of text."""

import datetime
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from types import MappingProxyType
from typing import Any, Literal

Row = list[str]
HeightZero = Literal["the sea", "the ground"]
RowTrait = Literal["above the ground", "above the sea", "a footprint"]
"""What a row's height is measured from, if rows differ in that; and whether its position is a polygon's."""

STORED = "\ufdd0"
"""Starts a cell that its file stores as a number, so that its point cannot be taken for a separator."""
UNCOMPUTED = "\ufdd1"
"""Starts a cell that holds a formula without a result."""
NEVER_COMPUTED = (
    "a formula that was never computed. Open the workbook in a spreadsheet program, recalculate it, and save it."
)
TOP_ROWS = 100
"""The header is sought among so many."""

_EXACT_WHOLE_NUMBERS = 1e15


class Sheet(ABC):
    """Rows of text. If the format names its columns, `headings` has them; otherwise a header is among the rows."""

    name = ""
    headings: Row | None = None
    delimiter: str | None = None
    """That of a text file, in which a row of the wrong length may have slipped."""
    row_word = "row"
    crs: str | None = None
    """The system of the columns x and y, if the file names one."""
    height_zero: HeightZero | None = None
    """What the column height_m is measured from, if the format says."""
    units: Mapping[str, str] = MappingProxyType({})
    """Those that the file declares apart from its headings."""
    traits: Mapping[RowTrait, list[int]] = MappingProxyType({})
    """The numbers of the rows that have each."""
    note: str | None = None
    """What the user should know of how the rows were made."""
    about: Mapping[str, str] = MappingProxyType({})
    """Values beside the table that are about all of it, by name."""
    is_nested: bool = False
    """Whether its rows stand inside those of another sheet."""

    @abstractmethod
    def rows(self, start: int) -> Iterator[Row]:
        """The rows from this index on."""

    def top(self, start: int) -> list[Row]:
        """The first rows from this index on."""
        return list(islice(self.rows(start), TOP_ROWS))

    def has_more_rows(self, start: int, most: int) -> bool:
        """Whether over `most` rows from this index on are sure to be filled, if that is quick to tell."""
        return False


class ValueSheet(Sheet):
    """Rows of values that the file stores with their types."""

    def __init__(self, name: str, values: Sequence[Iterable[Any]], headings: Row | None = None) -> None:
        self.name, self._values, self.headings = name, values, headings

    def rows(self, start: int) -> Iterator[Row]:
        return (list(map(cell_text, row)) for row in islice(self._values, start, None))


class RecordSheet(Sheet):
    """Rows that each name their own columns."""

    headings: Row

    def __init__(self, name: str, records: list[dict[str, Any]], row_word: str) -> None:
        self.name, self._records, self.row_word = name, records, row_word
        self.headings = list(dict.fromkeys(key for record in records for key in record))

    def rows(self, start: int) -> Iterator[Row]:
        return ([cell_text(record.get(key)) for key in self.headings] for record in islice(self._records, start, None))


def with_dotted_names(record: dict[str, Any]) -> dict[str, Any]:
    """A record with the keys of its inner objects too, at any depth, as `outer.inner`. A geometry stays whole."""
    nests = [(key, value) for key, value in record.items() if type(value) is dict]
    if not nests:
        return record
    record = dict(record)
    for key, nest in nests:
        if not is_geometry(nest):
            inner = {f"{key}.{name}": value for name, value in nest.items() if f"{key}.{name}" not in record}
            nests += [(name, value) for name, value in inner.items() if type(value) is dict]
            record |= inner
    return record


def is_geometry(value: dict[str, Any]) -> bool:
    """Whether an object is one of GeoJSON's geometries."""
    return "type" in value and "coordinates" in value


def cell_text(value: Any) -> str:
    """A stored value as a cell."""
    if type(value) is str:
        return value.replace("\r\n", "\n")
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < _EXACT_WHOLE_NUMBERS
        return str(int(value)) if whole else f"{STORED}{value}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None else str(value)
