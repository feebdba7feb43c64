"""Runs a schedule: for each aim in turn, the steps that apply, while time is left and a gap is open."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine
from qnetfw.model.forms import COUNT, TOTAL, Form
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving import tuning
from qnetfw.solving.ledger import Ledger

if TYPE_CHECKING:
    from qnetfw.solving.relaxations.rounding import Root
    from qnetfw.solving.station_steps import StationSearch

_log = logging.getLogger("qnetfw.solving")


@dataclass(frozen=True)
class Step:
    """A method, and when it `applies`.

    It gets its `share` of the time that is left for the aim. An `urgent` step runs even if there is none, and
    one that `repeats` runs again in later rounds, with more effort.
    """

    run: Callable[["Search", Deadline], object]
    share: float
    applies: Callable[["Search"], object]
    urgent: bool = False
    repeats: bool = False


@dataclass(frozen=True)
class Method:
    """How a solver works. One that has its `engine_first` tries the MILP on a small problem before all else.

    A part whose stations have been chosen is solved by a method that no longer `chooses_stations`.
    """

    schedule: Callable[[Problem, Form], Sequence[Step]]
    engine: Engine
    engine_first: bool = False
    chooses_stations: bool = True

    def settled(
        self, problem: Problem, aims: Sequence[Form], gap: float, deadline: Deadline, start: Draft | None = None
    ) -> Ledger:
        """What this method finds out about some of a problem's aims."""
        ledger = Ledger(problem, gap)
        ledger.offer(start)
        self.settle(ledger, aims, deadline)
        return ledger

    def settle(self, ledger: Ledger, aims: Sequence[Form], deadline: Deadline) -> None:
        """Settle the aims in turn. Time that the later ones leave goes back to the earlier."""
        searches: dict[Form, Search] = {}
        for _ in range(tuning.PASSES if len(aims) > 1 else 1):
            for aim in aims:
                end = deadline if aim is aims[-1] else deadline.part(tuning.AIM_TIME)
                if aim in searches:
                    searches[aim].run(end)
                while aim not in searches or searches[aim].is_outdated:
                    searches[aim] = Search(self, ledger, aim, ledger.count, ledger.floor)
                    searches[aim].run(end)


@dataclass(eq=False)
class Search:
    """The work on one aim, with what its steps leave for one another."""

    method: Method
    ledger: Ledger
    aim: Form
    count: int
    floor: float
    """What the earlier aims had reached when this search began."""
    round: int = 0
    fullest: Draft | None = None
    """The draft that serves the most demands, although it may be no plan."""
    root: "Root | None" = None
    stations: "StationSearch | None" = None
    exhausted: bool = False
    """Whether the MILP has been solved to its end, so that more search can find nothing."""

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    @property
    def engine(self) -> Engine:
        return self.method.engine

    @property
    def effort(self) -> int:
        """How many times more patient than at first a step should be."""
        return 1 << self.round

    @property
    def is_outdated(self) -> bool:
        """Whether a plan has since done better on an earlier aim, so that what the steps have left no longer holds."""
        if self.aim is COUNT:
            return False
        return self.ledger.count != self.count or (self.aim is TOTAL and self.ledger.floor != self.floor)

    @property
    def _is_over(self) -> bool:
        return self.is_outdated or self.ledger.settled(self.aim)

    def run(self, deadline: Deadline) -> None:
        """The first round has every step. Under a time limit, further rounds use up the time."""
        last_start = deadline.part(tuning.LAST_ROUND_WITHIN)
        while not self._is_over:
            if self.round == 0:
                self._first_round(deadline)
            elif 0 < last_start.left < math.inf and self.round < tuning.ROUNDS and not self.exhausted:
                self._later_round(deadline)
            else:
                return
            self.round += 1

    def _first_round(self, deadline: Deadline) -> None:
        for step in self.method.schedule(self.problem, self.aim):
            if step.applies(self) and (step.urgent or deadline.left):
                self._take(step, deadline.part(step.share))
                if self._is_over:
                    return

    def _later_round(self, deadline: Deadline) -> None:
        """The steps that repeat divide all the time that is left, by their shares."""
        steps = [step for step in self.method.schedule(self.problem, self.aim) if step.repeats and step.applies(self)]
        shares = [step.share for step in steps]
        for number, step in enumerate(steps):
            if deadline.left and not self._is_over:
                self._take(step, deadline.part(shares[number] / sum(shares[number:])))

    def _take(self, step: Step, deadline: Deadline) -> None:
        start = time.perf_counter()
        step.run(self, deadline)
        if _log.isEnabledFor(logging.DEBUG):
            ledger, aim = self.ledger, self.aim
            figures = len(self.problem.routes), time.perf_counter() - start, ledger.reached(aim), ledger.bound(aim)
            _log.debug("%s, %s on %d routes: %.2f s, best %.9g, bound %.9g", aim.name, step.run.__name__, *figures)

    def solve(self, problem: Problem, aims: Sequence[Form], deadline: Deadline, start: Draft | None = None) -> Ledger:
        """What the same method finds out about another problem, such as a part of this one."""
        return self.method.settled(problem, aims, self.ledger.gap, deadline, start)

    def for_served_demands(self) -> Ledger:
        """The ledger for a search among the plans that serve the very demands that the best one does."""
        return self.ledger.narrowed() if self.ledger.demands_compete else self.ledger

    def keep_fullest(self, draft: Draft) -> None:
        """Keep a draft if it serves more demands than any before."""
        if self.fullest is None or draft.count > self.fullest.count:
            self.fullest = draft
