"""Where batches run: in spawned workers on this machine, or on a Dask cluster."""

import concurrent.futures as futures
import os
import time
from collections.abc import Iterator
from typing import Any, Protocol

from qnetfw.errors import PluginError, SpecError
from qnetfw.model.arrays import Ints
from qnetfw.study import worker
from qnetfw.study.records import Batch

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
) | {"PYTHONFAULTHANDLER": ""}
_POLL_S = 0.5
_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60


class Pool(Protocol):
    """Runs up to `slots` batches at a time."""

    slots: int
    isolated: bool
    """Whether a worker's death can be blamed on the batch that it is reported for."""

    def submit(self, runs: Ints) -> None: ...

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        """Wait a moment, and give the batches that have ended: None for one whose worker died."""

    def close(self) -> None: ...


def core_count() -> int:
    """The cores that this process may use."""
    import loky

    return int(loky.cpu_count())


class LocalPool:
    """Single-threaded workers. Each has an executor of its own, since a death breaks a whole executor."""

    isolated = True

    def __init__(self, job: worker.Job, workers: int) -> None:
        self.slots, self._job = workers, job
        self._idle: list[Any] = []
        self._busy: dict[futures.Future[Batch], tuple[Any, futures.Future[None] | None, Ints]] = {}

    def submit(self, runs: Ints) -> None:
        # Unlike multiprocessing's spawn, loky's does not run the user's script again in each worker.
        from loky import BrokenProcessPool, ProcessPoolExecutor

        started = None
        if self._idle:
            executor = self._idle.pop()
        else:
            executor = ProcessPoolExecutor(1, env=_ONE_THREAD)
            started = executor.submit(worker.start_local, self._job, os.getpid())
        try:
            self._busy[executor.submit(worker.run_local, self._job.name, runs)] = executor, started, runs
        except BrokenProcessPool:
            executor.shutdown(kill_workers=True)
            if started is not None:
                raise PluginError("A worker process died as it started.") from None
            self.submit(runs)

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        from loky import BrokenProcessPool

        for future in futures.wait(self._busy, _POLL_S, futures.FIRST_COMPLETED).done:
            executor, started, runs = self._busy[future]
            if started is not None and (error := started.exception()):
                raise error if isinstance(error, SpecError) else PluginError(f"A worker could not start: {error}")
            died = isinstance(future.exception(), BrokenProcessPool)
            batch = None if died else future.result()
            del self._busy[future]
            if died:
                executor.shutdown(kill_workers=True)
            else:
                self._idle.append(executor)
            yield runs, batch

    def close(self) -> None:
        for executor in [*self._idle, *(each[0] for each in self._busy.values())]:
            executor.shutdown(kill_workers=True)


class DaskPool:
    """The workers of a running Dask scheduler."""

    isolated = False

    def __init__(self, job: worker.Job, address: str) -> None:
        self._place = f"--scheduler {address}"
        try:
            import distributed
        except ImportError:
            raise self._error('needs Dask. In a clone of qnetfw, run: pip install ".[cluster]"') from None
        try:
            self._client: Any = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise self._error(f"cannot connect ({error}). Is a Dask scheduler running there?") from None
        self._busy: dict[Any, Ints] = {}
        try:
            self._count_workers()
            self._check_workers(job)
            # As a task's argument, not scattered data, the job outlives the workers that hold it.
            self._job = self._client.submit(_identity, job, key=f"qnetfw-job-{job.name}")
        except BaseException:
            self.close()
            raise

    def submit(self, runs: Ints) -> None:
        self._busy[self._client.submit(worker.run_job, self._job, runs, pure=False)] = runs

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        import distributed

        try:
            with self._client.as_current():
                done = distributed.wait(list(self._busy), _POLL_S, "FIRST_COMPLETED").done
        except TimeoutError:
            self._count_workers()
            return
        except futures.CancelledError:
            raise self._error("the scheduler was lost. Run the same command to carry on.") from None
        for future in done:
            runs = self._busy.pop(future)
            yield runs, None if isinstance(future.exception(), distributed.KilledWorker) else future.result()

    def close(self) -> None:
        self._client.close()

    def _count_workers(self) -> None:
        end = time.monotonic() + _WAIT_FOR_WORKERS_S
        try:
            while not (threads := sum(self._client.nthreads().values())):
                if time.monotonic() > end:
                    raise self._error(f"it has had no worker for {_WAIT_FOR_WORKERS_S} s. Start one with dask worker.")
                time.sleep(_POLL_S / 5)
        except OSError:
            raise self._error("the scheduler was lost. Run the same command to carry on.") from None
        self.slots: int = threads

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
            raise SpecError(problems, "The cluster")

    def _error(self, cause: str) -> SpecError:
        return SpecError(f"{self._place}: {cause}", "The cluster")


def _identity(job: worker.Job) -> worker.Job:
    return job
