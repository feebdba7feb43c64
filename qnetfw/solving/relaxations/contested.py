"""Settles a large network's count by solving only the part where demands compete.

Most demands can simply take their strongest route. The others form the contested part: those that need
several links, and those at a station that this overloads. That part is solved as if the rest were
absent, which can only be easier, and so gives a bound. If its plan leaves room for the rest, the
bound is reached. If not, the part grows by the demands at the stations that overflow.
"""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import TOLERANCE
from qnetfw.model.arrays import mask_of
from qnetfw.model.forms import COUNT
from qnetfw.model.parts import Part, without
from qnetfw.model.plan import Draft
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.greedy import first_choices, offer_greedy
from qnetfw.solving.heuristics.spare_time import spend_spare, trimmed
from qnetfw.solving.search import Search

_OVERFLOW = 1 + 10 * TOLERANCE


def solve_contested(search: Search, deadline: Deadline) -> None:
    """Grow the contested part until the count is settled, or the part is no longer much smaller than the network."""
    ledger, problem, routes = search.ledger, search.problem, search.problem.routes
    first = first_choices(problem)
    contested = np.zeros(routes.demand_count, np.bool_)
    inside = without(problem, first, ~contested)
    while not ledger.settled(COUNT) and deadline.left:
        outside = without(problem, first, contested)
        together = Draft.of_rates(inside.rate + outside.rate, inside.served | outside.served)
        overflowing = problem.station_loads(together.rate) > routes.capacity * _OVERFLOW
        joining = mask_of(routes.demand[outside.associated & overflowing[routes.station]], routes.demand_count)
        if not joining.any():
            search.keep_fullest(together)
            ledger.offer(spend_spare(problem, together))
            return
        contested |= joining
        if len(own_routes := routes.of_demands(contested)) > tuning.CONTESTED_SHARE * len(routes.usable):
            break
        part = Part(problem, contested, own_routes)
        own = search.solve(part.problem, (COUNT,), deadline.part(tuning.PART_TIME))
        most_inside = -math.inf if own.infeasible else own.bound(COUNT)
        ledger.limit(COUNT, most_inside + np.count_nonzero(problem.servable & ~contested))
        if own.best is None:
            break
        inside = part.lift(trimmed(part.problem, own.best))
    if inside.count and not ledger.settled(COUNT):
        search.keep_fullest(offer_greedy(ledger, deadline, inside))
