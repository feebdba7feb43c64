"""The steps that find plans for pairs: greedily, by tearing down and connecting again, and by a MILP on a few users."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine
from qnetfw.engines.tree import tree_before
from qnetfw.model.arrays import Bools, Ints, group_best, group_top, mask_of
from qnetfw.model.forms import COST, COUNT
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.connecting import Connections, Taste
from qnetfw.solving.milp.proving import first_stage, prove, try_relaxation
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.milp.reach import Reach
from qnetfw.solving.rule_sums import RuleSums
from qnetfw.solving.search import Search

_LIGHT = Taste(lightness=300, sharing=0)
_TASTES = Taste(), _LIGHT, Taste(thrift=1), Taste(lightness=30), Taste(thrift=10, foresight=1)
_RESERVES = 0.5, 0.25, 0.7
_TORN_USERS, _TORN_PAIRS = 6, 12
_WAITING_TRIED = 25
_ROUTES_OPENED = 2


def connect_greedily(search: Search, deadline: Deadline) -> None:
    """With as many tastes as it takes to give the ledger a plan, even past the deadline."""
    for taste in _TASTES:
        _connect_with(taste, search, deadline)
        if search.ledger.best is not None:
            return
    search.ledger.offer(Connections(search.problem, 0).draft())


def vary_taste(search: Search, deadline: Deadline) -> None:
    """Another taste may serve more pairs."""
    for taste in _TASTES[1:]:
        if deadline.left and not search.ledger.settled(COUNT):
            _connect_with(taste, search, deadline)


def _connect_with(taste: Taste, search: Search, deadline: Deadline) -> None:
    plan = Connections(search.problem, 0)
    _connect_all(search.problem, plan, taste)
    _hand_in(search, plan.draft(), deadline)


def share_standby_room(search: Search, deadline: Deadline) -> None:
    """No outage calls on every standby. So keep only a part of their room, and then drop the last pairs to join."""
    ledger, problem = search.ledger, search.problem
    for reserve in _RESERVES:
        if not deadline.left or ledger.settled(COUNT):
            return
        plan = Connections(problem, search.round, reserve)
        _connect_all(problem, plan, replace(_LIGHT, noise=0.5 * search.round))
        drafts = [plan.draft()]
        for pair in list(plan.claims)[ledger.count + 1 :][::-1]:
            plan.drop(pair)
            drafts.append(plan.draft())
        bisect_left(drafts, True, key=lambda draft: not deadline.left or ledger.offer(draft))


def _connect_all(problem: Problem, plan: Connections, taste: Taste) -> None:
    for pairs in (_asked_for(problem), problem.servable):
        if (waiting := pairs & ~plan.served).any():
            plan.connect(np.flatnonzero(waiting), taste)


def _asked_for(problem: Problem) -> Bools:
    """The pairs that must be served, and those of the users whom a rule may want served."""
    assert problem.wiring is not None
    rows, pairs = problem.allowances.all_rows, problem.wiring.pairs
    entries = rows.served.tocoo()
    wanted = mask_of(entries.col[(entries.data > 0) & np.isfinite(rows.lower[entries.row])], len(problem.link_limits))
    return np.asarray(problem.servable & (problem.must_serve | wanted[pairs.a] | wanted[pairs.b]))


def _hand_in(search: Search, draft: Draft, deadline: Deadline) -> None:
    """Keep it for the next search, and offer it. A rule may ask for other rates."""
    search.keep_fullest(draft)
    if not search.ledger.offer(draft) and search.problem.allowances.on_rates:
        offer_best_rates(search.ledger, draft, deadline)


def solve_without_capacities(search: Search, deadline: Deadline) -> None:
    """That gives a bound, and links or at least stations with which a plan often meets it."""
    ledger, problem, engine = search.ledger, search.problem, _engine(search)
    assert problem.wiring is not None
    if len(routes := problem.candidate_links) > tuning.milp_routes(problem, deadline):
        return
    relaxed = Reach(problem, first_stage(ledger, search.aim))
    if (draft := try_relaxation(ledger, relaxed, engine, deadline.part(tuning.MOST))) is not None:
        at_built = problem.built(draft.associated)[problem.wiring.stations[routes]].all(axis=1)
        prove(ledger.narrowed(), search.aim, engine, deadline, routes[at_built])


def close_small_gap(search: Search, deadline: Deadline) -> None:
    """Where the capacities cost little, the whole MILP needs only a short tree too."""
    if len(search.problem.candidate_links) <= tuning.milp_routes(search.problem, deadline):
        prove(search.ledger, search.aim, _engine(search), deadline)


def _engine(search: Search) -> Engine:
    """A solver that is named after its engine is expected to use it."""
    return search.engine if search.method.engine_first else tree_before(search.engine)


def rebuild_pairs(search: Search, deadline: Deadline) -> None:
    """Drop some pairs, and connect them and their waiting neighbours anew. Keep what is no worse."""
    ledger, problem, rng = search.ledger, search.problem, np.random.default_rng(search.round)
    assert problem.wiring is not None
    plan, pairs = Connections(problem, search.round), problem.wiring.pairs
    if (start := ledger.best or search.fullest) is not None:
        plan.follow(start)
    minds_cost = problem.criterion is COST or problem.allowances.budget is not None
    patience, failures = tuning.PAIR_PATIENCE * search.effort * np.sqrt(len(pairs.a)), 0

    def merit() -> tuple[int, int, float]:
        return (
            int(np.count_nonzero(plan.served & problem.must_serve)),
            len(plan.claims),
            -round(plan.cost * minds_cost, 6),
        )

    while failures < patience and deadline.left and (search.aim is COST or len(plan.claims) < ledger.bound(COUNT)):
        before, torn = merit(), {pair: plan.drop(pair) for pair in _to_tear(problem, plan, rng)}
        users = mask_of(np.r_[pairs.a[list(torn)], pairs.b[list(torn)]], len(problem.link_limits))
        waiting = problem.servable & ~plan.served
        anywhere = mask_of(rng.permutation(np.flatnonzero(waiting))[:_WAITING_TRIED], len(waiting))
        thrift = rng.choice([1, 4, 20]) if minds_cost and (search.aim is COST or rng.random() < 0.5) else 0
        lightness, foresight, noise = rng.choice([0.1, 3, 30, 300]), rng.choice([0, 0.3, 1]), rng.choice([0.1, 0.5, 2])
        taste = Taste(thrift, lightness, foresight, noise, sharing=float(lightness < 100))
        joined = plan.connect(np.flatnonzero(waiting & (users[pairs.a] | users[pairs.b] | anywhere)), taste)
        failures = 0 if merit() > before else failures + 1
        if merit() < before:
            for pair in joined:
                plan.drop(pair)
            for pair, claims in torn.items():
                plan.put(pair, claims)
    _hand_in(search, plan.draft(), deadline)


def _to_tear(problem: Problem, plan: Connections, rng: np.random.Generator) -> list[int]:
    """The pairs of one or two stations, or of a few users who need each other, or any few."""
    assert problem.wiring is not None
    pairs, way = problem.wiring.pairs, rng.integers(4)
    claims = [(pair, claim.route) for pair, own in plan.claims.items() for claim in own]
    if not claims:
        return []
    served, routes = np.array(claims).T
    if way == 0:
        stations = problem.wiring.stations[routes]
        chosen = np.isin(stations, rng.choice(np.unique(stations), rng.integers(1, 3))).any(axis=1)
    elif way == 1:
        chosen = mask_of(rng.integers(len(served), size=_TORN_PAIRS), len(served))
    else:
        users = _acquainted(problem, int(rng.choice(pairs.a)), int(rng.integers(1, _TORN_USERS + 1)), rng)
        chosen = users[pairs.a[served]] | users[pairs.b[served]]
    return list(set(served[chosen].tolist()))


def _acquainted(problem: Problem, user: int, count: int, rng: np.random.Generator) -> Bools:
    """So many users, each of whom forms a pair with one before it, as far as there are any."""
    assert problem.wiring is not None
    pairs, users = problem.wiring.pairs, mask_of(np.array([user]), len(problem.link_limits))
    for _ in range(count - 1):
        outward = np.flatnonzero((users[pairs.a] != users[pairs.b]) & problem.servable)
        pair = rng.choice(outward if len(outward) else len(pairs.a))
        users[[pairs.a[pair], pairs.b[pair]]] = True
    return users


def improve_neighbourhoods(search: Search, deadline: Deadline) -> None:
    """Solve the MILP for the links of a few users at a time, until several in a row bring no gain."""
    ledger, problem, aim = search.ledger, search.problem, search.aim
    assert problem.wiring is not None
    rng, failures, pairs = np.random.default_rng(search.round), 0, problem.wiring.pairs
    while failures < tuning.REGION_PATIENCE * search.effort and deadline.left and not ledger.settled(aim):
        best = ledger.best
        assert best is not None
        before, users = ledger.reached(aim), _neighbourhood(search, best, rng)
        held = Draft(
            best.rate,
            best.associated & ~users[problem.sites.link_user],
            best.served & ~users[pairs.a] & ~users[pairs.b],
        )
        routes = np.union1d(_options(problem, best, users, search.round), problem.routes.open_to(best))
        seconds = min(deadline.left, tuning.REGION_SECONDS * search.effort)
        prove(ledger.narrowed(), aim, search.engine, Deadline(seconds), routes, held)
        failures = 0 if ledger.reached(aim) > before else failures + 1


def _neighbourhood(search: Search, plan: Draft, rng: np.random.Generator) -> Bools:
    """The users of a station or, for more pairs, those around one that waits."""
    problem, sites = search.problem, search.problem.sites
    assert problem.wiring is not None
    size, waiting = tuning.PAIR_REGION_USERS * (1 + search.round), np.flatnonzero(problem.servable & ~plan.served)
    if search.aim is COUNT or not plan.associated.any() or rng.random() < 0.3:
        pair = rng.choice(waiting if search.aim is COUNT else len(plan.served))
        return _acquainted(problem, int(problem.wiring.pairs.a[pair]), size, rng)
    users = np.zeros(sites.user_count, np.bool_)
    for station in rng.permutation(np.unique(sites.link_station[plan.associated])):
        users[sites.link_user[plan.associated & (sites.link_station == station)]] = True
        if users.sum() >= size:
            break
    return users


def _options(problem: Problem, plan: Draft, users: Bools, growth: int) -> Ints:
    """The routes that need new links only for these users; if they are too many, those at built stations first."""
    assert problem.wiring is not None
    routes, sites = problem.routes, problem.sites
    links = routes.links_of(routes.usable)
    allowed = routes.usable[(plan.associated | users[sites.link_user])[links].all(axis=1)]
    unbuilt = ~problem.built(plan.associated)[problem.wiring.stations[allowed]]
    score = problem.hardest.peak[allowed] / (1 + problem.hardest.peak.max()) - unbuilt.any(axis=1)
    free = int((users[problem.wiring.pairs.a] | users[problem.wiring.pairs.b]).sum())
    each = tuning.REGION_ROUTES * (1 + growth) // max(free, 1)
    return allowed[group_top(routes.demand[allowed], score, np.full(routes.demand_count, max(each, _ROUTES_OPENED)))]


def open_valuable_routes(search: Search, deadline: Deadline) -> None:
    """Give the best plan its best rates; then also with each station's and each pair's best routes, where allowed."""
    ledger, problem, routes = search.ledger, search.problem, search.problem.routes
    assert ledger.best is not None
    offer_best_rates(ledger, ledger.best, deadline)
    plan, gains, own = ledger.best, search.aim.gains(problem), routes.of_demands(ledger.served)
    wanted = np.r_[
        own[group_best(routes.station[own], gains[own], routes.station_count)],
        own[group_top(routes.demand[own], gains[own], np.full(routes.demand_count, _ROUTES_OPENED))],
    ]
    associated, sums, user = plan.associated.copy(), RuleSums(problem, plan), problem.sites.link_user
    places = problem.link_limits - np.bincount(user[associated], minlength=len(problem.link_limits))
    for links in routes.links_of(wanted):
        new = links[~associated[links]]
        if (places[user[new]] > 0).all() and sums.attempt({}, dict.fromkeys(new.tolist(), 0.0)):
            associated[new] = True
            places[user[new]] -= 1
    offer_best_rates(ledger, Draft(plan.rate, associated, plan.served), deadline)
