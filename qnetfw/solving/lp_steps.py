"""The steps that use an LP of independent routes: which one relaxes which objective, and the plans that it leads to."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.model.arrays import Bools
from qnetfw.model.forms import COUNT, LEVEL, SUM, TOTAL, Concave
from qnetfw.model.parts import Part
from qnetfw.model.plan import Candidate
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.program import Stage
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.milp.scales import LP_PRECISE_FROM, MOST_RESCALINGS, finer_scale, widened
from qnetfw.solving.relaxations.branching import Tree
from qnetfw.solving.relaxations.covering import SumLp
from qnetfw.solving.relaxations.diving import dive
from qnetfw.solving.relaxations.level import FlooredLp, LevelLp
from qnetfw.solving.relaxations.market import Market
from qnetfw.solving.relaxations.route_lp import RouteLp, Solution
from qnetfw.solving.relaxations.seat_flow import SeatFlow, is_flow
from qnetfw.solving.search import Search
from qnetfw.solving.threshold import search_threshold

_COUNT_GAP = 1e-4
_LEVEL_PRECISION = 2e-3
_SUM_PRECISE_FROM = 1e-3
"""A total's LP is scaled by its best route, and not by a bound."""
_SMALL_NODES, _LARGE_NODES = 1500, 25
"""Of a small LP's tree in each round, and of a large one's for each unit of effort."""


def solve_lp(search: Search) -> Tree | None:
    """Bound the objective by its LP, for the demands that the incumbent serves. Returns a tree with that root."""
    ledger, model, objective, deadline = search.ledger, search.model, search.objective, search.deadline
    if objective is LEVEL:
        return _solve_level_lp(search)
    lp: RouteLp
    if objective is COUNT:
        lp = _count_lp(search, floor=0.0)
    elif isinstance(objective, Concave) and (plan := ledger.incumbent):
        lp = SeatFlow(model, plan, deadline) if is_flow(model) else Market(model, plan, ledger.gap, deadline)
    elif ledger.floor:
        lp = FlooredLp(model, ledger.floor, ledger.served, ledger.target_gap(objective), deadline)
    else:
        lp = SumLp(model, Stage(form=objective), ledger.served, ledger.target_gap(objective), deadline)
    solution = _solved_beside(lp, ledger.incumbent if objective in (SUM, TOTAL) else None)
    bound = solution.bound
    if isinstance(lp, SumLp) and lp.complete:  # A bound from prices holds whatever their accuracy, but this is none.
        bound = widened(bound, lp.scale, _SUM_PRECISE_FROM)
    _limit(search, bound)
    return Tree(lp, solution) if solution.status == "solved" and bound == solution.bound else None


def _limit(search: Search, bound: float) -> None:
    """An LP for the served demands bounds all plans only if there are no others to serve in their place."""
    if search.objective is COUNT or not search.ledger.demands_compete:
        search.ledger.limit(search.objective, bound)


def _solved_beside(lp: RouteLp, plan: Candidate | None) -> Solution:
    """With a plan's routes among its first columns, a large LP has a solution from the start."""
    if plan is not None and not lp.complete:
        lp.admit(lp.routes_of(plan))
    return lp.solve(lp.no_bans)


def _solve_level_lp(search: Search) -> Tree | None:
    ledger, bound = search.ledger, search.ledger.bound(LEVEL)
    for _ in range(MOST_RESCALINGS):
        scale = LEVEL.scale(search.model, ledger.incumbent, bound)
        lp = LevelLp(search.model, scale, ledger.served, ledger.reached(LEVEL), search.deadline)
        solution = lp.solve(lp.no_bans, scale * LP_PRECISE_FROM)
        _limit(search, bound := min(bound, widened(solution.bound, scale, LP_PRECISE_FROM)))
        if finer_scale(solution.bound, scale, LP_PRECISE_FROM) is None:
            return Tree(lp, solution) if solution.status == "solved" and solution.bound > 0 else None
    return None


def _count_lp(search: Search, floor: float) -> SumLp:
    """The LP of the demands that can have their need, and a level of `floor`."""
    return SumLp(search.model, Stage(form=COUNT, floor=floor), search.model.servable, _COUNT_GAP, search.deadline)


def round_lp(search: Search, tree: Tree) -> Candidate | None:
    """Dive from the root to a plan. If that is none, a greedy plan keeps what it can, and is returned."""
    ledger, model, lp = search.ledger, search.model, tree.lp
    if search.objective is COUNT:
        guides = [lp.candidate(tree.root)]
        # With single links or terminals, a dive only leaves a part of a demand at every full station.
        if lp.limit.max() > 1 and not model.is_design and (dived := dive(lp, tree.root)):
            guides.append(dived)
        return max((offer_greedy(ledger, search.deadline, guide) for guide in guides), key=lambda each: each.count)
    dived = dive(lp, tree.root, partial(_safe_plan, search))
    if dived is not None and not ledger.offer(dived) and model.is_design and model.allowances.budget is None:
        return offer_greedy(ledger, search.deadline, dived)
    return None


def _safe_plan(search: Search, demands: Bools) -> Candidate | None:
    """The incumbent or, while there is none, a plan for just these demands. If they have none, nor has the network."""
    if search.ledger.incumbent is not None:
        return search.ledger.incumbent
    part = Part(search.model, demands, search.model.usable_by(demands))
    search.solve(own := Ledger(part.model, search.ledger.gap), [COUNT])
    if own.infeasible:
        search.ledger.limit(COUNT, -np.inf)
    return own.incumbent and part.lift(own.incumbent)


def branch_on_lp(search: Search, tree: Tree) -> None:
    """Go on with the tree, which decides the links of the demands that the LP gives too many."""
    ledger, lp = search.ledger, tree.lp
    tree.search(ledger, search.objective, _SMALL_NODES if lp.complete else _LARGE_NODES * search.effort)
    _limit(search, tree.bound)
    if ledger.incumbent and isinstance(lp, Market) and lp.complete:  # Its chords are only as fine as the gap.
        offer_best_rates(ledger, ledger.incumbent, search.deadline)


def solve_single_links(search: Search) -> None:
    """Give each user one link, and take the utility as the plain logarithm. That is a flow, which sees terminals."""
    ledger, model, demands = search.ledger, search.model, search.model.demands
    assets = replace(model.assets, link_limits=np.minimum(model.assets.link_limits, 1))
    alike = replace(demands, most_routes=np.minimum(demands.most_routes, 1), weight=np.ones(len(demands)), utility=None)
    own = Ledger(replace(model, form="log-sum", assets=assets, demands=alike), ledger.gap)
    own.offer(ledger.incumbent)
    search.solve(own, own.objectives)
    if own.incumbent is not None:
        offer_best_rates(ledger, own.incumbent, search.deadline)


def bound_for_count(search: Search, plan: Candidate) -> None:
    """Where demands compete: bound the plans that serve as many demands as this one, whichever they are."""
    ledger, model, objective = search.ledger, search.model, search.objective
    if objective is LEVEL:
        search_threshold(search, partial(_enough_may_have, search), _LEVEL_PRECISION)
    elif not isinstance(objective, Concave):
        stage = Stage(form=objective, floor=ledger.floor, served_count=ledger.count)
        lp = SumLp(model, stage, model.servable, ledger.target_gap(objective), search.deadline)
        solution = _solved_beside(lp, plan)
        ledger.limit(objective, widened(solution.bound, lp.scale, _SUM_PRECISE_FROM))
        if solution.status == "solved" and not ledger.settled(objective):
            offer_greedy(ledger, search.deadline, lp.candidate(solution))


def _enough_may_have(search: Search, level: float) -> bool:
    """Whether the count's LP lets as many demands as are served have this level. If not, it is a bound."""
    lp, count = _count_lp(search, level), search.ledger.count
    if not (possible := COUNT.rounded(search.model, min(lp.solve(lp.no_bans, count - 1).bound, count)) >= count):
        search.ledger.limit(LEVEL, level)
    return possible
