"""Keys of the spec that would serve more of an infeasible network: fibre as a further type, or a lower target."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qnetfw.analysis.alone import best_alone
from qnetfw.analysis.obstacles import capped
from qnetfw.engines.deadline import Deadline
from qnetfw.errors import SpecError
from qnetfw.inputs.axis import Settings
from qnetfw.model.forms import COUNT
from qnetfw.model.plan import TOLERANCE
from qnetfw.model.problem import Problem
from qnetfw.preflight import Single, prepare
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle
from qnetfw.spec.models import equipment

_ROUNDS = 2
_TARGET_STEP = 1e-3
_LEFT_BELOW = 0.1
"""A lower target is not chosen for this share of the demands that miss theirs, which may never come near it."""
_MOST_POSSIBLE_LINKS = 200_000
"""With more, a further type takes too long to try."""


@dataclass(frozen=True)
class Remedy:
    """With these `settings`, and demands dropped if need be, a checked plan serves so many `demands`."""

    kind: Literal["fibre", "target"]
    settings: Settings
    demands: int


def find_remedies(work: Single, problem: Problem, served: float, deadline: Deadline) -> list[Remedy]:
    """For demands that cannot be served even alone. Only those remedies count that serve more than `served`."""
    if problem.servable.all():
        return []
    found = [*_lower_target(problem, deadline), *_fibre(work, problem, deadline)]
    return [remedy for remedy in reversed(found) if remedy.demands > served]


def _count(problem: Problem, deadline: Deadline) -> int:
    ledger = Ledger(replace(problem, drop_users=True, form="sum").model, TOLERANCE)
    return 0 if settle(ledger, (COUNT,), deadline, _ROUNDS).incumbent is None else ledger.count


def _lower_target(problem: Problem, deadline: Deadline) -> Iterator[Remedy]:
    targets, by_weather = problem.model.targets, replace(problem.model, tiers=()).servable & ~problem.servable
    if targets is None or not by_weather.any() or len(problem.tiers) > 1 or not deadline.left:
        return
    shares = [best.share for best in best_alone(problem.model, by_weather).values()]
    most = round(math.floor(np.quantile(shares, _LEFT_BELOW, method="lower") / _TARGET_STEP) * _TARGET_STEP, 6)
    if 0 < most < problem.tiers[0].target and problem.tiers[0].demands.all():
        yield Remedy("target", [("strategy.availability", most)], _count(capped(problem, targets, most), deadline))


def _fibre(work: Single, problem: Problem, deadline: Deadline) -> Iterator[Remedy]:
    """It is tried without a price, which would matter only to a budget."""
    spec, sites = work.spec, problem.sites
    is_open = spec.topology.kind == "explicit" and spec.channel.kind == "photon" and "fibre" not in spec.hardware
    has_fibre = any(channel.guided for channel in equipment(spec).channels)
    is_large = sites.station_count * sites.user_count > _MOST_POSSIBLE_LINKS
    if not is_open or has_fibre or is_large or any(rule.is_budget for rule in problem.rules) or not deadline.left:
        return
    settings: Settings = [*[("hardware.air.cost", 0)] * (not spec.hardware), ("hardware.fibre.channel.medium", "fiber")]
    try:
        changed = prepare(spec, settings, work.snapshot)
    except SpecError:  # Such as a solver that takes no types.
        return
    assert isinstance(changed, Single)
    yield Remedy("fibre", settings, _count(changed.problem(), deadline))
