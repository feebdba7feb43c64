"""What a tree or a dive needs of a relaxation: a bound, and a solution that leaves few demands undecided."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning

_UNPRICED_URGENCY = 1e-9


def _no_indices() -> Ints:
    return np.empty(0, np.intp)


def _no_values() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Solution:
    """An LP's answer. `bound` holds for all plans without the banned routes, whatever the status.

    `routes` are in use, each with its `share` of capacity and a `score` for keeping it. The `torn` demands'
    routes must be decided before this is a plan; `urgency` ranks them. `starved` marks the demands in a
    shortfall, if there is one. A solution that does not beat the cutoff has only its bound.
    """

    status: LpStatus
    bound: float
    routes: Ints = field(default_factory=_no_indices)
    share: Floats = field(default_factory=_no_values)
    score: Floats = field(default_factory=_no_values)
    torn: Ints = field(default_factory=_no_indices)
    urgency: Floats = field(default_factory=_no_values)
    starved: Bools | None = None

    def by_price(self, need_price: Floats) -> "Solution":
        """Rank the torn demands by their needs' prices too: deciding one whose need is free cannot lower the bound."""
        return replace(self, urgency=self.urgency * (need_price[self.torn] + _UNPRICED_URGENCY))


class Relaxation(ABC):
    """A relaxation over the usable routes of the `served` demands. Here those routes are numbered from 0."""

    def __init__(self, problem: Problem, served: Bools, deadline: Deadline) -> None:
        routes = problem.routes
        self.problem, self.served, self.deadline = problem, served, deadline
        self.routes = routes.of_demands(served)
        self.station, self.demand = routes.station[self.routes], routes.demand[self.routes]
        self.limit = problem.limits.max_links
        self.complete = len(self.routes) <= tuning.SMALL_ROUTES
        """Whether all columns are in the LP from the start."""
        self._banned = self.no_bans = np.zeros(len(self.routes), np.bool_)
        self._stations, self._demands = routes.station_count, routes.demand_count

    @abstractmethod
    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        """Solve without the banned routes."""

    def bound_without(self, route: int) -> float:
        """From the last solution's prices, a bound on its plans that lack this route, if they can tell."""
        return math.inf

    def draft(self, solution: Solution) -> Draft:
        """A solution's rates."""
        return self.problem.routes.draft(self.routes[solution.routes], solution.share, self.served)

    def _torn(self, routes: Ints, score: Floats) -> tuple[Ints, Floats]:
        """The demands that have too many of these routes, and the best score beyond each one's limit."""
        demand = self.demand[routes]
        too_many = (np.bincount(demand, minlength=len(self.limit)) > self.limit)[demand]
        if not too_many.any():
            return _no_indices(), _no_values()
        demand, score = demand[too_many], score[too_many]
        order = np.lexsort((-score, demand))
        demand = demand[order]
        beyond = np.arange(len(demand)) - demand.searchsorted(demand) == self.limit[demand]
        return demand[beyond], score[order][beyond]
