"""What a search knows: its best checked plan, and a bound on each aim.

Methods only offer drafts and bounds. Here alone a draft is checked and ranked, and a plan is called optimal.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnetfw.checks.plans import allowed_gap, constraint_faults
from qnetfw.model.arrays import Bools
from qnetfw.model.conditions import Failure
from qnetfw.model.forms import COUNT, LEVEL, TOTAL, Form
from qnetfw.model.plan import TOLERANCE, Draft, Plan
from qnetfw.model.problem import Problem
from qnetfw.solving.idle_links import without_idle_links
from qnetfw.solving.watch import publish

FINE_GAP = 1e-6
"""Up to this gap, max-min finds its level so precisely that the floor seldom depends on the solver."""

_COARSEST_GRID = 2.5e-4
"""The largest relative step between two floors."""
_FLOOR_ROUNDING = 4e-9
"""An LP that is held to a floor may miss it by this share."""
_AIM_WITHIN = 0.999
"""Methods aim a little inside the gap, so that rounding cannot undo their proof."""
_LEVEL_WITHIN, _FINE_LEVEL_WITHIN = 0.9, 0.02
_TOTAL_UNPROVEN = "It is not proven that no plan with this lowest rate has a higher total."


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
    """A checked draft. Of two that serve as many demands, and reach max-min's floor, the higher `merit` wins."""

    draft: Draft
    scores: dict[Form, float]
    merit: tuple[float, ...]


class Ledger:
    """Bounds on the aims after the count hold for the plans that serve as many demands as the best."""

    def __init__(self, problem: Problem, gap: float) -> None:
        self.problem = problem
        self.gap = allowed_gap(problem, gap)
        self._parent: Ledger | None = None
        self._best: _Entry | None = None
        self._level = 0.0
        self._bounds: dict[Form, tuple[float, ...]] = dict.fromkeys(problem.aims, ())
        self._ceilings: dict[tuple[Form, int], float] = {}
        self._notes: list[str] = []
        self._failures: dict[str, Failure] = {}

    @property
    def best(self) -> Draft | None:
        """The best plan so far."""
        return None if self._best is None else self._best.draft

    @property
    def served(self) -> Bools:
        """The demands that the best plan serves or, without a plan, all that could be served alone."""
        return self.problem.servable if self._best is None else self._best.draft.served

    @property
    def count(self) -> int:
        """The number of demands that the later aims take as given."""
        return self.problem.routes.demand_count if self._best is None else int(self._best.scores[COUNT])

    @property
    def demands_compete(self) -> bool:
        """Whether the best plan leaves out a demand that could be served alone."""
        return self.count < self._ceiling(COUNT)

    @property
    def floor(self) -> float:
        """The level that max-min's total must leave to every served demand."""
        return level_floor(self._level, self.gap)

    @property
    def infeasible(self) -> bool:
        """Whether it is proven that there is no plan."""
        if self._best is not None:
            return False
        too_few = not self.problem.drop_users and self.bound(COUNT) < self.problem.routes.demand_count
        return too_few or any(-math.inf in bounds for bounds in self._bounds.values())

    def remark(self, note: str) -> None:
        """Add a note to the answer."""
        self._notes.append(note)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The conditions in which some proposed plan failed."""
        return tuple(self._failures.values())

    def record_failure(self, failure: Failure) -> bool:
        """Join a condition's demands to those that have failed in it before. Returns whether any is new."""
        name = failure.condition.name
        known = self._failures[name].demands if name in self._failures else failure.demands[:0]
        self._failures[name] = Failure(failure.condition, np.union1d(known, failure.demands))
        return len(self._failures[name].demands) > len(known)

    def narrowed(self) -> "Ledger":
        """A ledger for a search among some of the plans. Its plans come here too, but not its bounds."""
        narrow = self._copy()
        narrow._parent = self
        return narrow

    def _copy(self) -> "Ledger":
        twin = object.__new__(Ledger)
        vars(twin).update(vars(self), _bounds=dict(self._bounds))
        return twin

    def offer(self, draft: Draft | None) -> bool:
        """Keep a draft if it passes the plan check and beats the best. Returns whether it passed."""
        if draft is None or (draft := self.leanest(draft)) is None:
            return False
        problem = self.problem
        values = problem.user_values(draft.rate)
        scores = {aim: aim.score(problem, draft, values) for aim in problem.aims}
        self._enter(_Entry(draft, scores, problem.criterion.merit(problem, draft, values)))
        return True

    def leanest(self, draft: Draft) -> Draft | None:
        """The draft without the links that it has for nothing, if that passes the check."""
        problem, working = self.problem, self.problem.routes.using(draft.rate, draft.served)
        if not constraint_faults(problem, working):
            return working
        idle_links_may_help = problem.has_conditions or not problem.allowances.only_limits
        if not idle_links_may_help or constraint_faults(problem, draft):
            return None
        return without_idle_links(problem, draft)

    def limit(self, aim: Form, bound: float) -> None:
        """Record a proven upper bound on an aim's score. It is −∞ if there is no plan."""
        if bound < math.inf:
            rounded = aim.rounded(self.problem, bound) if bound > -math.inf else bound
            self._bounds[aim] = (*self._bounds[aim], rounded)
            self._publish()

    def preview(self, draft: Draft | None, aim: Form, bound: float) -> None:
        """Publish an engine's interim find. It is not kept, so that the search does not depend on timing."""
        if self._parent is not None:
            self._parent.preview(draft, aim, math.inf)
            return
        trial = self._copy()
        trial.limit(aim, bound)
        trial.offer(draft)

    def reached(self, aim: Form) -> float:
        """The best score of a checked plan."""
        if self._best is None:
            return -math.inf
        return self._level if aim is LEVEL else self._best.scores[aim]

    def bound(self, aim: Form) -> float:
        """The lowest bound that no checked plan has disproved."""
        reached, lowest = self.reached(aim), math.inf
        for bound in self._bounds[aim]:
            if bound < lowest and (bound >= reached or self._above(aim, bound, TOLERANCE) >= reached):
                lowest = bound
        if lowest > self.cutoff(aim):
            lowest = min(lowest, self._ceiling(aim))
        return max(lowest, reached)

    def open_gap(self, aim: Form) -> float:
        """How far the bound lies above the best score, relatively."""
        return aim.gap(self.problem, self.reached(aim), self.bound(aim), self.served)

    def target_gap(self, aim: Form) -> float:
        """The gap that a method should close. Max-min's level leaves room for its floor."""
        if aim is not LEVEL:
            return self.gap * _AIM_WITHIN
        if self.gap <= FINE_GAP:
            return self.gap * _FINE_LEVEL_WITHIN
        return (self.gap - 2 * _grid_step(self.gap)) * _LEVEL_WITHIN

    def cutoff(self, aim: Form) -> float:
        """Plans that cannot score more than this need not be searched."""
        return self._above(aim, self.reached(aim), self.target_gap(aim))

    def settled(self, aim: Form) -> bool:
        """Whether nothing is left to search for."""
        return self.infeasible if self._best is None else self.bound(aim) <= self.cutoff(aim)

    def proven(self, aim: Form) -> bool:
        """Whether the best plan is within the gap of this aim's bound."""
        if (best := self._best) is None:
            return False
        if aim is COUNT:
            return self.bound(aim) == best.scores[aim]
        return aim.gap(self.problem, best.scores[aim], self.bound(aim), best.draft.served) <= self.gap

    def plan(self) -> Plan:
        """The answer so far."""
        if self.infeasible:
            return Plan(status="infeasible")
        objective = self.problem.criterion
        bound = objective.sign * self.bound(objective) + 0.0  # No negative zero.
        notes = tuple(dict.fromkeys(self._notes))
        if (best := self.best) is None:
            count_is_known = not self.problem.drop_users
            return Plan(status="no-plan", bound=bound if count_is_known else math.nan, notes=notes)
        unproven = [aim for aim in self.problem.aims if not self.proven(aim)]
        return Plan(
            status="feasible" if unproven else "optimal",
            generation_rate=best.rate,
            associated=best.associated,
            served=best.served,
            bound=bound,
            served_bound=int(self.bound(COUNT)),
            notes=(*notes, _TOTAL_UNPROVEN) if TOTAL in unproven else notes,
        )

    def _enter(self, new: _Entry) -> None:
        if self._parent is not None:
            self._parent._enter(new)
        if self._best is not None and new.scores[COUNT] < self.count:
            return
        if new.scores[COUNT] != self.count:
            self._bounds |= dict.fromkeys(self.problem.aims[1:], ())
            self._best, self._level = None, 0.0
        self._level = max(self._level, new.scores.get(LEVEL, 0.0))
        least_level = self.floor * (1 - _FLOOR_ROUNDING)
        rivals = [each for each in (self._best, new) if each is not None and each.scores.get(LEVEL, 0) >= least_level]
        self._best = max(rivals, key=lambda entry: entry.merit)
        self._publish()

    def _above(self, aim: Form, score: float, gap: float) -> float:
        return aim.above(self.problem, score, gap, self.served) if math.isfinite(score) else score

    def _ceiling(self, aim: Form) -> float:
        key = aim, 0 if aim is COUNT else self.count
        if key not in self._ceilings:
            self._ceilings[key] = aim.ceiling(self.problem, self.count)
        return self._ceilings[key]

    def _publish(self) -> None:
        if self._parent is None:
            publish(self.problem, self._copy().plan)
