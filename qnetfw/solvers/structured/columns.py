"""The columns of the covering LP: the few shares of its station that a link can usefully take."""

from dataclasses import dataclass

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.problem import Problem
from qnetfw.optimization.formulation import Stage

_NEVER = 1e200
"""The share that a link would need for a need that it does nothing for."""


@dataclass(frozen=True, eq=False)
class Need:
    """A demand or a level: the `users` who have it, and the `share` with which each link would meet it alone."""

    users: Bools
    share: Floats


@dataclass(frozen=True, eq=False)
class Kind:
    """One column for each link where it `exists`: the `size` of its share, and how much of each need it covers."""

    exists: Bools
    size: Floats
    covers: tuple[Floats, ...]


def stage_needs(problem: Problem, stage: Stage, links: Ints, served: Bools) -> tuple[Need, ...]:
    """The demands and then, if the stage has one, the level. A floor in the demands' own units joins them."""
    network = problem.network
    demand = Need(
        served & (network.min_rate > 0), network.min_rate[network.link_user[links]] / problem.peak_rate[links]
    )
    if not stage.level:
        return (demand,)
    level = Need(served, stage.level / np.maximum(problem.peak_value[links], stage.level / _NEVER))
    if stage.maximise != "max-min" and np.ptp(problem.goal.worth[links]) == 0:
        return (Need(served, np.maximum(demand.share, level.share)),)
    return demand, level


def column_kinds(needs: tuple[Need, ...]) -> tuple[Kind, ...]:
    """The whole station first, and then for each need the least share that meets it."""

    def kind(exists: Bools, size: Floats) -> Kind:
        return Kind(exists, size, tuple(size / np.maximum(need.share, size) for need in needs))

    count = len(needs[0].share)
    kinds = [kind(np.ones(count, np.bool_), np.ones(count))]
    for need in needs:
        exists = (need.share > 0) & (need.share < 1)
        kinds.append(kind(exists, np.where(exists, need.share, 1.0)))
    return tuple(kinds)
