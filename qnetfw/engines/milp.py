"""A mixed-integer linear program in plain arrays, and what an engine makes of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.model.arrays import Bools, Floats, Ints

SMALLEST_ENTRY = 1e-12
"""Rows are scaled to 1, so a smaller matrix entry is far below every engine's tolerance, and is dropped."""
NODE_WORK = 0.12
"""What a node of the tree counts for, beside 1 for a round of cuts."""
_USUAL_ROWS, _MOST_SLOWING, _OVERHEAD = 1000, 3.5, 300
"""An LP's time grows with its entries times its rows, up to a point. Even the smallest takes some."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Milp:
    """Minimise cost·x, with `row_lower` ≤ matrix·x ≤ `row_upper` and `lower` ≤ x ≤ `upper`.

    `matrix` is a `scipy.sparse.csr_array`. Row bounds may be infinite. `start`, if present, gives the
    integer columns of a known solution, which an engine may use or ignore. A `delicate` program has rows that
    are written digit by digit, which a presolve may join again, and then misjudge.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    start: Floats | None = None
    delicate: bool = False

    @property
    def size(self) -> float:
        """The unit of work on this program: what one round of cuts, with its LP, counts for."""
        return float(self.matrix.nnz * min(len(self.row_lower) / _USUAL_ROWS, _MOST_SLOWING) + _OVERHEAD)


@dataclass(frozen=True, kw_only=True)
class MilpLimits:
    """When an engine may stop: at either gap, after `time_limit_s`, or after so much `work`.

    Work is counted in rounds of cuts and in nodes, times the program's size. It is the same on every machine.
    """

    relative_gap: float
    absolute_gap: float
    time_limit_s: float
    work: float = math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class MilpResult:
    """The best `values` found, if any, and a proven lower `bound` on the cost.

    `status` is `solved` if a gap was reached, `infeasible` with a proof, and otherwise `stopped`.
    `work` is what it took.
    """

    status: Literal["solved", "infeasible", "stopped"]
    values: Floats | None = None
    bound: float = -math.inf
    work: float = 0.0


Report = Callable[[MilpResult], object]
"""Takes every better solution of an engine in turn, and now and then a better bound, while the engine works on."""

Engine = Callable[[Milp, MilpLimits, Report], MilpResult]


class MilpBuilder:
    """Assembles a `Milp` from blocks of columns and rows.

    Each block has a name, and the indices of the things that it stands for, so that exports can label it.
    """

    def __init__(self) -> None:
        self.column_blocks: list[tuple[str, Ints]] = []
        self.row_blocks: list[tuple[str, Ints]] = []
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Any, ...]] = []

    def columns(self, name: str, of: Ints, lower: ArrayLike, upper: ArrayLike, integer: bool = False) -> Ints:
        """Add a column for each entry of `of`, and return their indices."""
        self.column_blocks.append((name, of))
        return self._extend(self._columns, len(of), lower, upper, integer)

    def rows(self, name: str, of: Ints, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> Ints:
        """Add a row for each entry of `of`, and return their indices."""
        self.row_blocks.append((name, of))
        return self._extend(self._rows, len(of), lower, upper)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add matrix entries. A row index of −1 skips its entry."""
        self._entries.append(np.broadcast_arrays(rows, columns, values))

    def build(self, cost_columns: Ints, costs: ArrayLike) -> Milp:
        """The program, with the given costs."""
        from scipy.sparse import csr_array

        lower, upper, integer = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*self._entries, strict=True))
        kept = (rows >= 0) & (abs(values) > SMALLEST_ENTRY)
        cost = np.zeros(len(lower))
        cost[cost_columns] = costs
        matrix = csr_array((values[kept], (rows[kept], columns[kept])), (len(row_lower), len(lower)), float)
        return Milp(
            cost=cost,
            lower=lower,
            upper=upper,
            integer=integer > 0,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
        )

    @staticmethod
    def _extend(blocks: list[Floats], count: int, *values: ArrayLike) -> Ints:
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.empty((len(values), count)))
        for row, value in zip(blocks[-1], values, strict=True):
            row[:] = value
        return np.arange(first, first + count)
