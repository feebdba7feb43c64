"""What a solve does. For each aim in turn, it takes the steps below that apply, until the ledger has a proof.

Every exact solver follows this one schedule. Steps only offer plans and bounds to the ledger, so their order and their
shares of the time decide how good an answer is, and never whether it is true. docs/solvers.md describes each.
"""

from collections.abc import Sequence

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Engine
from qnetfw.model.forms import CONCAVE, COST, COUNT, LEVEL, LOG_SUM, SUM, TOTAL, Form
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.solving import link_steps, pair_steps, station_steps, tuning, when
from qnetfw.solving.heuristics.extra_links import add_paying_links
from qnetfw.solving.heuristics.packing import pack_more, raise_level
from qnetfw.solving.heuristics.regions import improve_regions
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.relaxations import rounding
from qnetfw.solving.relaxations.contested import solve_contested
from qnetfw.solving.search import Method, Step
from qnetfw.solving.tuning import ALL, BRIEF, FAIR, MOST

_QUICK_PROOF = Step(link_steps.solve_milp, BRIEF, when.milp_comes_first)

_LAST_RESORT = (
    Step(improve_regions, FAIR, when.has_regions, repeats=True),
    Step(link_steps.solve_milp, ALL, when.milp_has_a_chance, repeats=True),
)
"""These work under any rules."""

_DEMANDS_SERVED = (
    Step(station_steps.site_greedily, BRIEF, when.stations_matter, urgent=True),
    Step(link_steps.place_greedily, BRIEF, when.budget_has_no_plan_yet, urgent=True),
    _QUICK_PROOF,
    # Within a budget.
    Step(station_steps.price_stations, BRIEF, when.stations_have_prices),
    Step(station_steps.afford_demands, MOST, when.has_prices, repeats=True),
    Step(station_steps.search_stations, BRIEF, when.has_prices_and_plan, repeats=True),
    Step(station_steps.solve_promising, BRIEF, when.has_promising_stations),
    # Within capacities and terminals.
    Step(solve_contested, FAIR, when.large_and_plain),
    Step(rounding.round_count, MOST, when.lp_sees_the_rules),
    Step(rounding.round_count, BRIEF, when.count_has_no_better_bound),
    Step(rounding.solve_on_support, MOST, when.rounding_overlooks_rules),
    Step(pack_more, MOST, when.is_packing, repeats=True),
    Step(link_steps.solve_single_links, FAIR, when.far_from_the_bound),
    *_LAST_RESORT,
)

_LEAST_COST = (
    _QUICK_PROOF,
    Step(station_steps.price_stations, BRIEF, when.stations_have_prices),
    Step(station_steps.search_stations, MOST, when.has_prices, repeats=True),
    Step(station_steps.branch_on_stations, MOST, when.only_stations_matter),
    Step(station_steps.solve_promising, BRIEF, when.has_promising_stations),
    *_LAST_RESORT,
)

_FIRST_RATES = (
    Step(link_steps.settle_rates, BRIEF, when.rates_are_rough),
    _QUICK_PROOF,
    Step(station_steps.spend_budget, FAIR, when.stations_have_prices),
)
_BOUND_ON_THE_TOTAL = Step(station_steps.price_total, FAIR, when.short_of_money_or_terminals)
_PAYING_LINKS = Step(add_paying_links, BRIEF, when.has_design_plan, repeats=True)

_BY_LP = (
    Step(rounding.solve_root, MOST, when.tight_lp_can_start),
    Step(rounding.solve_root, BRIEF, when.loose_lp_can_start),
    Step(rounding.round_locally, BRIEF, when.huge_plain_total),
    Step(rounding.round_root, MOST, when.worth_a_dive),
    Step(rounding.bound_for_count, FAIR, when.demands_compete),
    Step(link_steps.decide_next_level, FAIR, when.has_a_bottleneck, repeats=True),
    Step(rounding.branch_on_root, MOST, when.worth_a_tree),
)

_TOTAL_RATE = (
    Step(rounding.hold_auction, BRIEF, when.suits_an_auction),
    *_FIRST_RATES,
    _BOUND_ON_THE_TOTAL,
    _PAYING_LINKS,
    *_BY_LP,
    Step(rounding.solve_on_support, FAIR, when.rounding_overlooks_rules),
    Step(link_steps.find_first_plan, ALL, when.lp_gave_no_plan, urgent=True),
    Step(link_steps.solve_single_links, FAIR, when.far_from_the_bound),
    *_LAST_RESORT,
)

_FAIR_RATES = (
    _BOUND_ON_THE_TOTAL,
    _PAYING_LINKS,
    *_BY_LP,
    Step(link_steps.solve_single_links, FAIR, when.far_from_the_bound),
    *_LAST_RESORT,
)

_HIGHER_LEVEL = (
    Step(station_steps.afford_level, FAIR, when.level_has_a_cost, repeats=True),
    Step(raise_level, BRIEF, when.level_is_packing, repeats=True),
)

_SUM_OF_UTILITIES = (
    *_FIRST_RATES,
    Step(link_steps.solve_single_links, FAIR, when.lp_overlooks_terminals),
    *_FAIR_RATES,
)

_OF_USERS = {
    COUNT: _DEMANDS_SERVED,
    COST: _LEAST_COST,
    SUM: _TOTAL_RATE,
    LEVEL: (*_FIRST_RATES, *_HIGHER_LEVEL, *_FAIR_RATES),
    TOTAL: (_QUICK_PROOF, *_BY_LP, *_LAST_RESORT),
    LOG_SUM: _SUM_OF_UTILITIES,
    CONCAVE: _SUM_OF_UTILITIES,
}

_PAIRS_BY_REACH = (
    Step(pair_steps.solve_without_capacities, BRIEF, when.capacities_may_be_ample),
    Step(pair_steps.close_small_gap, BRIEF, when.capacities_cost_little),
)
_PAIRS_PROVEN = (
    _QUICK_PROOF,
    Step(pair_steps.rebuild_pairs, BRIEF, when.only_needs_count, repeats=True),
    Step(pair_steps.improve_neighbourhoods, BRIEF, when.has_regions, repeats=True),
    Step(link_steps.solve_milp, ALL, when.milp_has_a_chance, repeats=True),
)
_PAIRS_SERVED = (
    Step(pair_steps.connect_greedily, BRIEF, when.always, urgent=True),
    *_PAIRS_BY_REACH,
    Step(pair_steps.vary_taste, BRIEF, when.has_plan),
    Step(pair_steps.share_standby_room, FAIR, when.large_with_outages, repeats=True),
    *_PAIRS_PROVEN,
)
_PAIR_RATES = (Step(pair_steps.open_valuable_routes, BRIEF, when.has_plan), *_PAIRS_PROVEN)
_OF_PAIRS = {COUNT: _PAIRS_SERVED, COST: (*_PAIRS_BY_REACH, *_PAIRS_PROVEN), TOTAL: _PAIRS_PROVEN}


def steps(problem: Problem, aim: Form) -> Sequence[Step]:
    """The users' LPs and local searches give each demand links of its own, so pairs have a shorter list."""
    return _OF_USERS[aim] if problem.wiring is None else _OF_PAIRS.get(aim, _PAIR_RATES)


STRUCTURED = Method(steps, highs_engine)


def engine_method(engine: Engine) -> Method:
    """The method of a solver that is built on a MILP engine."""
    return Method(steps, engine, engine_first=True)


def solve(problem: Problem, method: Method, gap: float, time_limit_s: float | None) -> Plan:
    """The best plan that can be found in the time, with its bounds."""
    deadline, ledger = Deadline(time_limit_s), Ledger(problem, gap)
    if problem.criterion is COST:
        method.settle(ledger, problem.aims, deadline.part(1 - tuning.FINISH_TIME))
        link_steps.finish_cheapest(method, ledger, deadline)
    else:
        starts_without_a_plan = when.is_plain_total(problem) and not method.engine_first
        method.settle(ledger, [SUM] if starts_without_a_plan else problem.aims, deadline)
    return ledger.plan()
