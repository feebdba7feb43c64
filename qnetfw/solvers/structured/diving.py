"""Rounds a large LP: all torn users at once, with a repair when that leaves a need unmet."""

import math
from collections.abc import Callable

import numpy as np

from qnetfw.model.arrays import Bools, Ints, group_top, mask_of
from qnetfw.optimization.drafts import Draft
from qnetfw.solvers.structured.relaxation import Relaxation, Solution


def dive(
    relaxation: Relaxation, solution: Solution, banned: Bools, known_plan: Callable[[], Draft | None]
) -> Draft | None:
    """From the solution under these bans, hold each torn user to its k best links and solve again, until none is left.

    If that starves a user, the held users in the shortfall move to their links in a known plan. With all
    of them moved the LP has a solution, so this ends with a plan whenever one is known.
    """
    user = relaxation.user
    held, moved = np.zeros((2, len(relaxation.limit)), np.bool_)
    in_use, safe = solution, None
    last_chance = False
    while solution.status != "stopped":
        if solution.starved is None:
            if not len(solution.torn):
                return relaxation.draft(solution)
            in_use, changing = solution, mask_of(solution.torn, len(held))
            kept = _best_links(relaxation, in_use, np.empty(0, np.intp))
        else:
            if last_chance or (safe is None and (safe := _safe_links(relaxation, known_plan())) is None):
                return None
            movable = held & ~moved
            changing = movable & solution.starved if (movable & solution.starved).any() else movable
            if last_chance := not changing.any():
                relaxation.forbid_shortfall()
            relaxation.admit(safe if last_chance else safe[changing[user[safe]]])
            moved |= changing
            kept = _best_links(relaxation, solution if len(solution.links) else in_use, safe)
        last_chance = last_chance and solution.starved is not None
        held |= changing
        banned = np.where(changing[user], ~kept, banned)
        solution = relaxation.solve(banned)
    return None


def _safe_links(relaxation: Relaxation, plan: Draft | None) -> Ints | None:
    return None if plan is None else relaxation.links_of(plan)


def _best_links(relaxation: Relaxation, solution: Solution, preferred: Ints) -> Bools:
    """Each user's k best among the preferred links and then those in use."""
    others = ~np.isin(solution.links, preferred)
    links = np.concatenate([preferred, solution.links[others]])
    score = np.concatenate([np.full(len(preferred), math.inf), solution.score[others]])
    return mask_of(links[group_top(relaxation.user[links], score, relaxation.limit)], len(relaxation.user))
