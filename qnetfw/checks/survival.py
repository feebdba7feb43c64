"""Proves outage by outage that a plan survives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnetfw.checks.supply import Supply
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import column_values, new_highs, run_lp
from qnetfw.engines.milp import Milp
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Failure:
    """An outage, and users who cannot all be supplied in it, even if no others were there."""

    outage: int
    users: Ints


def failed_outages(problem: Problem, rate: Floats, associated: Bools, served: Bools) -> Iterator[Failure]:
    """The outages that a plan does not survive. Its rates must meet C1 and C3."""
    assert problem.survive is not None
    supply = Supply(problem, rate, associated, problem.outage_demand * served, problem.survive.loss)
    hopeless = np.unique(supply.outage[supply.vital])
    for outage in hopeless.tolist():
        yield Failure(outage, supply.users_of(supply.vital & (supply.outage == outage)))
    for outage in np.setdiff1d(supply.doubtful_outages(), hopeless).tolist():
        neighbourhood = supply.replan(outage, solve_lp, may_drop=False)
        if neighbourhood.lost is None:
            yield Failure(outage, neighbourhood.users)


def solve_lp(lp: Milp) -> Floats | None:
    """The solution of a small LP, if it has one."""
    highs = new_highs(lp, presolve="off")
    return column_values(highs) if run_lp(highs, Deadline(None)) == "solved" else None
