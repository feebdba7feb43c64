"""What the rules say about how many links a plan can have, for the methods that cannot use all of a rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.model.arrays import Floats, group_max
from qnetfw.model.problem import Problem

_SLACK = 1e-8
"""More than a rule's tolerance."""


@dataclass(frozen=True, eq=False)
class LinkRows:
    """Every plan has `matrix`·x ≤ `upper`. The matrix is a CSC array without negative entries."""

    matrix: Any
    upper: Floats


def link_rows(problem: Problem) -> LinkRows:
    """The upper limits that only links, rates and stations use up, less their terms for rates and stations."""
    from scipy.sparse import csr_array, diags_array, vstack

    matrices, uppers = [csr_array((0, problem.network.link_count))], [np.empty(0)]
    for rule in [rule for rule in problem.rules if rule.only_limits_links]:
        kept = (np.diff(rule.served.indptr) == 0) & (np.diff(rule.associated.indptr) > 0) & (rule.upper >= 0)
        rows = np.flatnonzero(kept & np.isfinite(rule.upper))
        entries = rule.associated[rows].tocoo()
        scale = group_max(entries.row, entries.data, len(rows))
        matrices.append(diags_array(1 / scale) @ entries)
        uppers.append(rule.upper[rows] / scale)
    return LinkRows(vstack(matrices, format="csc"), np.concatenate(uppers))


def most_links(problem: Problem) -> Floats:
    """For each station, how many of its usable links a plan can associate, at most."""
    links, limits = problem.usable_links, link_rows(problem)
    station = problem.network.link_station[links]
    degree = np.bincount(station, minlength=problem.network.station_count)
    entries = limits.matrix[:, links].tocoo()
    pairs, which, covered = np.unique(
        entries.row.astype(np.int64) * len(degree) + station[entries.col], return_inverse=True, return_counts=True
    )
    row, at = np.divmod(pairs, len(degree))
    lightest = -group_max(which, -entries.data, len(pairs), -np.inf)
    allowed = np.floor(limits.upper[row] / lightest * (1 + _SLACK)) + degree[at] - covered
    return np.minimum(degree, -group_max(at, -allowed.astype(float), len(degree), -np.inf))
