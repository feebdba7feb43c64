"""Notes on the axes of a study that changed nothing."""

import numpy as np

from qnetfw.errors import listed
from qnetfw.inputs.axis import Axis
from qnetfw.model.arrays import Ints
from qnetfw.study.records import NUMBERS, Records

_COMPARED = ("status", *(name for name in NUMBERS if name != "solve_time"))


def idle_axis_notes(axes: list[Axis], records: Records, runs: Ints) -> list[str]:
    """`runs` has a dimension for each axis. Solvers are meant to agree, so an axis of them gets no note."""
    if np.isnan(records["total_rate"]).all():
        return []
    return [
        f"study.axes.{axis.name}: {listed(axis.keys)} has no effect here: all its points give the same results."
        for dimension, axis in enumerate(axes)
        if len(axis.settings) > 1 and not all(key.startswith("strategy.solver") for key in axis.keys)
        if all(_is_constant(records[name][runs], dimension) for name in _COMPARED)
    ]


def _is_constant(values: np.ndarray, dimension: int) -> bool:
    return np.array_equal(values, np.broadcast_to(values.take([0], dimension), values.shape), equal_nan=True)
