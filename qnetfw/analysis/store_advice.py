"""Whether a store would keep a target that cannot be kept as it is, and how large it would have to be."""

import math
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

from qnetfw.analysis.availability import judge_service
from qnetfw.engines.deadline import Deadline
from qnetfw.model.forms import COUNT
from qnetfw.model.model import Model
from qnetfw.model.plan import TOLERANCE
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle

_TRIAL_TIME, _TRIALS, _ROUNDS = 0.4, 8, 2
_PRECISION, _DIGITS = 0.05, 3
_AMPLE = 4
"""A search finds a plan far more easily with this many times the store that the plan needs."""


@dataclass(frozen=True)
class StoreAdvice:
    """With a store of these `hours`, a checked plan keeps the target for so many `demands`. With ∞, none can."""

    hours: float
    demands: int


def advise_store(model: Model, deadline: Deadline) -> StoreAdvice | None:
    """For the most demands that a plan is found for, if the model may drop any; under its own rules and outages.

    Time allowing, it is a size with which a short search has itself found such a plan.
    None if there can be no store, or if no answer is found in time.
    """
    if model.climate is None or len(model.tiers) != 1 or not (model.may_have_store and model.tiers[0].demands.all()):
        return None
    if not (demands := replace(model, form="sum", tiers=()).servable).any():
        return None
    endless = _try_store(model, float(model.climate.hours.sum()), deadline)
    if endless.needed is None:
        return StoreAdvice(math.inf, int(demands.sum())) if endless.is_hopeless else None
    if endless.count == len(model.demands):  # The advice is then followed without dropping any.
        model = replace(model, drop_users=False, demands=replace(model.demands, must_serve=demands))
    too_small, enough, size = model.store_hours or 0.0, math.inf, _AMPLE * endless.needed
    for _ in range(_TRIALS):
        trial = _try_store(model, size := _rounded_up(size), deadline)
        if trial.needed is not None and trial.count >= endless.count:
            enough, size = size, trial.needed
        else:
            too_small, size = size, _AMPLE * (size or 1)
        if enough <= too_small * (1 + _PRECISION) or not deadline.left:
            break
        if not too_small < _rounded_up(size) < enough:
            size = (too_small + enough) / 2
    return StoreAdvice(enough if math.isfinite(enough) else endless.needed, endless.count)


@dataclass(frozen=True)
class _Trial:
    """With some store, a short search found a plan for `count` demands, and the least store that this `needed`."""

    count: int
    needed: float | None
    is_hopeless: bool


def _try_store(model: Model, hours: float, deadline: Deadline) -> _Trial:
    trial = replace(model, form="sum", store_hours=hours)
    ledger = settle(Ledger(trial, TOLERANCE), (COUNT,), deadline.part(_TRIAL_TIME), _ROUNDS)
    service = judge_service(trial, ledger.incumbent) if ledger.incumbent and ledger.count else None
    if service is None or service.store is None:
        return _Trial(0, None, ledger.infeasible or ledger.proven(COUNT))
    return _Trial(ledger.count, service.store.needed, False)


def _rounded_up(hours: float) -> float:
    """To the digits that the advice has, so that a solve which follows it meets the same store."""
    return float(Context(prec=_DIGITS, rounding=ROUND_CEILING).create_decimal(f"{hours:.12g}"))
