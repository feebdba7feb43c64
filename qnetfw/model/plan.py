"""A solver's answer."""

import math
from dataclasses import dataclass
from typing import Literal

from qnetfw.model.arrays import Bools, Floats, freeze

Status = Literal["optimal", "feasible", "infeasible", "no-plan"]

WITH_PLAN = ("optimal", "feasible")

SMALLEST_GAP = 1e-8
"""Floating-point solvers cannot prove less, so a smaller `gap` counts as this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A status and, if that is `optimal` or `feasible`, each link's generation rate in pairs per second.

    `associated` defaults to the links with a positive rate, and `served` to every user. `bound` is a
    proven upper bound on the objective, which `optimal` requires. Under `drop_users` it holds for the plans
    that serve as many users, and no plan serves more than `served_bound`. `trace` is the objective by iteration.
    """

    status: Status
    generation_rate: Floats | None = None
    associated: Bools | None = None
    served: Bools | None = None
    bound: float = math.nan
    trace: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    served_bound: int | None = None

    def __post_init__(self) -> None:
        freeze(self, generation_rate=float, associated=bool, served=bool)
