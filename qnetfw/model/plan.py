"""A solver's answer, and a plan in the making."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnetfw.model.arrays import Bools, Floats, freeze

Status = Literal["optimal", "feasible", "infeasible", "no-plan"]
Ending = Literal["proof", "patience", "rounds", "time-limit", "shortlist"]

WITH_PLAN = ("optimal", "feasible")

TOLERANCE = 1e-6
"""Relative tolerance of C1–C3, in physical units."""

ROUNDING = 1e-12
"""A limit that is missed by less than this share is missed only by floating-point rounding."""

SMALLEST_GAP = 1e-8
"""Floating-point solvers cannot prove less, so a smaller `gap` counts as this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A status and, if that is `optimal` or `feasible`, each link's generation rate in pairs per second.

    `associated` defaults to the links with a positive rate, and `served` to every user. `bound` is a
    proven bound on the objective, from below for a cost, which `optimal` requires.
    Under `drop_users` it holds for the plans that serve as many users, and no plan serves more than
    `served_bound`. `trace` is the objective by iteration. A search says what it was `ended_by`, and how many
    `rounds` it completed.
    """

    status: Status
    generation_rate: Floats | None = None
    associated: Bools | None = None
    served: Bools | None = None
    bound: float = math.nan
    trace: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    served_bound: int | None = None
    ended_by: Ending | None = None
    rounds: int | None = None
    leased: Bools | None = None
    """Where the backbone has prices, the fibres that are built. By default none is."""

    def __post_init__(self) -> None:
        freeze(self, generation_rate=float, associated=bool, served=bool, leased=bool)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan that may be unchecked: each route's generation rate, the associated links and the served demands."""

    rate: Floats
    associated: Bools
    served: Bools
    leased: Bools | None = None
    """Where the backbone has prices, the fibres that are built. None leaves them still to be chosen."""

    @property
    def choices(self) -> bytes:
        """A key that two candidates share if they differ in their rates alone."""
        return b"".join(each.tobytes() for each in (self.associated, self.served, self.leased) if each is not None)

    @classmethod
    def of_links(cls, associated: Bools, served: Bools, leased: Bools | None = None) -> "Candidate":
        """The candidate whose rates are still to be found, and may not be read."""
        return cls(np.zeros(len(associated)), associated, served, leased)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.served))


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier `plan` to go on from, whose search took so many `rounds`. With a `fault`, it is only a guide."""

    plan: Candidate
    rounds: int = 0
    fault: str | None = None
    """Why it is not valid for this problem, as a note."""
