"""The steps that work on any problem's links and rates, from the greedy plan to the whole MILP."""

import math
from dataclasses import replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, mask_of
from qnetfw.model.forms import COST, COUNT, LEVEL, Concave
from qnetfw.model.parts import Part
from qnetfw.model.plan import TOLERANCE, Draft
from qnetfw.model.problem import Costs, LinkLimits, Problem
from qnetfw.model.rows import Constraint, Rows
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.spare_time import with_spare_links
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import prove
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.search import Method, Search

_NEED_GAP = 1e-4
_DISTINCTLY_MORE = 1 + 10 * TOLERANCE
_LEVEL_STEP = 0.5
"""After a level that could be had, the next lies this far towards the bound."""
_RATES_UNSETTLED = "Time ran out before the rates were settled, so these links may allow a larger total."


def place_greedily(search: Search, deadline: Deadline) -> None:
    """Meet the demands one by one."""
    search.keep_fullest(offer_greedy(search.ledger, deadline))


def find_first_plan(search: Search, deadline: Deadline) -> None:
    """Settle the count. Where all must be served, that is to find a plan, or to prove that there is none."""
    search.method.settle(search.ledger, (COUNT,), deadline)


def settle_rates(search: Search, deadline: Deadline) -> None:
    """Give the best plan its best rates."""
    assert search.ledger.best is not None
    offer_best_rates(search.ledger, with_spare_links(search.problem, search.ledger.best), deadline)


def solve_single_links(search: Search, deadline: Deadline) -> None:
    """Solve the problem with one link for each user, and a utility as the plain logarithm. Its plans are ours too."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    single = replace(problem, limits=LinkLimits(max_links=np.minimum(problem.limits.max_links, 1)))
    if isinstance(aim, Concave):
        single = replace(single, form="log-sum", goal=replace(problem.goal, weight=None, utility=None, slope=None))
    if not (single.drop_users or single.servable.all()):
        return
    aims = (COUNT,) if aim is COUNT else (COUNT, single.criterion)
    if (best := search.solve(single, aims, deadline.part(tuning.PART_TIME), ledger.best).best) is not None:
        ledger.offer(best)
        offer_best_rates(ledger, with_spare_links(problem, best), deadline)


def decide_next_level(search: Search, deadline: Deadline) -> None:
    """Ask for a level above the best as if it were every user's need. Few users then compete, so that is quick."""
    ledger, rise = search.ledger, 0.0
    while deadline.left and not ledger.settled(LEVEL) and (reached := ledger.reached(LEVEL)) > 0:
        level = max(ledger.cutoff(LEVEL), reached * _DISTINCTLY_MORE, reached + rise * (ledger.bound(LEVEL) - reached))
        if level >= ledger.bound(LEVEL):
            return
        found = search.solve(_with_level_as_need(search.problem, level, ledger.served), (COUNT,), deadline)
        if found.infeasible:
            ledger.limit(LEVEL, level)
        elif found.best is not None:
            offer_best_rates(
                ledger, with_spare_links(search.problem, replace(found.best, served=ledger.served)), deadline
            )
        if not found.infeasible and ledger.reached(LEVEL) <= reached:
            return
        rise = 0.0 if found.infeasible else _LEVEL_STEP


def _with_level_as_need(problem: Problem, level: float, served: Bools) -> Problem:
    most_worth = problem.goal.worth.max()
    in_value = problem.quality.success_probability * problem.goal.worth / most_worth
    return replace(
        problem,
        network=replace(problem.network, min_rate=level * problem.weight * served / most_worth),
        quality=replace(problem.quality, success_probability=in_value),
        demand_unit=None,
        form="sum",
        drop_users=False,
    )


def solve_milp(search: Search, deadline: Deadline) -> None:
    """The MILP, less the routes that the root's duals rule out of any better plan, if it is then small enough."""
    ledger, aim, routes = search.ledger, search.aim, search.problem.candidate_links
    left_out, best, root = -math.inf, ledger.best, search.root
    if root is not None and best is not None and aim is not COUNT and not ledger.demands_compete:
        root.lp.deadline = deadline
        if (bounds := root.lp.route_bounds()) is not None:
            ruled_out = (bounds <= ledger.cutoff(aim)) & ~best.associated[root.lp.routes]
            routes = routes[~mask_of(root.lp.routes[ruled_out], len(best.associated))[routes]]
            left_out = bounds[ruled_out].max(initial=-math.inf)
    if best is not None and len(routes) > tuning.milp_routes(search.problem, deadline):
        return
    narrow, end = (ledger if left_out == -math.inf else ledger.narrowed()), deadline.part(tuning.CONCLUDED_WITHIN)
    prove(narrow, aim, search.engine, deadline, routes)
    if narrow is not ledger:
        ledger.limit(aim, max(narrow.bound(aim), left_out))
    search.exhausted = end.left > 0


def finish_cheapest(method: Method, ledger: Ledger, deadline: Deadline) -> None:
    """Give the cheapest plan the links that need the least capacity, and then the rates with the largest total."""
    if (best := ledger.best) is None:
        return
    if best.count and ledger.problem.wiring is None:
        _take_least_need(
            method, ledger, best, Deadline(min(deadline.left * tuning.PART_TIME, tuning.LEAST_NEED_SECONDS))
        )
    assert ledger.best is not None
    if offer_best_rates(ledger, ledger.best, deadline).status == "stopped":
        ledger.remark(_RATES_UNSETTLED)


def _take_least_need(method: Method, ledger: Ledger, best: Draft, deadline: Deadline) -> None:
    """On the same stations, and for no more money, let a link cost the share of its station that its demand needs."""
    problem, built = ledger.problem, ledger.problem.built(best.associated)
    routes = problem.candidate_links
    routes = routes[built[problem.routes.station[routes]] & best.served[problem.routes.demand[routes]]]
    routes = np.union1d(routes[problem.routes.peak[routes] > 0], problem.routes.opened_by(best.associated))
    if len(routes) == np.count_nonzero(best.associated):
        return
    no_dearer = Rows(associated=problem.link_cost[None], upper=problem.link_cost @ best.associated)
    need = problem.normal.least_shares(np.arange(len(problem.routes))) * (problem.routes.peak > 0)
    by_need = replace(
        problem,
        drop_users=False,
        costs=Costs(station=np.zeros(len(built)), link=need),
        rules=(*problem.rules, Constraint.of("cost", no_dearer, problem.network)),
    )
    part = Part(by_need, best.served, routes, paid=built if problem.allowances.only_limits else None)
    own = Ledger(part.problem, _NEED_GAP)
    own.offer(part.lower(best))
    prove(own, COST, method.engine, deadline.part(tuning.PART_TIME))
    if not own.settled(COST):
        offer_greedy(own, deadline)
    if own.best is not None:
        ledger.offer(part.lift(own.best))
