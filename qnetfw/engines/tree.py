"""A short branch and bound on HiGHS's simplex method, without cuts or heuristics.

Where a few stations decide a design and the LP is within a few percent, tens of nodes prove the optimum. A full engine
spends many times as long on its first node, and HiGHS takes no hint on which columns to branch.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qnetfw.engines.child import LARGE_COLUMNS
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import DUAL_SIMPLEX, TOLERANCE, column_losses, column_values, new_highs, run_lp
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.model.arrays import Floats

MOST_NODES = 200
"""A larger tree calls for an engine's cuts."""
_TREE_TIME = 0.5
"""The share of the time after which the engine takes over at the latest."""
_FREE_COLUMN_WEIGHT = 0.01
"""What a column without a cost counts for in branching, beside 1 for the dearest."""


def tree_before(engine: Engine) -> Engine:
    """An engine that tries the tree first, and hands on its best solution if that is not proven."""

    def solve(milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
        if len(milp.cost) >= LARGE_COLUMNS:
            return engine(milp, limits, report)
        deadline = Deadline(limits.time_limit_s)
        first = _Tree(milp, limits, report).search(deadline.part(_TREE_TIME))
        if first.status != "stopped" or not deadline.left:
            return first
        started = milp if _cost(milp, milp.start) <= _cost(milp, first.values) else replace(milp, start=first.values)
        second = engine(started, replace(limits, time_limit_s=deadline.left), report)
        if second.status != "stopped":
            return second
        values = min(first.values, second.values, key=lambda each: _cost(milp, each))
        return MilpResult(status="stopped", values=values, bound=max(first.bound, second.bound))

    return solve


def _cost(milp: Milp, values: Floats | None) -> float:
    return math.inf if values is None else float(milp.cost @ values)


@dataclass(frozen=True, order=True)
class _Node:
    """Limits on the integer columns, with the `bound` and the `basis` of its parent's LP."""

    bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    basis: Any = field(default=None, compare=False)


class _Tree:
    """It dives by rounding columns up, and then goes on from the open node with the lowest bound."""

    def __init__(self, milp: Milp, limits: MilpLimits, report: Report) -> None:
        self._limits, self._report = limits, report
        self._whole = np.flatnonzero(milp.integer).astype(np.int32)
        relaxed = replace(milp, integer=np.zeros_like(milp.integer))
        self._lp = new_highs(relaxed, simplex_strategy=DUAL_SIMPLEX, presolve="off" if milp.delicate else "choose")
        self._weight = _branching_weights(milp)[self._whole]
        self._open = [_Node(-math.inf, milp.lower[self._whole], milp.upper[self._whole])]
        self._values: Floats | None = None
        self._best = math.inf
        self._lowest_closed = math.inf

    def search(self, deadline: Deadline) -> MilpResult:
        """Until no node is open, or the nodes or the time are used up."""
        node = self._next_open()
        for _ in range(MOST_NODES):
            if node is None or (status := self._solve(node, deadline)) == "stopped":
                break
            child = self._branch(node) if status == "solved" else None
            node = child or self._next_open()
        if node is not None:
            return self._unfinished(node)
        if self._values is None:
            return MilpResult(status="infeasible")
        return MilpResult(status="solved", values=self._values, bound=self._lowest_closed)

    def _unfinished(self, node: _Node) -> MilpResult:
        bound = min(self._lowest_closed, *(each.bound for each in (node, *self._open)))
        return MilpResult(status="stopped", values=self._values, bound=bound)

    def _next_open(self) -> _Node | None:
        while self._open:
            node = heapq.heappop(self._open)
            if not self._closes(node.bound):
                return node
        return None

    def _closes(self, bound: float) -> bool:
        """Whether a node cannot beat the best solution by more than the gap. Its bound then counts for the result."""
        if self._values is None:
            return False
        gap = max(self._limits.absolute_gap, self._limits.relative_gap * abs(self._best))
        if bound < self._best - gap:
            return False
        self._lowest_closed = min(self._lowest_closed, bound)
        return True

    def _solve(self, node: _Node, deadline: Deadline) -> str:
        if node.basis is not None:
            self._lp.setBasis(node.basis)
        self._lp.changeColsBounds(len(self._whole), self._whole, node.lower, node.upper)
        return run_lp(self._lp, deadline)

    def _branch(self, node: _Node) -> _Node | None:
        """Close a solved node, or open its lower child and return the upper."""
        bound = self._lp.getObjectiveValue()
        if self._closes(bound):
            return None
        values = column_values(self._lp)
        whole = values[self._whole].clip(node.lower, node.upper)
        fraction = abs(whole - whole.round())
        fraction[fraction <= TOLERANCE] = 0
        if not fraction.any():
            self._keep(values, bound)
            return None
        # Moving a column off its limit costs at least its loss, which may be more than the best solution leaves.
        loss, room = column_losses(self._lp)[self._whole], self._best - bound
        lower = np.where(-loss > room, node.upper, node.lower)
        upper = np.where(loss > room, node.lower, node.upper)
        chosen = np.arange(len(whole)) == (fraction * self._weight).argmax()
        heapq.heappush(self._open, _Node(bound, lower, np.where(chosen, np.floor(whole), upper), self._lp.getBasis()))
        return _Node(bound, np.where(chosen, np.ceil(whole), lower), upper)

    def _keep(self, values: Floats, cost: float) -> None:
        self._values, self._best = values, cost
        self._lowest_closed = min(self._lowest_closed, cost)
        self._report(MilpResult(status="stopped", values=values))


def _branching_weights(milp: Milp) -> Floats:
    """Dear columns that stand in many rows come first: stations, and then the links that many pairs share."""
    rows = np.bincount(milp.matrix.indices, minlength=len(milp.cost))
    dearest = abs(milp.cost).max(initial=0) or 1
    return np.asarray((1 + rows) * (_FREE_COLUMN_WEIGHT + abs(milp.cost) / dearest))
