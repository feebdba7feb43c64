"""A design, helped by the paper's problem on the same network: that bounds it, and its links are a good start."""

from collections.abc import Callable

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.model.arrays import spread
from qnetfw.optimization.design_rows import needs_built
from qnetfw.optimization.design_search import SMALL_UP_TO_LINKS, offer_greedy_designs, settle
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.rates import offer_best_rates
from qnetfw.optimization.search import prove
from qnetfw.solvers.structured.counting import count_lp, whole_users
from qnetfw.solvers.structured.relaxation import Relaxation
from qnetfw.solvers.structured.roots import solve_root

_PLAIN_TIME, _LP_TIME = 0.15, 0.7


def solve_design(ledger: Ledger, solve_plain: Callable[[Ledger, Deadline], None], deadline: Deadline) -> None:
    """Settle every aim in turn, if time allows."""
    problem = ledger.problem
    offer_greedy_designs(ledger, np.zeros(problem.network.link_count))
    plain = Ledger(problem.without_design(), ledger.gap)
    if problem.form != "cost":
        solve_plain(plain, deadline.part(_PLAIN_TIME))
        ledger.limit(Aim.COUNT, -np.inf if plain.infeasible else plain.bound(Aim.COUNT))
    if plain.best is not None and not ledger.offer(plain.best):
        offer_greedy_designs(ledger, plain.best.association.links.astype(float))
    for aim in ledger.aims:
        if aim is not Aim.COUNT and _same_premises(ledger, plain, aim):
            ledger.limit(aim, plain.bound(aim))
        _settle(ledger, aim, ledger.time_for(aim, deadline))


def serve_design(ledger: Ledger, deadline: Deadline) -> None:
    """Settle the count alone. Without `drop_users`, that is to find a plan, or to prove that there is none."""
    offer_greedy_designs(ledger, np.zeros(ledger.problem.network.link_count))
    _settle(ledger, Aim.COUNT, deadline)


def _settle(ledger: Ledger, aim: Aim, deadline: Deadline) -> None:
    problem = ledger.problem
    if problem.rules and len(problem.usable_links) > SMALL_UP_TO_LINKS and not ledger.settled(aim):
        _follow_lp(ledger, aim, deadline.part(_LP_TIME))
    settle(ledger, aim, highs_engine, deadline)


def _follow_lp(ledger: Ledger, aim: Aim, deadline: Deadline) -> None:
    """For the count or a total: a bound from the covering LP with the rules' limits, and plans on its links."""
    problem = ledger.problem
    lp: Relaxation
    if aim is Aim.COUNT:
        lp = count_lp(ledger, 0.0, deadline)
        solution = lp.solve(lp.no_bans)
        ledger.limit(aim, whole_users(solution.bound))
    elif problem.form == "sum" and ledger.best is not None:
        offer_best_rates(ledger, ledger.best.association, deadline)
        same_users = ledger if ledger.count == problem.servable.sum() else ledger.narrowed()
        root = solve_root(same_users, aim, deadline)
        lp, solution = root.relaxation, root.solution
        if needs_built(problem):  # The LP knows nothing of building, so it keeps to the stations at hand.
            solution = lp.solve(~problem.built(ledger.best.association.links)[lp.station])
    else:
        return
    if solution.status != "solved":
        return
    links = lp.links[solution.links]
    offer_greedy_designs(ledger, spread(links, solution.score.clip(0, 1), problem.network.link_count))
    if ledger.best is not None:
        links = np.union1d(links, np.flatnonzero(ledger.best.association.links))
    prove(ledger.narrowed(), aim, highs_engine, deadline, links=links)


def _same_premises(ledger: Ledger, plain: Ledger, aim: Aim) -> bool:
    """Whether the plain problem's bound on a later aim covers the plans that the design's must."""
    if plain.best is None or plain.count != ledger.count:
        return False
    if ledger.problem.form == "log-sum":  # Both must leave the same users out of the sum.
        return np.array_equal(plain.problem.value_reach > 0, ledger.problem.value_reach > 0)
    return aim is Aim.OBJECTIVE or plain.floor <= ledger.floor
