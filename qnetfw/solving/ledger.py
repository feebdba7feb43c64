"""What a search knows: its best checked plan, the incumbent, and a bound on each objective.

Steps only offer candidates and bounds. Here alone a candidate is checked and ranked, and a plan is called optimal.
"""

import logging
import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, cast

from qnetfw.checks.plans import constraint_faults
from qnetfw.model.arrays import Bools
from qnetfw.model.conditions import Failure, Shortage
from qnetfw.model.forms import COUNT, LEVEL, TOTAL, Form, objectives_of
from qnetfw.model.model import Model
from qnetfw.model.parts import Part
from qnetfw.model.plan import TOLERANCE, Candidate, Plan
from qnetfw.solving.idle_links import without_idle_links
from qnetfw.solving.leasing import with_leases, without_idle_leases
from qnetfw.solving.watch import publish

FINE_GAP = 1e-6
"""Up to this gap, max-min finds its level so precisely that the floor seldom depends on the solver."""

_COARSEST_GRID = 2.5e-4
"""The largest relative step between two floors."""
_FLOOR_ROUNDING = 4e-9
"""An LP that is held to a floor may miss it by this share."""
_WITHIN_GAP = 0.999
"""Steps close a little more than the gap, so that rounding cannot undo their proof."""
_LEVEL_WITHIN, _FINE_LEVEL_WITHIN = 0.9, 0.02
_TOTAL_UNPROVEN = "It is not proven that no plan with this lowest rate has a higher total."
_DISPROVED = "A plan with %.9g disproves the bound %.9g on the %s."

log = logging.getLogger("qnetfw.solving")


def level_floor(level: float, gap: float) -> float:
    """The level at which max-min maximises the total, if the best that it knows is `level`.

    The last billionth of a level can cost a whole station, so the floor lies a little lower. It is a
    point of a fixed geometric grid, so that rounding errors in `level` seldom move it.
    """
    if level <= 0:
        return 0.0
    step = _grid_step(gap)
    return math.exp(step * (math.floor(math.log(level) / step) - 1))


def _grid_step(gap: float) -> float:
    """A floor lies one to two steps below its level, so it takes at most half of the gap."""
    return min(gap / 4, _COARSEST_GRID)


@dataclass(frozen=True, eq=False)
class _Entry:
    """A checked plan. Of two that serve as many demands, and reach max-min's floor, the higher `merit` wins."""

    plan: Candidate
    scores: dict[Form, float]
    merit: tuple[float, ...]


class Ledger:
    """Bounds on the objectives after the count hold for the plans that serve as many demands as the incumbent."""

    def __init__(self, model: Model, gap: float, on_better: Callable[[Candidate], object] | None = None) -> None:
        self.model, self.gap, self.objectives = model, gap, objectives_of(model)
        self.notes: list[str] = []
        self.failures: dict[str, Failure | Shortage] = {}
        """By name, the conditions in which some proposed plan failed."""
        self.bounds_disproved = 0
        self._on_better = on_better
        self._best: _Entry | None = None
        self._level = 0.0
        self._bounds: dict[Form, tuple[float, ...]] = dict.fromkeys(self.objectives, ())
        self._simple_bounds: dict[tuple[Form, int], float] = {}

    def of_part(self, part: Part, from_incumbent: bool = False) -> "Ledger":
        """A ledger for a part of the model. Each of its incumbents is offered here too, but none of its bounds."""
        own = Ledger(part.model, self.gap)
        if from_incumbent and self.incumbent is not None and own.offer(part.lower(self.incumbent)):
            own._level = max(own._level, self._level)  # So that both have the same floor.
        own._on_better = lambda plan: self.offer(part.lift(plan))
        return own

    @property
    def incumbent(self) -> Candidate | None:
        """The best plan so far."""
        return None if self._best is None else self._best.plan

    @property
    def served(self) -> Bools:
        """The demands that the incumbent serves or, without one, all that could be served alone."""
        return self.model.servable if self._best is None else self._best.plan.served

    @property
    def count(self) -> int:
        """The number of demands that the later objectives take as given."""
        return len(self.model.demands) if self._best is None else int(self._best.scores[COUNT])

    @property
    def demands_compete(self) -> bool:
        """Whether the incumbent leaves out a demand that could be served alone."""
        return self.count < self._simple_bound(COUNT)

    @property
    def floor(self) -> float:
        """The level that max-min's total must leave to every served demand."""
        return level_floor(self._level, self.gap)

    @property
    def infeasible(self) -> bool:
        """Whether it is proven that there is no plan."""
        if self._best is not None:
            return False
        too_few = not self.model.drop_users and self.bound(COUNT) < len(self.model.demands)
        return too_few or any(-math.inf in bounds for bounds in self._bounds.values())

    def record_failure(self, failure: Failure | Shortage) -> None:
        """Join a failure to the earlier ones of its name."""
        self.failures[failure.name] = failure.joined(cast(Any, self.failures.get(failure.name, failure)))

    def offer(self, candidate: Candidate | None) -> bool:
        """Keep a candidate if it passes the plan check and beats the incumbent. Returns whether it passed."""
        if candidate is None or (plan := self.leanest(candidate)) is None:
            return False
        values = self.model.routes.values(plan.rate)
        scores = {objective: objective.score(self.model, plan, values) for objective in self.objectives}
        if self._best is None or scores[COUNT] >= self.count:
            self._enter(_Entry(plan, scores, self.objectives[1].merit(self.model, plan, values)))
        return True

    def leanest(self, candidate: Candidate) -> Candidate | None:
        """The candidate without the links and leases that it has for nothing, if that passes the check."""
        model = self.model
        if model.assets.fibre_cost is not None and candidate.leased is None:
            candidate = with_leases(model, candidate)
        working = replace(candidate, associated=model.routes.using(candidate.rate, candidate.served).associated)
        if not constraint_faults(model, working):
            return without_idle_leases(model, working)
        idle_links_may_help = model.has_requirements or not model.allowances.only_limits
        if not idle_links_may_help or constraint_faults(model, candidate):
            return None
        return without_idle_leases(model, without_idle_links(model, candidate))

    def limit(self, objective: Form, bound: float) -> None:
        """Record a proven upper bound on an objective's score. It is −∞ if there is no plan."""
        if bound < math.inf:
            self._bounds[objective] += (objective.rounded(self.model, bound) if bound > -math.inf else bound,)
            self._review_bounds()

    def reached(self, objective: Form) -> float:
        """The best score of a checked plan."""
        if self._best is None:
            return -math.inf
        return self._level if objective is LEVEL else self._best.scores[objective]

    def bound(self, objective: Form) -> float:
        """The lowest bound on an objective's score."""
        lowest = min(self._bounds[objective], default=math.inf)
        if lowest > self.cutoff(objective):
            lowest = min(lowest, self._simple_bound(objective))
        return max(lowest, self.reached(objective))

    def open_gap(self, objective: Form) -> float:
        """How far the bound lies above the best score, relatively."""
        return objective.gap(self.model, self.reached(objective), self.bound(objective), self.served)

    def target_gap(self, objective: Form) -> float:
        """The gap that a step should close. Max-min's level leaves room for its floor."""
        if objective is not LEVEL:
            return self.gap * _WITHIN_GAP
        if self.gap <= FINE_GAP:
            return self.gap * _FINE_LEVEL_WITHIN
        return (self.gap - 2 * _grid_step(self.gap)) * _LEVEL_WITHIN

    def cutoff(self, objective: Form) -> float:
        """Plans that cannot score more than this need not be searched."""
        return self._above(objective, self.reached(objective), self.target_gap(objective))

    def settled(self, objective: Form) -> bool:
        """Whether nothing is left to search for."""
        return self.infeasible if self._best is None else self.bound(objective) <= self.cutoff(objective)

    def proven(self, objective: Form) -> bool:
        """Whether the incumbent is within the gap of this objective's bound."""
        if (best := self._best) is None:
            return False
        if objective is COUNT:
            return self.bound(objective) == best.scores[objective]
        return objective.gap(self.model, best.scores[objective], self.bound(objective), best.plan.served) <= self.gap

    def plan(self) -> Plan:
        """The answer so far."""
        if self.infeasible:
            return Plan(status="infeasible")
        objective, notes = self.objectives[1], tuple(dict.fromkeys(self.notes))
        bound = objective.sign * self.bound(objective) + 0.0  # No negative zero.
        if (incumbent := self.incumbent) is None:
            count_is_known = not self.model.drop_users
            return Plan(status="no-plan", bound=bound if count_is_known else math.nan, notes=notes)
        unproven = [objective for objective in self.objectives if not self.proven(objective)]
        return Plan(
            status="feasible" if unproven else "optimal",
            generation_rate=incumbent.rate,
            associated=incumbent.associated,
            served=incumbent.served,
            leased=incumbent.leased,
            bound=bound,
            served_bound=int(self.bound(COUNT)),
            notes=(*notes, _TOTAL_UNPROVEN) if TOTAL in unproven else notes,
        )

    def _enter(self, new: _Entry) -> None:
        if new.scores[COUNT] != self.count:
            self._bounds |= dict.fromkeys(self.objectives[1:], ())
            self._best, self._level = None, 0.0
        self._level = max(self._level, new.scores.get(LEVEL, 0.0))
        least_level = self.floor * (1 - _FLOOR_ROUNDING)
        rivals = [each for each in (self._best, new) if each is not None and each.scores.get(LEVEL, 0) >= least_level]
        self._best = max(rivals, key=lambda entry: entry.merit)
        self._review_bounds()
        if self._best is new and self._on_better is not None:
            self._on_better(new.plan)

    def _review_bounds(self) -> None:
        """If a checked plan disproves a bound, trust none of that objective's. Then publish what is known."""
        for objective, bounds in self._bounds.items():
            if bounds and self._above(objective, min(bounds), TOLERANCE) < (reached := self.reached(objective)):
                log.warning(_DISPROVED, reached, min(bounds), objective.name)
                self._bounds[objective] = ()
                self.bounds_disproved += 1
        now = copy(self)
        now._bounds = dict(self._bounds)
        publish(self.model, now.plan)

    def _above(self, objective: Form, score: float, gap: float) -> float:
        return objective.above(self.model, score, gap, self.served) if math.isfinite(score) else score

    def _simple_bound(self, objective: Form) -> float:
        key = objective, 0 if objective is COUNT else self.count
        if key not in self._simple_bounds:
            self._simple_bounds[key] = objective.simple_bound(self.model, self.count)
        return self._simple_bounds[key]
