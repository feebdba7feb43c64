"""Branch and bound on which routes a torn demand keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Bools
from qnetfw.model.forms import Form
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.relaxations.diving import dive
from qnetfw.solving.relaxations.relaxation import Relaxation, Solution
from qnetfw.solving.relaxations.route_lp import RouteLp

_STALLED = 0.05
"""Once a step closes less than this share of the gap, a large LP's other torn demands are decided all at once."""
_NODES_BETWEEN_DIVES = 10


@dataclass(frozen=True, eq=False)
class _Node:
    """The plans that avoid the banned routes, and count the kept ones against their demands' limits."""

    bound: float
    banned: Bools
    kept: tuple[int, ...] = ()


def branch(ledger: Ledger, aim: Form, lp: Relaxation, root: Solution, most_nodes: int) -> float:
    """Search depth first from the solved root, offer the plans found, and return the bound that results."""
    closed_bound = -math.inf
    cutoff = ledger.cutoff(aim)
    next_dive = 0
    open_nodes = [_Node(root.bound, lp.no_bans)]
    for visited in range(most_nodes):
        while open_nodes and open_nodes[-1].bound <= cutoff:
            closed_bound = max(closed_bound, open_nodes.pop().bound)
        if not open_nodes or (visited and not lp.deadline.left):
            break
        solution = lp.solve(open_nodes[-1].banned, cutoff) if visited else root
        node = open_nodes.pop()
        bound = min(node.bound, solution.bound)
        promising = solution.status == "solved" and bound > cutoff
        stalled = visited > 0 and node.bound - bound < _STALLED * (node.bound - cutoff)
        if promising and stalled and isinstance(lp, RouteLp) and not lp.complete and visited >= next_dive:
            ledger.offer(dive(lp, solution, node.banned))
            cutoff, next_dive = ledger.cutoff(aim), visited + _NODES_BETWEEN_DIVES
        if promising and len(solution.torn):
            open_nodes += _children(lp, node, solution, bound)
            continue
        closed_bound = max(closed_bound, bound)
        if promising and ledger.offer(lp.draft(solution)):
            cutoff = ledger.cutoff(aim)
        elif promising:
            break  # The relaxation overlooks something, so no tree can bring its bound below this one.
    return max([closed_bound, *(node.bound for node in open_nodes)])


def _children(lp: Relaxation, node: _Node, solution: Solution, bound: float) -> Iterator[_Node]:
    """A plan lacks the demand's best route; or keeps it and lacks the second; and so on; or keeps k and no other."""
    demand = solution.torn[solution.urgency.argmax()]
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
