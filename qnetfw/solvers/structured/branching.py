"""Branch and bound on which links a torn user keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.solvers.structured.diving import dive
from qnetfw.solvers.structured.relaxation import Relaxation, Solution

MOST_NODES = 1500
"""A larger tree calls for a MILP engine's cuts."""

_STALLED = 0.05
"""Once a step closes less than this share of the gap, a large LP's other torn users are decided all at once."""
_NODES_BETWEEN_DIVES = 10


@dataclass(frozen=True, eq=False)
class _Node:
    """The plans that avoid the banned links, and count the kept ones against their users' limits."""

    bound: float
    banned: Bools
    kept: tuple[int, ...] = ()


def branch(ledger: Ledger, aim: Aim, relaxation: Relaxation, root: Solution, deadline: Deadline) -> float:
    """Search depth first from the solved root, offer the plans found, and return the bound that results."""
    closed_bound = -math.inf
    cutoff = ledger.cutoff(aim)
    next_dive = 0
    open_nodes = [_Node(root.bound, relaxation.no_bans)]
    for visited in range(MOST_NODES):
        while open_nodes and open_nodes[-1].bound <= cutoff:
            closed_bound = max(closed_bound, open_nodes.pop().bound)
        if not open_nodes or (visited and not deadline.left):
            break
        solution = relaxation.solve(open_nodes[-1].banned, cutoff) if visited else root
        node = open_nodes.pop()
        bound = min(node.bound, solution.bound)
        promising = solution.status == "solved" and bound > cutoff
        stalled = visited > 0 and node.bound - bound < _STALLED * (node.bound - cutoff)
        if promising and stalled and not relaxation.complete and visited >= next_dive:
            ledger.offer(dive(relaxation, solution, node.banned, lambda: None))
            cutoff, next_dive = ledger.cutoff(aim), visited + _NODES_BETWEEN_DIVES
        if promising and len(solution.torn):
            open_nodes += _children(relaxation, node, solution, bound)
            continue
        closed_bound = max(closed_bound, bound)
        if promising and ledger.offer(relaxation.draft(solution)):
            cutoff = ledger.cutoff(aim)
    return max([closed_bound, *(node.bound for node in open_nodes)])


def _children(relaxation: Relaxation, node: _Node, solution: Solution, bound: float) -> Iterator[_Node]:
    """A plan lacks the user's best link; or keeps it and lacks the second; and so on; or keeps k and no other."""
    user = solution.torn[solution.urgency.argmax()]
    own = relaxation.user == user
    in_use = own[solution.links]
    ranked = solution.links[in_use][np.argsort(-solution.score[in_use])].tolist()
    kept = node.kept
    places = int(relaxation.limit[user]) - sum(own[link] for link in kept)
    for link in [link for link in ranked if link not in node.kept][:places]:
        without = node.banned.copy()
        without[link] = True
        yield _Node(bound, without, kept)
        kept = (*kept, link)
    own[list(kept)] = False
    yield _Node(bound, node.banned | own, kept)
