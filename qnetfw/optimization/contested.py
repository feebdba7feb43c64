"""Proves a large network's count by solving only the part where users compete.

Most users can simply take their strongest link. The others form the contested part: those who need
several links, and those at a station that this overloads. That part is solved exactly as if the rest
were absent, which can only be easier, and so gives a bound. If its plan leaves room for the rest, the
bound is reached. If not, the part grows by the users at the stations that overflow.
"""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import TOLERANCE
from qnetfw.engines.milp import Engine
from qnetfw.model.arrays import Bools, mask_of, spread
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.first_plans import offer_greedy
from qnetfw.optimization.greedy import draft_of_shares, first_choices, least_shares, trimmed
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.search import prove

_OVERFLOW = 1 + 10 * TOLERANCE


def prove_contested(ledger: Ledger, engine: Engine, deadline: Deadline, most_links: float) -> None:
    """Grow the contested part until the count is settled, or the part has more than `most_links`."""
    problem, network = ledger.problem, ledger.problem.network
    links = first_choices(problem)
    user, station, share = network.link_user[links], network.link_station[links], least_shares(problem, links)
    contested = np.zeros(network.user_count, np.bool_)
    part: Draft | None = Draft.of_rates(np.zeros(network.link_count), contested)
    while part is not None and not ledger.settled(Aim.COUNT) and deadline.left:
        others = draft_of_shares(problem, links, share * ~contested[user], problem.servable & ~contested)
        overflowing = problem.station_loads(part.rate + others.rate) > network.capacity * _OVERFLOW
        joining = mask_of(user[overflowing[station]], network.user_count) & ~contested
        if not joining.any():
            offer_greedy(ledger, Draft.of_rates(part.rate + others.rate, part.served | others.served))
            return
        contested = contested | joining
        if contested[network.link_user[problem.usable_links]].sum() > most_links:
            return
        part = _solve_part(ledger, contested, engine, deadline)
        if part is not None:
            offer_greedy(ledger, part)


def _solve_part(ledger: Ledger, users: Bools, engine: Engine, deadline: Deadline) -> Draft | None:
    """The plan that serves the most of these users with just their demands. The ledger gets its bound."""
    problem = ledger.problem
    part, links = problem.restricted(users)
    own = Ledger(part, ledger.gap)
    offer_greedy(own)
    if ledger.best is not None:
        own.offer(Draft.of_rates(ledger.best.rate[links], ledger.best.served[users]))
    prove(own, Aim.COUNT, engine, deadline)
    ledger.limit(Aim.COUNT, own.bound(Aim.COUNT) + (problem.servable & ~users).sum())
    if own.best is None:
        return None
    served = mask_of(np.flatnonzero(users)[own.best.served], len(users))
    return Draft.of_rates(spread(links, trimmed(part, own.best).rate, problem.network.link_count), served)
