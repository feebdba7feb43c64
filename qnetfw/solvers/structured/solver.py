"""The `structured` solver: which of its methods run, and when HiGHS takes over."""

import math
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from qnetfw.components import Feature
from qnetfw.engines.milp import Deadline
from qnetfw.model.arrays import mask_of, spread
from qnetfw.model.check import allowed_gap
from qnetfw.optimization.contested import HIGHS, serve_most
from qnetfw.optimization.rates import value_ceiling
from qnetfw.optimization.search import Search
from qnetfw.plugin import ExactSolver, Plan, Problem
from qnetfw.solvers.structured.branching import Progress, branch
from qnetfw.solvers.structured.relaxation import Relaxation
from qnetfw.solvers.structured.rounding import round_off

_NODES = 1500


class Structured(ExactSolver):
    """An exact solver for a total rate, from a few users to a city. It builds on a nearly integral LP."""

    kind: Literal["structured"] = "structured"
    supports: ClassVar[frozenset[Feature]] = frozenset({"sum", "drop-users"})
    libraries = ("highspy",)

    def solve(self, problem: Problem) -> Plan:
        gap, deadline = allowed_gap(problem, self.gap), Deadline(self.time_limit_s)
        return _serve_most(problem, gap, deadline) if problem.drop_users else _serve_all(problem, gap, deadline)


def _serve_all(problem: Problem, gap: float, deadline: Deadline) -> Plan:
    if not problem.servable.all():
        return Plan(status="infeasible")
    if not len(problem.usable_links):
        return Plan(status="optimal", generation_rate=np.zeros(problem.network.link_count), bound=0.0)
    relaxation, progress = Relaxation(problem, gap, deadline), Progress()
    status = relaxation.solve()
    if status == "infeasible":
        return Plan(status="infeasible")
    progress.bound = relaxation.bound
    aim, free = gap * 0.999, relaxation.banned
    # An optimum far below the best link's value is beyond the LP's absolute tolerances.
    if status == "solved" and relaxation.complete and relaxation.bound < relaxation.unit / 10:
        progress.bound = relaxation.unit
    elif status == "solved" and relaxation.complete:
        branch(relaxation, progress, aim, _NODES)
    elif status == "solved":
        round_off(relaxation, progress, deadline)
    if not progress.settled(gap) and deadline.left:
        relaxation.ban(free)
        _hand_over(relaxation, progress, aim, deadline)
    if progress.rate is None and progress.bound == -math.inf:
        return Plan(status="infeasible")
    if not progress.settled(gap):
        progress.bound = min(progress.bound, value_ceiling(problem, problem.usable_mask()))
    if progress.rate is None:
        return Plan(status="no-plan", bound=progress.bound)
    return Plan(
        status="optimal" if progress.settled(gap) else "feasible",
        generation_rate=progress.rate,
        bound=max(progress.bound, progress.value),
    )


def _hand_over(relaxation: Relaxation, progress: Progress, gap: float, deadline: Deadline) -> None:
    """Give HiGHS the MILP without the links that the duals rule out of any better plan."""
    problem, everyone = relaxation.problem, np.ones(len(relaxation.limit), bool)
    promising, left_out = np.ones(len(relaxation.links), bool), -math.inf
    if progress.rate is not None and relaxation.solve() == "solved":
        bounds = relaxation.link_bounds()
        promising = (bounds > progress.value * (1 + gap)) | (progress.rate[relaxation.links] > 0)
        left_out = bounds[~promising].max(initial=-math.inf)
    part, kept = problem.restricted(everyone, mask_of(relaxation.links[promising], problem.network.link_count))
    search = Search(part, HIGHS, gap, deadline)
    if progress.rate is not None:
        search.offer(progress.rate[kept], everyone)
    plan = search.run()
    if plan.generation_rate is not None:
        progress.offer(relaxation, spread(kept, plan.generation_rate, problem.network.link_count))
    progress.bound = min(progress.bound, -math.inf if plan.status == "infeasible" else max(plan.bound, left_out))


def _serve_most(problem: Problem, gap: float, deadline: Deadline) -> Plan:
    """Under `drop-users`. Unless users compete, those to drop are just those who fail even alone."""

    def serve(users: np.ndarray, deadline: Deadline) -> Plan:
        part, kept = problem.restricted(users)
        plan = _serve_all(replace(part, drop_users=False), gap, deadline)
        if plan.generation_rate is None:
            return plan
        return replace(
            plan, generation_rate=spread(kept, plan.generation_rate, problem.network.link_count), served=users
        )

    serving = serve_most(problem, deadline.part(0.5))
    everyone = bool(np.array_equal(serving.served, problem.servable))
    plan = serve(serving.served, deadline if everyone else deadline.part(0.5))
    if everyone and plan.generation_rate is not None:
        return plan
    search = Search(problem, HIGHS, gap, deadline)
    for rate in (serving.rate, plan.generation_rate):
        search.offer(rate, serving.served)
    search.count_proven = serving.proven
    return search.run()
