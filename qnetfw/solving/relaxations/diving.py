"""Rounds a large LP: all fractional demands at once, with a repair where that leaves a need unmet."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Bools, Ints, group_top, mask_of
from qnetfw.model.plan import Candidate
from qnetfw.solving.relaxations.route_lp import RouteLp, Solution

SafePlan = Callable[[Bools], Candidate | None]
"""Gives a plan that supplies at least these demands, if it knows one."""


@dataclass(eq=False)
class _Dive:
    """The demands that are `held` to k routes by the bans, and those that have been `troubled` by a shortfall."""

    lp: RouteLp
    banned: Bools
    last_sound: Solution
    held: Bools
    troubled: Bools
    may_fall_short: bool = True

    def hold(self, demands: Bools, solution: Solution, preferred: Ints) -> None:
        """Hold each of these demands to its k best among the preferred routes, and then among those in use."""
        lp, others = self.lp, ~np.isin(solution.routes, preferred)
        routes = np.concatenate([preferred, solution.routes[others]])
        score = np.concatenate([np.full(len(preferred), math.inf), solution.score[others]])
        kept = mask_of(routes[group_top(lp.demand[routes], score, lp.limit)], len(lp.routes))
        self.banned = np.where(demands[lp.demand], ~kept, self.banned)
        self.held |= demands


def dive(lp: RouteLp, solution: Solution, safe_plan: SafePlan | None = None) -> Candidate | None:
    """From the root's solution, decide the fractional demands and solve again, until none is left."""
    state = _Dive(lp, lp.no_bans, solution, *np.zeros((2, len(lp.limit)), np.bool_))
    while solution.status != "stopped":
        if solution.short is None and not len(solution.fractional):
            return lp.candidate(solution)
        if solution.short is None:
            _decide_fractional(state, solution)
        elif safe_plan is None or not _relieve_short(state, solution, safe_plan):
            return None
        solution = lp.solve(state.banned)
    return None


def _decide_fractional(state: _Dive, solution: Solution) -> None:
    state.last_sound = solution
    state.hold(mask_of(solution.fractional, len(state.held)), solution, np.empty(0, np.intp))


def _relieve_short(state: _Dive, solution: Solution, safe_plan: SafePlan) -> bool:
    """Move the held demands in the shortfall to their routes in a safe plan; if they have those, all held demands.

    With all of them moved, and all safe routes in it, the LP has a solution. Returns False if nothing is left to try.
    """
    assert solution.short is not None
    lp = state.lp
    for more in (solution.short, state.held, lp.served):
        state.troubled |= more
        if (plan := safe_plan(state.troubled)) is None:
            return False
        safe = lp.routes_of(plan)
        safe = safe[state.troubled[lp.demand[safe]]]
        lp.admit(safe)
        if (astray := mask_of(lp.demand[safe[state.banned[safe]]], len(state.held))).any():
            state.hold(astray, solution if len(solution.routes) else state.last_sound, safe)
            return True
    lp.forbid_shortfall()
    first_time, state.may_fall_short = state.may_fall_short, False
    return first_time
