"""Plans that need no LP, and so no time limit: meet the demands one by one, and then spend what is left."""

import math
from collections.abc import Iterator

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Ints, group_best, group_min, group_sum, mask_of
from qnetfw.model.forms import COUNT
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.solving.heuristics.orders import follow, place_best_first
from qnetfw.solving.heuristics.placing import Placer
from qnetfw.solving.heuristics.prices import Weights, price_list
from qnetfw.solving.heuristics.repair import enforce_rules, mend_rules
from qnetfw.solving.heuristics.set_covering import claim_greedily
from qnetfw.solving.heuristics.spare_time import spend_spare
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.relaxations.siting import Siting
from qnetfw.solving.search import Search

_FRUGAL = Weights(money=1)
_LIGHT = Weights(room=300, sharing=0)
"""Where stations or fibres are scarce, room matters more than links do."""
_GUIDED_TRIES, _ROUTES_TRIED = 2, 400_000
"""Once there is a plan, no further order is tried after so many with a guide, or after so many routes in all."""


def place_greedily(search: Search) -> Candidate:
    """The first plan, on stations that are chosen greedily if they matter. Returns the try that serves the most."""
    ledger, model, tries = search.ledger, search.model, []
    if model.is_siting and search.method.chooses_stations and model.routes.are_independent:
        money = price_list(model)
        guide = claim_greedily(Siting.of(model, model.sufficient, model.servable, money), money.most)
        tries.append(offer_greedy(ledger, search.deadline, guide))
        if ledger.incumbent is not None and (model.allowances.budget is not None or not ledger.demands_compete):
            return tries[0]
    return max([*tries, offer_greedy(ledger, search.deadline)], key=lambda candidate: candidate.count)


def offer_greedy(ledger: Ledger, deadline: Deadline, guide: Candidate | None = None) -> Candidate:
    """Offer greedy plans, and return the one that serves the most, whether or not it passed the check.

    It goes on past the deadline until the ledger has a plan. A `guide` need not be one: the demands that it serves
    keep their links where they may, and all prefer its links.
    """
    model, candidates = ledger.model, []
    enough_tries = min(_GUIDED_TRIES if guide else math.inf, _ROUTES_TRIED / max(len(model.eligible), 1))
    for candidate in _greedy_candidates(model, guide):
        candidates.append(candidate)
        if candidate.count >= ledger.reached(COUNT):
            offer_with_rates(ledger, candidate)
        if ledger.incumbent is not None and (len(candidates) >= enough_tries or not ledger.demands_compete):
            break
        if ledger.incumbent is not None:
            deadline.check()
    return max(candidates, key=lambda candidate: candidate.count)


def offer_with_rates(ledger: Ledger, candidate: Candidate) -> bool:
    """Offer a candidate with the stations' spare time; or if a rule objects, with the rates that it allows."""
    if ledger.offer(spend_spare(ledger.model, candidate)):
        return True
    if not ledger.model.allowances.on_rates:
        return False
    return ledger.offer(candidate) or offer_best_rates(ledger, candidate, Deadline(None)).status == "solved"


def on_strongest_routes(model: Model) -> Candidate:
    """Every servable demand gets its need from its strongest route, whether or not there is room."""
    routes, strongest = model.routes, model.strongest
    first = strongest[group_best(routes.demand[strongest], model.normal.peak[strongest], routes.demand_count)]
    first = first[model.servable[routes.demand[first]]]
    return routes.with_shares(first, model.normal.least_shares(first), model.servable)


def _greedy_candidates(model: Model, guide: Candidate | None) -> Iterator[Candidate]:
    """Light needs first serves the most of a crowd. Hard demands first is the likelier to fit everyone."""
    routes, count = model.routes, len(model.demands)
    if not model.is_design and guide is None:
        strongest = on_strongest_routes(model)
        if (model.station_loads(strongest.rate) <= routes.capacity * (1 + ROUNDING)).all():
            yield strongest
    demand, share = routes.demand[model.usable], model.sufficient.least_shares(model.usable)
    size, choices = group_min(demand, share, count), group_sum(demand, (share <= 1).astype(float), count)
    least_flexible_first = np.lexsort((-size, np.where(choices, choices, np.inf)))
    tries = [(_FRUGAL, None), (_FRUGAL, least_flexible_first), (_LIGHT, np.argsort(-size, kind="stable"))]
    if not routes.are_independent:  # Shared links are chosen for all their demands, so a fixed order is a last resort.
        first = Weights() if model.allowances.budget is None else _FRUGAL
        tries = [(first, None), (_LIGHT, None), *([] if model.drop_users else tries[1:])]
    for weights, order in tries:
        placer = Placer(model)
        placer.prices.weigh(weights, guide)
        fill(placer, guide, order)
        yield placer.candidate()
    yield Placer(model).candidate()  # Serving nobody may be the only plan that the rules allow.


def fill(placer: Placer, guide: Candidate | None, order: Ints | None = None) -> None:
    """Serve all that an empty placer can: as the guide has it, and then in this order or else the best first."""
    model, sums = placer.model, placer.sums if placer.sums is not None and placer.sums.may_demand else None
    demands = np.flatnonzero(model.servable) if order is None else order[model.servable[order]]
    if sums is not None:
        placer.lenient = True
        mend_rules(placer, sums)
    if guide is not None:
        follow(placer, guide)
    for group in (demands[_asked_for(model)[demands]], demands):
        if order is None:
            place_best_first(placer, group[~placer.served[group]])
        if order is not None or model.routes.are_independent or len(group) < len(demands) or not model.drop_users:
            placer.place(group.tolist())
    if sums is not None:
        enforce_rules(placer, sums)
        placer.place(demands.tolist())


def _asked_for(model: Model) -> Bools:
    """The demands that must be served, and those of the users whom a rule may want served."""
    rows = model.allowances.all_rows
    entries = rows.served.tocoo()
    wanted = mask_of(entries.col[(entries.data > 0) & (rows.lower[entries.row] > 0)], model.assets.sites.user_count)
    return np.asarray(model.demands.must_serve & model.drop_users | model.demands_of(wanted))
