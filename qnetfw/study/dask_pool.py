"""Batches on a Dask cluster."""

import asyncio
import concurrent.futures as futures
import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

from qnetfw.errors import ClusterLost, SpecError
from qnetfw.model.arrays import Ints
from qnetfw.study import worker
from qnetfw.study.pool import POLL_S
from qnetfw.study.records import Batch

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60
_CLIENT_LOGGERS = ("distributed", "distributed.client", "tornado.application")
"""They tell of a lost scheduler in tracebacks."""
_SOURCE = "The cluster"


class DaskPool:
    """The workers of a running Dask scheduler."""

    isolated = False

    def __init__(self, job: worker.Job, address: str) -> None:
        self._place = f"--scheduler {address}"
        self._busy: dict[Any, Ints] = {}
        self._client = self._connect(address)
        with contextlib.ExitStack() as undo:
            undo.enter_context(_quiet_loggers())
            undo.callback(self._disconnect)
            with self._noticing_loss():
                if not self._await_workers():
                    raise SpecError(self._without_workers(), _SOURCE)
                self._check_workers(job)
                # As a task's argument, not scattered data, the job outlives the workers that hold it.
                self._job = self._client.submit(_identity, job, key=f"qnetfw-job-{job.name}")
            self._undo = undo.pop_all()

    def submit(self, runs: Ints) -> None:
        with self._noticing_loss():
            self._busy[self._client.submit(worker.run_job, self._job, runs, pure=False)] = runs

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        import distributed

        with self._noticing_loss():
            try:
                with self._client.as_current():
                    done = distributed.wait(list(self._busy), POLL_S, "FIRST_COMPLETED").done
            except TimeoutError:
                done = []
                if not self._await_workers():
                    raise ClusterLost(self._without_workers(), _SOURCE) from None
        for future in done:
            with self._noticing_loss():
                batch = None if isinstance(future.exception(), distributed.KilledWorker) else future.result()
            yield self._busy.pop(future), batch

    def close(self) -> None:
        self._undo.close()

    def _connect(self, address: str) -> Any:
        try:
            import distributed
        except ImportError:
            mend = 'In a clone of qnetfw, run: pip install ".[cluster]"'
            raise SpecError(f"{self._place}: needs Dask. {mend}", _SOURCE) from None
        try:
            return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            mend = "Is a Dask scheduler running there?"
            raise SpecError(f"{self._place}: cannot connect ({error}). {mend}", _SOURCE) from None

    def _disconnect(self) -> None:
        with contextlib.suppress(OSError, futures.CancelledError, asyncio.CancelledError):
            self._client.close()

    @contextlib.contextmanager
    def _noticing_loss(self) -> Iterator[None]:
        """Which error a lost scheduler raises depends on the moment of the loss."""
        try:
            yield
        except (Exception, asyncio.CancelledError) as error:
            is_broken = isinstance(error, OSError | futures.CancelledError | asyncio.CancelledError)
            if not is_broken and self._client.status == "running":
                raise
            mend = "Start it again, and run the same command to carry on."
            raise ClusterLost(f"{self._place}: the scheduler was lost. {mend}", _SOURCE) from None

    def _await_workers(self) -> bool:
        """Count the slots, and tell whether there were any in time."""
        end = time.monotonic() + _WAIT_FOR_WORKERS_S
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > end:
                return False
            time.sleep(POLL_S / 5)
        self.slots: int = threads
        return True

    def _without_workers(self) -> str:
        return f"{self._place}: it has had no worker for {_WAIT_FOR_WORKERS_S} s. Start one with dask worker."

    def _check_workers(self, job: worker.Job) -> None:
        def probe(versions: dict[str, str]) -> list[str]:  # Nested, so that it is sent by value.
            try:
                from qnetfw.study.worker import mismatches
            except ImportError as error:
                return [f"it lacks qnetfw {versions['qnetfw']} ({error})"]
            return mismatches(versions)

        problems = [
            f"the worker {address} cannot run this study: {'; '.join(faults)}. Install the same versions there."
            for address, faults in self._client.run(probe, job.versions).items()
            if faults
        ]
        if problems:
            raise SpecError(problems, _SOURCE)


@contextlib.contextmanager
def _quiet_loggers() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for logger in map(logging.getLogger, _CLIENT_LOGGERS):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _identity(job: worker.Job) -> worker.Job:
    return job
