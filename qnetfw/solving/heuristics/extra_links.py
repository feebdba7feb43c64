"""Adds links to a plan where the prices of its rates say that they pay, as far as link limits and rules allow."""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import row_prices
from qnetfw.model.arrays import Floats, Ints, group_max, ratio, spread
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.heuristics.greedy import with_links
from qnetfw.solving.milp.rates import objective_lp, offer_best_rates
from qnetfw.solving.search import Search

_WORTH_A_LINK = 1.001
"""A link must bring this many times what its station's time costs."""
_PATIENCE = 20
"""Rounds without a better score. Under max-min, each relieves only the stations that hold the level down."""


def add_paying_links(search: Search, deadline: Deadline) -> None:
    """Until no link pays. One that ends up without a rate gives its terminal back."""
    ledger, problem = search.ledger, search.problem
    plan, best_score, failures = ledger.best, -np.inf, 0
    assert plan is not None
    best = plan
    while failures < _PATIENCE and (lp := objective_lp(problem, plan, deadline)).status == "solved":
        assert lp.draft is not None
        plan = ledger.leanest(lp.draft) or plan
        score = search.aim.score(problem, plan, problem.user_values(plan.rate))
        failures = 0 if score > best_score else failures + 1
        best, best_score = (best, best_score) if failures else (plan, score)
        rows = lp.model.normal_rows
        price = spread(rows.stations, row_prices(lp.highs)[rows.capacity], problem.routes.station_count)
        wider = with_links(problem, plan, _paying_routes(problem, plan, price), most_per_station=1)
        if np.array_equal(wider.associated, plan.associated):
            break
        plan = wider
    ledger.offer(best)
    offer_best_rates(ledger, best, deadline)


def _paying_routes(problem: Problem, plan: Draft, price: Floats) -> Ints:
    """Those that give value for less than their demand pays for it now, the best first."""
    routes, used = problem.routes, np.flatnonzero(plan.rate)
    pays = group_max(routes.demand[used], ratio(price[routes.station[used]], routes.value[used]), routes.demand_count)
    others = routes.of_demands(plan.served)
    gain = routes.value[others] * pays[routes.demand[others]] - _WORTH_A_LINK * price[routes.station[others]]
    return others[np.argsort(-gain)[: np.count_nonzero(gain > 0)]]
