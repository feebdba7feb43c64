"""A raster as a field of flat-topped cells, and every border between cells that beams cross."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from qnetfw.geography.beams import GROUND, Beams, Contacts, ranges
from qnetfw.model.arrays import Bools, Floats, Ints

_GRAZE = 1e-9
"""A beam that misses a cell by this share of its width touches it."""
_STRAIGHT_WITHIN = 1e-3
"""On a raster in degrees, say, a beam bends. It is cut into pieces that stray by at most this share of a cell."""
_MOST_PIECES = 1000


class Surface:
    """`cells` by row and column, +∞ where unknown. `locate` gives the column and row of points, with fractions."""

    def __init__(self, cells: NDArray[np.floating], locate: Callable[[Floats], Floats]) -> None:
        self._cells, self._locate = cells, locate

    def covers(self, points: Floats) -> Bools:
        """Whether each point lies on the cells."""
        place = self._locate(points)
        return np.asarray(((place >= 0) & (place <= self._cells.shape[::-1])).all(axis=1))

    def heights(self, points: Floats) -> Floats:
        """A point on a border gets the highest cell that it touches."""
        column, row = self._locate(points).T
        return _highest_touched(self._cells, row, column)

    def tops(self, points: Floats) -> tuple[Ints, Floats, Ints]:
        return np.arange(len(points)), self.heights(points), np.full(len(points), GROUND)

    def crossings(self, beams: Beams, wanted: Bools) -> Iterator[Contacts]:
        for beam, first, span in self._straight_pieces(beams, np.flatnonzero(wanted)):
            start, end = (self._locate(beams.point(beam, along)) for along in (first, first + span))
            for cells, axes in ((self._cells, [0, 1]), (self._cells.T, [1, 0])):
                kept = np.flatnonzero(wanted[beam])
                for which, along, top in _column_borders(cells, start[kept][:, axes], end[kept][:, axes]):
                    piece = kept[which]
                    yield Contacts(beam[piece], first[piece] + along * span[piece], top, np.full(len(top), GROUND))

    def _straight_pieces(self, beams: Beams, beam: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
        """In batches: each piece's beam, and its start and span as shares of that."""
        stations, users = self._locate(beams.stations[:, :2]), self._locate(beams.users[:, :2])
        middle = self._locate(beams.point(beam, np.full(len(beam), 0.5)))
        stray = abs(middle - (stations[beams.station[beam]] + users[beams.user[beam]]) / 2).max(axis=1)
        count = np.ceil(np.sqrt(stray / _STRAIGHT_WITHIN)).clip(1, _MOST_PIECES).astype(np.intp)
        for which, piece in ranges(np.zeros(len(beam), np.intp), count):
            yield beam[which], piece / count[which], 1 / count[which]


def _column_borders(cells: NDArray[np.floating], start: Floats, end: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Where straight lines pass from one column to the next: the line, how far along it, and the highest cell there."""
    left, right = np.minimum(start[:, 0], end[:, 0]), np.maximum(start[:, 0], end[:, 0])
    first = np.ceil(left).astype(np.intp)
    count = np.where(left < right, np.floor(right).astype(np.intp) - first + 1, 0)
    for line, border in ranges(first, count):
        along = (border - start[line, 0]) / (end[line, 0] - start[line, 0])
        row = start[line, 1] + along * (end[line, 1] - start[line, 1])
        yield line, along, _highest_touched(cells, row, border.astype(float))


def _highest_touched(cells: NDArray[np.floating], row: Floats, column: Floats) -> Floats:
    """The highest of the up to four cells at each point. Beyond the cells, that is unknown."""
    rows, columns = (
        [(place + step).clip(0, size - 1).astype(np.intp) for step in (-_GRAZE, _GRAZE)]
        for place, size in zip((row, column), cells.shape, strict=True)
    )
    top: Floats = np.maximum(cells[rows[0], columns[0]], cells[rows[0], columns[1]]).astype(float)
    two_rows = np.flatnonzero(rows[0] != rows[1])
    for each in columns:
        top[two_rows] = np.maximum(top[two_rows], cells[rows[1][two_rows], each[two_rows]])
    for place, size in zip((row, column), cells.shape, strict=True):
        top[(place < -_GRAZE) | (place > size + _GRAZE)] = np.inf
    return top
