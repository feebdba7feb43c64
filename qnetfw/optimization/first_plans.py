"""Quick plans for a fair objective. On hundreds of users, a MILP engine can search for minutes without a good one."""

import numpy as np

from qnetfw.engines.milp import Deadline
from qnetfw.model.arrays import Bools, Floats, group_top, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization.rates import best_rates_until

_SPARE_LINKS = 12


def strongest_plan(problem: Problem, served: Bools, deadline: Deadline) -> Floats | None:
    """The best rates on each served user's strongest links."""
    network = problem.network
    associated = mask_of(problem.strongest_links, network.link_count) & served[network.link_user]
    return best_rates_until(problem, associated, served, deadline)


def rounded_plan(problem: Problem, served: Bools, deadline: Deadline) -> Floats | None:
    """Start with spare links for every user, and take the least used from those who use too many."""
    user, limit = problem.network.link_user, problem.limits.max_links
    links = problem.usable_links[served[user[problem.usable_links]]]
    associated = mask_of(links[group_top(user[links], problem.peak_rate[links], limit + _SPARE_LINKS)], len(user))
    while (rate := best_rates_until(problem, associated, served, deadline)) is not None:
        used = np.flatnonzero(rate)
        crowded = np.bincount(user[used], minlength=len(limit)) > limit
        if not crowded.any():
            return rate
        delivered = rate[used] * problem.quality.success_probability[used]
        kept = mask_of(used[group_top(user[used], delivered, limit)], len(user))
        associated = np.where(crowded[user], kept, associated)
    return None
