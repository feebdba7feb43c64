"""Keeps output that comes from C libraries and plugins off stdout."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


def _flush() -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        (ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)).fflush(None)


@contextlib.contextmanager
def stdout_to(descriptor: int) -> Iterator[None]:
    """Send all that this process and its children write to stdout to another file descriptor."""
    _flush()
    saved = os.dup(1)
    try:
        os.dup2(descriptor, 1)
        yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)
