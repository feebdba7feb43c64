"""Good plans before any MILP. On hundreds of users, an engine can search for minutes without one."""

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import group_top, mask_of
from qnetfw.optimization.drafts import Association, Draft
from qnetfw.optimization.greedy import meet_demands, spare_association, spend_spare
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.packing import raise_level
from qnetfw.optimization.rates import objective_lp, offer_best_rates

_SPARE_LINKS = 12


def offer_greedy(ledger: Ledger, start: Draft | None = None) -> Draft:
    """Offer the greedy plan, which takes no notice of time. Returns it, also if it leaves a demand unmet."""
    draft = meet_demands(ledger.problem, start)
    ledger.offer(spend_spare(ledger.problem, draft))
    return draft


def improve_objective(ledger: Ledger, deadline: Deadline) -> None:
    """Improve the best plan for the users whom it serves."""
    problem = ledger.problem
    if (best := ledger.best) is None or ledger.settled(Aim.OBJECTIVE):
        return
    offer_best_rates(ledger, spare_association(problem, best), deadline)
    _round_spare_links(ledger, best, deadline)
    if problem.form == "max-min" and problem.limits.max_links.max() == 1:
        raise_level(ledger, deadline)


def _round_spare_links(ledger: Ledger, start: Draft, deadline: Deadline) -> None:
    """Give every user spare links, and take the least used from those who use too many."""
    problem = ledger.problem
    user, limit = problem.network.link_user, problem.limits.max_links
    links = problem.usable_links[start.served[user[problem.usable_links]]]
    spare = links[group_top(user[links], problem.peak_value[links], limit + _SPARE_LINKS)]
    allowed = mask_of(spare, len(user)) | start.association.links
    while deadline.left:
        draft = objective_lp(problem, Association(allowed, start.served), deadline)[0].draft
        if draft is None:
            return
        used = np.flatnonzero(draft.rate)
        crowded = np.bincount(user[used], minlength=len(limit)) > limit
        if not crowded.any():
            ledger.offer(draft)
            offer_best_rates(ledger, draft.association, deadline)
            return
        delivered = draft.rate[used] * problem.quality.success_probability[used]
        kept = mask_of(used[group_top(user[used], delivered, limit)], len(user))
        allowed = np.where(crowded[user], kept, allowed)
