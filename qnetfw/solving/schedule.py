"""What a solve does. For each aim in turn, it takes the steps below that apply, until the ledger has a proof.

Every exact solver follows this one schedule. Steps only offer plans and bounds to the ledger, so their order and their
shares of the time decide how good an answer is, and never whether it is true. docs/solvers.md describes each.
"""

from collections.abc import Sequence

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Engine
from qnetfw.model.forms import CONCAVE, COST, COUNT, LEVEL, LOG_SUM, SUM, TOTAL, Form
from qnetfw.model.plan import Draft, Plan
from qnetfw.model.problem import Problem
from qnetfw.solving import link_steps, station_steps, tuning
from qnetfw.solving.heuristics.packing import pack_more, raise_level
from qnetfw.solving.heuristics.regions import improve_regions
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.relaxations import rounding
from qnetfw.solving.relaxations.contested import solve_contested
from qnetfw.solving.relaxations.seat_flow import is_flow
from qnetfw.solving.search import Method, Search, Step
from qnetfw.solving.tuning import ALL, BRIEF, FAIR, MOST

_FAIR_AIMS = LEVEL, LOG_SUM, CONCAVE
_RATE_OBJECTIVES = SUM, *_FAIR_AIMS
_RATE_AIMS = *_RATE_OBJECTIVES, TOTAL
_EVERY_AIM = COUNT, COST, *_RATE_AIMS


def _has_plan(search: Search) -> bool:
    return search.ledger.best is not None


def _is_large(search: Search) -> bool:
    return len(search.problem.candidate_links) > tuning.SMALL_ROUTES


def _is_plain_total(problem: Problem) -> bool:
    """The paper's own problem. Its LP settles whether all can be served, so it needs no plan to start from."""
    return problem.criterion is SUM and not (problem.drop_users or problem.is_design) and len(problem.usable_links) > 0


def _can_start(search: Search) -> bool:
    return _has_plan(search) or search.aim is COUNT or _is_plain_total(search.problem)


def _milp_comes_first(search: Search) -> bool:
    """On a small design it is the quickest way, and a solver that is named after its engine is expected to use it."""
    return (search.problem.is_design or search.method.engine_first) and not _is_large(search) and _can_start(search)


def _is_siting(search: Search) -> bool:
    """Whether stations are chosen by their prices: under min-cost, or within a budget."""
    priced = search.problem.is_siting if search.aim is COST else search.problem.allowances.budget is not None
    return priced and search.method.chooses_stations and (_has_plan(search) or search.aim is COUNT)


def _only_stations_matter(search: Search) -> bool:
    if (stations := search.stations) is None or search.ledger.demands_compete:
        return False
    return stations.exact.siting.links_cost_alike and len(stations.exact.siting.routes) <= tuning.STATION_MILP_ROUTES


def _links_milp_has_a_chance(search: Search) -> bool:
    """It has none if the far smaller MILP on the stations alone has run out of time."""
    return _can_start(search) and not search.exhausted and not (search.stations and search.stations.milp_cut_short)


def _is_packing(search: Search) -> bool:
    """Whether a plan is a matter of fitting whole users into stations, within their capacities and terminals."""
    problem = search.problem
    return problem.outages is None and problem.allowances.only_limits and problem.allowances.budget is None


def _is_scheduling(search: Search) -> bool:
    """Max-min with single links. Its LP splits too many users to be rounded."""
    return search.aim is LEVEL and search.problem.limits.max_links.max() == 1


def _single_links_may_do_better(search: Search) -> bool:
    """The LPs do not see that a second link takes a terminal. With single links, other methods do."""
    problem = search.problem
    simpler = problem.limits.max_links.max() > 1 or (search.aim in (LOG_SUM, CONCAVE) and not is_flow(problem))
    is_far = not search.ledger.open_gap(search.aim) < tuning.FAR_GAP
    return _has_plan(search) and _is_large(search) and _is_packing(search) and simpler and is_far


def _is_worth_a_dive(search: Search) -> bool:
    if (root := search.root) is None or _is_scheduling(search):
        return False
    return not root.lp.complete or search.problem.is_design


def _is_worth_a_tree(search: Search) -> bool:
    """Under max-min, the few demands at the bottleneck decide the gap, however large the network is."""
    if (root := search.root) is None:
        return False
    few_choices = search.problem.criterion is LEVEL or len(root.lp.routes) <= tuning.TREE_ROUTES
    single_level = search.problem.criterion is LEVEL and search.problem.limits.max_links.max() == 1
    return root.lp.complete or (search.aim is not SUM and few_choices and not single_level)


SCHEDULE = (
    # A first plan, whatever the time limit.
    Step(station_steps.site_greedily, [COUNT], None, lambda s: s.problem.is_siting and s.method.chooses_stations),
    Step(link_steps.place_greedily, [COUNT], None),
    Step(
        link_steps.settle_rates,
        _RATE_OBJECTIVES,
        BRIEF,
        lambda s: _has_plan(s) and (s.problem.is_design or s.ledger.demands_compete or s.method.engine_first),
    ),
    Step(link_steps.solve_milp, _EVERY_AIM, FAIR, _milp_comes_first),
    # Which stations to build.
    Step(station_steps.price_stations, [COUNT, COST], BRIEF, _is_siting),
    Step(station_steps.search_stations, [COUNT, COST], MOST, lambda s: s.stations, repeats=True),
    Step(station_steps.branch_on_stations, [COST], MOST, _only_stations_matter),
    Step(
        station_steps.solve_promising,
        [COUNT, COST],
        BRIEF,
        lambda s: s.stations and _has_plan(s) and _links_milp_has_a_chance(s),
    ),
    Step(station_steps.spend_budget, _RATE_OBJECTIVES, FAIR, _is_siting, repeats=True),
    Step(station_steps.price_budget, _RATE_OBJECTIVES, BRIEF, _is_siting),
    # Whom to serve.
    Step(solve_contested, [COUNT], FAIR, lambda s: _is_large(s) and not s.problem.is_design),
    Step(rounding.round_count, [COUNT], MOST),
    Step(pack_more, [COUNT], MOST, _is_packing, repeats=True),
    # Links and rates for those who are served.
    Step(raise_level, [LEVEL], FAIR, lambda s: _has_plan(s) and _is_scheduling(s) and _is_packing(s), repeats=True),
    Step(rounding.solve_root, _RATE_AIMS, MOST, _can_start),
    Step(rounding.round_root, _RATE_AIMS, MOST, _is_worth_a_dive),
    Step(rounding.bound_for_count, _RATE_AIMS, FAIR, lambda s: s.ledger.demands_compete),
    Step(rounding.branch_on_root, _RATE_AIMS, MOST, _is_worth_a_tree),
    Step(link_steps.find_first_plan, [SUM], None, lambda s: not _has_plan(s) and _is_plain_total(s.problem)),
    Step(link_steps.solve_single_links, (COUNT, *_RATE_OBJECTIVES), FAIR, _single_links_may_do_better),
    # What is left, under any rules.
    Step(improve_regions, _EVERY_AIM, FAIR, lambda s: _has_plan(s) and _is_large(s), repeats=True),
    Step(link_steps.solve_milp, _EVERY_AIM, ALL, _links_milp_has_a_chance),
)

STRUCTURED = Method(SCHEDULE, highs_engine)


def engine_method(engine: Engine) -> Method:
    """The method of a solver that is built on a MILP engine."""
    return Method(SCHEDULE, engine, engine_first=True)


def solve(problem: Problem, method: Method, gap: float, time_limit_s: float | None) -> Plan:
    """The best plan that can be found in the time, with its bounds."""
    deadline, ledger = Deadline(time_limit_s), Ledger(problem, gap)
    if problem.criterion is COST:
        method.settle(ledger, problem.aims, deadline.part(1 - tuning.FINISH_TIME))
        link_steps.finish_cheapest(method, ledger, deadline)
    else:
        method.settle(ledger, [SUM] if _is_plain_total(problem) and not method.engine_first else problem.aims, deadline)
    return ledger.plan()


def settled(
    problem: Problem, aims: Sequence[Form], gap: float, deadline: Deadline, start: Draft | None = None
) -> Ledger:
    """What the default method finds out about some of a problem's aims."""
    ledger = Ledger(problem, gap)
    ledger.offer(start)
    STRUCTURED.settle(ledger, aims, deadline)
    return ledger
