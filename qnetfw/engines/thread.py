"""Runs an engine beside the main thread. Python heeds Ctrl-C only between its own steps, never inside C code."""

import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report

T = TypeVar("T")

TICK_S = 0.25
"""How often a waiting caller looks at what the engine has found."""


def heeds_ctrl_c() -> bool:
    """Whether Ctrl-C would raise `KeyboardInterrupt` in the calling thread. In a study's worker it does not."""
    return threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))


def interruptibly(work: Callable[[], T], tick: Callable[[], None] = lambda: None) -> T:
    """The result of `work`, with a call of `tick` now and then. After Ctrl-C, the work is left behind."""
    if not heeds_ctrl_c():
        return work()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    # Not an executor's thread, for which Python would wait as it exits.
    threading.Thread(target=run, daemon=True).start()
    while not wait([future], TICK_S).done:
        tick()
    return future.result()


def in_thread(engine: Engine, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    """The engine's result. Its reports are passed on in their order, in the calling thread."""
    reports: queue.SimpleQueue[MilpResult] = queue.SimpleQueue()

    def pass_on() -> None:
        for _ in range(reports.qsize()):
            report(reports.get())

    result = interruptibly(lambda: engine(milp, limits, reports.put), pass_on)
    pass_on()
    return result
