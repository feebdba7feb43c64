"""Local search on the placer: drop a few demands, and serve them and some that wait anew (ruin and recreate)."""

from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Ints, mask_of
from qnetfw.model.forms import COST, COUNT
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.heuristics.greedy import offer_with_rates
from qnetfw.solving.heuristics.orders import follow, place_best_first
from qnetfw.solving.heuristics.placing import Placer
from qnetfw.solving.heuristics.prices import Weights
from qnetfw.solving.search import Search

_PLACEMENTS, _PLACEMENTS_PER_DEMAND = 200, 0.25
"""For each unit of effort, so many demands are dropped or placed, and more on a large network."""
_FEW_DEMANDS = 25
"""With fewer, the search needs less."""
_MOST_USERS, _MOST_DEMANDS = 6, 12
"""Of a move that drops some users' demands, and of one that drops any."""
_WAITING_TRIED = 12
_MONEY, _ROOM, _FORESIGHT, _NOISE = (1, 4, 20), (0.1, 3, 30, 300), (0, 0.3, 1), (0.1, 0.5, 2)
"""Each move draws its weights from these."""


class Rebuilder:
    """Keeps its plan from turn to turn, since the placer cannot always follow a plan that it has made itself."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def placer(self) -> Placer:
        return Placer(self._model)

    def catch_up(self, plan: Candidate) -> None:
        """Go on from this plan, if following it gives a better one."""
        follower = Placer(self._model)
        follower.prices.weigh(Weights(), plan)
        follow(follower, plan)
        self.placer = max(self.placer, follower, key=lambda placer: _merit(placer, minds_cost=True))


def rebuild(search: Search, start: Candidate) -> None:
    """Keep each move that is no worse: by the demands served, and then by the cost or by the room that is taken."""
    ledger, model, rng = search.ledger, search.model, search.random
    rebuilder = search.keep(Rebuilder)
    rebuilder.catch_up(start)
    placer, demands = rebuilder.placer, len(model.demands)
    minds_cost = search.objective is COST or model.allowances.budget is not None
    placements = (_PLACEMENTS * min(1, demands / _FEW_DEMANDS) + _PLACEMENTS_PER_DEMAND * demands) * search.effort
    for _ in range(search.round):  # The plan is handed in now and then, so that the deadline takes little.
        left = placements / search.round
        while left > 0 and (search.objective is COST or len(placer.placed) < ledger.bound(COUNT)):
            search.deadline.check()
            left -= _move(placer, minds_cost, rng)
        count = len(placer.placed)
        is_cheaper = search.objective is COST and count == ledger.count and -placer.cost > ledger.reached(COST)
        if count > ledger.reached(COUNT) or is_cheaper:
            offer_with_rates(ledger, placer.candidate())


def _merit(placer: Placer, minds_cost: bool) -> tuple[int, int, float]:
    spent = placer.cost if minds_cost else placer.room.taken
    return int((placer.served & placer.model.demands.must_serve).sum()), len(placer.placed), -float(f"{spent:.9g}")


def _move(placer: Placer, minds_cost: bool, rng: np.random.Generator) -> int:
    """Make one move, and take it back if it is worse. Returns the number of demands that it dealt with."""
    model, before, dropped = placer.model, _merit(placer, minds_cost), {}
    for demand in _to_drop(placer, rng).tolist():
        change = placer.change(demand, None)
        if placer.sums is None or not placer.sums.worsened(change):
            dropped[demand] = placer.placed[demand]
            placer.put(demand, None, change)
    freed = model.users_of(mask_of(np.array(list(dropped), np.intp), len(model.demands)))
    waiting = model.servable & ~placer.served
    anywhere = mask_of(rng.permutation(np.flatnonzero(waiting))[:_WAITING_TRIED], len(waiting))
    tried = np.flatnonzero(waiting & (model.demands_of(freed) | anywhere))
    room, money, foresight, noise = (rng.choice(each) for each in (_ROOM, _MONEY, _FORESIGHT, _NOISE))
    weights = Weights(money * minds_cost, room, sharing=float(room < max(_ROOM)), foresight=foresight, noise=noise)
    placer.prices.weigh(weights, draw=int(rng.integers(len(placer.claims_on) + 1)))
    place_best_first(placer, tried)
    joined = tried[placer.served[tried]].tolist()
    if _merit(placer, minds_cost) < before:
        for demand in joined:
            placer.put(demand, None)
        for demand, placement in dropped.items():
            placer.put(demand, placement)
    return 1 + len(dropped) + len(joined)


def _to_drop(placer: Placer, rng: np.random.Generator) -> Ints:
    """The demands of a station or two, or of a few users who need each other, or any few."""
    model, served, way = placer.model, np.flatnonzero(placer.served), rng.integers(4)
    if way == 0 and placer.links_at.any():
        stations = mask_of(rng.choice(np.flatnonzero(placer.links_at), rng.integers(1, 3)), len(placer.links_at))
        claims = np.array([(demand, claim.route) for demand, own in placer.placed.items() for claim in own], np.intp)
        demand, route = claims.reshape(-1, 2).T
        return np.unique(demand[stations[model.routes.stations[route]].any(axis=1)])
    if way == 1:
        return rng.permutation(served)[:_MOST_DEMANDS]
    users = _acquainted(model, int(rng.integers(1, _MOST_USERS + 1)), rng)
    return served[model.demands_of(users)[served]]


def _acquainted(model: Model, count: int, rng: np.random.Generator) -> Bools:
    """So many users, each of whom shares a demand with one before it, as far as there are any."""
    of_demand, users = model.demands.users, np.zeros(model.assets.sites.user_count, np.bool_)
    users[rng.choice(of_demand.ravel())] = True
    for _ in range(count - 1):
        outward = np.flatnonzero((users[of_demand[:, 0]] != users[of_demand[:, -1]]) & model.servable)
        users[of_demand[rng.choice(outward if len(outward) else len(of_demand))]] = True
    return users
