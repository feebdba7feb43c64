"""Decides whether max-min can reach a level, by solving only the part of the network where users compete for it.

With the level as its need, most users can simply take their strongest route. The others form the bottleneck: those at
a station that this overloads. It is solved as if the rest were absent, which can only be easier. So if it has no plan,
the level is a bound. If its plan leaves no room for the rest, it grows by the users at the stations that overflow.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.model.arrays import mask_of
from qnetfw.model.forms import COUNT, LEVEL
from qnetfw.model.parts import Part, all_served
from qnetfw.model.plan import TOLERANCE
from qnetfw.solving.heuristics.greedy import on_strongest_routes
from qnetfw.solving.heuristics.spare_time import trimmed, with_spare_links
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.search import Search
from qnetfw.solving.threshold import search_threshold

_DISTINCTLY_MORE = 10 * TOLERANCE
_FULL = 1 + TOLERANCE / 100
_MOST_SHARE = 0.5
"""A bottleneck with more of the users than this is no shortcut."""


def decide_levels(search: Search) -> None:
    """Ask for a level just above the best, and then for higher ones while they can be had."""
    least_rise = max(search.ledger.target_gap(LEVEL), _DISTINCTLY_MORE)
    search_threshold(search, partial(_can_all_have, search), least_rise / 2, first_rise=least_rise * (1 - TOLERANCE))


def _can_all_have(search: Search, level: float) -> bool:
    ledger, whole = search.ledger, search.model
    demands = replace(whole.demands, need=level * whole.demands.weight * ledger.served)
    in_value = replace(whole.routes, yields=whole.routes.worth)
    model = all_served(replace(whole, routes=in_value, demands=demands, form="sum"))
    if not model.servable.all():
        ledger.limit(LEVEL, level)
        return False
    routes, bottleneck = model.routes, np.zeros(len(demands), np.bool_)
    plan = first = on_strongest_routes(model)
    while (overflows := model.station_loads(plan.rate) > routes.capacity * _FULL).any():
        joining = mask_of(routes.demand[(plan.rate > 0) & overflows[routes.station]], len(demands)) & ~bottleneck
        if not joining.any() or (bottleneck := bottleneck | joining).mean() > _MOST_SHARE:
            return False
        part = Part(model, bottleneck, model.usable_by(bottleneck))
        search.solve(own := Ledger(part.model, ledger.gap), [COUNT])
        if own.incumbent is None:
            ledger.limit(LEVEL, level if own.infeasible else np.inf)
            return False
        inside = part.lift(trimmed(part.model, own.incumbent))
        plan = routes.using(inside.rate + first.rate * ~bottleneck[routes.demand], ledger.served)
    offer_best_rates(ledger, with_spare_links(whole, replace(plan, served=ledger.served)), search.deadline)
    return ledger.reached(LEVEL) >= level * (1 - TOLERANCE)
