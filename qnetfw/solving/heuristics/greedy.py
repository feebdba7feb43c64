"""Plans that need no LP, and so no time limit: meet the demands one by one, and then spend what is left."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats, Ints, group_best, group_max, group_min, group_sum, mask_of
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.heuristics.placing import Option, Options, Placement, Placer
from qnetfw.solving.heuristics.repair import enforce_rules, mend_rules
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.rule_sums import RuleSums

_IDLE_PREFERENCE = 1e-3
"""Of a guide's link that carries nothing. One that carries its demand's whole need has 1."""
_MET = 1 - 1e-7
_GUIDED_ORDERS = 2


@dataclass(frozen=True, eq=False)
class _Order:
    """Demands that need several links get them in their turn or, in a `patient` order, after all others."""

    demands: Ints
    patient: bool = False


def offer_greedy(ledger: Ledger, deadline: Deadline, guide: Draft | None = None) -> Draft:
    """Offer greedy plans, and return the one that serves the most, whether or not it passed the check.

    It goes on past the deadline until the ledger has a plan. A `guide` need not be one: the demands that it serves
    keep their links where they may, and all prefer its links.
    """
    problem, drafts = ledger.problem, []
    for draft in _greedy_drafts(problem, guide):
        drafts.append(draft)
        if problem.is_design and problem.criterion.needs_rates:
            draft = _with_valuable_links(problem, draft, guide)
        passed = ledger.offer(spend_spare(problem, draft)) or ledger.offer(draft)  # A rule may limit the rates.
        serves_all = passed and draft.count == np.count_nonzero(problem.servable)
        if serves_all or (ledger.best is not None and not deadline.left):
            break
    return max(drafts, key=lambda draft: draft.count)


def first_choices(problem: Problem) -> Draft:
    """Every servable demand gets its need from its strongest route, whether or not there is room."""
    routes, strongest = problem.routes, problem.strongest_links
    first = strongest[group_best(routes.demand[strongest], routes.peak[strongest], routes.demand_count)]
    first = first[problem.servable[routes.demand[first]]]
    return routes.draft(first, problem.normal.least_shares(first), problem.servable)


def _greedy_drafts(problem: Problem, guide: Draft | None) -> Iterator[Draft]:
    if not problem.is_design:
        draft = first_choices(problem)
        if (problem.station_loads(draft.rate) <= problem.routes.capacity * (1 + ROUNDING)).all():
            yield draft
    options = Options(problem, None if guide is None else _preference(problem, guide))
    kept = {} if guide is None or problem.outages is not None else _placements(problem, guide)
    for order in _orders(problem, options)[: None if guide is None else _GUIDED_ORDERS]:
        yield _placed(problem, options, kept, order)


def _preference(problem: Problem, guide: Draft) -> Floats:
    routes, preference = problem.routes.opened_by(guide.associated), np.zeros(len(problem.routes))
    carried = problem.routes.shares(guide, routes) * problem.hardest.covers(routes)
    preference[routes] = carried.clip(_IDLE_PREFERENCE, 1)
    return preference


def _placements(problem: Problem, guide: Draft) -> dict[int, Placement]:
    """Of the demands that the guide serves in full, and within their link limits."""
    routes, guide = problem.routes, trimmed(problem, guide)
    used = np.flatnonzero(guide.rate)
    links = np.bincount(routes.demand[used], minlength=routes.demand_count)
    met = problem.hardest.supplies(guide) >= problem.hardest.need * _MET
    used = used[(guide.served & met & (links <= problem.limits.max_links))[routes.demand[used]]]
    options = map(Option, used.tolist(), routes.station[used].tolist(), problem.hardest.least_shares(used).tolist())
    placements: dict[int, Placement] = defaultdict(Placement)
    for demand, option, share in zip(routes.demand[used].tolist(), options, routes.shares(guide, used), strict=True):
        placements[demand].shares[option] = float(share)
    return placements


def _orders(problem: Problem, options: Options) -> list[_Order]:
    """Small needs first serves the most of a crowd. Hard demands first is the likelier to fit everyone."""
    routes, usable = problem.routes, problem.routes.usable
    demand, share = routes.demand[usable], problem.hardest.least_shares(usable)
    size = group_min(demand, share, routes.demand_count)
    choices = group_sum(demand, (share <= 1).astype(float), routes.demand_count)
    favour = group_max(routes.demand[options.first], options.preference[options.first], routes.demand_count)

    def by(*keys: Floats) -> Ints:
        order = np.lexsort((*keys[::-1], -favour))
        return order[problem.servable[order]]

    least_flexible = by(np.where(choices, choices, np.inf), -size)
    return [_Order(by(size), patient=True), _Order(least_flexible), _Order(by(size)), _Order(by(-size))]


def _placed(problem: Problem, options: Options, kept: dict[int, Placement], order: _Order) -> Draft:
    placer, demands = Placer(problem, options), order.demands.tolist()
    may_demand = placer.sums is not None and placer.sums.may_demand
    if may_demand:
        placer.lenient = True
        mend_rules(placer)
    for demand, placement in sorted(kept.items(), key=lambda each: len(each[1].shares)):
        fits = all(share * _MET <= placer.room(option.station) for option, share in placement.shares.items())
        if fits and demand not in placer.placed:
            placer.take(demand, placement)
    if order.patient:
        placer.place(demands, may_split=False)
    placer.place(demands)
    if may_demand:
        enforce_rules(placer)
        placer.place(demands)
    return placer.draft()


def _with_valuable_links(problem: Problem, draft: Draft, guide: Draft | None) -> Draft:
    """With each station's most valuable link, and the guide's, where link limits and rules allow."""
    routes, gains = problem.routes, problem.criterion.gains(problem)
    usable = routes.of_demands(draft.served)
    wanted = usable[group_best(routes.station[usable], gains[usable], routes.station_count)]
    if guide is not None:
        wanted = np.union1d(wanted, usable[guide.associated[usable]])
    return with_links(problem, draft, wanted[np.argsort(-gains[wanted], kind="stable")])


def with_links(problem: Problem, draft: Draft, wanted: Ints, most_per_station: float = math.inf) -> Draft:
    """With each of these links in turn, where link limits and rules allow."""
    routes, sums, added = problem.routes, RuleSums(problem, draft), []
    places = problem.limits.max_links - np.bincount(routes.demand[draft.associated], minlength=routes.demand_count)
    added_at = np.zeros(routes.station_count)
    for route in wanted[~draft.associated[wanted] & (places[routes.demand[wanted]] > 0)].tolist():
        demand, station = routes.demand[route], routes.station[route]
        if places[demand] > 0 and added_at[station] < most_per_station and sums.attempt({}, {route: 0.0}):
            places[demand] -= 1
            added_at[station] += 1
            added.append(route)
    return replace(draft, associated=draft.associated | mask_of(np.array(added, np.intp), len(routes)))
