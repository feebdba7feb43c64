"""When each step of the schedule applies."""

from qnetfw.model.forms import CONCAVE, COST, COUNT, LEVEL, LOG_SUM, SUM
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning
from qnetfw.solving.relaxations.seat_flow import is_flow
from qnetfw.solving.search import Search

_FAIR_AIMS = LEVEL, LOG_SUM, CONCAVE


def always(search: Search) -> bool:
    return True


def large_with_outages(search: Search) -> bool:
    return search.problem.survive is not None and has_plan(search) and not milp_comes_first(search)


def capacities_may_be_ample(search: Search) -> bool:
    """Outages, the weather and rules on rates all need rates in the MILP."""
    problem = search.problem
    needs_rates = problem.has_conditions or problem.allowances.on_rates
    return only_needs_count(search) and not needs_rates


def capacities_cost_little(search: Search) -> bool:
    is_near = has_plan(search) and search.ledger.open_gap(search.aim) < tuning.FAR_GAP
    return is_near and capacities_may_be_ample(search)


def only_needs_count(search: Search) -> bool:
    return not search.aim.needs_rates and (has_plan(search) or search.aim is COUNT)


def has_plan(search: Search) -> bool:
    return search.ledger.best is not None


def _is_large(search: Search) -> bool:
    return len(search.problem.candidate_links) > tuning.SMALL_ROUTES


def is_plain_total(problem: Problem) -> bool:
    """The paper's own problem. Its LP settles whether all can be served, so it needs no plan to start from."""
    return problem.criterion is SUM and not (problem.drop_users or problem.is_design) and len(problem.usable_links) > 0


def suits_an_auction(search: Search) -> bool:
    """With single links, nearly every demand that is the best at one station is the best at another too."""
    problem = search.problem
    is_small = problem.routes.station_count * problem.routes.demand_count <= tuning.AUCTION_PAIRS
    if search.method.engine_first or not (is_small and is_plain_total(problem)):
        return False
    return bool(problem.limits.max_links.min() > 1 and problem.normal.need.all())


def _can_start(search: Search) -> bool:
    return has_plan(search) or search.aim is COUNT or is_plain_total(search.problem)


def milp_comes_first(search: Search) -> bool:
    """On a small design it is the quickest way, and a solver that is named after its engine is expected to use it."""
    return (search.problem.is_design or search.method.engine_first) and not _is_large(search) and _can_start(search)


def large_and_plain(search: Search) -> bool:
    return _is_large(search) and not search.problem.is_design


def huge_plain_total(search: Search) -> bool:
    is_huge = search.root is not None and len(search.root.lp.routes) > tuning.LOCAL_ROUTES
    return is_huge and search.aim is SUM and not search.problem.is_design


def has_design_plan(search: Search) -> bool:
    return has_plan(search) and search.problem.is_design


def stations_matter(search: Search) -> bool:
    return search.problem.is_siting and search.method.chooses_stations


def has_prices(search: Search) -> bool:
    return search.stations is not None


def has_prices_and_plan(search: Search) -> bool:
    return has_prices(search) and has_plan(search)


def has_promising_stations(search: Search) -> bool:
    return has_prices_and_plan(search) and milp_has_a_chance(search)


def stations_have_prices(search: Search) -> bool:
    """Whether stations are chosen by their prices: under min-cost, or within a budget."""
    priced = search.problem.is_siting if search.aim is COST else search.problem.allowances.budget is not None
    return priced and search.method.chooses_stations and (has_plan(search) or search.aim is COUNT)


def budget_has_no_plan_yet(search: Search) -> bool:
    """Or there is no budget. Placing demands one by one pays no heed to what stations cost."""
    return not (has_plan(search) and stations_have_prices(search))


def level_has_a_cost(search: Search) -> bool:
    return stations_have_prices(search) and search.problem.outages is None


def short_of_money_or_terminals(search: Search) -> bool:
    short_of_terminals = (
        has_design_plan(search) and search.ledger.demands_compete and search.problem.allowances.terminals_bind
    )
    return stations_have_prices(search) or short_of_terminals


def only_stations_matter(search: Search) -> bool:
    if (stations := search.stations) is None or search.ledger.demands_compete:
        return False
    return stations.exact.siting.links_cost_alike and len(stations.exact.siting.routes) <= tuning.STATION_MILP_ROUTES


def milp_has_a_chance(search: Search) -> bool:
    """It has none if the far smaller MILP on the stations alone has run out of time."""
    return _can_start(search) and not search.exhausted and not (search.stations and search.stations.milp_cut_short)


def is_packing(search: Search) -> bool:
    """Whether a plan is a matter of fitting whole users into stations, within their capacities and terminals."""
    problem = search.problem
    return problem.outages is None and problem.allowances.only_limits and problem.allowances.budget is None


def _is_scheduling(search: Search) -> bool:
    """Max-min with single links. Its LP splits too many users to be rounded."""
    return search.aim is LEVEL and search.problem.limits.max_links.max() == 1


def level_is_packing(search: Search) -> bool:
    return lp_overlooks_terminals(search) or (has_plan(search) and _is_scheduling(search) and is_packing(search))


def has_a_bottleneck(search: Search) -> bool:
    """Under max-min, with all served."""
    is_level = search.aim is LEVEL and has_plan(search) and not search.ledger.demands_compete
    return is_level and large_and_plain(search)


def _has_a_simpler_form(search: Search) -> bool:
    """Whether single links, or plain logarithms, would make it a problem that packing or a flow solves well."""
    problem = search.problem
    simpler = problem.limits.max_links.max() > 1 or (search.aim in (LOG_SUM, CONCAVE) and not is_flow(problem))
    return has_plan(search) and is_packing(search) and simpler


def lp_overlooks_terminals(search: Search) -> bool:
    """Under a fair aim, an LP counts a link that carries little as a part of a terminal."""
    return _has_a_simpler_form(search) and search.problem.allowances.terminals_bind and search.aim in _FAIR_AIMS


def far_from_the_bound(search: Search) -> bool:
    is_far = not search.ledger.open_gap(search.aim) < tuning.FAR_GAP
    same_count = search.aim is COUNT or not search.ledger.demands_compete
    return _has_a_simpler_form(search) and is_far and same_count and not lp_overlooks_terminals(search)


def lp_sees_the_rules(search: Search) -> bool:
    """The LPs hold limits on links, and nothing of stations, outages or rules that ask for something."""
    return not search.problem.is_design or is_packing(search)


def _lp_is_tight(search: Search) -> bool:
    """Whether the LP's solution is likely to be near a plan. If not, it is good only for a bound and a guide."""
    fair_with_terminals = search.problem.criterion in _FAIR_AIMS and search.problem.allowances.terminals_bind
    return lp_sees_the_rules(search) and (not fair_with_terminals or is_flow(search.problem))


def tight_lp_can_start(search: Search) -> bool:
    return _can_start(search) and _lp_is_tight(search)


def loose_lp_can_start(search: Search) -> bool:
    return _can_start(search) and not _lp_is_tight(search)


def count_has_no_better_bound(search: Search) -> bool:
    return not (lp_sees_the_rules(search) or has_prices(search))


def demands_compete(search: Search) -> bool:
    return search.ledger.demands_compete


def rates_are_rough(search: Search) -> bool:
    """Where the aim's own LP may be slow to give a plan, or needs a good one for its scale."""
    needs_start = search.problem.is_design or search.ledger.demands_compete or search.method.engine_first
    return has_plan(search) and (needs_start or search.aim is CONCAVE)


def rounding_overlooks_rules(search: Search) -> bool:
    """Rounding overlooks the rules, and a MILP on the LP's few routes does not."""
    return search.root is not None and _is_large(search) and search.problem.is_design and lp_sees_the_rules(search)


def has_regions(search: Search) -> bool:
    return has_plan(search) and len(search.problem.candidate_links) > 2 * tuning.REGION_ROUTES


def lp_gave_no_plan(search: Search) -> bool:
    return not has_plan(search) and is_plain_total(search.problem)


def worth_a_dive(search: Search) -> bool:
    if (root := search.root) is None or _is_scheduling(search):
        return False
    return not root.lp.complete or search.problem.is_design


def worth_a_tree(search: Search) -> bool:
    """Under max-min, the few demands at the bottleneck decide the gap, however large the network is."""
    if (root := search.root) is None or root.lp.complete:
        return root is not None
    if search.problem.criterion is LEVEL:
        return _lp_is_tight(search) and search.problem.limits.max_links.max() > 1
    return _lp_is_tight(search) and search.aim is not SUM and len(root.lp.routes) <= tuning.TREE_ROUTES
