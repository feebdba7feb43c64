"""The `structured` solver: which of its methods run for each aim, and when HiGHS takes over."""

import math
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from qnetfw.components import EVERY_FEATURE, Feature
from qnetfw.engines.highs import highs_engine
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.greedy import spare_association
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.packing import raise_level
from qnetfw.optimization.rates import offer_best_rates
from qnetfw.optimization.search import prove
from qnetfw.plugin import Deadline, ExactSolver, Plan, Problem
from qnetfw.solvers.structured.branching import branch
from qnetfw.solvers.structured.counting import MILP_UP_TO_LINKS, serve_most
from qnetfw.solvers.structured.designs import solve_design
from qnetfw.solvers.structured.diving import dive
from qnetfw.solvers.structured.roots import Root, bound_for_count, solve_root

_BRANCHING_TIME = 0.8
_HAND_OVER_UP_TO_LINKS = 100_000
"""On more links, HiGHS needs gigabytes."""
_FIXED_USERS_TIME = 0.8
"""Where users compete, the share of the time for the best plan that serves the same ones."""
_LOCAL_SEARCH_TIME = 0.6


class Structured(ExactSolver):
    """An exact solver for every objective, from a few users to a city. It builds on nearly integral LPs."""

    kind: Literal["structured"] = "structured"
    supports: ClassVar[frozenset[Feature]] = EVERY_FEATURE
    libraries = ("highspy",)

    def solve(self, problem: Problem) -> Plan:
        deadline, ledger = Deadline(self.time_limit_s), Ledger(problem, self.gap)
        if not (problem.drop_users or problem.servable.all()):
            return Plan(status="infeasible")
        if problem.is_design:
            solve_design(ledger, _solve_plain, deadline)
        else:
            _solve_plain(ledger, deadline)
        return ledger.plan()


def _solve_plain(ledger: Ledger, deadline: Deadline) -> None:
    problem = ledger.problem
    if problem.drop_users:
        serve_most(ledger, ledger.time_for(Aim.COUNT, deadline))
    elif problem.form != "sum" or not len(problem.usable_links):
        serve_most(ledger, deadline)
    # A total's own LP settles whether all can be served. A fair objective starts from a plan.
    if ledger.best is not None or problem.form == "sum":
        for aim in ledger.aims[1:]:
            optimise(ledger, aim, ledger.time_for(aim, deadline))


def optimise(ledger: Ledger, aim: Aim, deadline: Deadline) -> None:
    """Settle the objective or the total, if time allows."""
    if ledger.best is not None and ledger.settled(aim):
        return
    if ledger.count == ledger.problem.servable.sum():
        root = _search(ledger, aim, deadline)
        if not ledger.settled(aim):
            _hand_over(ledger, aim, root, deadline)
        return
    if ledger.best is not None:
        offer_best_rates(ledger, spare_association(ledger.problem, ledger.best), deadline.part(_FIXED_USERS_TIME))
    _search(ledger.narrowed(), aim, deadline.part(_FIXED_USERS_TIME))
    ledger.limit(aim, bound_for_count(ledger, aim, deadline))
    if len(ledger.problem.usable_links) <= MILP_UP_TO_LINKS:
        prove(ledger, aim, highs_engine, deadline)


def _search(ledger: Ledger, aim: Aim, deadline: Deadline) -> Root:
    """Search the plans that serve the same users as the best one."""
    problem = ledger.problem
    # Max-min with single links is a scheduling problem, whose LP splits too many users to be rounded.
    scheduling = problem.form == "max-min" and problem.limits.max_links.max() == 1
    if scheduling and aim is Aim.OBJECTIVE:
        raise_level(ledger, deadline.part(_LOCAL_SEARCH_TIME))
    root = solve_root(ledger, aim, deadline)
    relaxation, solution = root.relaxation, root.solution
    if root.usable and not relaxation.complete and not (scheduling and aim is Aim.OBJECTIVE):
        ledger.offer(dive(relaxation, solution, relaxation.no_bans, partial(_known_plan, ledger, deadline)))
    # A large total has too many independent choices for one tree, and the MILP engine takes it apart.
    # Under max-min, the few users at the bottleneck decide the gap, however large the network is.
    few_choices = problem.form == "max-min" or len(relaxation.links) <= MILP_UP_TO_LINKS
    worth_a_tree = problem.form != "sum" and not scheduling and few_choices
    if root.usable and (relaxation.complete or worth_a_tree):
        engine_follows = len(relaxation.links) <= _HAND_OVER_UP_TO_LINKS
        for_tree = deadline.part(_BRANCHING_TIME) if engine_follows else deadline
        ledger.limit(aim, branch(ledger, aim, relaxation, solution, for_tree))
    if ledger.best is None and not ledger.infeasible:
        serve_most(ledger, deadline)
    if ledger.best is not None and problem.form == "log-sum" and relaxation.complete:
        offer_best_rates(ledger, ledger.best.association, deadline)
    return root


def _known_plan(ledger: Ledger, deadline: Deadline) -> Draft | None:
    if ledger.best is None:
        serve_most(ledger, deadline)
    return ledger.best


def _hand_over(ledger: Ledger, aim: Aim, root: Root, deadline: Deadline) -> None:
    """Give HiGHS the MILP without the links that the duals rule out of any better plan."""
    relaxation, best = root.relaxation, ledger.best
    promising, left_out = np.ones(len(relaxation.links), np.bool_), -math.inf
    if best is not None and root.usable and (bounds := relaxation.link_bounds()) is not None:
        promising = bounds > ledger.cutoff(aim)
        promising[relaxation.links_of(best)] = True
        left_out = bounds[~promising].max(initial=-math.inf)
    if best is None or promising.sum() <= _HAND_OVER_UP_TO_LINKS:
        narrow = ledger.narrowed()
        prove(narrow, aim, highs_engine, deadline, links=relaxation.links[promising])
        ledger.limit(aim, -math.inf if narrow.infeasible else max(narrow.bound(aim), left_out))
