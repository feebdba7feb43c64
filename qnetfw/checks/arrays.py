"""Faults in arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Bools

_LARGEST = np.finfo(float).max


def breaches(broken: Bools, describe: Callable[[int], str]) -> list[str]:
    """The first breach in words, with a count of the others."""
    if not np.count_nonzero(broken):
        return []
    where = np.flatnonzero(broken)
    return [describe(int(where[0])) + (f" (and {len(where) - 1:,} more)" if len(where) > 1 else "")]


def shape_faults(name: str, values: NDArray[Any] | None, size: int) -> list[str]:
    """There must be `size` values."""
    shape = None if values is None else values.shape
    return [] if shape == (size,) else [f"{name} has shape {shape}; it must have shape ({size},)"]


def array_faults(name: str, values: NDArray[Any], size: int, high: float = _LARGEST) -> list[str]:
    """There must be `size` values from 0 to `high`."""
    if faults := shape_faults(name, values, size):
        return faults
    if size == 0 or (values.min() >= 0 and values.max() <= high):
        return []
    rule = "finite and not negative" if high == _LARGEST else f"between 0 and {high:g}"
    broken = ~((values >= 0) & (values <= high))
    return breaches(broken, lambda i: f"{name}[{i}] is {values[i]}; it must be {rule}".replace("nan", "NaN"))
