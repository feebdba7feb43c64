"""Rounds a large LP: all crowded users at once, with a repair when that leaves a demand unmet."""

import math

import numpy as np

from qnetfw.engines.milp import Deadline
from qnetfw.model.arrays import Bools, group_top, mask_of
from qnetfw.optimization.contested import serve_most
from qnetfw.solvers.structured.branching import Progress
from qnetfw.solvers.structured.relaxation import Relaxation


def round_off(relaxation: Relaxation, progress: Progress, deadline: Deadline) -> None:
    """From the solved root, hold each crowded user to its k best links and solve again, until none is left.

    If that starves a user, an association that is known to meet all demands serves as a fallback. The
    held users that take part in the shortfall are moved to their fallback links. With all of them
    moved the LP has a solution, so this ends with a plan whenever there is one.
    """
    users, limit = relaxation.user, relaxation.limit
    held, moved = np.zeros((2, len(limit)), bool)
    fallback: Bools | None = None
    while True:
        links, share, weight = relaxation.support()
        score = relaxation.worth_keeping(links, share, weight)
        changing = np.bincount(users[links], minlength=len(limit)) > limit
        if relaxation.falls_short:
            if fallback is None and (fallback := _fallback(relaxation, progress, deadline)) is None:
                return
            changing = relaxation.squeezed_users() & held & ~moved
            changing = changing if changing.any() else held & ~moved
            if not changing.any():
                relaxation.forbid_shortfall()
            moved |= changing
            safe = np.flatnonzero(fallback & changing[users])
            others = ~fallback[links]
            links, score = np.r_[safe, links[others]], np.r_[np.full(len(safe), math.inf), score[others]]
        elif not changing.any():
            progress.offer(relaxation, relaxation.rates(links, share))
            return
        held |= changing
        kept = mask_of(links[group_top(users[links], score, limit)], len(users))
        relaxation.ban(np.where(changing[users], ~kept, relaxation.banned))
        status = relaxation.solve()
        if status == "infeasible" and relaxation.falls_short and not moved[held].all():
            continue
        if status != "solved":
            return


def _fallback(relaxation: Relaxation, progress: Progress, deadline: Deadline) -> Bools | None:
    serving = serve_most(relaxation.problem, deadline)
    if serving.rate is None:
        progress.bound = -math.inf if serving.proven else progress.bound
        return None
    progress.offer(relaxation, serving.rate)
    fallback: Bools = serving.rate[relaxation.links] > 0
    relaxation.admit(np.flatnonzero(fallback))
    return fallback
