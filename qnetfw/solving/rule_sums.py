"""The sums of all rules' rows, kept up to date as a plan changes by one demand at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.rows import row_widths


@dataclass(frozen=True)
class Change:
    """What a step adds to each row's sum, and to each station's number of links."""

    sums: Mapping[int, float]
    links_at: Mapping[int, int]


def _line(matrix: Any, index: int) -> Iterator[tuple[int, float]]:
    """The entries of a CSR array's row, or of a CSC array's column."""
    span = slice(matrix.indptr[index], matrix.indptr[index + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


class RuleSums:
    """It starts from a plan, or else from the empty plan."""

    def __init__(self, model: Model, start: Candidate | None = None) -> None:
        network = model.assets.sites
        self.rows = model.allowances.all_rows
        matrices = {part: getattr(self.rows, part) for part in row_widths(network)}
        self._by_column = {part: matrix.tocsc() for part, matrix in matrices.items() if matrix.nnz}
        self._lower, self._upper = self.rows.lower.tolist(), self.rows.upper.tolist()
        self._sums = [0.0] * len(self.rows) if start is None else self.rows.activity(model.on_links(start)).tolist()
        self._has_positive = np.any([(matrix > 0).sum(axis=1) for matrix in matrices.values()], axis=0)
        self._has_negative = np.any([(matrix < 0).sum(axis=1) for matrix in matrices.values()], axis=0)
        self._station = network.link_station
        self.links_at = Counter([] if start is None else self._station[start.associated].tolist())
        """Each station's number of associated links."""

    def change(
        self, links: Mapping[int, int], rates: Mapping[int, float] | None = None, users: Mapping[int, int] | None = None
    ) -> Change:
        """The step in which these links and served users come, with 1, or go, with −1; and links' rates rise."""
        links_at: dict[int, int] = defaultdict(int)
        for link, added in links.items():
            links_at[int(self._station[link])] += added
        built = {at: bool(self.links_at[at] + added) - bool(self.links_at[at]) for at, added in links_at.items()}
        steps = {"associated": links, "generation_rate": rates or {}, "built": built, "served": users or {}}
        sums: dict[int, float] = defaultdict(float)
        for part, matrix in self._by_column.items():
            for column, amount in steps.get(part, {}).items():
                for row, entry in _line(matrix, column) if amount else ():
                    sums[row] += entry * amount
        return Change(sums, links_at)

    def worsened(self, change: Change) -> list[int]:
        """The rows that a change takes outside their bounds, or further outside."""
        return [row for row, amount in change.sums.items() if self.excess(row, amount) * amount > 0]

    def make(self, change: Change) -> None:
        """Take the step."""
        for row, amount in change.sums.items():
            self._sums[row] += amount
        self.links_at.update(change.links_at)

    def attempt(self, links: Mapping[int, int]) -> bool:
        """Add or remove links if that worsens no row. Returns whether it was done."""
        change = self.change(links)
        if allowed := not self.worsened(change):
            self.make(change)
        return allowed

    def excess(self, row: int, added: float = 0.0) -> float:
        """How far a row would lie above its upper bound or, with a minus sign, below its lower."""
        total = self._sums[row] + added
        excess: float = total - min(max(total, self._lower[row]), self._upper[row])
        return excess if abs(excess) > ROUNDING * max(abs(total), abs(added)) / 2 else 0.0

    def broken(self) -> list[int]:
        """The rows that lie outside their bounds."""
        return [row for row in range(len(self._sums)) if self.excess(row)]

    def entries(self, row: int, part: str) -> dict[int, float]:
        """A row's entries in one of its matrices, by column."""
        return dict(_line(getattr(self.rows, part), row))

    @property
    def may_demand(self) -> bool:
        """Whether some row can ask for more of something."""
        rows = self.rows
        return bool((self._has_positive & np.isfinite(rows.lower) | self._has_negative & np.isfinite(rows.upper)).any())

    def can_be_relieved(self, row: int, excess: float) -> bool:
        """Whether more of some column would work against this excess."""
        return bool(self._has_negative[row] if excess > 0 else self._has_positive[row])
