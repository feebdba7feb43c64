"""What a study asks of the place where its batches run."""

from collections.abc import Iterator
from typing import Protocol

from qnetfw.model.arrays import Ints
from qnetfw.study.records import Batch

POLL_S = 0.5


class Pool(Protocol):
    """Runs up to `slots` batches at a time."""

    slots: int
    isolated: bool
    """Whether a worker's death can be blamed on the batch that it is reported for."""

    def submit(self, runs: Ints) -> None: ...

    def finished(self) -> Iterator[tuple[Ints, Batch | None]]:
        """Wait a moment, and give the batches that have ended: None for one whose worker died."""

    def close(self) -> None: ...
