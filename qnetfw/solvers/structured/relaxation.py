"""What the LPs of the structured solver share. Each bounds an aim, and leaves few users undecided."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.problem import Problem
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.greedy import draft_of_shares

COMPLETE_UP_TO_LINKS = 1500
"""An LP over more links starts with the promising ones, and prices the others in."""

_UNPRICED_URGENCY = 1e-9


def _no_indices() -> Ints:
    return np.empty(0, np.intp)


def _no_values() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Solution:
    """An LP's answer. `bound` holds for all plans without the banned links, whatever the status.

    `links` are in use, each with its `share` of capacity and a `score` for keeping it. The `torn` users'
    links must be decided before this is a plan; `urgency` ranks them. `starved` marks the users in a
    shortfall, if there is one. A solution that does not beat the cutoff has only its bound.
    """

    status: LpStatus
    bound: float
    links: Ints = field(default_factory=_no_indices)
    share: Floats = field(default_factory=_no_values)
    score: Floats = field(default_factory=_no_values)
    torn: Ints = field(default_factory=_no_indices)
    urgency: Floats = field(default_factory=_no_values)
    starved: Bools | None = None

    def by_price(self, need_price: Floats) -> "Solution":
        """Rank the torn users by what their needs cost too: deciding one whose need is free cannot lower the bound."""
        return replace(self, urgency=self.urgency * (need_price[self.torn] + _UNPRICED_URGENCY))


class Relaxation(ABC):
    """An LP over the usable links of the `served` users. Here those links are numbered from 0."""

    def __init__(self, problem: Problem, served: Bools, deadline: Deadline) -> None:
        network, links = problem.network, problem.usable_links
        self.problem, self.served, self.deadline = problem, served, deadline
        self.links = links if served.all() else links[served[network.link_user[links]]]
        self.station, self.user = network.link_station[self.links], network.link_user[self.links]
        self.limit = problem.limits.max_links
        self.complete = len(self.links) <= COMPLETE_UP_TO_LINKS
        self.no_bans = np.zeros(len(self.links), np.bool_)

    @abstractmethod
    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        """Solve without the banned links, from the last basis."""

    @abstractmethod
    def admit(self, links: Ints) -> None:
        """Make sure that these links are in the LP."""

    def forbid_shortfall(self) -> None:  # noqa: B027
        """Rule shortfalls out, once the links of a plan are known to be in the LP."""

    def link_bounds(self) -> Floats | None:
        """For each link, an upper bound on the plans that associate it, if the LP can tell."""
        return None

    def draft(self, solution: Solution) -> Draft:
        """A solution's rates."""
        return draft_of_shares(self.problem, self.links[solution.links], solution.share, self.served)

    def links_of(self, draft: Draft) -> Ints:
        """A draft's links, in this LP's numbers."""
        return np.flatnonzero(draft.association.links[self.links])

    def crowded(self, links: Ints, score: Floats) -> tuple[Ints, Floats]:
        """The users who have too many of these links, and the best score beyond each one's limit."""
        user = self.user[links]
        too_many = (np.bincount(user, minlength=len(self.limit)) > self.limit)[user]
        if not too_many.any():
            return _no_indices(), _no_values()
        user, score = user[too_many], score[too_many]
        order = np.lexsort((-score, user))
        user = user[order]
        beyond = np.arange(len(user)) - user.searchsorted(user) == self.limit[user]
        return user[beyond], score[order][beyond]

    def failure(self, status: LpStatus, bound: float) -> Solution:
        """The answer of an LP that is not solved. While links are missing, infeasibility proves nothing."""
        if status == "infeasible":
            return Solution(status, -math.inf if self.complete else bound, starved=self.served)
        return Solution(status, bound)


def tie_breaker(count: int) -> Floats:
    """Factors near 1. Without them, equal links would send every user to the same station."""
    return 1 + 1e-9 * np.random.default_rng(0).random(count)
