"""Serves as many users as possible: greedily, then from an LP, then by local search, and last with a MILP."""

import math

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.optimization.contested import prove_contested
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.first_plans import offer_greedy
from qnetfw.optimization.formulation import Stage
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.packing import pack_more
from qnetfw.solvers.structured.diving import dive
from qnetfw.solvers.structured.sums import SumLp

MILP_UP_TO_LINKS = 30_000
"""Where users compete over more links, HiGHS needs minutes for a bound that the LP has already."""

_LP_GAP = 1e-4
_COUNT_ROUNDING = 1e-5
_LP_TIME, _PACKING_TIME = 0.7, 0.8


def serve_most(ledger: Ledger, deadline: Deadline) -> None:
    """Settle the count if time allows. Without `drop_users`, that is to serve all, or to prove that none can."""
    draft = offer_greedy(ledger)
    if not ledger.settled(Aim.COUNT) and deadline.left:
        draft = max(draft, *_round_lp(ledger, deadline.part(_LP_TIME)), key=lambda each: each.count)
    if not ledger.settled(Aim.COUNT) and deadline.left:
        pack_more(ledger, draft, deadline.part(_PACKING_TIME))
    prove_contested(ledger, highs_engine, deadline, math.inf if ledger.best is None else MILP_UP_TO_LINKS)


def count_lp(ledger: Ledger, floor: float, deadline: Deadline) -> SumLp:
    """The LP of the users who can have their demand, and a value of `floor`."""
    problem = ledger.problem
    return SumLp(problem, Stage(maximise="count", floor=floor), problem.servable, _LP_GAP, deadline)


def whole_users(bound: float) -> float:
    """An LP's bound on the count, rounded down."""
    return math.floor(bound + _COUNT_ROUNDING) if math.isfinite(bound) else bound


def _round_lp(ledger: Ledger, deadline: Deadline) -> list[Draft]:
    """Keep the users whom the LP serves in full, before and after a dive, and add the others greedily."""
    lp = count_lp(ledger, 0.0, deadline)
    root = lp.solve(lp.no_bans)
    ledger.limit(Aim.COUNT, whole_users(root.bound))
    drafts = [offer_greedy(ledger, lp.draft(root) if root.status == "solved" else None)]
    # With single links, a dive only leaves a part of a user at every full station.
    worth_a_dive = lp.limit.max() > 1 and not ledger.settled(Aim.COUNT)
    if worth_a_dive and (dived := dive(lp, root, lp.no_bans, lambda: None)) is not None:
        drafts.append(offer_greedy(ledger, dived))
    return drafts
