"""Whether a store would keep a target that cannot be kept as it is, and how large it would have to be."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.analysis.availability import judge_service
from qnetfw.engines.deadline import Deadline
from qnetfw.model.forms import COUNT
from qnetfw.model.model import Model
from qnetfw.model.parts import Part
from qnetfw.model.plan import TOLERANCE
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle

_TRIAL_TIME, _TRIALS = 0.4, 6
_PRECISION = 0.05


@dataclass(frozen=True)
class StoreAdvice:
    """With a store of these `hours`, a checked plan keeps the target for so many `demands`. With ∞, none can."""

    hours: float
    demands: int


def advise_store(model: Model, deadline: Deadline) -> StoreAdvice | None:
    """For the demands that could be served but for the target, under the model's own rules and outages.

    None if there can be no store, or if no answer is found in time.
    """
    if model.climate is None or len(model.tiers) != 1 or not (model.may_have_store and model.tiers[0].demands.all()):
        return None
    without_target = replace(model, form="sum", tiers=())
    if not (demands := without_target.servable).any():
        return None
    too_small, enough, size = model.store_hours or 0.0, math.inf, float(model.climate.hours.sum())
    if not (model.drop_users or demands.all()):
        model = Part(model, demands, np.flatnonzero(demands[model.routes.demand])).model
    for _ in range(_TRIALS):
        trial = replace(model, form="sum", store_hours=size)
        ledger = settle(Ledger(trial, TOLERANCE), (COUNT,), deadline.part(_TRIAL_TIME))
        if ledger.incumbent and (service := judge_service(trial, ledger.incumbent)) and service.store:
            enough, count = service.store.needed, ledger.count
        elif math.isinf(enough):
            return StoreAdvice(math.inf, int(demands.sum())) if ledger.infeasible else None
        else:
            too_small = size
        if enough <= too_small * (1 + _PRECISION) or not deadline.left:
            break
        size = (too_small + enough) / 2
    return StoreAdvice(enough, count)
