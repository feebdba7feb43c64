"""Takes out the links that a design associates for nothing."""

from collections.abc import Callable

import numpy as np

from qnetfw.model.arrays import Bools, Ints, group_top, mask_of
from qnetfw.model.problem import Problem
from qnetfw.optimization.drafts import Association, Draft


def without_idle_links(problem: Problem, draft: Draft, passes: Callable[[Draft], bool]) -> Draft:
    """The draft less links without a rate, until it `passes` without none of those that are left."""

    def with_links(links: Bools) -> Draft:
        return Draft(Association(links, draft.served), draft.rate)

    def pruned(links: Bools, candidates: Ints) -> Bools:
        fewer = links & ~mask_of(candidates, len(links))
        if passes(with_links(fewer)):
            return fewer
        if len(candidates) == 1:
            return links
        first, second = np.array_split(candidates, 2)
        return pruned(pruned(links, first), second)

    links, needed = draft.association.links, draft.rate > 0
    may_change = not all(rule.only_limits_links for rule in problem.rules)
    while len(candidates := _next_candidates(problem, links, needed, draft.served)):
        fewer = pruned(links, candidates)
        if may_change and fewer.sum() < links.sum():  # A rule may have wanted one link only because of another.
            needed = draft.rate > 0
        else:
            needed = needed | mask_of(candidates, len(links))
        links = fewer
    return with_links(links)


def _next_candidates(problem: Problem, links: Bools, needed: Bools, served: Bools) -> Ints:
    """The costliest and weakest idle links, as many as leave each user the fewest that it can do with."""
    user = problem.network.link_user
    spare = np.bincount(user[links], minlength=len(served)) - problem.fewest_links
    idle = np.flatnonzero(links & ~needed)
    idle = idle[np.lexsort((problem.peak_rate[idle], -problem.link_cost[idle]))]
    return np.sort(idle[group_top(user[idle], -np.arange(len(idle), dtype=float), spare)])
