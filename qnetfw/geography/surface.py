"""A raster as a field of flat-topped cells, and every border between cells that beams cross."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from qnetfw.geography.beams import BATCH, GROUND, Beams, Contacts, ranges
from qnetfw.model.arrays import Bools, Floats, Ints

_GRAZE = 1e-9
"""A beam that misses a cell by this share of its width touches it."""


class Surface:
    """`cells` by row and column, +∞ where unknown. `locate` gives the column and row of points, with fractions."""

    def __init__(self, cells: NDArray[np.floating], locate: Callable[[Floats], Floats]) -> None:
        self._cells, self._locate = cells, locate

    def covers(self, points: Floats) -> Bools:
        """Whether each point lies on the cells."""
        place = self._locate(points)
        return np.asarray(((place >= 0) & (place <= self._cells.shape[::-1])).all(axis=1))

    def tops(self, points: Floats) -> tuple[Floats, Ints]:
        """A point beyond the cells gets the nearest."""
        column, row = np.nan_to_num(self._locate(points)).T
        return _at(self._cells, row, column), np.full(len(points), GROUND)

    def crossings(self, beams: Beams, wanted: Bools) -> Iterator[Contacts]:
        stations, users = self._locate(beams.stations[:, :2]), self._locate(beams.users[:, :2])
        for first in range(0, len(wanted), BATCH):
            for cells, axes in ((self._cells, [0, 1]), (self._cells.T, [1, 0])):
                beam = first + np.flatnonzero(wanted[first : first + BATCH])
                start, end = stations[beams.station[beam]][:, axes], users[beams.user[beam]][:, axes]
                for which, along, top in _column_borders(cells, start, end):
                    yield Contacts(beam[which], along, top, np.full(len(top), GROUND))


def _column_borders(cells: NDArray[np.floating], start: Floats, end: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Where beams pass from one column to the next: the beam, how far along it, and the highest cell there."""
    left, right = np.minimum(start[:, 0], end[:, 0]), np.maximum(start[:, 0], end[:, 0])
    first = np.ceil(left).astype(np.intp)
    count = np.where(left < right, np.floor(right).astype(np.intp) - first + 1, 0)
    for beam, border in ranges(first, count):
        along = (border - start[beam, 0]) / (end[beam, 0] - start[beam, 0])
        row = start[beam, 1] + along * (end[beam, 1] - start[beam, 1])
        # A beam that ends on a border is over the cells on one side only.
        columns = np.where(left[beam] < border, border - 1, border), np.where(right[beam] > border, border, border - 1)
        top = np.maximum(*(_at(cells, row + _GRAZE, column) for column in columns))
        corner = np.flatnonzero(np.floor(row - _GRAZE) != np.floor(row + _GRAZE))
        for column in columns:
            top[corner] = np.maximum(top[corner], _at(cells, row[corner] - _GRAZE, column[corner]))
        yield beam, along, top


def _at(cells: NDArray[np.floating], row: Floats, column: Floats | Ints) -> Floats:
    rows, columns = cells.shape
    return cells[row.clip(0, rows - 1).astype(np.intp), column.clip(0, columns - 1).astype(np.intp)].astype(float)
