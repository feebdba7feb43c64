"""What the rules say about how much a plan can build, for the methods that cannot use all of a rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_min, mask_of, ratio
from qnetfw.model.network import Network
from qnetfw.model.rows import NOBODY, Constraint, Rows, row_widths

_SLACK = 1e-9
"""More than a rule's tolerance."""


@dataclass(frozen=True, eq=False)
class LinkRows:
    """Every plan has `matrix`·x ≤ `upper`. The matrix is a CSC array with entries from 0 to 1."""

    matrix: Any
    upper: Floats


@dataclass(frozen=True, eq=False)
class Budget:
    """Every plan's built stations and associated links cost at most a sum, at these prices."""

    station: Floats
    link: Floats
    most: float


class Allowances:
    """Each holds for every plan that keeps the rules."""

    def __init__(self, network: Network, rules: tuple[Constraint, ...], eligible_links: Ints) -> None:
        self._network, self._rules, self._eligible = network, rules, eligible_links

    @cached_property
    def only_limits(self) -> bool:
        """Whether a plan that keeps the rules still does with fewer links, rates or stations."""
        return all(rule.only_limits_links for rule in self._rules)

    @cached_property
    def on_rates(self) -> bool:
        """Whether some rule is about rates."""
        return any(rule.generation_rate.nnz for rule in self._rules)

    @cached_property
    def all_rows(self) -> Constraint:
        """The rules as one."""
        from scipy.sparse import csr_array, vstack

        matrices = {
            part: vstack([csr_array((0, width)), *(getattr(rule, part) for rule in self._rules)])
            for part, width in row_widths(self._network).items()
        }
        lower = np.concatenate([[], *(rule.lower for rule in self._rules)])
        upper = np.concatenate([[], *(rule.upper for rule in self._rules)])
        return Constraint.of("", Rows(**matrices, lower=lower, upper=upper), self._network)

    @cached_property
    def budget(self) -> Budget | None:
        """Of the limits on a sum over stations and links, the one that pays for the smallest share of the stations."""
        budgets = [
            Budget(rule.built.toarray()[0], rule.associated.toarray()[0], float(rule.upper[0]) * (1 + _SLACK))
            for rule in self._rules
            if rule.is_price_list and rule.built.nnz
        ]
        return min(budgets, key=lambda budget: budget.most / budget.station.sum(), default=None)

    @cached_property
    def link_rows(self) -> LinkRows:
        """The upper limits, less their terms for rates and stations."""
        from scipy.sparse import csr_array, diags_array, vstack

        matrices, uppers = [csr_array((0, self._network.link_count))], [np.empty(0)]
        for rule, rows in self._upper_limits():
            rows = rows[np.diff(rule.associated.indptr)[rows] > 0]
            entries = rule.associated[rows].tocoo()
            scale = group_max(entries.row, entries.data, len(rows))
            matrices.append(diags_array(1 / scale) @ entries)
            uppers.append(rule.upper[rows] / scale)
        return LinkRows(vstack(matrices, format="csc"), np.concatenate(uppers))

    @cached_property
    def forbidden(self) -> Bools:
        """Whether each link, or its station, breaks an upper limit all by itself."""
        return np.asarray(self._ruled_out("associated") | self._ruled_out("built")[self._network.link_station])

    @cached_property
    def forbidden_fibres(self) -> Bools:
        """The same for each fibre to lease."""
        backbone, stations = self._network.backbone, self._ruled_out("built")
        assert backbone is not None
        return np.asarray(self._ruled_out("leased") | stations[backbone.a] | stations[backbone.b])

    @cached_property
    def required_fibres(self) -> Bools:
        """Whether a row of its own asks for each."""
        return mask_of(self._asked_for(self.all_rows.leased), self._network.fibre_count)

    def _ruled_out(self, part: str) -> Bools:
        found = np.zeros(row_widths(self._network)[part], np.bool_)
        for rule, rows in self._upper_limits():
            entries = getattr(rule, part)[rows].tocoo()
            found[entries.col[entries.data > rule.upper[rows][entries.row] * (1 + _SLACK)]] = True
        return found

    @cached_property
    def required(self) -> Ints:
        """The links that a row of their own asks for, whoever is served."""
        return self._asked_for(self.all_rows.associated)

    @cached_property
    def required_stations(self) -> Ints:
        """The stations that a row of their own asks for, and those of the required links."""
        return np.union1d(self._asked_for(self.all_rows.built), self._network.link_station[self.required])

    def _asked_for(self, matrix: Any) -> Ints:
        rows = self.all_rows
        terms = sum(np.diff(each.indptr) for each in (getattr(rows, part) for part in row_widths(self._network)))
        entries = matrix[(terms == 1) & (rows.lower > 0)].tocoo()
        return np.unique(entries.col[entries.data > 0]).astype(np.intp)

    def _upper_limits(self) -> Iterator[tuple[Constraint, Ints]]:
        """The rows that only links, rates and stations use up."""
        for rule in self._rules:
            if rule.only_limits_links:
                limits = (np.diff(rule.served.indptr) == 0) & (rule.upper >= 0) & np.isfinite(rule.upper)
                yield rule, np.flatnonzero(limits)

    @cached_property
    def least_links(self) -> Floats:
        """For each user, how many links the rows about it alone ask for if it is served."""
        least = np.zeros(self._network.user_count)
        for rule in [rule for rule in self._rules if not rule.only_limits_links]:
            on_links = (rule.user != NOBODY) & (
                sum(np.diff(each.indptr) for each in (rule.generation_rate, rule.built, rule.leased)) == 0
            )
            entries, if_served = rule.associated.tocoo(), rule.served.sum(axis=1)
            for sign, bound in ((1, rule.lower), (-1, rule.upper)):
                rows = np.flatnonzero(on_links & np.isfinite(bound))
                most_per_link = group_max(entries.row, sign * entries.data, len(rule))[rows]
                links = np.ceil(ratio(sign * (bound - if_served)[rows], most_per_link) * (1 - _SLACK))
                least = np.maximum(least, group_max(rule.user[rows], links, len(least)))
        return np.minimum(least, self._network.station_count + 1)

    @cached_property
    def degree(self) -> Ints:
        """Each station's number of eligible links."""
        return np.bincount(self._network.link_station[self._eligible], minlength=self._network.station_count)

    @cached_property
    def terminals(self) -> Floats:
        """For each station, how many of its eligible links a plan can associate, at most."""
        degree = self.degree
        if not self._rules:
            return degree.astype(float)
        entries = self.link_rows.matrix[:, self._eligible].tocoo()
        station = self._network.link_station[self._eligible][entries.col]
        pairs, which, in_row = np.unique(
            entries.row.astype(np.int64) * len(degree) + station, return_inverse=True, return_counts=True
        )
        row, at = np.divmod(pairs, len(degree))
        fitting = np.floor(self.link_rows.upper[row] / group_min(which, entries.data, len(pairs)) * (1 + _SLACK))
        return np.minimum(degree, group_min(at, (fitting + degree[at] - in_row).astype(float), len(degree)))

    @cached_property
    def terminals_bind(self) -> bool:
        """Whether some station cannot have all of its eligible links."""
        return bool((self.terminals < self.degree).any())
