"""The sums of all rules' rows, kept up to date as a plan grows by one user or link at a time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.model.rows import row_widths


class _Columns:
    """A sparse matrix that gives single columns quickly."""

    def __init__(self, matrix: Any) -> None:
        self._first, self._rows, self._values = matrix.indptr, matrix.indices, matrix.data

    def __getitem__(self, column: int) -> Iterator[tuple[int, float]]:
        span = slice(self._first[column], self._first[column + 1])
        return zip(self._rows[span].tolist(), self._values[span].tolist(), strict=True)


class Tally:
    """It starts from the empty plan, and refuses a step that takes any row further outside its bounds."""

    def __init__(self, problem: Problem) -> None:
        from scipy.sparse import csr_array, vstack

        rules, network = problem.rules, problem.network
        matrices = {
            part: vstack([csr_array((0, width)), *(getattr(rule, part) for rule in rules)], format="csc")
            for part, width in row_widths(network).items()
        }
        self._columns = {part: _Columns(matrix) for part, matrix in matrices.items() if matrix.nnz}
        lower = np.concatenate([[], *(rule.lower for rule in rules)])
        upper = np.concatenate([[], *(rule.upper for rule in rules)])
        self._lower, self._upper, self._sums = lower.tolist(), upper.tolist(), [0.0] * len(lower)
        self._station = network.link_station
        self._built = [False] * network.station_count
        pull = (lower > 0).astype(float) - (upper < 0)
        self.wanted_users = matrices["served"].T @ pull > 0
        """Whether serving each user helps a row that the empty plan breaks."""

    def allows(self, link: int) -> bool:
        """Whether one more link, without a rate, would be accepted."""
        return self._accepts(self._changes(None, {link: 0.0}))

    def add(self, user: int | None, rates: dict[int, float]) -> bool:
        """Serve a user, if one is given, and associate links at these rates. Returns whether that is accepted."""
        changes = self._changes(user, rates)
        if not self._accepts(changes):
            return False
        for row, change in changes.items():
            self._sums[row] += change
        for link in rates:
            self._built[self._station[link]] = True
        return True

    def _changes(self, user: int | None, rates: dict[int, float]) -> dict[int, float]:
        steps = [] if user is None else [("served", user, 1.0)]
        for link, rate in rates.items():
            steps += [("associated", link, 1.0), ("generation_rate", link, rate)]
            if not self._built[station := self._station[link]]:
                steps.append(("built", station, 1.0))
        changes: dict[int, float] = defaultdict(float)
        for part, column, amount in steps:
            for row, value in self._columns[part][column] if part in self._columns else ():
                changes[row] += value * amount
        return changes

    def _accepts(self, changes: dict[int, float]) -> bool:
        for row, change in changes.items():
            total, slack = self._sums[row] + change, ROUNDING * abs(change)
            if (change > 0 and total - slack > self._upper[row]) or (change < 0 and total + slack < self._lower[row]):
                return False
        return True
