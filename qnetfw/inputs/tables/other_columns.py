"""A table's other columns, as a network offers them to plugins."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Ints


class OtherColumns(Mapping[str, NDArray[Any]]):
    """By heading: floats with NaN where a cell is empty, or else text. Each is read when it is first asked for."""

    def __init__(self, table: Table, rows: Ints | None = None) -> None:
        self._table = table
        self._rows = np.arange(len(table)) if rows is None else rows
        self.used: dict[str, NDArray[Any]] = {}
        """The columns that have been asked for."""

    def __getitem__(self, heading: str) -> NDArray[Any]:
        if heading not in self.used:
            values = self._table.others[heading]()[self._rows]
            values.setflags(write=False)
            self.used[heading] = values
        return self.used[heading]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.others)

    def __len__(self) -> int:
        return len(self._table.others)

    def place(self, index: int) -> str:
        """The row of a site or link, as a message names it."""
        return self._table.row_place(self._rows[index])
