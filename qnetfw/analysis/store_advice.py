"""Whether a store would keep a target that cannot be kept as it is, and how large it would have to be."""

import math
from dataclasses import dataclass, replace

from qnetfw.analysis.availability import judge_service
from qnetfw.engines.deadline import Deadline
from qnetfw.model.forms import COUNT
from qnetfw.model.model import Model
from qnetfw.model.plan import TOLERANCE
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle

_TRIAL_TIME, _TRIALS, _ROUNDS = 0.4, 6, 2
_PRECISION = 0.05


@dataclass(frozen=True)
class StoreAdvice:
    """With a store of these `hours`, a checked plan keeps the target for so many `demands`. With ∞, none can."""

    hours: float
    demands: int


def advise_store(model: Model, deadline: Deadline) -> StoreAdvice | None:
    """For the most demands that a plan is found for, if the model may drop any; under its own rules and outages.

    None if there can be no store, or if no answer is found in time.
    """
    if model.climate is None or len(model.tiers) != 1 or not (model.may_have_store and model.tiers[0].demands.all()):
        return None
    if not (demands := replace(model, form="sum", tiers=()).servable).any():
        return None
    too_small, enough, size, count = model.store_hours or 0.0, math.inf, float(model.climate.hours.sum()), 1
    for _ in range(_TRIALS):
        trial = replace(model, form="sum", store_hours=size)
        ledger = settle(Ledger(trial, TOLERANCE), (COUNT,), deadline.part(_TRIAL_TIME), _ROUNDS)
        service = judge_service(trial, ledger.incumbent) if ledger.incumbent and ledger.count >= count else None
        if service and service.store:
            enough, count = service.store.needed, ledger.count
        elif math.isinf(enough):
            return StoreAdvice(math.inf, int(demands.sum())) if ledger.infeasible or ledger.proven(COUNT) else None
        else:
            too_small = size
        if enough <= too_small * (1 + _PRECISION) or not deadline.left:
            break
        size = (too_small + enough) / 2
    return StoreAdvice(enough, count)
