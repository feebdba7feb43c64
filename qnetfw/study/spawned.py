"""The inside of a local worker process.

It imports little at the top: the parent waits while a new worker loads this module, and only then starts the next.
"""

import os
import pickle
import signal
import threading
import time
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qnetfw.model.arrays import Ints
    from qnetfw.study.records import Batch
    from qnetfw.study.worker import Runner

_PARENT_CHECK_S = 0.5
_pickled_jobs: list[bytes] = []


def initialise(pickled_job: bytes, parent: int) -> None:
    """Runs in every new process, also in one that loky starts in place of a worker that has grown."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    os.dup2(2, 1)
    _pickled_jobs.append(pickled_job)


def _exit_with(parent: int) -> None:
    """End this process soon after its parent ends, even if that was killed."""
    import psutil

    # On Windows, a process keeps the id of a parent that has gone.
    while psutil.pid_exists(parent) if os.name == "nt" else os.getppid() == parent:
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)


@cache
def _runner() -> "Runner":
    from qnetfw.engines.highs import use_one_thread
    from qnetfw.study.worker import load

    use_one_thread()
    return load(pickle.loads(_pickled_jobs.pop()))


def prepare() -> None:
    """Load the job. This is a task, since an initializer's error does not reach the parent."""
    _runner()


def run(runs: "Ints") -> "Batch":
    """One batch."""
    return _runner().run(runs)
