"""Batches in spawned workers on this machine."""

import concurrent.futures as futures
import contextlib
import logging
import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qnetfw.errors import PluginError, SpecError, counted
from qnetfw.model.arrays import Ints
from qnetfw.study import spawned
from qnetfw.study.pool import POLL_S
from qnetfw.study.records import Batch
from qnetfw.study.worker import Job

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
) | {"PYTHONFAULTHANDLER": ""}
_FILES_PER_WORKER = 8
_SPARE_FILES = 32
_WORKER_REPLACED = "A worker (stopped|was restarted) while some jobs were given"
"""loky's warning as it replaces a worker whose memory has grown, which does no harm."""


@dataclass(frozen=True)
class _Task:
    executor: Any
    runs: Ints
    preparation: futures.Future[None] | None
    """Of a new executor's worker."""


class LocalPool:
    """Single-threaded workers. Each has an executor of its own, since a death breaks a whole executor."""

    isolated = True

    def __init__(self, job: Job, workers: int | None) -> None:
        import loky

        self.slots = _within_file_limit(workers or int(loky.cpu_count()))
        self._job = pickle.dumps(job)
        self._idle: list[Any] = []
        self._busy: dict[futures.Future[Batch], _Task] = {}
        self._undo = contextlib.ExitStack()
        self._undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", _WORKER_REPLACED)

    def submit(self, runs: Ints) -> None:
        # Unlike multiprocessing's spawn, loky's does not run the user's script again in each worker.
        from loky import BrokenProcessPool, ProcessPoolExecutor

        is_new = not self._idle
        if is_new:
            start = {"initializer": spawned.initialise, "initargs": (self._job, os.getpid())}
            executor = ProcessPoolExecutor(1, env=_ONE_THREAD, **start)
        else:
            executor = self._idle.pop()
        try:
            preparation = executor.submit(spawned.prepare) if is_new else None
            self._busy[executor.submit(spawned.run, runs)] = _Task(executor, runs, preparation)
        except (BrokenProcessPool, BrokenPipeError):
            executor.shutdown(kill_workers=True)
            if is_new:
                raise PluginError("A worker process died as it started.") from None
            self.submit(runs)

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        from loky import BrokenProcessPool

        for future in futures.wait(self._busy, POLL_S, futures.FIRST_COMPLETED).done:
            task = self._busy[future]
            if task.preparation is not None and (error := task.preparation.exception()):
                raise error if isinstance(error, SpecError) else PluginError(f"A worker could not start: {error}")
            died = isinstance(future.exception(), BrokenProcessPool)
            batch = None if died else future.result()
            del self._busy[future]
            if died:
                task.executor.shutdown(kill_workers=True)
            else:
                self._idle.append(task.executor)
            yield task.runs, batch

    def close(self) -> None:
        with self._undo:
            for executor in [*self._idle, *(task.executor for task in self._busy.values())]:
                executor.shutdown(kill_workers=True)


def _within_file_limit(workers: int) -> int:
    """As many of the workers as this process can keep open files for, after raising its limit if it may."""
    if sys.platform == "win32":
        return workers
    import resource

    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    taken = int(psutil.Process().num_fds()) + _SPARE_FILES
    needed = taken + workers * _FILES_PER_WORKER
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return workers
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    fitting = max((soft - taken) // _FILES_PER_WORKER, 1)
    if fitting < workers:
        logging.getLogger("qnetfw").warning(
            f"Using {counted(fitting, 'worker')}, not {workers}: this process may open only {soft} files (ulimit -n)."
        )
    return min(fitting, workers)
