"""The steps that choose stations: for the least cost, or for the most that a budget buys."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from qnetfw.engines.milp import Milp, MilpBuilder, MilpResult
from qnetfw.model.allowances import Budget
from qnetfw.model.arrays import Bools, Ints, group_max, group_min, mask_of, ratio, spread
from qnetfw.model.forms import COST, COUNT
from qnetfw.model.parts import Part, all_served
from qnetfw.model.plan import Candidate
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.prices import price_list
from qnetfw.solving.heuristics.purchase import Purchase
from qnetfw.solving.heuristics.set_covering import cheapen, completed
from qnetfw.solving.heuristics.swapping import Swapper
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import proven_cost
from qnetfw.solving.milp.scales import widened
from qnetfw.solving.milp_steps import prover
from qnetfw.solving.relaxations.covers import Covers
from qnetfw.solving.relaxations.siting import Siting, StationPrices, best_prices, necessary_sitings, sitings_for
from qnetfw.solving.search import Search
from qnetfw.solving.threshold import search_threshold

_STANDBY_LOAD = 0.5
"""Each of a demand's two links carries at least half of it, as a rule. The first search gives each room for all."""
_MORE_ROOM, _SETS_TRIED = 0.4, 4
"""Each time that a set of stations cannot be given links, the search leaves more room: less so in later rounds."""
_CANDIDATES_PER_BUILT = 12
_USUALLY, _NEAR_GAP = 0.3, 0.05
"""The local search starts from the stations that were built this often, unless the incumbent is this near already."""
_STEPS, _TRIAL_STEPS = 5000, 1000
"""For each unit of effort: of a search for a cheaper set, and of one that needs only a rough answer."""
_SWAP_STEPS = 300
_EFFORT_AT_ONCE = 4
"""After so much, the set gets its links, so that the deadline takes little."""
_STATION_MILP_LINKS = 150_000
"""The MILP on stations alone has an entry for each link. On more, its bound does not get beyond that of the prices."""
_STATION_FAVOUR = 12
"""It is the step that is likeliest to close the gap, so it gets this many times the usual work. An engine cannot go on
from where it stopped, so it runs only in every second round."""
_ROUNDS_AHEAD = 3
"""No other set can take the place of the MILP's in the proof, so its links get the effort of a later round."""
_MONEY_PRICES = 6
_COUNT_TRIALS = 3


@dataclass(eq=False)
class Stations:
    """The state of the search over stations."""

    prices: StationPrices
    exact: Covers
    """The rows that the stations of every plan keep."""
    searched: Covers
    """The rows of the local search, which leave room to spare."""
    built: Bools
    """The local search's best set."""
    tried: list[Bools] = field(default_factory=list)
    """Sets whose links are proven too dear."""
    bound_on_tried: float = -math.inf
    """On the plans whose stations are all in one of those."""
    outlasts_a_round: bool = False
    """Whether the MILP on the stations ran out of work when it last ran."""


def _money(search: Search) -> Budget:
    """The prices that stations are chosen by: a budget's, unless the objective is the cost itself."""
    assets, is_cost = search.model.assets, search.objective is COST
    return Budget(assets.station_cost, assets.link_cost, math.inf) if is_cost else price_list(search.model)


def _sufficient(search: Search, demands: Bools, standby_load: float = _STANDBY_LOAD) -> Covers:
    """The rows of a set of stations that is likely to get links."""
    first, *others = sitings_for(search.model, demands, search.model.sufficient, _money(search))
    return Covers(first if first.load else replace(first, load=standby_load), *others)


def _on_cheap_links(search: Search, demands: Bools, standby_load: float = _STANDBY_LOAD) -> Covers:
    """`_sufficient`, for the search that leaves links' costs out. It has those that cost about their user's least."""
    covers = _sufficient(search, demands, standby_load)
    siting = covers.siting
    if search.objective is not COST or siting.links_cost_alike:
        return covers
    cheapest = group_min(siting.user, siting.link_cost, len(siting.needed))[siting.user]
    per_terminal = np.median(ratio(siting.station_cost, siting.terminals))
    return Covers(siting.only(np.flatnonzero(siting.link_cost <= cheapest + per_terminal)), *covers.others)


def price_stations(search: Search) -> Stations:
    """Bound the cost, or the number of demands that a budget can serve, by prices on the users' needs."""
    ledger, sitings = search.ledger, necessary_sitings(search.model, _money(search))
    if search.objective is COST:
        prices = best_prices(sitings, ledger.count, -ledger.cutoff(COST), search.deadline)
        ledger.limit(COST, -prices.least_costs()[ledger.count])
    for _ in range(0 if search.objective is COST else _COUNT_TRIALS):
        prices = best_prices(sitings, count := int(ledger.bound(COUNT)), math.inf, search.deadline)
        ledger.limit(COUNT, int(np.count_nonzero(prices.least_costs() <= _money(search).most)) - 1)
        if ledger.bound(COUNT) == count or ledger.settled(COUNT):
            break
    searched = _on_cheap_links(search, search.model.servable, standby_load=1.0)
    is_exact = search.model.targets is None and sitings[0].load and sitings[0].links_cost_alike
    exact = searched if is_exact else Covers(*sitings)
    built = prices.built > _USUALLY
    if search.objective is COST and ledger.incumbent is not None and ledger.open_gap(COST) < _NEAR_GAP:
        built = search.model.assets.built(ledger.incumbent.associated)
    return Stations(prices, exact, searched, built)


def promising_routes(search: Search, stations: Stations) -> Ints:
    """Those at the stations that the prices favour, or that the incumbent has."""
    model, promising = search.model, stations.prices.promising
    if search.ledger.incumbent is not None:
        promising |= model.assets.built(search.ledger.incumbent.associated)
    return model.eligible_at(promising)


def search_stations(search: Search, stations: Stations) -> None:
    """Find a cheaper set of stations. Within a budget, find one for as many of the cheapest demands as it pays for."""
    ledger, model, money = search.ledger, search.model, _money(search)
    servable = np.flatnonzero(model.servable)
    price = stations.prices.siting.demand_prices(stations.prices.price)
    cheapest_first = servable[np.argsort(price[servable], kind="stable")]

    def can_afford(count: float) -> bool:
        demands = mask_of(cheapest_first[: math.ceil(count)], len(model.demands))
        steps = _STEPS if count == len(servable) else _TRIAL_STEPS
        _search_cover(search, stations, demands, money.most, steps * search.effort)
        return ledger.reached(COUNT) >= count

    if search.objective is COUNT and not can_afford(ledger.bound(COUNT)) and model.drop_users:
        search_threshold(search, can_afford, precision=1 / len(servable))
    searches = math.ceil(search.effort / _EFFORT_AT_ONCE)
    for _ in range(searches):  # Under a budget too, since what is saved serves more.
        if ledger.incumbent is not None and not ledger.settled(search.objective):
            enough = -ledger.bound(COST) if search.objective is COST else 0.0
            _search_cover(search, stations, ledger.served, enough, _STEPS * search.effort // searches)


def swap_stations(search: Search, stations: Stations) -> None:
    """Where a user's links differ in cost: find a set of stations that is cheaper with its links."""
    ledger, covers = search.ledger, _sufficient(search, search.ledger.served)
    swapper, favour = Swapper(covers), stations.prices.built
    starts = [completed(covers, favour > _USUALLY, search.deadline)]
    starts += [search.model.assets.built(ledger.incumbent.associated)] if ledger.incumbent else []
    choices = [swapper.judge(each, search.deadline) for each in starts if each is not None]
    if (start := min(choices, key=lambda choice: choice.cost, default=None)) is not None:
        best = swapper.improve(start, favour, _SWAP_STEPS * search.effort, search.random, search.deadline)
        if best.cost < -ledger.cutoff(COST):
            _give_links(search, covers, best.built)


def _search_cover(search: Search, stations: Stations, demands: Bools, enough: float, steps: int) -> None:
    """Search until the cost is low `enough`, and give the set links. If that fails, search on with more room."""
    ledger, money, covers = search.ledger, _money(search), stations.searched
    has_room_to_spare = search.round > 2 and covers.siting.load > (stations.exact.siting.load or _STANDBY_LOAD)
    if has_room_to_spare or not np.array_equal(covers.siting.demands, demands):
        stations.searched = covers = _on_cheap_links(search, demands)
    link_cost, rank = covers.siting.least_link_cost, np.argsort(np.argsort(stations.prices.loss))
    too_dear = -ledger.reached(COST) if search.objective is COST else math.nextafter(money.most, math.inf)
    for _ in range(_SETS_TRIED):
        if (built := completed(covers, stations.built, search.deadline)) is None:
            return
        candidates = rank < _CANDIDATES_PER_BUILT * search.round * built.sum()
        built = cheapen(covers, built, candidates, enough - link_cost, steps, search.random, search.deadline)
        stations.built = built
        if money.station @ built + link_cost >= too_dear:
            return
        if (linked := _give_links(search, covers, built).incumbent) is not None and linked.served.all():
            return
        stations.searched = covers = covers.tightened(covers.siting.load * (1 + _MORE_ROOM / search.effort), built)
        steps = min(steps, _TRIAL_STEPS * search.round)


def _give_links(search: Search, covers: Covers, built: Bools) -> Ledger:
    """Solve the model on these stations alone, for the demands that they are for. Returns that part's ledger."""
    ledger, model, objective, demands = search.ledger, search.model, search.objective, covers.siting.demands
    routes = model.eligible_at(built)
    routes = routes[demands[model.routes.demand[routes]]]
    whole = model if objective is COUNT else all_served(model)
    part = Part(whole, demands, routes, paid=built if model.allowances.only_limits else None)
    if (own := ledger.of_part(part)).infeasible:
        return own
    if (guide := covers.guide(built, search.deadline)) is not None:
        offer_greedy(own, search.deadline, part.lower(guide))
    search.solve(own, list(dict.fromkeys([COUNT, objective])), replace(search.method, chooses_stations=False))
    if own.incumbent is not None and not ledger.settled(objective) and not objective.needs_rates:
        plan = part.lift(own.incumbent)  # The money that is left may serve more, and rules may ask for more.
        if objective is COUNT or not ledger.offer(plan):
            offer_greedy(ledger, search.deadline, plan)
    return own


def branch_on_stations(search: Search, stations: Stations, plan: Candidate) -> bool:
    """Bound the cost by a MILP on the stations alone, with more rows each time that its set falls short.

    A set that keeps all rows gets its links. If those are proven too dear, the next set must have another station.
    Returns whether the work ran out, so that the far larger MILP on the links has no chance.
    """
    ledger, model, siting, proving = search.ledger, search.model, stations.exact.siting, prover(search, _STATION_FAVOUR)
    if ledger.demands_compete or not siting.links_cost_alike or len(siting.links) > _STATION_MILP_LINKS:
        return False
    if search.round % 2 and not search.is_small:
        return stations.outlasts_a_round
    beyond_links = stations.prices.price - group_min(siting.user, siting.link_cost, len(siting.needed))
    if (beyond_links > 0).any() and search.round <= 2:
        stations.exact.add_row(beyond_links.clip(0), np.zeros(len(siting.station_cost), np.bool_))
    subsets_are_no_better = model.allowances.only_limits and not model.allowances.all_rows.built.nnz
    while proving.work > 0 and not ledger.settled(COST):
        start = model.assets.built((ledger.incumbent or plan).associated)
        bounds = COST.in_steps(model, -stations.prices.least_costs()[ledger.count] - stations.prices.loss.clip(0))
        worth_building = (bounds > ledger.cutoff(COST)) | start
        scale = COST.scale(model, ledger.incumbent, ledger.bound(COST))
        milp = _station_milp(stations, np.flatnonzero(worth_building), start, COST.unit(model, scale))
        elsewhere = bounds[~worth_building].max(initial=stations.bound_on_tried)
        take_bound = partial(_take_bound, ledger, milp, scale, siting.least_link_cost, elsewhere)
        for_stations = take_bound(result := proving.run_engine(milp, take_bound))
        if result.values is None:
            break
        built = mask_of(np.flatnonzero(worth_building)[result.values > 0.5], len(start))
        if not stations.exact.holds(built, search.deadline):
            continue
        if siting.station_cost @ built + siting.least_link_cost >= -ledger.reached(COST):
            break
        linked = _give_links(replace(search, round=search.round + _ROUNDS_AHEAD), stations.exact, built)
        bound = -math.inf if linked.infeasible else for_stations + linked.bound(COST)
        if not subsets_are_no_better or bound > ledger.cutoff(COST):
            break
        stations.tried.append(built)
        stations.bound_on_tried = max(stations.bound_on_tried, bound)
    stations.outlasts_a_round = proving.work <= 0
    return stations.outlasts_a_round


def _take_bound(
    ledger: Ledger, milp: Milp, scale: float, for_links: float, elsewhere: float, result: MilpResult
) -> float:
    """Record the bound on the plans that the MILP holds, or that on those `elsewhere`. Returns the stations' part."""
    for_stations = widened(-proven_cost(milp, result) * COST.unit(ledger.model, scale), scale, COST.precise_from)
    ledger.limit(COST, max(for_stations - for_links, elsewhere))
    return for_stations


def _station_milp(stations: Stations, choice: Ints, start: Bools, unit: float) -> Milp:
    builder, covers = MilpBuilder(), stations.exact
    built, entries = builder.columns("built", choice, 0, 1, integer=True), covers.matrix[:, choice].tocoo()
    rows = builder.rows("cover", np.arange(len(covers.least)), lower=covers.least)
    builder.add(rows[entries.row], entries.col, entries.data)
    for tried in stations.tried:
        builder.add(builder.rows("untried", choice[:1], lower=1), built[~tried[choice]], 1)
    return replace(builder.build(built, covers.siting.station_cost[choice] / unit), start=start[choice].astype(float))


def spend_budget(search: Search, plan: Candidate) -> None:
    """Buy the stations that promise the most for an objective that counts rates, and solve the model on those."""
    model, money, covers = search.model, _money(search), _sufficient(search, plan.served)
    for_stations = money.most - max(covers.siting.least_link_cost, float(money.link @ plan.associated))
    purchase = Purchase(covers, search.objective, for_stations)
    _give_links(search, covers, purchase.best_set(model.assets.built(plan.associated), search.effort, search.deadline))


def price_rates(search: Search) -> None:
    """Bound an objective that counts rates by the total that the budget and the terminals allow.

    Money gets a price. A station then gains its best route's value less its cost, and the needs take some of that.
    """
    model, count, money = search.model, search.ledger.count, _money(search)
    routes, gains = model.routes, search.objective.gains(model)
    best = group_max(routes.station[model.usable], gains[model.usable], routes.station_count)
    siting = Siting.of(model, model.normal, model.servable, money)
    link_gains = spread(routes.links[:, 0], gains, routes.link_count)[siting.links]
    forgone = siting.size * siting.load * (best[siting.station] - link_gains)
    low, high, total = 0.0, float(ratio(best, money.station).max()), math.inf
    for _ in range(_MONEY_PRICES if high else 1):
        price = (low + high) / 2
        net_cost, link_cost = price * money.station - best, price * siting.link_cost + forgone
        at_price = replace(siting, station_cost=net_cost, link_cost=link_cost)
        prices = best_prices([at_price], count, math.inf, search.deadline)
        total = min(total, (price * money.most if price else 0) - prices.least_costs()[count])
        spent = money.station @ prices.built + siting.least_link_cost * count / max(int(siting.demands.sum()), 1)
        low, high = (price, high) if spent > money.most else (low, price)
    search.ledger.limit(search.objective, search.objective.simple_bound(model, count, total))
