"""Takes out the links that a design associates for nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import constraint_faults
from qnetfw.model.arrays import Bools, Ints, group_max, group_top, mask_of
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.rule_sums import RuleSums


def without_idle_links(model: Model, plan: Candidate) -> Candidate:
    """A checked plan less links without a rate, until each that is left is needed by a rule or in some condition."""
    needed = working = model.routes.using(plan.rate, plan.served).associated
    while len(links := _next_to_try(model, plan, needed)):
        leaner = pruned(model, plan, _allowed_by_rules(model, plan, links), _without_links)
        gone = plan.associated.sum() > leaner.associated.sum()
        start_again = gone and not model.allowances.only_limits  # A rule may want one link only because of another.
        needed = working if start_again else needed | mask_of(links, len(needed))
        plan = leaner
    return plan


def _next_to_try(model: Model, plan: Candidate, needed: Bools) -> Ints:
    """The costliest and weakest idle links, as many as leave each user the fewest that it can do with."""
    sites, user, users = model.assets.sites, model.assets.sites.link_user, model.demands.users[plan.served]
    for_demand = np.repeat(model.fewest_routes[plan.served], users.shape[1]).astype(float)
    fewest = group_max(users.ravel(), for_demand, sites.user_count)
    spare = np.bincount(user[plan.associated], minlength=sites.user_count) - fewest.astype(np.intp)
    routes, strength = model.routes.opened_by(plan.associated), np.zeros(sites.link_count)
    np.maximum.at(strength, model.routes.links[routes], model.normal.peak[routes, None])
    idle = np.flatnonzero(plan.associated & ~needed)
    idle = idle[np.lexsort((strength[idle], -model.assets.link_cost[idle]))]
    return np.sort(idle[group_top(user[idle], -np.arange(len(idle), dtype=float), spare)])


def _allowed_by_rules(model: Model, plan: Candidate, links: Ints) -> Ints:
    """Those that the rules let go, one after the other."""
    if model.allowances.only_limits:
        return links
    sums = RuleSums(model, plan)
    return np.array([link for link in links.tolist() if sums.attempt({link: -1})], np.intp)


def _without_links(plan: Candidate, links: Ints) -> Candidate:
    return replace(plan, associated=plan.associated & ~mask_of(links, len(plan.associated)))


def pruned(model: Model, plan: Candidate, items: Ints, without: Callable[[Candidate, Ints], Candidate]) -> Candidate:
    """The plan `without` all of these items if that passes the check, or else without what can go of each half."""
    if not len(items):
        return plan
    if not constraint_faults(model, leaner := without(plan, items)):
        return leaner
    if len(items) == 1:
        return plan
    first, second = np.array_split(items, 2)
    return pruned(model, pruned(model, plan, first, without), second, without)
