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
from qnetfw.solving.heuristics.extra_links import add_paying_links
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


def _suits_an_auction(search: Search) -> bool:
    """With single links, nearly every demand that is the best at one station is the best at another too."""
    problem = search.problem
    if (
        not _is_plain_total(problem)
        or problem.routes.station_count * problem.routes.demand_count > tuning.AUCTION_PAIRS
    ):
        return False
    return bool(problem.limits.max_links.min() > 1 and problem.normal.need.all() and not search.method.engine_first)


def _can_start(search: Search) -> bool:
    return _has_plan(search) or search.aim is COUNT or _is_plain_total(search.problem)


def _milp_comes_first(search: Search) -> bool:
    """On a small design it is the quickest way, and a solver that is named after its engine is expected to use it."""
    return (search.problem.is_design or search.method.engine_first) and not _is_large(search) and _can_start(search)


def _is_large_and_plain(search: Search) -> bool:
    return _is_large(search) and not search.problem.is_design


def _is_huge_and_plain(search: Search) -> bool:
    return search.root is not None and len(search.root.lp.routes) > tuning.LOCAL_ROUTES and not search.problem.is_design


def _has_design_plan(search: Search) -> bool:
    return _has_plan(search) and search.problem.is_design


def _chooses_stations(search: Search) -> bool:
    return search.problem.is_siting and search.method.chooses_stations


def _has_prices(search: Search) -> bool:
    return search.stations is not None


def _has_promising_stations(search: Search) -> bool:
    return _has_prices(search) and _has_plan(search) and _links_milp_has_a_chance(search)


def _is_siting(search: Search) -> bool:
    """Whether stations are chosen by their prices: under min-cost, or within a budget."""
    priced = search.problem.is_siting if search.aim is COST else search.problem.allowances.budget is not None
    return priced and search.method.chooses_stations and (_has_plan(search) or search.aim is COUNT)


def _buys_stations_or_terminals(search: Search) -> bool:
    short_of_terminals = (
        _has_design_plan(search) and search.ledger.demands_compete and search.problem.allowances.terminals_bind
    )
    return _is_siting(search) or short_of_terminals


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


def _is_packing_a_level(search: Search) -> bool:
    return _has_plan(search) and _is_scheduling(search) and _is_packing(search)


def _has_a_bottleneck(search: Search) -> bool:
    return (
        _has_plan(search)
        and _is_scheduling(search)
        and _is_large_and_plain(search)
        and not search.ledger.demands_compete
    )


def _has_a_simpler_form(search: Search) -> bool:
    """Whether single links, or plain logarithms, would make it a problem that packing or a flow solves well."""
    problem = search.problem
    simpler = problem.limits.max_links.max() > 1 or (search.aim in (LOG_SUM, CONCAVE) and not is_flow(problem))
    return _has_plan(search) and _is_packing(search) and simpler


def _lp_overlooks_terminals(search: Search) -> bool:
    """Under a fair aim, an LP counts a link that carries little as a part of a terminal."""
    return _has_a_simpler_form(search) and search.problem.allowances.terminals_bind and search.aim in _FAIR_AIMS


def _is_far_from_the_bound(search: Search) -> bool:
    is_far = not search.ledger.open_gap(search.aim) < tuning.FAR_GAP
    same_count = search.aim is COUNT or not search.ledger.demands_compete
    return _has_a_simpler_form(search) and is_far and same_count and not _lp_overlooks_terminals(search)


def _lp_sees_the_rules(search: Search) -> bool:
    """The LPs hold limits on links, and nothing of stations, outages or rules that ask for something."""
    return not search.problem.is_design or _is_packing(search)


def _lp_is_tight(search: Search) -> bool:
    """Whether the LP's solution is likely to be near a plan. If not, it is good only for a bound and a guide."""
    fair_with_terminals = search.problem.criterion in _FAIR_AIMS and search.problem.allowances.terminals_bind
    return _lp_sees_the_rules(search) and (not fair_with_terminals or is_flow(search.problem))


def _lp_may_not_give_a_plan(search: Search) -> bool:
    needs_start = search.problem.is_design or search.ledger.demands_compete or search.method.engine_first
    return _has_plan(search) and (needs_start or search.aim is CONCAVE)


def _support_keeps_the_rules(search: Search) -> bool:
    """Rounding overlooks the rules, and a MILP on the LP's few routes does not."""
    return search.root is not None and _is_large(search) and search.problem.is_design and _lp_sees_the_rules(search)


def _has_regions(search: Search) -> bool:
    return _has_plan(search) and len(search.problem.candidate_links) > 2 * tuning.REGION_ROUTES


def _lp_gave_no_plan(search: Search) -> bool:
    return not _has_plan(search) and _is_plain_total(search.problem)


def _is_worth_a_dive(search: Search) -> bool:
    if (root := search.root) is None or _is_scheduling(search):
        return False
    return not root.lp.complete or search.problem.is_design


def _is_worth_a_tree(search: Search) -> bool:
    """Under max-min, the few demands at the bottleneck decide the gap, however large the network is."""
    if (root := search.root) is None or root.lp.complete:
        return root is not None
    if search.problem.criterion is LEVEL:
        return _lp_is_tight(search) and search.problem.limits.max_links.max() > 1
    return _lp_is_tight(search) and search.aim is not SUM and len(root.lp.routes) <= tuning.TREE_ROUTES


SCHEDULE = (
    # A first plan, whatever the time limit.
    Step(station_steps.site_greedily, [COUNT], BRIEF, _chooses_stations, urgent=True),
    Step(
        link_steps.place_greedily,
        [COUNT],
        BRIEF,
        lambda search: not (_has_plan(search) and _is_siting(search)),
        urgent=True,
    ),
    Step(rounding.hold_auction, [SUM], BRIEF, _suits_an_auction),
    Step(link_steps.settle_rates, _RATE_OBJECTIVES, BRIEF, _lp_may_not_give_a_plan),
    Step(link_steps.solve_milp, _EVERY_AIM, BRIEF, _milp_comes_first),
    # Which stations to build.
    Step(station_steps.price_stations, [COUNT, COST], BRIEF, _is_siting),
    Step(station_steps.afford_demands, [COUNT], MOST, _has_prices, repeats=True),
    Step(
        station_steps.search_stations,
        [COUNT],
        BRIEF,
        lambda search: _has_prices(search) and _has_plan(search),
        repeats=True,
    ),
    Step(station_steps.search_stations, [COST], MOST, _has_prices, repeats=True),
    Step(station_steps.branch_on_stations, [COST], MOST, _only_stations_matter),
    Step(station_steps.solve_promising, [COUNT, COST], BRIEF, _has_promising_stations),
    Step(station_steps.spend_budget, _RATE_OBJECTIVES, FAIR, _is_siting),
    Step(
        station_steps.afford_level,
        [LEVEL],
        FAIR,
        lambda search: _is_siting(search) and not search.problem.survive,
        repeats=True,
    ),
    Step(station_steps.price_total, _RATE_OBJECTIVES, FAIR, _buys_stations_or_terminals),
    # Whom to serve.
    Step(solve_contested, [COUNT], FAIR, _is_large_and_plain),
    Step(rounding.round_count, [COUNT], MOST, _lp_sees_the_rules),
    Step(rounding.round_count, [COUNT], BRIEF, lambda search: not (_lp_sees_the_rules(search) or _has_prices(search))),
    Step(rounding.solve_on_support, [COUNT], MOST, _support_keeps_the_rules),
    Step(pack_more, [COUNT], MOST, _is_packing, repeats=True),
    # Links and rates for those who are served.
    Step(raise_level, [LEVEL], BRIEF, _is_packing_a_level, repeats=True),
    Step(link_steps.decide_next_level, [LEVEL], FAIR, _has_a_bottleneck),
    Step(link_steps.solve_single_links, _FAIR_AIMS, FAIR, _lp_overlooks_terminals),
    Step(add_paying_links, _RATE_OBJECTIVES, BRIEF, _has_design_plan, repeats=True),
    Step(rounding.solve_root, _RATE_AIMS, MOST, lambda search: _can_start(search) and _lp_is_tight(search)),
    Step(rounding.solve_root, _RATE_AIMS, BRIEF, lambda search: _can_start(search) and not _lp_is_tight(search)),
    Step(rounding.round_locally, [SUM], BRIEF, _is_huge_and_plain),
    Step(rounding.round_root, _RATE_AIMS, MOST, _is_worth_a_dive),
    Step(rounding.bound_for_count, _RATE_AIMS, FAIR, lambda search: search.ledger.demands_compete),
    Step(rounding.branch_on_root, _RATE_AIMS, MOST, _is_worth_a_tree),
    Step(rounding.solve_on_support, [SUM], FAIR, _support_keeps_the_rules),
    Step(link_steps.find_first_plan, [SUM], ALL, _lp_gave_no_plan, urgent=True),
    Step(link_steps.solve_single_links, (COUNT, *_RATE_OBJECTIVES), FAIR, _is_far_from_the_bound),
    # What is left, under any rules.
    Step(improve_regions, _EVERY_AIM, FAIR, _has_regions, repeats=True),
    Step(link_steps.solve_milp, _EVERY_AIM, ALL, _links_milp_has_a_chance, repeats=True),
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
