"""Gives a plan its best rates, and adds links where the prices of those rates say that they pay."""

from dataclasses import replace

import numpy as np

from qnetfw.engines.highs import row_prices
from qnetfw.model.arrays import Floats, Ints, group_max, ratio, spread
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.heuristics.spare_time import with_spare_links
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.rule_sums import RuleSums
from qnetfw.solving.search import Search

_WORTH_A_LINK = 1.001
"""A link must bring this many times what its station's time costs."""
_PASSES = 3
"""For each unit of effort. Under max-min, each relieves only the stations that hold the level down."""
_PATIENCE = 20
"""Passes in a row without a better score."""


def add_paying_links(search: Search, plan: Candidate) -> None:
    """Add links until none pays, as far as link limits and rules allow. One that ends without a rate goes again."""
    ledger, model, idle_passes = search.ledger, search.model, 0
    plan = with_spare_links(model, plan)
    for _ in range(_PASSES * search.effort):
        before, lp = ledger.reached(search.objective), offer_best_rates(ledger, plan, search.deadline)
        idle_passes = 0 if ledger.reached(search.objective) > before else idle_passes + 1
        if lp.candidate is None or lp.status != "solved" or idle_passes == _PATIENCE or not model.is_design:
            return
        lean, rows = ledger.leanest(lp.candidate) or plan, lp.program.normal_rows
        price = spread(rows.stations, row_prices(lp.highs)[rows.capacity], model.routes.station_count)
        plan = _with_routes(model, lean, _paying_routes(model, lean, price))
        if np.array_equal(plan.associated, lean.associated):
            return


def _paying_routes(model: Model, plan: Candidate, price: Floats) -> Ints:
    """Those that give value for less than their demand pays for it now, the best first."""
    routes, used = model.routes, np.flatnonzero(plan.rate)
    route_price = price[routes.stations].mean(axis=1)
    pays = group_max(routes.demand[used], ratio(route_price[used], routes.value[used]), routes.demand_count)
    others = model.usable_by(plan.served)
    gain = routes.value[others] * pays[routes.demand[others]] - _WORTH_A_LINK * route_price[others]
    return others[np.argsort(-gain)[: np.count_nonzero(gain > 0)]]


def _with_routes(model: Model, plan: Candidate, wanted: Ints) -> Candidate:
    """The plan with the first of these routes at each station whose links the link limits and the rules allow."""
    routes, user, sums = model.routes, model.assets.sites.link_user, RuleSums(model, plan)
    associated, links_left = plan.associated.copy(), model.assets.links_left(plan.associated)
    links, has_gained = routes.links[wanted], np.zeros(routes.station_count, np.bool_)
    for route in wanted[(associated[links] | (links_left[user[links]] > 0)).all(axis=1)].tolist():
        new = [link for link in routes.links[route].tolist() if not associated[link]]
        has_place = not has_gained[routes.station[route]] and all(links_left[user[link]] for link in new)
        if new and has_place and sums.attempt(dict.fromkeys(new, 1)):
            associated[new] = has_gained[routes.station[route]] = True
            links_left[user[new]] -= 1
    return replace(plan, associated=associated)
