"""Linear rows on a plan's decisions: as a rule gives them, and as a problem holds them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum
from qnetfw.model.network import Network
from qnetfw.model.plan import ROUNDING, TOLERANCE, Candidate

NOBODY = -1
"""Stands for the station or user of a row that is about none, or about several."""

_RATE_NOISE = 1e-12
"""The share of a station's capacity that an LP may leave on a link in place of zero."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """`lower` ≤ `associated`·x + `generation_rate`·r + `built`·b + `served`·z + `leased`·f ≤ `upper`.

    Each matrix is optional, and has a row for each constraint. Their columns are the links, the links, the
    stations, the users and the fibres. x, b, z and f are 0 or 1, and r is in pairs per second. A bound is one number,
    or one for each row, and may be left out.
    """

    associated: Any = None
    generation_rate: Any = None
    built: Any = None
    served: Any = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    leased: Any = None


def row_widths(network: Network) -> dict[str, int]:
    """The number of columns that each matrix of `Rows` must have."""
    links = network.link_count
    sites = {"built": network.station_count, "served": network.user_count}
    return {"associated": links, "generation_rate": links, **sites, "leased": network.fibre_count}


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraint:
    """A rule's checked rows under its name. Every matrix is a CSR array, and the bounds have a value for each row."""

    name: str
    network: Network
    associated: Any
    generation_rate: Any
    built: Any
    served: Any
    leased: Any
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, name: str, rows: Rows, network: Network) -> "Constraint":
        """From rows that have passed their check."""
        from scipy.sparse import csr_array

        widths = row_widths(network)
        given = {part: getattr(rows, part) for part in widths if getattr(rows, part) is not None}
        count = np.shape(next(iter(given.values())))[0]
        matrices = {
            part: csr_array(given.get(part, (count, width)), dtype=float, copy=True) for part, width in widths.items()
        }
        for matrix in matrices.values():
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        lower = np.full(count, -math.inf if rows.lower is None else rows.lower, float)
        upper = np.full(count, math.inf if rows.upper is None else rows.upper, float)
        return cls(name=name, network=network, lower=lower, upper=upper, **matrices)

    def __len__(self) -> int:
        return len(self.lower)

    def activity(self, candidate: Candidate) -> Floats:
        """Each row's sum."""
        decided = sum(matrix @ values for matrix, values in self._whole_terms(candidate))
        return np.asarray(decided + self.generation_rate @ candidate.rate)

    def excess(self, candidate: Candidate) -> Floats:
        """How far each row lies above its upper bound or, with a minus sign, below its lower. 0 within tolerance."""
        activity = self.activity(candidate)
        excess: Floats = activity - activity.clip(self.lower, self.upper)
        if excess.any():
            excess[abs(excess) <= self._tolerance(candidate)] = 0
        return excess

    def _whole_terms(self, candidate: Candidate) -> tuple[tuple[Any, Bools], ...]:
        built = self.network.built(candidate.associated, candidate.leased)
        terms = (self.associated, candidate.associated), (self.built, built), (self.served, candidate.served)
        return terms if candidate.leased is None else (*terms, (self.leased, candidate.leased))

    def _tolerance(self, candidate: Candidate) -> Floats:
        """Rates have the tolerance of demands and capacities. The other terms are exact but for rounding."""
        network = self.network
        noise = _RATE_NOISE * network.capacity[network.link_station] * candidate.associated
        rates = abs(self.generation_rate) @ (TOLERANCE * candidate.rate + noise)
        return np.asarray(
            rates + ROUNDING * sum(abs(matrix) @ values for matrix, values in self._whole_terms(candidate))
        )

    @cached_property
    def only_limits_links(self) -> bool:
        """Whether a plan that keeps the rule still does with fewer links, rates or stations."""
        return not any(map(self.gains_from, (self.associated, self.generation_rate, self.built, self.leased)))

    def gains_from(self, matrix: Any) -> bool:
        """Whether more of some column of this matrix could mend a broken row."""
        entries = matrix.tocoo()
        helped_side = np.where(entries.data > 0, self.lower[entries.row], self.upper[entries.row])
        return bool(np.isfinite(helped_side).any())

    @property
    def is_price_list(self) -> bool:
        """Whether the rule is one upper limit on a sum over stations and links, like a budget."""
        on_hardware = not (self.generation_rate.nnz or self.served.nnz)
        return len(self) == 1 and on_hardware and self.only_limits_links and bool(np.isfinite(self.upper[0]))

    @property
    def is_budget(self) -> bool:
        """Whether it is a price list with something to spend. One with nothing forbids what it has prices for."""
        return self.is_price_list and bool(self.upper[0])

    @cached_property
    def station(self) -> Ints:
        """For each row, the station that all its links and stations belong to, or `NOBODY`."""
        at_station = self.network.link_station
        owners = (self.associated, at_station), (self.generation_rate, at_station)
        return self._sole_owner(*owners, (self.built, np.arange(self.network.station_count)))

    @cached_property
    def user(self) -> Ints:
        """For each row, the user that all its links and users belong to, or `NOBODY`."""
        at_user = self.network.link_user
        owners = (self.associated, at_user), (self.generation_rate, at_user)
        return self._sole_owner(*owners, (self.served, np.arange(self.network.user_count)))

    def _sole_owner(self, *owners: tuple[Any, Ints]) -> Ints:
        entries = [(matrix.tocoo(), owner) for matrix, owner in owners]
        row = np.concatenate([each.row for each, _ in entries])
        owner = np.concatenate([owner[each.col] for each, owner in entries]).astype(float)
        highest = group_max(row, owner, len(self), NOBODY)
        mixed = group_sum(row, highest[row] - owner, len(self)) > 0
        return np.where(mixed, NOBODY, highest).astype(np.intp)

    def subjects(self, stations: Any, users: Any) -> Iterator[str]:
        """What each row is about, given the names of the sites: a station, a user, or else its number.

        A rule of one row that is about neither has no subject.
        """
        by_station = len(np.unique(self.station[self.station != NOBODY]))
        by_user = len(np.unique(self.user[self.user != NOBODY]))
        owner, names = (self.station, stations) if by_station >= by_user else (self.user, users)
        for row, site in enumerate(owner.tolist()):
            if site != NOBODY:
                yield str(names[site])
            else:
                yield f"row {row}" if len(self) > 1 else ""
