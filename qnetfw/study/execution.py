"""Hands a study's runs to a pool in batches, and survives the death of workers."""

import sys
import time
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qnetfw.inputs.files import Files
from qnetfw.model.arrays import Ints
from qnetfw.study import worker
from qnetfw.study.checkpoint import Checkpoint, fingerprint
from qnetfw.study.dask_pool import DaskPool
from qnetfw.study.grid import Grid
from qnetfw.study.local_pool import LocalPool
from qnetfw.study.pool import Pool
from qnetfw.study.records import Batch, failed_records

_TINY_RUNS = 32
_TINY_S = 2.0
"""A study of so few runs starts in this process, and moves to workers if it lasts longer than this."""
_BATCH_S = 0.3
_LARGEST_BATCH = 1000
_KEPT_TOGETHER = 64
"""Up to this many runs on one drawn network stay in one batch."""


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How to run a study. None of it changes the results."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: Path | None = None
    progress: bool = False


def run_study(grid: Grid, files: Files, how: Execution) -> Batch:
    """The records of all runs."""
    results = Batch(np.arange(grid.run_count), failed_records(grid.run_count))
    with ExitStack() as stack:
        checkpoint = None
        if how.checkpoint is not None:
            checkpoint = stack.enter_context(closing(Checkpoint(how.checkpoint, fingerprint(grid, files))))
            for batch in checkpoint.load():
                results.absorb(batch)
        pending = np.flatnonzero(results.records["status"] == 0)
        done, shown = grid.run_count - len(pending), how.progress and sys.stderr.isatty()
        if done and how.progress:
            print(f"Resuming from the checkpoint: {done:,} of {grid.run_count:,} runs are done.", file=sys.stderr)
        bar = stack.enter_context(
            tqdm(total=grid.run_count, initial=done, unit="run", disable=not shown, leave=False, smoothing=0.05)
        )
        for batch in stack.enter_context(closing(_batches(grid, files, pending, how))):  # type: ignore[type-var]
            results.absorb(batch)
            if checkpoint is not None:
                checkpoint.save(batch)
            bar.update(len(batch.runs))
    return results


def _batches(grid: Grid, files: Files, pending: Ints, how: Execution) -> Iterator[Batch]:
    if how.scheduler is None and (how.workers or 1) == 1 and grid.run_count <= _TINY_RUNS:
        runner, end = worker.Runner(grid, files), time.monotonic() + _TINY_S
        while len(pending) and (time.monotonic() < end or len(pending) == 1):
            yield runner.run(pending[:1])
            pending = pending[1:]
    if len(pending):
        job = worker.pack(uuid.uuid4().hex, grid, files)
        pool: Pool = DaskPool(job, how.scheduler) if how.scheduler else LocalPool(job, how.workers)
        with closing(pool):
            yield from _pooled(pool, _Queue(grid, pending))


class _Queue:
    """Cuts the pending runs into batches that each take a fraction of a second."""

    def __init__(self, grid: Grid, pending: Ints) -> None:
        self._grid, self._pending, self._size = grid, pending, 1

    def __bool__(self) -> bool:
        return len(self._pending) > 0

    def take(self, slots: int) -> Ints:
        size = max(1, min(self._size, len(self._pending) // (2 * slots)))
        sharing = self._grid.runs_sharing(int(self._pending[size - 1]))
        if len(sharing) <= _KEPT_TOGETHER and len(sharing) * slots <= self._grid.run_count:
            size = int(self._pending.searchsorted(sharing.stop))
        runs, self._pending = self._pending[:size], self._pending[size:]
        return runs

    def learn(self, batch: Batch) -> None:
        fitting = len(batch.runs) * _BATCH_S / max(batch.seconds, 1e-6)
        self._size = int(min(fitting, 4 * len(batch.runs), _LARGEST_BATCH))


def _pooled(pool: Pool, queue: _Queue) -> Iterator[Batch]:
    """A batch whose worker dies is halved until the run to blame is found."""
    halves: deque[Ints] = deque()
    suspects: deque[Ints] = deque()
    running, alone = 0, False
    while queue or halves or suspects or running:
        while running < pool.slots and (halves or queue):
            pool.submit(halves.popleft() if halves else queue.take(pool.slots))
            running += 1
        if not running:  # A run may have died beside the one to blame, so each is tried once more by itself.
            pool.submit(suspects.popleft())
            running, alone = 1, True
        for runs, batch in pool.finished():
            running -= 1
            if batch is not None:
                queue.learn(batch)
                yield batch
            elif len(runs) > 1:
                halves.extend(np.array_split(runs, 2))
            elif pool.isolated or alone:
                yield Batch(runs, failed_records(1), {int(runs[0]): "The worker process died during this run."})
            else:
                suspects.append(runs)
