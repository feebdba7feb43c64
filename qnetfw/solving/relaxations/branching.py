"""Branch and bound on which routes a fractional demand keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Bools
from qnetfw.model.forms import Form
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.relaxations.route_lp import RouteLp, Solution


@dataclass(frozen=True, eq=False)
class _Node:
    """The plans that avoid the banned routes, and count the kept ones against their demands' limits."""

    bound: float
    banned: Bools
    kept: tuple[int, ...] = ()


class Tree:
    """A depth-first search from the solved `root` of an LP, which can be taken up again."""

    def __init__(self, lp: RouteLp, root: Solution) -> None:
        self.lp, self.root = lp, root
        self._open, self._closed_bound = [_Node(root.bound, lp.no_bans)], -math.inf
        self._visited = 0
        self._is_stuck = False
        """Whether the LP overlooks something, so that no tree can lower its bound any further."""

    @property
    def bound(self) -> float:
        """On all plans that serve the LP's demands."""
        return max([self._closed_bound, *(node.bound for node in self._open)])

    def search(self, ledger: Ledger, objective: Form, nodes: int) -> None:
        """Visit up to so many more nodes, and offer the plans found."""
        lp, cutoff, last = self.lp, ledger.cutoff(objective), self._visited + nodes
        while self._open and self._visited < last and not self._is_stuck:
            if (node := self._open.pop()).bound <= cutoff:
                self._closed_bound = max(self._closed_bound, node.bound)
                continue
            solution = lp.solve(node.banned, cutoff) if self._visited else self.root
            self._visited += 1
            bound = min(node.bound, solution.bound)
            promising = solution.status == "solved" and bound > cutoff
            if promising and len(solution.fractional):
                self._open += _children(lp, node, solution, bound)
                continue
            self._closed_bound = max(self._closed_bound, bound)
            if promising:
                self._is_stuck, cutoff = not ledger.offer(lp.candidate(solution)), ledger.cutoff(objective)


def _children(lp: RouteLp, node: _Node, solution: Solution, bound: float) -> Iterator[_Node]:
    """A plan lacks the demand's best route; or keeps it and lacks the second; and so on; or keeps k and no other."""
    demand = solution.fractional[solution.urgency.argmax()]
    own = lp.demand == demand
    in_use = own[solution.routes]
    ranked = solution.routes[in_use][np.argsort(-solution.score[in_use])].tolist()
    kept = node.kept
    places = int(lp.limit[demand]) - sum(own[route] for route in kept)
    for route in [route for route in ranked if route not in node.kept][:places]:
        without = node.banned.copy()
        without[route] = True
        yield _Node(min(bound, lp.bound_without(route)), without, kept)
        kept = (*kept, route)
    own[list(kept)] = False
    yield _Node(bound, node.banned | own, kept)
