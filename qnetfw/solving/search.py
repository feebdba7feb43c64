"""Runs a schedule in rounds of counted effort. The clock has no say in it, but to cut the sequence short."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, TypeVarTuple, cast

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine
from qnetfw.model.forms import COUNT, TOTAL, Form
from qnetfw.model.model import Model
from qnetfw.model.plan import Ending
from qnetfw.solving.ledger import Ledger, log
from qnetfw.solving.watch import publish_round

Inputs = TypeVarTuple("Inputs")
T = TypeVar("T")

SMALL_ROUTES = 1500
"""Up to here an LP can hold every column, and the whole MILP is often as quick as any preparation."""

_MOST_ROUNDS = 40
"""No machine gets through the work of so many, unless no step has anything to do."""
_WORTHWHILE_RISE, _WORTHWHILE_NARROWING = 2e-3, 0.25
"""A round gains if it raises a score by the first share for each unit of its effort, or narrows a gap by the second."""


@dataclass(frozen=True)
class Method:
    """How a solver works: the `schedule` of one objective's turn in a round, and the `engine` for its proofs."""

    schedule: Callable[["Search"], None]
    engine: Engine
    engine_first: bool = False
    """Whether it tries the whole MILP on every small model before all else."""
    chooses_stations: bool = True
    """False for a part whose stations have been chosen."""


@dataclass(frozen=True)
class Stopping:
    """When a search without a proof ends: after so many `rounds`, or so many in a row that fail to improve its plan."""

    deadline: Deadline
    rounds: float = math.inf
    patience: float = math.inf
    earlier_rounds: int = 0
    """So many have led to the start. They cannot be expected to gain again, so they take no patience."""


@dataclass(frozen=True, eq=False)
class Search:
    """One objective's turn in one round. Steps take it as their first argument."""

    method: Method
    ledger: Ledger
    objective: Form
    deadline: Deadline
    round: int
    _kept: dict[object, Any] = field(default_factory=dict)
    """What steps have worked out in earlier rounds."""

    @property
    def model(self) -> Model:
        return self.ledger.model

    @property
    def effort(self) -> int:
        """How many times the first round's work a step may do."""
        return 1 << (self.round - 1)

    @cached_property
    def random(self) -> np.random.Generator:
        """The turn's own chance, which is the same in every solve."""
        return np.random.default_rng([self.round, self.ledger.objectives.index(self.objective)])

    @property
    def is_small(self) -> bool:
        return len(self.model.eligible) <= SMALL_ROUTES

    def take(self, step: Callable[["Search", *Inputs], T], *inputs: *Inputs) -> T | None:
        """Run a step, unless the objective is settled."""
        return None if self.ledger.settled(self.objective) else self.run(step, *inputs)

    def once(self, step: Callable[["Search", *Inputs], T], *inputs: *Inputs) -> T | None:
        """`take` a step that more effort would not improve. Its result is kept until an earlier objective gains."""
        ledger = self.ledger
        given = None if self.objective is COUNT else (ledger.count, ledger.floor if self.objective is TOTAL else 0)
        return None if ledger.settled(self.objective) else self.whenever(given, step, *inputs)

    def whenever(self, given: object, step: Callable[["Search", *Inputs], T], *inputs: *Inputs) -> T:
        """Run a step if what it is `given` has changed since its last run. If not, return that run's result."""
        if (key := (step, self.objective)) not in self._kept or self._kept[key][0] != given:
            self._kept[key] = given, self.run(step, *inputs)
        return cast(T, self._kept[key][1])

    def keep(self, make: Callable[[Model], T]) -> T:
        """A record that steps build up over the whole search, for all objectives."""
        if make not in self._kept:
            self._kept[make] = make(self.model)
        return cast(T, self._kept[make])

    def run(self, step: Callable[["Search", *Inputs], T], *inputs: *Inputs) -> T:
        """Run a step, and log what it has come to."""
        start, ledger, objective = time.perf_counter(), self.ledger, self.objective
        result = step(self, *inputs)
        if log.isEnabledFor(logging.DEBUG):
            names = self.round, objective.name, step.__name__, len(self.model.routes)
            figures = time.perf_counter() - start, ledger.reached(objective), ledger.bound(objective)
            log.debug("Round %d, %s, %s on %d routes: %.2f s, best %.9g, bound %.9g", *names, *figures)
        return result

    def solve(self, ledger: Ledger, objectives: Sequence[Form], method: Method | None = None) -> None:
        """Give the objectives of another model, such as a part, one turn each with the last round's effort."""
        method, number = method or self.method, max(self.round - 1, 2)
        for objective in objectives:
            method.schedule(Search(method, ledger, objective, self.deadline, number))


class Rounds:
    """Each round gives every objective a turn, with twice the effort of the last."""

    def __init__(self, method: Method, ledger: Ledger, objectives: Sequence[Form]) -> None:
        self._method, self._ledger, self._objectives = method, ledger, objectives
        self._kept: dict[object, Any] = {}
        self.completed = 0

    def turn(self, objective: Form, deadline: Deadline) -> Search:
        """An objective's turn in the round that is under way."""
        return Search(self._method, self._ledger, objective, deadline, self.completed + 1, self._kept)

    def run(self, stopping: Stopping) -> Ending:
        """Search until there is a reason to end, and return it. At the deadline it raises `OutOfTime`."""
        ledger, idle_rounds = self._ledger, 0
        while True:
            publish_round(ledger.model, self.completed + 1, stopping.deadline)
            judged = self._objectives if ledger.incumbent and self.completed else ()  # Without a plan, go on.
            before = {each: (ledger.reached(each), ledger.open_gap(each)) for each in judged}
            for objective in self._objectives:
                self._method.schedule(self.turn(objective, stopping.deadline))
            self.completed += 1
            if all(map(ledger.settled, self._objectives)):
                return "proof"
            is_new = self.completed > stopping.earlier_rounds
            idle_rounds = idle_rounds + 1 if is_new and before and not self._has_gained(before) else 0
            if self.completed >= min(stopping.rounds, _MOST_ROUNDS):
                return "rounds"
            if idle_rounds >= stopping.patience:
                return "patience"
            stopping.deadline.check()

    def _has_gained(self, before: dict[Form, tuple[float, float]]) -> bool:
        """Whether some objective's score has risen, or its gap has narrowed, by more than next to nothing."""
        ledger, least_rise = self._ledger, _WORTHWHILE_RISE * 2 ** (self.completed - 1)
        for objective, (old_score, old_gap) in before.items():
            score, gap = ledger.reached(objective), ledger.open_gap(objective)
            has_risen = score > old_score and objective.gap(ledger.model, old_score, score, ledger.served) >= least_rise
            if has_risen or (gap < old_gap * (1 - _WORTHWHILE_NARROWING) and not ledger.settled(objective)):
                return True
        return False
