"""Holds signals back while C code calls Python. An exception from a handler there would crash the process."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def held_signals() -> Iterator[list[int]]:
    """Yield the signals that have arrived, and pass them to their handlers at the end. For the main thread only."""
    arrived: list[int] = []
    with ExitStack() as restore:
        for number in signal.valid_signals():
            if callable(handler := signal.getsignal(number)):
                restore.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: arrived.append(number))
        yield arrived
    for each in arrived:
        signal.raise_signal(each)
