"""The rows that hold a store's time short to its allowance."""

import numpy as np

from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.stores import StoredTarget
from qnetfw.solving.milp.program import SINGLE


def add_store_levels(builder: MilpBuilder, target: StoredTarget, refill: Ints, columns: Ints, factors: Floats) -> None:
    """A level and a time short for each run of rows with the same factor, which is its column times one of `factors`.

    `refill` has each row's place among those, in the order of time. A row with −1 counts as filling the store.
    """
    starts = np.flatnonzero(np.r_[True, refill[1:] != refill[:-1]])
    refill, hours = refill[starts], np.add.reduceat(target.record.in_time.hours, starts)
    steps = np.flatnonzero(refill >= 0)
    level = builder.columns("store_level", starts, 0, target.hours)
    short = builder.columns("store_short", starts[steps], 0, hours[steps])
    moves = builder.rows("store_moves", starts[steps], upper=-hours[steps])
    builder.add(moves, level[steps], 1)
    builder.add(moves, level[steps - 1], -1)
    builder.add(moves, short, -1)
    builder.add(moves, columns[refill[steps]], -hours[steps] * factors[refill[steps]])
    builder.add(builder.rows("hours_short", SINGLE, upper=target.allowance), short, 1)
