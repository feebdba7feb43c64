"""The steps that choose stations: for the least cost, or for the most that a budget buys."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Milp, MilpBuilder
from qnetfw.model.allowances import Budget
from qnetfw.model.arrays import Bools, Ints, group_max, group_min, mask_of, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.forms import COST, COUNT, LEVEL, Form
from qnetfw.model.parts import Part
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.purchase import Purchase
from qnetfw.solving.heuristics.set_covering import cheapen, claim_greedily, completed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import prove, proven_cost, run_engine
from qnetfw.solving.milp.scales import widened
from qnetfw.solving.relaxations.covers import Covers
from qnetfw.solving.relaxations.rounding import bisect_level
from qnetfw.solving.relaxations.siting import Siting, StationPrices, find_prices
from qnetfw.solving.search import Search

_STANDBY_LOAD = 0.5
"""Each of a demand's two links carries at least half of it, as a rule. The first search gives each room for all."""
_MORE_ROOM, _MOST_LOAD = 0.4, 4.0
"""Each time that a set of stations cannot be given links, the search leaves more room: less so in later rounds."""
_CANDIDATES_PER_BUILT = 12
_PROMISING = 0.02
"""A station is promising if it was built in this share of the rounds that found the prices."""
_USUALLY, _NEAR_GAP = 0.3, 0.05
"""The local search starts from the stations that were built this often, unless the best plan is this near already."""
_MONEY_PRICES = 6
_COUNT_TRIALS = 3


@dataclass(eq=False)
class StationSearch:
    """The `prices`; the rows that every plan keeps; and the rows, with room to spare, that the `built` set keeps."""

    prices: StationPrices
    exact: Covers
    covers: Covers
    built: Bools
    milp_cut_short: bool = False
    tried: list[Bools] = field(default_factory=list)
    bound_on_tried: float = -math.inf
    """On the plans whose stations are all in one of the sets that have been `tried`."""


def _budget(problem: Problem, aim: Form) -> Budget:
    """The prices that stations are chosen by: a budget's, unless the aim is the cost itself."""
    budget = problem.allowances.budget
    if aim is COST or (budget is None and aim is COUNT):
        return Budget(problem.station_cost, problem.link_cost, math.inf)
    return budget or Budget(0 * problem.station_cost, 0 * problem.link_cost, 0.0)


def _siting(search: Search, demands: Bools, condition: Condition | None = None) -> Siting:
    problem, budget = search.problem, _budget(search.problem, search.aim)
    return Siting.of(problem, condition or problem.normal, demands, budget.station, budget.link)


def _sitings(search: Search, demands: Bools, weather: Condition) -> list[Siting]:
    """For normal running and, under targets, the weather. That comes first, unless users need second links."""
    normal = _siting(search, demands)
    if search.problem.targets is None:
        return [normal]
    in_weather = _siting(search, demands, weather)
    return [in_weather, normal] if normal.load else [normal, in_weather]


def _searched(search: Search, demands: Bools, standby_load: float = _STANDBY_LOAD) -> Covers:
    """The rows of a set of stations that is likely to get links."""
    first, *others = _sitings(search, demands, search.problem.hardest)
    return Covers(first if first.load else replace(first, load=standby_load), *others)


def _necessary(search: Search) -> list[Siting]:
    """Those that every plan keeps to."""
    problem, targets = search.problem, search.problem.targets
    if targets is None:
        return [_siting(search, problem.servable)]
    sitings = _sitings(search, problem.servable, targets.own_ceilings)
    return sitings if targets.share_one_ceiling else [replace(each, load=0.0) for each in sitings]


def _best_prices(sitings: list[Siting], count: int, enough: float, deadline: Deadline) -> StationPrices:
    found = [find_prices(each, count, enough, deadline.part(1 / (len(sitings) - i))) for i, each in enumerate(sitings)]
    return max(found, key=lambda prices: prices.least_costs()[count])


def site_greedily(search: Search, deadline: Deadline) -> None:
    """Choose stations greedily, and place the demands on them."""
    problem = search.problem
    guide = claim_greedily(_siting(search, problem.servable, problem.hardest), _budget(problem, search.aim).most)
    search.keep_fullest(offer_greedy(search.ledger, deadline, guide))


def price_stations(search: Search, deadline: Deadline) -> None:
    """Bound the cost, or the number of demands that a budget can serve."""
    ledger, sitings = search.ledger, _necessary(search)
    if search.aim is COST:
        prices = _best_prices(sitings, ledger.count, -ledger.cutoff(COST), deadline)
        ledger.limit(COST, -prices.least_costs()[ledger.count])
    else:
        most = _budget(search.problem, COUNT).most
        for _ in range(_COUNT_TRIALS):
            count = int(ledger.bound(COUNT))
            prices = _best_prices(sitings, count, math.inf, deadline)
            ledger.limit(COUNT, int(np.count_nonzero(prices.least_costs() <= most)) - 1)
            if ledger.bound(COUNT) == count or ledger.settled(COUNT):
                break
    covers = _searched(search, search.problem.servable, standby_load=1.0)
    exact = covers if len(sitings) == 1 and sitings[0].load else Covers(*sitings)
    built = prices.built > _USUALLY
    if search.aim is COST and ledger.best is not None and ledger.open_gap(COST) < _NEAR_GAP:
        built = search.problem.built(ledger.best.associated)
    search.stations = StationSearch(prices, exact, covers, built)


def search_stations(search: Search, deadline: Deadline) -> None:
    """Find a cheaper set of stations for the demands that are served. Under a budget, what that saves serves more."""
    enough = -search.ledger.bound(COST) if search.aim is COST else 0.0
    _search_cover(search, search.ledger.served, enough, tuning.STATION_PATIENCE * search.effort, deadline)


def afford_demands(search: Search, deadline: Deadline) -> None:
    """Bisect for the most demands whose stations a budget pays for. Those with the lowest prices come first."""
    ledger, problem, state = search.ledger, search.problem, search.stations
    assert state is not None
    servable = np.flatnonzero(problem.servable)
    cheapest_first = servable[np.argsort((state.prices.price * state.prices.siting.links)[servable], kind="stable")]
    count = too_many = int(ledger.bound(COUNT))
    while deadline.left and count > ledger.reached(COUNT):
        demands, may_be_all = mask_of(cheapest_first[:count], len(problem.servable)), count == len(servable)
        patience = (tuning.STATION_PATIENCE if may_be_all else tuning.TRIAL_PATIENCE) * search.effort
        _search_cover(search, demands, _budget(problem, COUNT).most, patience, deadline.part(tuning.FAIR))
        if ledger.best is None or not problem.drop_users:
            return
        too_many = count if ledger.count < count else too_many
        count = (ledger.count + too_many) // 2


def _search_cover(search: Search, demands: Bools, enough: float, patience: int, deadline: Deadline) -> None:
    """Search until the cost is low `enough`, and give the set links. If that fails, search on with more room."""
    ledger, state, budget = search.ledger, search.stations, _budget(search.problem, search.aim)
    assert state is not None
    has_room_to_spare = search.round and state.covers.siting.load > (state.exact.siting.load or _STANDBY_LOAD)
    if has_room_to_spare or not np.array_equal(state.covers.siting.demands, demands):
        state.covers = _searched(search, demands)
    link_cost, rank = state.covers.siting.least_link_cost, np.argsort(np.argsort(state.prices.loss))
    too_dear = -ledger.reached(COST) if search.aim is COST else math.nextafter(budget.most, math.inf)
    while state.covers.siting.load < _MOST_LOAD:
        if (built := completed(state.covers, state.built, deadline)) is None:
            return
        candidates = rank < _CANDIDATES_PER_BUILT * search.effort * np.count_nonzero(built)
        searching = deadline.part(tuning.PART_TIME)
        state.built = cheapen(state.covers, built, candidates, enough - link_cost, patience, search.round, searching)
        if budget.station @ state.built + link_cost >= too_dear:
            return
        linked = _give_links(search, state.covers, state.built, deadline)
        if (linked.best is not None and linked.best.served.all()) or not deadline.left:
            return
        state.covers = state.covers.tightened(state.covers.siting.load * (1 + _MORE_ROOM / search.effort), state.built)


def _give_links(
    search: Search, covers: Covers, built: Bools, deadline: Deadline, linking: Deadline | None = None
) -> Ledger:
    """Solve the problem on these stations alone, for the demands that they are for. Returns that part's ledger.

    The set is given up if it has no plan by the end of `linking`, by default after `LINKING_SECONDS` at most.
    """
    linking = linking or Deadline(min(deadline.left * tuning.BRIEF, tuning.LINKING_SECONDS * search.effort))
    problem, aim, demands = search.problem, search.aim, covers.siting.demands
    routes = problem.candidate_links
    routes = routes[built[problem.routes.station[routes]] & demands[problem.routes.demand[routes]]]
    whole = problem if aim is COUNT else replace(problem, drop_users=False)
    part = Part(whole, demands, routes, paid=built if problem.allowances.only_limits else None)
    own, method = Ledger(part.problem, search.ledger.gap), replace(search.method, chooses_stations=False)
    if own.infeasible:
        return own
    if (guide := covers.guide(built, deadline)) is not None:
        offer_greedy(own, deadline, part.lower(guide))
    method.settle(own, (COUNT,), linking)
    if own.best is None:
        return own
    if aim is not COUNT:
        method.settle(own, (aim,), deadline.part(tuning.PART_TIME if aim.needs_rates else tuning.BRIEF))
    if not search.ledger.offer(plan := part.lift(own.best)) or (aim is COUNT and not search.ledger.settled(COUNT)):
        offer_greedy(search.ledger, deadline, plan)
    return own


def branch_on_stations(search: Search, deadline: Deadline) -> None:
    """Bound the cost by a MILP on the stations alone, with more rows each time that its set falls short.

    A set that keeps all rows gets its links. If those are proven too dear, the next set must have another station.
    """
    ledger, state = search.ledger, search.stations
    assert state is not None
    siting = state.exact.siting
    beyond_links = state.prices.price - group_min(siting.demand, siting.link_cost, len(siting.links))
    if (beyond_links > 0).any():
        state.exact.add_row(beyond_links.clip(0), np.zeros(len(siting.station_cost), np.bool_))
    allowances = search.problem.allowances
    subsets_are_no_better = allowances.only_limits and not allowances.all_rows.built.nnz
    while deadline.left and not ledger.settled(COST):
        stations, left_out = _worth_building(search, state.prices)
        scale = COST.scale(search.problem, ledger.best, ledger.bound(COST))
        unit = COST.unit(search.problem, scale)
        milp = _station_milp(search, state, stations, unit)
        result = run_engine(ledger, COST, search.engine, milp, deadline, lambda _: None)
        for_stations = widened(-proven_cost(milp, result) * unit, scale, COST.precise_from)
        ledger.limit(COST, max(for_stations - siting.least_link_cost, left_out, state.bound_on_tried))
        state.milp_cut_short = result.status == "stopped"
        if result.values is None:
            return
        built = mask_of(stations[result.values > 0.5], len(siting.station_cost))
        if not state.exact.holds(built, deadline):
            continue
        if siting.station_cost @ built + siting.least_link_cost >= -ledger.reached(COST):
            return
        # No other set can take this one's place in the proof, so it is worth more time than a guess.
        linked = _give_links(search, state.exact, built, deadline, linking=deadline.part(tuning.FAIR))
        bound = -math.inf if linked.infeasible else for_stations + linked.bound(COST)
        if not subsets_are_no_better or bound > ledger.cutoff(COST):
            return
        state.tried.append(built)
        state.bound_on_tried = max(state.bound_on_tried, bound)


def _worth_building(search: Search, prices: StationPrices) -> tuple[Ints, float]:
    """The stations of the best plan and those that a cheaper one could have, and a bound on the plans with others."""
    ledger = search.ledger
    assert ledger.best is not None
    bounds = COST.in_steps(search.problem, -prices.least_costs()[ledger.count] - prices.loss.clip(0))
    kept = (bounds > ledger.cutoff(COST)) | search.problem.built(ledger.best.associated)
    return np.flatnonzero(kept), float(bounds[~kept].max(initial=-math.inf))


def _station_milp(search: Search, state: StationSearch, stations: Ints, unit: float) -> Milp:
    best, builder, covers = search.ledger.best, MilpBuilder(), state.exact
    assert best is not None
    built = builder.columns("built", stations, 0, 1, integer=True)
    entries = covers.matrix[:, stations].tocoo()
    builder.add(
        builder.rows("cover", np.arange(len(covers.least)), lower=covers.least)[entries.row], entries.col, entries.data
    )
    for tried in state.tried:
        builder.add(builder.rows("untried", stations[:1], lower=1), built[~tried[stations]], 1)
    milp = builder.build(built, covers.siting.station_cost[stations] / unit)
    return replace(milp, start=search.problem.built(best.associated)[stations].astype(float))


def solve_promising(search: Search, deadline: Deadline) -> None:
    """The MILP on the best plan's stations, and on those that the prices favour."""
    ledger, problem, state = search.ledger, search.problem, search.stations
    assert state is not None and ledger.best is not None
    promising = (state.prices.built > _PROMISING) | problem.built(ledger.best.associated)
    routes = problem.candidate_links[promising[problem.routes.station[problem.candidate_links]]]
    if len(routes) <= tuning.milp_routes(problem, deadline):
        prove(ledger.narrowed(), search.aim, search.engine, deadline, routes)


def spend_budget(search: Search, deadline: Deadline) -> None:
    """Buy the stations that promise the most for the aim, and solve the problem on those."""
    ledger, problem, budget = search.ledger, search.problem, _budget(search.problem, search.aim)
    assert ledger.best is not None
    covers, choosing = _searched(search, ledger.served), deadline.part(tuning.PURCHASE_TIME)
    money = budget.most - max(covers.siting.least_link_cost, float(budget.link @ ledger.best.associated))
    purchase = Purchase(covers, search.aim, money)
    built = purchase.best_set(problem.built(ledger.best.associated), choosing)
    _give_links(search, covers, built, deadline)


def afford_level(search: Search, deadline: Deadline) -> None:
    """Under max-min, bisect for the highest level whose cheapest set of stations the budget pays for."""
    ledger, problem, budget = search.ledger, search.problem, _budget(search.problem, LEVEL)
    too_dear, everywhere = ledger.bound(LEVEL), np.ones(problem.routes.station_count, np.bool_)
    while deadline.left and too_dear > ledger.reached(LEVEL) * (1 + tuning.FAR_GAP):
        assert ledger.best is not None
        reached, trial = ledger.reached(LEVEL), deadline.part(tuning.FAIR)
        level = (reached + too_dear) / 2
        at_level = _siting(search, ledger.served, LEVEL.condition(problem, level))
        covers = Covers(at_level, *_sitings(search, ledger.served, problem.hardest)[:-1])
        money = budget.most - covers.siting.least_link_cost
        if (built := completed(covers, problem.built(ledger.best.associated), trial)) is not None:
            built = cheapen(
                covers,
                built,
                everywhere,
                money,
                tuning.TRIAL_PATIENCE * search.effort,
                search.round,
                trial.part(tuning.FAIR),
            )
            if budget.station @ built <= money:
                _give_links(search, covers, built, trial)
        if ledger.reached(LEVEL) < (reached + level) / 2:
            too_dear = level


def price_total(search: Search, deadline: Deadline) -> None:
    """Bound an aim that counts rates by the total that budget and terminals allow, and max-min by a level's cost."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    ledger.limit(
        aim, aim.ceiling(problem, ledger.count, _most_total(search, deadline.part(0.5 if aim is LEVEL else 1)))
    )

    def is_too_dear(level: float) -> bool:
        siting, most = _siting(search, problem.servable, LEVEL.condition(problem, level)), _budget(problem, aim).most
        return bool(find_prices(siting, ledger.count, most, deadline.part(0.5)).least_costs()[ledger.count] > most)

    if aim is LEVEL and problem.allowances.budget is not None:
        bisect_level(ledger, is_too_dear, deadline)


def _most_total(search: Search, deadline: Deadline) -> float:
    """Give money a price. A station then gains its best route's value less its cost, and needs take some of that."""
    problem, count, budget = search.problem, search.ledger.count, _budget(search.problem, search.aim)
    routes, gains = problem.routes, search.aim.gains(problem)
    best = group_max(routes.station[routes.usable], gains[routes.usable], routes.station_count)
    siting = _siting(search, problem.servable)
    forgone = siting.size * siting.load * (best[siting.station] - gains[siting.routes])
    low, high, total = 0.0, float(ratio(best, budget.station).max()), math.inf
    for trials_left in range(_MONEY_PRICES if high else 1, 0, -1):
        price = (low + high) / 2
        priced = replace(
            siting, station_cost=price * budget.station - best, link_cost=price * siting.link_cost + forgone
        )
        prices = find_prices(priced, count, math.inf, deadline.part(1 / trials_left))
        total = min(total, price * budget.most - prices.least_costs()[count])
        spent = budget.station @ prices.built + siting.least_link_cost * count / max(int(siting.demands.sum()), 1)
        low, high = (price, high) if spent > budget.most else (low, price)
    return total
