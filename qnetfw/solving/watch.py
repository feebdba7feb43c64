"""Lets a caller follow a solve: to show its progress, and to keep its best plan after Ctrl-C."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from qnetfw.engines.deadline import Deadline
from qnetfw.model.model import Model
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem


@dataclass(eq=False)
class Watch:
    """The best plan that a solver has published for a problem."""

    problem: Problem
    latest: Callable[[], Plan] | None = None
    round: int | None = None
    """The round that the search is in, and its `deadline`."""
    deadline: Deadline | None = None
    _start: float = field(default_factory=time.perf_counter)

    @property
    def plan(self) -> Plan | None:
        """Made only when it is asked for, which a quick solve never is."""
        return None if self.latest is None else self.latest()

    @property
    def seconds(self) -> float:
        """The time since the watch began."""
        return time.perf_counter() - self._start


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextlib.contextmanager
def watching(watch: Watch) -> Iterator[None]:
    """Keep the watch up to date while a solver runs in this thread."""
    token = _current.set(watch)
    try:
        yield
    finally:
        _current.reset(token)


def publish(model: Model, best_plan: Callable[[], Plan]) -> None:
    """Pass the best plan so far to whoever watches this very model. Another thread may call for it."""
    if (watch := _current.get()) is not None and watch.problem.model is model:
        watch.latest = best_plan


def publish_round(model: Model, number: int, deadline: Deadline) -> None:
    """Tell whoever watches this very model that a round begins."""
    if (watch := _current.get()) is not None and watch.problem.model is model:
        watch.round, watch.deadline = number, deadline
