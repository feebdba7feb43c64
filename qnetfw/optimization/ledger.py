"""What a search knows: its best checked plan, and a bound on each aim.

Methods only offer drafts and bounds. Here alone a draft is checked and ranked, and a plan is called optimal.
"""

import copy
import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from qnetfw.checks.plans import allowed_gap, constraint_faults
from qnetfw.checks.survival import Failure
from qnetfw.engines.deadline import Deadline
from qnetfw.model.plan import TOLERANCE, Plan
from qnetfw.model.problem import Problem
from qnetfw.optimization.ceilings import objective_ceiling, total_ceiling
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.idle_links import without_idle_links
from qnetfw.optimization.watch import publish

FINE_GAP = 1e-6
"""Up to this gap, max-min finds its level so precisely that the floor seldom depends on the solver."""

_COARSEST_GRID = 2.5e-4
"""The largest relative step between two floors."""
_FLOOR_ROUNDING = 4e-9
"""An LP that is held to a floor may miss it by this share."""
_AIM_WITHIN = 0.999
"""Methods aim a little inside the gap, so that rounding cannot undo their proof."""
_LEVEL_WITHIN = 0.9
_TIME_SHARE = 0.7
"""An aim may use this share of the time left, if another follows."""
_TOTAL_UNPROVEN = "It is not proven that no plan with this lowest rate has a higher total."


class Aim(Enum):
    """What is maximised, in turn: the users served, the objective and, under max-min, the total.

    A cost has a minus sign here.
    """

    COUNT = auto()
    OBJECTIVE = auto()
    TOTAL = auto()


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
    """A checked draft. Of two that serve as many users, and reach max-min's floor, the higher `merit` wins."""

    draft: Draft
    count: int
    objective: float
    total: float
    merit: tuple[float, ...]


class Ledger:
    """Bounds on the objective and the total hold for the plans that serve as many users as the best."""

    def __init__(self, problem: Problem, gap: float) -> None:
        self.problem = problem
        self.gap = allowed_gap(problem, gap)
        self._parent: Ledger | None = None
        self._best: _Entry | None = None
        self._level = 0.0
        self._bounds: dict[Aim, tuple[float, ...]] = dict.fromkeys(Aim, ())
        self._ceilings: dict[tuple[Aim, int], float] = {}
        self._notes: list[str] = []
        self._sign = -1.0 if problem.form == "cost" else 1.0
        self._failures: dict[int, Failure] = {}

    @property
    def best(self) -> Draft | None:
        """The best plan so far."""
        return None if self._best is None else self._best.draft

    @property
    def count(self) -> int:
        """The number of users that the later aims take as given."""
        return self.problem.network.user_count if self._best is None else self._best.count

    @property
    def floor(self) -> float:
        """The value that max-min's total must leave to every served user."""
        return level_floor(self._level, self.gap)

    @property
    def aims(self) -> tuple[Aim, ...]:
        """The problem's aims, in order."""
        return tuple(Aim) if self.problem.form == "max-min" else (Aim.COUNT, Aim.OBJECTIVE)

    @property
    def infeasible(self) -> bool:
        """Whether it is proven that there is no plan."""
        if self._best is not None:
            return False
        too_few = not self.problem.drop_users and self.bound(Aim.COUNT) < self.problem.network.user_count
        return too_few or any(-math.inf in bounds for bounds in self._bounds.values())

    def time_for(self, aim: Aim, deadline: Deadline) -> Deadline:
        """The part of the time left that an aim may use."""
        return deadline if aim is self.aims[-1] else deadline.part(_TIME_SHARE)

    def remark(self, note: str) -> None:
        """Add a note to the answer."""
        self._notes.append(note)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The outages that some proposed plan did not survive."""
        return tuple(self._failures.values())

    def record_failure(self, failure: Failure) -> bool:
        """Join an outage's users to those who have failed in it before. Returns whether any is new."""
        known = self._failures.get(failure.outage, Failure(failure.outage, failure.users[:0])).users
        self._failures[failure.outage] = Failure(failure.outage, np.union1d(known, failure.users))
        return len(self._failures[failure.outage].users) > len(known)

    def narrowed(self) -> "Ledger":
        """A ledger for a search among some of the plans. Its plans come here too, but not its bounds."""
        narrow = self._copy()
        narrow._parent = self
        return narrow

    def _copy(self) -> "Ledger":
        twin = copy.copy(self)
        twin._bounds = dict(self._bounds)
        return twin

    def offer(self, draft: Draft | None) -> bool:
        """Keep a draft if it passes the plan check and beats the best. Returns whether it passed."""
        if draft is None:
            return False
        if self.problem.is_design:
            draft = self._leanest(draft)
        elif not self._passes(draft):
            draft = None
        if draft is not None:
            self._enter(self._entry(draft))
        return draft is not None

    def _passes(self, draft: Draft) -> bool:
        return not constraint_faults(self.problem, draft.rate, draft.association.links, draft.served)

    def _leanest(self, draft: Draft) -> Draft | None:
        """The draft without the links that it has for nothing, if that passes the check."""
        if self._passes(working := Draft.of_rates(draft.rate, draft.served)):
            return working
        return without_idle_links(self.problem, draft, self._passes) if self._passes(draft) else None

    def limit(self, aim: Aim, bound: float) -> None:
        """Record a proven upper bound on an aim. It is −∞ if there is no plan."""
        if bound < math.inf:
            self._bounds[aim] = (*self._bounds[aim], bound)
            self._publish()

    def preview(self, draft: Draft | None, aim: Aim, bound: float) -> None:
        """Publish an engine's interim find. It is not kept, so that the search does not depend on timing."""
        if self._parent is not None:
            self._parent.preview(draft, aim, math.inf)
            return
        trial = self._copy()
        trial.limit(aim, bound)
        trial.offer(draft)

    def reached(self, aim: Aim) -> float:
        """The best that a checked plan has done."""
        if self._best is None:
            return -math.inf
        if aim is Aim.COUNT:
            return self._best.count
        if aim is Aim.TOTAL:
            return self._best.total
        return self._level if self.problem.form == "max-min" else self._sign * self._best.objective

    def bound(self, aim: Aim) -> float:
        """The lowest bound that no checked plan has disproved."""
        reached = self.reached(aim)
        standing = [bound for bound in self._bounds[aim] if self._above(aim, bound, TOLERANCE) >= reached]
        lowest = min(standing, default=math.inf)
        if lowest > self.cutoff(aim):
            lowest = min(lowest, self._ceiling(aim))
        return max(lowest, reached)

    def target_gap(self, aim: Aim) -> float:
        """The gap that a method should close. Max-min's level leaves room for its floor."""
        if aim is Aim.COUNT:
            return 0.0
        if aim is Aim.OBJECTIVE and self.problem.form == "max-min":
            return self.gap / 50 if self.gap <= FINE_GAP else (self.gap - 2 * _grid_step(self.gap)) * _LEVEL_WITHIN
        return self.gap * _AIM_WITHIN

    def cutoff(self, aim: Aim) -> float:
        """Plans that cannot do better than this need not be searched."""
        return self._above(aim, self.reached(aim), self.target_gap(aim))

    def settled(self, aim: Aim) -> bool:
        """Whether nothing is left to search for."""
        return self.infeasible or self.bound(aim) <= self.cutoff(aim)

    def proven(self, aim: Aim) -> bool:
        """Whether the best plan is within the gap of this aim's bound."""
        if (best := self._best) is None:
            return False
        if aim is Aim.OBJECTIVE:
            return self.problem.gap(best.objective, self._sign * self.bound(aim), best.draft.served) <= self.gap
        return self.bound(aim) <= self._above(aim, self.reached(aim), self.gap)

    def plan(self) -> Plan:
        """The answer so far."""
        if self.infeasible:
            return Plan(status="infeasible")
        bound = self._sign * self.bound(Aim.OBJECTIVE) + 0.0  # No negative zero.
        if (best := self.best) is None:
            return Plan(status="no-plan", bound=bound, notes=tuple(self._notes))
        unproven = [aim for aim in self.aims if not self.proven(aim)]
        return Plan(
            status="feasible" if unproven else "optimal",
            generation_rate=best.rate,
            associated=best.association.links,
            served=best.served,
            bound=bound,
            served_bound=int(self.bound(Aim.COUNT)),
            notes=(*self._notes, _TOTAL_UNPROVEN) if Aim.TOTAL in unproven else tuple(self._notes),
        )

    def _entry(self, draft: Draft) -> _Entry:
        problem = self.problem
        values = problem.user_values(draft.rate)
        total = float(values.sum())
        merit: tuple[float, ...] = (total,)
        if problem.form == "cost":
            cost = problem.cost(draft.association.links)
            return _Entry(draft, draft.count, cost, total, (-cost, total))
        if problem.form == "log-sum":
            # Plans at −∞ still differ: by how many users get nothing of worth, and by how the others fare.
            counted = values[draft.served & (problem.value_reach > 0)]
            merit = -int(np.count_nonzero(counted == 0)), float(np.log(counted[counted > 0]).sum())
        return _Entry(draft, draft.count, problem.objective_of(values, draft.served), total, merit)

    def _enter(self, new: _Entry) -> None:
        if self._parent is not None:
            self._parent._enter(new)
        if self._best is not None and new.count < self._best.count:
            return
        if new.count != self.count:
            self._bounds |= {Aim.OBJECTIVE: (), Aim.TOTAL: ()}
            self._best, self._level = None, 0.0
        if self.problem.form == "max-min":
            self._level = max(self._level, new.objective)
        rivals = [entry for entry in (self._best, new) if entry is not None and self._reaches_floor(entry)]
        self._best = max(rivals, key=lambda entry: entry.merit)
        self._publish()

    def _reaches_floor(self, entry: _Entry) -> bool:
        return self.problem.form != "max-min" or entry.objective >= self.floor * (1 - _FLOOR_ROUNDING)

    def _above(self, aim: Aim, value: float, gap: float) -> float:
        """The value that lies a relative gap above another."""
        if aim is Aim.COUNT or not math.isfinite(value):
            return value
        if aim is Aim.OBJECTIVE and self.problem.form == "log-sum":
            served = self.problem.servable if self._best is None else self._best.draft.served
            return value + self.problem.log_terms(served) * math.log1p(gap)
        return value + abs(value) * gap

    def _ceiling(self, aim: Aim) -> float:
        if aim is Aim.COUNT:
            return int(self.problem.servable.sum())
        if (aim, self.count) not in self._ceilings:
            ceiling = objective_ceiling if aim is Aim.OBJECTIVE else total_ceiling
            self._ceilings[aim, self.count] = ceiling(self.problem, self.count)
        return self._ceilings[aim, self.count]

    def _publish(self) -> None:
        if self._parent is None:
            publish(self.problem, self._copy().plan)
