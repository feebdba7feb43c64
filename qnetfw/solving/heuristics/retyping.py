"""Gives a plan's links cheaper types of hardware, where the real weather allows it.

Other heuristics plan for a cautious stand-in for the weather, so they buy better types than a target needs.
"""

from dataclasses import replace

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.model.arrays import Ints, mask_of
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.search import Search

_MOST_TRIES = 40
"""Each takes a check of the whole plan."""


def take_cheaper_types(search: Search, plan: Candidate) -> None:
    """Offer the incumbent with one link after another in a cheaper type, the largest saving first."""
    ledger, model, tries = search.ledger, search.model, 0
    for dear, cheap in _cheaper_twins(model, plan).tolist():
        plan = ledger.incumbent or plan
        if plan.associated[dear] and not plan.associated[cheap] and tries < _MOST_TRIES:
            search.deadline.check()
            ledger.offer(_exchanged(model, plan, dear, cheap))
            tries += 1


def _cheaper_twins(model: Model, plan: Candidate) -> Ints:
    """A row for each of a plan's links and each cheaper one with the same ends, by falling saving."""
    span, cost = model.assets.sites.link_span, model.assets.link_cost
    own = np.flatnonzero(plan.associated)
    others = model.eligible_links[np.isin(span[model.eligible_links], span[own])]
    dear, cheap = np.nonzero((span[own, None] == span[others]) & (cost[own, None] > cost[others]))
    twins = np.c_[own[dear], others[cheap]]
    return np.asarray(twins[np.argsort(cost[twins[:, 1]] - cost[twins[:, 0]], kind="stable")])


def _exchanged(model: Model, plan: Candidate, dear: int, cheap: int) -> Candidate | None:
    """None if the links can then not meet the demands in normal running."""
    plan = replace(plan, associated=plan.associated ^ mask_of(np.array([dear, cheap]), len(plan.associated)))
    built = model.as_built(plan)
    routes = built.routes.open_to(plan)
    if (shares := Sharing(built.normal, routes).lightest(plan.served)) is None:
        return None
    return replace(plan, rate=built.routes.with_shares(routes, shares, plan.served).rate)
