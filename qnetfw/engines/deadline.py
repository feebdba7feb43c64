"""A moment by which to stop."""

import math
import time


class OutOfTime(Exception):
    """A deadline has passed, and the work under it is to be dropped."""


class Deadline:
    """`Deadline(seconds)` lies that far ahead. With None it never comes."""

    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.perf_counter() + seconds

    @property
    def left(self) -> float:
        """Seconds to go, and 0 once it has passed."""
        return max(0.0, self._end - time.perf_counter())

    def check(self) -> None:
        """Raise `OutOfTime` once it has passed."""
        if time.perf_counter() >= self._end:
            raise OutOfTime

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time left, which leaves the rest for later work."""
        return Deadline(self.left * share)
