"""What a solve does. In each round, every objective takes the turn below, until the ledger has a proof.

Every exact solver follows this one schedule. Steps only offer plans and bounds to the ledger, so their order and their
effort decide how good an answer is, and never whether it is true. docs/solvers.md says what each is for.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from qnetfw.checks.plans import allowed_gap
from qnetfw.components import ExactSolver
from qnetfw.engines.deadline import Deadline, OutOfTime
from qnetfw.engines.highs import highs_engine
from qnetfw.model.forms import COST, COUNT, LEVEL, SUM, TOTAL, Concave, Form
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate, Ending, Plan, Start
from qnetfw.model.problem import Problem
from qnetfw.solving.bottleneck import decide_levels
from qnetfw.solving.heuristics.greedy import offer_greedy, place_greedily
from qnetfw.solving.heuristics.packing import pack
from qnetfw.solving.heuristics.paying_links import add_paying_links
from qnetfw.solving.heuristics.rebuilding import rebuild
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.lp_steps import bound_for_count, branch_on_lp, round_lp, solve_lp, solve_single_links
from qnetfw.solving.milp_steps import solve_milp, solve_without_capacities
from qnetfw.solving.neighbourhoods import polish, search_among
from qnetfw.solving.relaxations.seat_flow import is_flow, is_single_link_log
from qnetfw.solving.search import Method, Rounds, Search, Stopping
from qnetfw.solving.station_steps import (
    branch_on_stations,
    price_rates,
    price_stations,
    promising_routes,
    search_stations,
    spend_budget,
    swap_stations,
)

_SLOW_LP_ROUND = 4
"""Under terminals, the level's LP is slow and its bound is loose, so it waits until this round."""
_TREE_ROUTES = 30_000
"""On more routes, a sum has too many independent choices for one tree."""


def solve(problem: Problem, options: ExactSolver, method: Method) -> Plan:
    """The best plan that the search finds before it ends, with its bounds."""
    model, deadline = problem.model, Deadline(options.time_limit_s)
    ledger = Ledger(model, allowed_gap(problem, options.gap))
    rounds = Rounds(method, ledger, ledger.objectives)
    earlier_rounds = 0 if problem.start is None else _take_start(ledger, problem.start, deadline)
    if model.form == "sum" and len(model.usable) and not (model.drop_users or model.is_design or method.engine_first):
        with suppress(OutOfTime):  # The paper's own problem: its LP needs no first plan, and usually gives the proof.
            _gain_by_lp(rounds.turn(SUM, deadline))
            if ledger.settled(SUM):
                return replace(ledger.plan(), ended_by="proof", rounds=1)
        if ledger.incumbent is not None:  # An earlier deadline would have given the greedy plan, so be no worse.
            offer_greedy(ledger, deadline)
    ended_by: Ending = "time-limit"
    with suppress(OutOfTime):
        ended_by = rounds.run(Stopping(deadline, options.rounds or math.inf, float(options.patience), earlier_rounds))
    return replace(ledger.plan(), ended_by=ended_by, rounds=rounds.completed)


def _take_start(ledger: Ledger, start: Start, deadline: Deadline) -> int:
    """Offer an earlier plan, or the greedy plan that keeps what it can of it. Returns the rounds that it stands for."""
    if start.fault is not None or not ledger.offer(start.plan):
        with suppress(OutOfTime):
            offer_greedy(ledger, deadline, start.plan)
    return start.rounds


def settle(ledger: Ledger, objectives: Sequence[Form], deadline: Deadline, rounds: float = math.inf) -> Ledger:
    """Search some of a ledger's objectives until they are settled or the time is up, as analyses do. Returns it."""
    with suppress(OutOfTime):
        Rounds(STRUCTURED, ledger, objectives).run(Stopping(deadline, rounds))
    return ledger


def take_turn(search: Search) -> None:
    """One objective's turn. The first round of a large model has only the steps that give a sound plan."""
    ledger = search.ledger
    if search.objective is COUNT:
        _serve_most(search)
    elif search.objective is COST and (start := ledger.incumbent):
        _spend_least(search, start)
        goes_on = _is_first_look(search) and not ledger.settled(COST)
        if search.method.chooses_stations and ledger.incumbent and not goes_on:
            search.whenever((ledger.count, ledger.reached(COST)), polish, ledger.incumbent)
    elif ledger.incumbent:
        _gain_most(search, ledger.incumbent)


STRUCTURED = Method(take_turn, highs_engine)


def _serve_most(search: Search) -> None:
    """The number of demands. Where all must be served, that is to find a plan or to prove that there is none."""
    ledger, model = search.ledger, search.model
    tries = [search.once(place_greedily)]
    _try_quick_proofs(search)
    if ledger.settled(COUNT) or _is_first_look(search):
        return
    if _buys_stations(search) and (stations := search.once(price_stations)):
        search.take(search_stations, stations)
        search.take(search_among, promising_routes(search, stations))
    elif model.routes.are_independent and (tree := search.once(solve_lp)):
        tries.append(search.once(round_lp, tree))
        if model.is_design and _is_packing(model):
            search.take(search_among, tree.lp.routes[tree.root.routes])
    fullest = max(filter(None, [ledger.incumbent, *tries]), key=lambda candidate: candidate.count, default=None)
    if fullest and _is_packing(model):
        search.take(pack, fullest)
    if fullest and not model.routes.are_independent:
        search.take(rebuild, fullest)
    _fall_back(search)


def _spend_least(search: Search, plan: Candidate) -> None:
    """The cost."""
    ledger, model = search.ledger, search.model
    _try_quick_proofs(search)
    if not model.routes.are_independent:
        search.take(rebuild, ledger.incumbent or plan)
    if _is_first_look(search):
        return
    if model.is_siting and search.method.chooses_stations and (stations := search.once(price_stations)):
        if model.routes.are_independent or not ledger.demands_compete:  # If not, the stations alone say too little.
            search.take(search_stations, stations)
            if not stations.exact.siting.links_cost_alike:
                search.take(swap_stations, stations)
        if search.take(branch_on_stations, stations, plan):
            return
        search.take(search_among, promising_routes(search, stations))
    _fall_back(search)


def _gain_most(search: Search, plan: Candidate) -> None:
    """An objective that counts rates. Max-min's total has only the steps that keep its floor."""
    ledger, model, objective = search.ledger, search.model, search.objective
    lp_is_loose = model.form != "sum" and model.allowances.terminals_bind and not is_flow(model)
    if objective is not TOTAL and _buys_stations(search) and not _is_first_look(search):
        search.take(spend_budget, plan)
    if objective is not TOTAL and model.is_design:
        search.take(add_paying_links, ledger.incumbent or plan)
    elif objective is not TOTAL and (ledger.demands_compete or search.method.engine_first or model.form == "concave"):
        search.once(add_paying_links, plan)  # The LP may be slow to give a plan, or need a good one for its scale.
    _try_quick_proofs(search)
    if _is_first_look(search):
        return
    if lp_is_loose and _is_packing(model) and objective is LEVEL:
        search.take(pack, ledger.incumbent or plan)
    if lp_is_loose and _is_packing(model) and isinstance(objective, Concave) and not is_single_link_log(model):
        search.once(solve_single_links)
    if model.routes.are_independent and not (lp_is_loose and objective is LEVEL and search.round < _SLOW_LP_ROUND):
        _gain_by_lp(search, is_tight=_is_packing(model) and not lp_is_loose)
    is_short = _buys_stations(search) or (ledger.demands_compete and model.allowances.terminals_bind)
    if objective is not TOTAL and model.routes.are_independent and is_short:
        search.once(price_rates)
    _fall_back(search)


def _gain_by_lp(search: Search, is_tight: bool = True) -> None:
    """An LP, its rounding and its tree. The LP is tight if it sees all that limits the links."""
    ledger, model, objective = search.ledger, search.model, search.objective
    tree, has_second_links = search.once(solve_lp), model.demands.most_routes.max() > 1
    # A dive is of no use where the LP splits most users: with single links under max-min, or by overlooking terminals.
    splits_most = (objective is LEVEL and not has_second_links) or (not is_tight and _is_packing(model))
    if tree and not splits_most and (model.is_design or not tree.lp.complete):
        search.once(round_lp, tree)
    if ledger.incumbent and ledger.demands_compete:
        search.once(bound_for_count, ledger.incumbent)
    elif objective is LEVEL and not (model.is_design or search.is_small):
        search.take(decide_levels)
    # Under max-min, the few demands at the bottleneck decide the gap, however large the network is.
    has_few_choices = has_second_links if model.form == "max-min" else len(model.usable) <= _TREE_ROUTES
    if tree and (tree.lp.complete or (is_tight and has_few_choices and objective is not SUM)):
        search.take(branch_on_lp, tree)
    elif tree and is_tight and model.is_design:
        search.take(search_among, tree.lp.routes[tree.root.routes])


def _try_quick_proofs(search: Search) -> None:
    """The MILPs that often give a proof at once."""
    model = search.model
    needs_rates = search.objective.needs_rates or model.has_requirements or model.allowances.on_rates
    may_have_room = search.objective is COUNT or search.is_small or search.ledger.settled(COUNT)
    if may_have_room and not (model.routes.are_independent or needs_rates):
        search.take(search_among, search.take(solve_without_capacities))
    if _starts_with_milp(search):
        search.take(solve_milp)


def _fall_back(search: Search) -> None:
    """The MILP works under any rules, so it ends every turn that it has not begun."""
    if not _starts_with_milp(search):
        search.take(solve_milp)


def _starts_with_milp(search: Search) -> bool:
    """On a small design it is the quickest way, and a solver that is named after its engine is expected to use it."""
    return search.is_small and (search.model.is_design or search.method.engine_first)


def _is_first_look(search: Search) -> bool:
    return search.round == 1 and not search.is_small


def _buys_stations(search: Search) -> bool:
    return search.model.allowances.budget is not None and search.method.chooses_stations


def _is_packing(model: Model) -> bool:
    """Whether a plan is a matter of fitting whole users into stations, within their capacities and terminals."""
    has_only_limits = model.allowances.only_limits and model.allowances.budget is None
    return model.routes.are_independent and model.outages is None and has_only_limits
