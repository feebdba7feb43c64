"""The steps that use an LP: which one relaxes which aim, its bound, and the plans that it leads to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, mask_of
from qnetfw.model.forms import COUNT, LEVEL, Concave, Form
from qnetfw.model.parts import Part, without
from qnetfw.model.plan import Draft
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.formulation import Stage
from qnetfw.solving.milp.proving import prove
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.milp.scales import LP_PRECISE_FROM, MOST_RESCALINGS, finer_scale, widened
from qnetfw.solving.relaxations.auction import Auction
from qnetfw.solving.relaxations.branching import branch
from qnetfw.solving.relaxations.covering import SumLp
from qnetfw.solving.relaxations.diving import dive
from qnetfw.solving.relaxations.level import FlooredLp, LevelLp
from qnetfw.solving.relaxations.market import Market
from qnetfw.solving.relaxations.relaxation import Solution
from qnetfw.solving.relaxations.route_lp import RouteLp
from qnetfw.solving.relaxations.seat_flow import SeatFlow, is_flow
from qnetfw.solving.search import Search

_COUNT_GAP = 1e-4
_BISECTIONS = 12
_SUM_PRECISE_FROM = 1e-3
"""A total's LP is scaled by its best route, and not by a bound."""


@dataclass(frozen=True, eq=False)
class Root:
    """An LP and its solution without bans, which is worth rounding or branching on."""

    lp: RouteLp
    solution: Solution


def round_count(search: Search, deadline: Deadline) -> None:
    """Bound the count. Keep the demands that the LP serves in full, before and after a dive, and add others."""
    ledger = search.ledger
    lp = _count_lp(ledger, 0.0, deadline)
    root = lp.solve(lp.no_bans)
    ledger.limit(COUNT, root.bound)
    if root.status != "solved" or ledger.settled(COUNT):
        return
    search.root = Root(lp, root)
    search.keep_fullest(offer_greedy(ledger, deadline, lp.draft(root)))
    # With single links or terminals, a dive only leaves a part of a demand at every full station.
    worth_a_dive = lp.limit.max() > 1 and not ledger.problem.is_design and not ledger.settled(COUNT)
    if worth_a_dive and (dived := dive(lp, root, lp.no_bans)) is not None:
        search.keep_fullest(offer_greedy(ledger, deadline, dived))


def solve_on_support(search: Search, deadline: Deadline) -> None:
    """The MILP on the routes that the root uses, and on those of the best plan."""
    assert search.root is not None
    routes, best = search.root.lp.routes[search.root.solution.routes], search.ledger.best
    if best is not None:
        routes = np.union1d(routes, search.problem.routes.opened_by(best.associated))
    if len(routes) <= tuning.MILP_ROUTES:
        prove(search.ledger.narrowed(), search.aim, search.engine, deadline, routes)


def hold_auction(search: Search, deadline: Deadline) -> None:
    """Search a short tree without any LP."""
    auction = Auction(search.problem, deadline)
    root = auction.solve(auction.no_bans)
    search.ledger.limit(search.aim, branch(search.ledger, search.aim, auction, root, tuning.AUCTION_NODES))


def solve_root(search: Search, deadline: Deadline) -> None:
    """Solve the aim's LP for the demands that the best plan serves."""
    ledger, aim = search.for_served_demands(), search.aim
    search.root = _level_root(ledger, deadline) if aim is LEVEL else _root(ledger, aim, deadline)


def _root(ledger: Ledger, aim: Form, deadline: Deadline) -> Root | None:
    problem, best = ledger.problem, ledger.best
    if isinstance(aim, Concave):
        assert best is not None
        market = SeatFlow(problem, best, deadline) if is_flow(problem) else Market(problem, best, ledger.gap, deadline)
        solution = market.solve(market.no_bans)
        ledger.limit(aim, solution.bound)
        return Root(market, solution) if solution.status == "solved" else None
    if ledger.floor:
        lp: SumLp = FlooredLp(problem, ledger.floor, ledger.served, ledger.target_gap(aim), deadline)
    else:
        lp = SumLp(problem, Stage(form=aim), ledger.served, ledger.target_gap(aim), deadline)
    solution = _solved_beside_best(ledger, lp)
    # A bound from prices holds whatever their accuracy, but a complete LP's is just its optimum.
    bound = widened(solution.bound, lp.scale, _SUM_PRECISE_FROM) if lp.complete else solution.bound
    ledger.limit(aim, bound)
    return Root(lp, solution) if solution.status == "solved" and bound == solution.bound else None


def _solved_beside_best(ledger: Ledger, lp: RouteLp) -> Solution:
    if ledger.best is not None and not lp.complete:
        lp.admit(lp.routes_of(ledger.best))
    return lp.solve(lp.no_bans)


def _level_root(ledger: Ledger, deadline: Deadline) -> Root | None:
    for _ in range(MOST_RESCALINGS):
        scale = LEVEL.scale(ledger.problem, ledger.best, ledger.bound(LEVEL))
        lp = LevelLp(ledger.problem, scale, ledger.served, ledger.reached(LEVEL), deadline)
        solution = lp.solve(lp.no_bans, scale * LP_PRECISE_FROM)
        ledger.limit(LEVEL, widened(solution.bound, scale, LP_PRECISE_FROM))
        if finer_scale(solution.bound, scale, LP_PRECISE_FROM) is None:
            return Root(lp, solution) if solution.status == "solved" and solution.bound > 0 else None
    return None


def round_locally(search: Search, deadline: Deadline) -> None:
    """Solve anew for just the demands at the torn demands' stations, if they are few. All others keep their rates."""
    assert search.root is not None
    problem, lp, solution = search.problem, search.root.lp, search.root.solution
    station, demand = lp.station[solution.routes], lp.demand[solution.routes]
    unsettled = mask_of(station[np.isin(demand, solution.torn)], problem.routes.station_count)
    nearby = mask_of(demand[unsettled[station]], problem.routes.demand_count)
    if solution.starved is not None or not 0 < nearby.mean() < tuning.LOCAL_SHARE:
        return
    held = without(problem, lp.draft(solution), nearby)
    left = (problem.routes.capacity - problem.station_loads(held.rate)).clip(0)
    routes = problem.routes.of_demands(nearby)
    routes = routes[mask_of(station[nearby[demand]], len(left))[problem.routes.station[routes]]]
    part = Part(replace(problem, drop_users=False), nearby, routes, held=held, capacity=left)
    if part.problem.servable.all() and (best := search.solve(part.problem, (search.aim,), deadline).best) is not None:
        search.ledger.offer(part.lift(best))


def round_root(search: Search, deadline: Deadline) -> None:
    """Dive from the root to a plan. If that overlooks a rule or an outage, a greedy plan keeps as much as it can."""
    assert search.root is not None
    lp, ledger = search.root.lp, search.ledger
    lp.deadline = deadline
    draft = dive(lp, search.root.solution, lp.no_bans, partial(_safe_plan, search, deadline))
    worth_following = search.problem.is_design and search.problem.allowances.budget is None
    if draft is not None and not ledger.offer(draft) and worth_following:
        offer_greedy(ledger, deadline, draft)


def _safe_plan(search: Search, deadline: Deadline, demands: Bools) -> Draft | None:
    """The best plan or, while there is none, one for just these demands. If they have none, nor has the network."""
    ledger, problem = search.ledger, search.problem
    if ledger.best is not None:
        return ledger.best
    part = Part(problem.without_design(), demands, problem.routes.of_demands(demands))
    own = search.solve(part.problem, (COUNT,), deadline)
    if own.infeasible:
        ledger.limit(COUNT, -math.inf)
    return None if own.best is None else part.lift(own.best)


def branch_on_root(search: Search, deadline: Deadline) -> None:
    """Search a tree from the root."""
    assert search.root is not None
    ledger, lp = search.for_served_demands(), search.root.lp
    lp.deadline = deadline
    ledger.limit(search.aim, branch(ledger, search.aim, lp, search.root.solution, tuning.TREE_NODES))
    if ledger.best is not None and isinstance(lp, Market) and lp.complete:  # Its chords are only as fine as the gap.
        offer_best_rates(ledger, ledger.best, deadline)


def bound_for_count(search: Search, deadline: Deadline) -> None:
    """Where demands compete: bound the plans that serve as many as the best one, whichever they are."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    assert ledger.best is not None
    if aim is LEVEL:
        _bound_level_for_count(ledger, deadline)
    elif isinstance(aim, Concave):
        market = Market(problem, ledger.best, ledger.gap, deadline)
        if market.solve(market.no_bans).status == "solved":
            ledger.limit(aim, market.bound_for_count(ledger.count))
    else:
        stage = Stage(form=aim, floor=ledger.floor, served_count=ledger.count)
        lp = SumLp(problem, stage, problem.servable, ledger.target_gap(aim), deadline)
        solution = _solved_beside_best(ledger, lp)
        ledger.limit(aim, widened(solution.bound, lp.scale, _SUM_PRECISE_FROM))
        if solution.status == "solved" and not ledger.settled(aim):
            offer_greedy(ledger, deadline, lp.draft(solution))


def _bound_level_for_count(ledger: Ledger, deadline: Deadline) -> None:
    def too_few_can_have(level: float) -> bool:
        lp = _count_lp(ledger, level, deadline)
        return (
            COUNT.rounded(ledger.problem, min(lp.solve(lp.no_bans, ledger.count - 1).bound, ledger.count))
            < ledger.count
        )

    bisect_level(ledger, too_few_can_have, deadline)


def bisect_level(ledger: Ledger, is_impossible: Callable[[float], bool], deadline: Deadline) -> None:
    """Bound max-min by the lowest level that is found to be impossible."""
    low = ledger.reached(LEVEL)
    for _ in range(_BISECTIONS):
        if not deadline.left or ledger.settled(LEVEL):
            return
        level = math.sqrt(low * ledger.bound(LEVEL)) or ledger.bound(LEVEL) / 2
        if is_impossible(level):
            ledger.limit(LEVEL, level)
        else:
            low = level


def _count_lp(ledger: Ledger, floor: float, deadline: Deadline) -> SumLp:
    """The LP of the demands that can have their need, and a level of `floor`."""
    return SumLp(ledger.problem, Stage(form=COUNT, floor=floor), ledger.problem.servable, _COUNT_GAP, deadline)
