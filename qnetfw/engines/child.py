"""Runs an engine in a child process, which can be stopped at any moment.

CBC and HiGHS look at the clock only between steps, and on a large model one step can take minutes.
The child sends each solution as it finds it, so a stop loses none. It is kept for the next model.
"""

import atexit
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from dataclasses import dataclass, replace
from typing import IO, Any

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.thread import TICK_S

LARGE_COLUMNS = 10_000
"""From this size on, an engine can overrun its time by seconds, and holds on to much memory."""

_GRACE_S = 0.5
"""How long a child that is asked to stop has to send its last solution."""
_SHORTEST_RUN_S = 0.01


@dataclass(frozen=True)
class _Request:
    engine: Engine
    milp: Milp
    limits: MilpLimits
    sent_at: float


@dataclass(frozen=True)
class _Interim:
    result: MilpResult


@dataclass(frozen=True)
class _Failure:
    cause: str


class _Gone:
    """The other process has ended."""


class _Child:
    def __init__(self) -> None:
        self.parent = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from qnetfw.engines.child import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # A terminal's Ctrl-C is the parent's to handle.
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_receive, args=(self._process.stdout, self._messages), daemon=True).start()

    @property
    def is_ready(self) -> bool:
        """A forked process inherits its parent's children, but cannot use them."""
        return self.parent == os.getpid() and self._process.poll() is None

    def send(self, request: _Request) -> None:
        with contextlib.suppress(BrokenPipeError):  # Its end arrives as a message.
            _send(self._process.stdin, request)

    def next_message(self, seconds: float) -> Any:
        """None if there is none within `seconds`."""
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            return None

    def last_solution(self) -> MilpResult | None:
        """Ask the engine to stop. What it then says of bounds and proofs is not to be trusted."""
        if os.name != "nt":
            self._process.send_signal(signal.SIGINT)
        message = self.next_message(_GRACE_S)
        return MilpResult(status="stopped", values=message.values) if isinstance(message, MilpResult) else None

    def end(self) -> None:
        if self.parent == os.getpid():
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()  # type: ignore[union-attr]


_idle: list[_Child] = []


@atexit.register
def _end_idle() -> None:
    for child in _idle:
        child.end()


def in_child(engine: Engine, milp: Milp, limits: MilpLimits, report: Report) -> MilpResult:
    """The engine's result; or its last report, if it overruns or dies. `engine` is a module-level function."""
    deadline = Deadline(limits.time_limit_s + _GRACE_S)
    child, latest = _ready_child(), MilpResult(status="stopped")
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(child.end)
        try:
            child.send(_Request(engine, milp, limits, time.time()))
            while deadline.left:
                match child.next_message(min(TICK_S, deadline.left)):
                    case MilpResult() as result:
                        if len(milp.cost) < LARGE_COLUMNS:
                            cleanup.pop_all()
                            _idle.append(child)
                        return result
                    case _Failure(cause):
                        raise RuntimeError(f"the MILP engine failed: {cause}")
                    case _Gone():
                        raise EngineDied(latest)
                    case _Interim(interim):
                        report(latest := interim)
        except KeyboardInterrupt:
            report(child.last_solution() or latest)
            raise
        return latest


class EngineDied(Exception):
    """The child crashed or was killed, as when memory runs out. `latest` is its last report."""

    def __init__(self, latest: MilpResult) -> None:
        super().__init__("the MILP engine's process ended unexpectedly")
        self.latest = latest


def _ready_child() -> _Child:
    with contextlib.suppress(IndexError):
        while not (child := _idle.pop()).is_ready:
            child.end()
        return child
    return _Child()


def _send(stream: IO[bytes] | None, message: object) -> None:
    assert stream is not None
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _receive(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(_Gone())


def serve() -> None:
    """The child's side: answer requests until the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # While CBC solves, it takes the signal as a request to stop.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # CBC prints from C whatever it is told.
    requests: queue.SimpleQueue[_Request] = queue.SimpleQueue()

    def listen() -> None:
        try:
            _receive(sys.stdin.buffer, requests)
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while isinstance(request := requests.get(), _Request):
        left = request.limits.time_limit_s - (time.time() - request.sent_at)
        limits = replace(request.limits, time_limit_s=max(left, _SHORTEST_RUN_S))
        try:
            _send(replies, request.engine(request.milp, limits, lambda result: _send(replies, _Interim(result))))
        except Exception as error:
            _send(replies, _Failure(traceback.format_exception_only(error)[-1].strip()))
