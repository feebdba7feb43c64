"""Takes out the links that a design associates for nothing."""

import numpy as np

from qnetfw.checks.plans import constraint_faults
from qnetfw.model.arrays import Bools, Ints, group_top, mask_of
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.rule_sums import RuleSums


def without_idle_links(problem: Problem, draft: Draft) -> Draft:
    """A checked draft less links without a rate, until each that is left is needed by a rule or in some condition."""
    needed = working = problem.routes.using(draft.rate, draft.served).associated
    while len(candidates := _next_candidates(problem, draft, needed)):
        leaner = _pruned(problem, draft, _allowed_by_rules(problem, draft, candidates))
        gone = draft.associated.sum() > leaner.associated.sum()
        start_again = gone and not problem.allowances.only_limits  # A rule may want one link only because of another.
        needed = working if start_again else needed | mask_of(candidates, len(needed))
        draft = leaner
    return draft


def _next_candidates(problem: Problem, draft: Draft, needed: Bools) -> Ints:
    """The costliest and weakest idle links, as many as leave each user the fewest that it can do with."""
    sites, user = problem.sites, problem.sites.link_user
    spare = np.bincount(user[draft.associated], minlength=sites.user_count) - problem.fewest_user_links(draft.served)
    idle = np.flatnonzero(draft.associated & ~needed)
    peak = problem.link_quality.success_probability[idle] * sites.capacity[sites.link_station[idle]]
    idle = idle[np.lexsort((peak, -problem.link_cost[idle]))]
    return np.sort(idle[group_top(user[idle], -np.arange(len(idle), dtype=float), spare)])


def _allowed_by_rules(problem: Problem, draft: Draft, links: Ints) -> Ints:
    """Those that the rules let go, one after the other."""
    if problem.allowances.only_limits:
        return links
    sums = RuleSums(problem, draft)
    return np.array([link for link in links.tolist() if sums.attempt({link: 0.0}, {})], np.intp)


def _pruned(problem: Problem, draft: Draft, links: Ints) -> Draft:
    """Without all of these links if that passes the check, or else without what can go of each half."""
    if not len(links):
        return draft
    leaner = Draft(draft.rate, draft.associated & ~mask_of(links, len(draft.associated)), draft.served)
    if not constraint_faults(problem, leaner):
        return leaner
    if len(links) == 1:
        return draft
    first, second = np.array_split(links, 2)
    return _pruned(problem, _pruned(problem, draft, first), second)
