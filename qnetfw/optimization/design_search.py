"""The search for a design. A large one gets quick models and local changes before its whole MILP."""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization.design_greedy import greedy_designs
from qnetfw.optimization.formulation import Held, LinkModel
from qnetfw.optimization.greedy import least_shares, spend_spare
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.rates import offer_best_rates
from qnetfw.optimization.search import prove, relaxed_bound

SMALL_UP_TO_LINKS = 1500
"""On so few links, the whole MILP is as quick as any preparation."""
_MEDIUM_UP_TO_LINKS, _FIRST_TRY_TIME = 8000, 0.4
"""Up to here, the whole MILP is often the quickest way, so it gets the first share of the time."""
WHOLE_MILP_UP_TO_LINKS = 100_000
"""On more links, an engine needs gigabytes, and gets nowhere. It is still tried while there is no plan."""

_QUICK_TIME, _BOUND_TIME, _LOCAL_TIME, _REGION_TIME = 0.4, 0.4, 0.4, 0.15
"""Shares of the time that is left."""
_COST_TIME = 0.95
"""The rest is for the cheapest plan's rates."""
_QUICK_UP_TO_LINKS = 50_000
_SMALL_SHARE = 0.02
"""A user who takes less of a station is not the cause of its overload."""
_REGION_LINKS = 1500
_REGION_OPTIONS = 8
_PATIENCE = 6
"""The local search ends after this many regions in a row without a gain."""


def solve_design(ledger: Ledger, engine: Engine, deadline: Deadline) -> None:
    """Settle every aim in turn, if time allows."""
    offer_greedy_designs(ledger, np.zeros(ledger.problem.network.link_count))
    for aim in ledger.aims:
        settle(ledger, aim, engine, ledger.time_for(aim, deadline))


def offer_greedy_designs(ledger: Ledger, preference: Floats) -> None:
    """Offer the greedy designs, which take no notice of time."""
    for draft in greedy_designs(ledger.problem, preference):
        if not ledger.offer(spend_spare(ledger.problem, draft)):  # A rule may limit the rates.
            ledger.offer(draft)


def settle(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline) -> None:
    """Settle one aim, if time allows. Where all must be served, the objective's own MILP can find the first plan."""
    problem = ledger.problem
    if ledger.best is None and (aim is Aim.TOTAL or (aim is Aim.OBJECTIVE and problem.drop_users)):
        return
    if aim is Aim.OBJECTIVE:
        _offer_rates(ledger, deadline)
    if aim is Aim.OBJECTIVE and problem.form == "cost":
        _search(ledger, aim, engine, deadline.part(_COST_TIME))
        if not _offer_rates(ledger, deadline):
            ledger.remark("Time ran out before the rates were settled, so these links may allow a larger total.")
    else:
        _search(ledger, aim, engine, deadline)


def _search(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline) -> None:
    problem, size = ledger.problem, len(ledger.problem.candidate_links)
    if SMALL_UP_TO_LINKS < size <= _MEDIUM_UP_TO_LINKS:
        prove(ledger, aim, engine, deadline.part(_FIRST_TRY_TIME))
    if size > SMALL_UP_TO_LINKS and not ledger.settled(aim):
        if aim is Aim.COUNT or problem.form == "cost":
            _try_quick_models(ledger, aim, engine, deadline)
        _search_locally(ledger, aim, engine, deadline.part(_LOCAL_TIME if size <= WHOLE_MILP_UP_TO_LINKS else 1))
    if size <= WHOLE_MILP_UP_TO_LINKS or ledger.best is None:
        prove(ledger, aim, engine, deadline)


def _offer_rates(ledger: Ledger, deadline: Deadline) -> bool:
    """Give the best plan its best rates. Returns False if time ran out."""
    return ledger.best is None or offer_best_rates(ledger, ledger.best.association, deadline) != "stopped"


def _try_quick_models(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline) -> None:
    """Where only the demands matter, one column can stand for a link's association and its rate."""
    problem = ledger.problem
    if any(rule.generation_rate.nnz or not rule.only_limits_links for rule in problem.rules):
        return
    links, exact = problem.usable_links, _hard_users(ledger)
    kept = links[(least_shares(problem, links) <= 1) | exact[problem.network.link_user[links]]]
    if aim is not Aim.COUNT and ledger.best is not None:
        kept = kept[ledger.best.served[problem.network.link_user[kept]]]
    if len(kept) <= _QUICK_UP_TO_LINKS:
        time = deadline.part(_QUICK_TIME)
        prove(ledger.narrowed(), aim, engine, time, links=kept, link_model=LinkModel.WHOLE, exact_users=exact)
    if not ledger.settled(aim) and len(links) <= _QUICK_UP_TO_LINKS and ledger.best is not None:
        ledger.limit(aim, relaxed_bound(ledger, aim, engine, deadline.part(_BOUND_TIME)))


def _hard_users(ledger: Ledger) -> Bools:
    """Those who lack links that can carry their whole demand, or for whose whole demands the best plan has no room."""
    problem, network, links = ledger.problem, ledger.problem.network, ledger.problem.usable_links
    whole = links[least_shares(problem, links) <= 1]
    hard: Bools = np.bincount(network.link_user[whole], minlength=network.user_count) < problem.fewest_links
    if ledger.best is not None:
        used = links[ledger.best.association.links[links]]
        station, share = network.link_station[used], least_shares(problem, used)
        overloaded = group_sum(station, share, network.station_count)[station] > 1
        hard[network.link_user[used[overloaded & (share > _SMALL_SHARE)]]] = True
    return hard


def _search_locally(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline) -> None:
    """Solve the MILP again and again, on the best plan's links and those of one region."""
    problem, rng = ledger.problem, np.random.default_rng(0)
    user, links = problem.network.link_user, problem.usable_links
    options = links[group_top(user[links], problem.peak_rate[links], np.full(len(problem.servable), _REGION_OPTIONS))]
    failures, region_s = 0, deadline.left * _REGION_TIME
    while (best := ledger.best) is not None and failures < _PATIENCE and deadline.left and not ledger.settled(aim):
        reached = ledger.reached(aim)
        region = _region(problem, options, _centre(ledger, aim, rng))
        allowed = np.union1d(np.flatnonzero(best.association.links), options[region[user[options]]])
        held = Held(~region, best.association)
        prove(ledger.narrowed(), aim, engine, Deadline(min(region_s, deadline.left)), links=allowed, held=held)
        failures = 0 if ledger.reached(aim) > reached else failures + 1


def _centre(ledger: Ledger, aim: Aim, rng: np.random.Generator) -> int:
    """A user around whom there may be something to gain."""
    problem, best = ledger.problem, ledger.best
    assert best is not None
    users = np.flatnonzero(problem.servable & ~best.served if aim is Aim.COUNT else best.served)
    if aim is Aim.OBJECTIVE and problem.form == "max-min":
        values = problem.user_values(best.rate)[users]
        users = users[values <= values.min() * (1 + ledger.gap)]
    return int(rng.choice(users))


def _region(problem: Problem, links: Ints, centre: int) -> Bools:
    """The users who are the fewest links away from the centre."""
    network = problem.network
    user, station = network.link_user[links], network.link_station[links]
    region = mask_of(np.array([centre]), network.user_count)
    while (size := region[user].sum()) < _REGION_LINKS:
        near = mask_of(station[region[user]], network.station_count)[station] & ~region[user]
        if not near.any():
            break
        closeness = group_max(user[near], problem.peak_rate[links[near]], network.user_count)
        ranked = np.argsort(-closeness, kind="stable")[: np.count_nonzero(closeness)]
        region[ranked[: (_REGION_LINKS - size) // _REGION_OPTIONS + 1]] = True
    return region
