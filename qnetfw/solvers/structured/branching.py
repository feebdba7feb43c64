"""Branch and bound on which links a crowded user keeps."""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Bools, Floats
from qnetfw.solvers.structured.relaxation import Relaxation


@dataclass
class Progress:
    """The best plan so far, and an upper bound on all plans."""

    rate: Floats | None = None
    value: float = -math.inf
    bound: float = math.inf

    def offer(self, relaxation: Relaxation, rate: Floats) -> None:
        """Keep these rates if they beat the best so far."""
        value = float(relaxation.problem.user_values(rate).sum())
        if value > self.value:
            self.rate, self.value = rate, value

    def settled(self, gap: float) -> bool:
        """Whether the plan is proven within the gap, or it is proven that there is none."""
        return self.bound <= self.value * (1 + gap)


def branch(relaxation: Relaxation, progress: Progress, gap: float, nodes: int) -> None:
    """Search depth first from the solved root, through at most `nodes` LPs.

    Of the k + 1 or more links that a crowded user has, a plan lacks the first; or keeps the first and
    lacks the second; and so on; or keeps the first k and no other.
    """
    closed = -math.inf
    stack: list[tuple[float, Bools, tuple[int, ...]]] = [(relaxation.bound, relaxation.banned, ())]
    solved = 0
    while stack and solved < nodes:
        bound, banned, kept = stack[-1]
        if solved and bound > progress.value * (1 + gap):
            relaxation.ban(banned)
            status = relaxation.solve()
            if status == "stopped":
                break
            bound = min(bound, relaxation.bound) if status == "solved" else -math.inf
        solved += 1
        stack.pop()
        if bound <= progress.value * (1 + gap):
            closed = max(closed, bound)
            continue
        links, share, weight = relaxation.support()
        user = relaxation.user[links]
        crowded = (np.bincount(user, minlength=len(relaxation.limit)) > relaxation.limit)[user]
        if not crowded.any():
            if not relaxation.falls_short:
                progress.offer(relaxation, relaxation.rates(links, share))
            closed = max(closed, bound)
            continue
        score = relaxation.worth_keeping(links, share, weight)
        chosen = _most_torn(relaxation, user[crowded], score[crowded])
        own = relaxation.user == chosen
        places = int(relaxation.limit[chosen]) - sum(own[link] for link in kept)
        ranked = links[user == chosen][np.argsort(-score[user == chosen])].tolist()
        for link in [link for link in ranked if link not in kept][:places]:
            without = banned.copy()
            without[link] = True
            stack.append((bound, without, kept))
            kept = (*kept, link)
        own[list(kept)] = False
        stack.append((bound, banned | own, kept))
    progress.bound = min(progress.bound, max([closed, *(node[0] for node in stack)]))


def _most_torn(relaxation: Relaxation, user: np.ndarray, score: Floats) -> int:
    """The user whose best link beyond its limit scores highest."""
    order = np.lexsort((-score, user))
    user, score = user[order], score[order]
    beyond = np.arange(len(user)) - user.searchsorted(user) == relaxation.limit[user]
    return int(user[beyond][score[beyond].argmax()])
