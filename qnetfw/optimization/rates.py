"""The best rates for a given association: LP (7) and its fair variants."""

import numpy as np

from qnetfw.checks.plans import rule_faults
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus, column_values, new_highs, row_prices, run_lp
from qnetfw.model.arrays import Bools, Floats, group_sum
from qnetfw.model.problem import Problem
from qnetfw.optimization.ceilings import station_ceiling
from qnetfw.optimization.drafts import Association, Draft
from qnetfw.optimization.formulation import NO_INDEX, RateModel, Stage
from qnetfw.optimization.ledger import FINE_GAP, Ledger, level_floor
from qnetfw.optimization.logarithms import Chords, estimate_market

_LOG_PRECISION = 1e-8
"""The most that the chords may underrate a logarithm. Its user's rate is then right to about 1e-4."""
_MOST_REFINEMENTS = 60
_ESTIMATE_ROUNDS = 15
_PRESOLVE_FROM_USERS = 500
"""Presolve pays only on a large model, where it removes each user of a single link."""
_RESCALE_BELOW = 1e-3
_MOST_RESCALINGS = 6


class RateLp:
    """The rate LP of one stage. `draft` is its last solution, which outlasts a solve that is cut short."""

    def __init__(self, problem: Problem, association: Association, stage: Stage) -> None:
        self.stage, self._association = stage, association
        self.model = RateModel(problem, stage, association)
        large = problem.network.user_count > _PRESOLVE_FROM_USERS
        self.highs = new_highs(self.model.milp, presolve="on" if large else "off")
        self.draft: Draft | None = None
        self._chords: Chords | None = None
        if stage.maximise == "log-sum":
            users = self.model.value_rows != NO_INDEX
            estimate = estimate_market(problem, self.model.links, _ESTIMATE_ROUNDS).value
            self._chords = Chords(self.highs, self.model.value_rows[users], estimate[users] / self.model.reach[users])

    def solve(self, deadline: Deadline) -> LpStatus:
        """Solve the LP; for a log-sum, until its chords are fine enough."""
        for _ in range(_MOST_REFINEMENTS):
            if (status := run_lp(self.highs, deadline)) != "solved":
                break
            rate = self.model.shares.rates(column_values(self.highs))
            self.draft = Draft.on(self._association, rate, self.model.problem)
            if self._chords is None or not self._chords.refine(row_prices(self.highs), _LOG_PRECISION):
                break
        return status


def objective_lp(problem: Problem, association: Association, deadline: Deadline) -> tuple[RateLp, LpStatus]:
    """The objective's LP, solved. A cost's is that of the total, as is max-min's at a level of 0."""
    network = problem.network
    stage = _total_stage(problem, association, 0.0)
    if problem.form == "log-sum":
        stage = Stage(maximise="log-sum")
    elif problem.form == "max-min" and association.served.any():
        reach = group_sum(network.link_user, problem.peak_value * association.links, network.user_count)
        if lowest_reach := float(reach[association.served].min()):
            stage = Stage(maximise="max-min", scale=lowest_reach)
    lp = RateLp(problem, association, stage)
    status = lp.solve(deadline)
    if stage.maximise == "max-min" and status == "solved":
        return _at_own_scale(lp, association, deadline)
    return lp, status


def _at_own_scale(lp: RateLp, association: Association, deadline: Deadline) -> tuple[RateLp, LpStatus]:
    """Tolerances are absolute, so a level far below the scale is found again at its own.

    The first level may have been far too low, and then the new scale caps the second.
    """
    problem, first_scale = lp.model.problem, lp.stage.scale
    for _ in range(_MOST_RESCALINGS):
        assert lp.draft is not None
        level, scale = problem.objective(lp.draft.rate, association.served), lp.stage.scale
        if scale < first_scale and level > scale:
            scale = level / _RESCALE_BELOW / 2
        elif 0 < level < scale * _RESCALE_BELOW:
            scale = 2 * level
        else:
            return lp, "solved"
        finer = RateLp(problem, association, Stage(maximise="max-min", scale=scale))
        if finer.solve(deadline) != "solved":
            break
        lp = finer
    return lp, "stopped"


def total_lp(problem: Problem, association: Association, floor: float, deadline: Deadline) -> tuple[RateLp, LpStatus]:
    """The LP of the highest total that leaves every served user the floor, solved."""
    lp = RateLp(problem, association, _total_stage(problem, association, floor))
    return lp, lp.solve(deadline)


def _total_stage(problem: Problem, association: Association, floor: float) -> Stage:
    return Stage(maximise="sum", scale=station_ceiling(problem, association.links) or 1.0, floor=floor)


def offer_best_rates(ledger: Ledger, association: Association, deadline: Deadline) -> LpStatus:
    """Offer the association with its best rates. Unless this is `stopped`, it has nothing better to give."""
    problem = ledger.problem
    lp, status = objective_lp(problem, association, deadline)
    ledger.offer(lp.draft)
    if status == "solved" and lp.stage.maximise == "max-min":
        lp, status = total_lp(problem, association, ledger.floor, deadline)
        ledger.offer(lp.draft)
        return "stopped" if status == "stopped" else "solved"
    return status


def best_rates(problem: Problem, associated: Bools, served: Bools | None = None) -> Floats | None:
    """The best generation rates on the associated links, or None if they cannot meet the demands and the rules.

    `served` defaults to every user. Links of too low a fidelity get no rate. C4 and `survive` are the caller's duty.
    """
    served = np.ones(problem.network.user_count, bool) if served is None else served
    association, never = Association(associated, served), Deadline(None)
    lp, _ = objective_lp(problem, association, never)
    if (draft := lp.draft) is None or rule_faults(problem, draft.rate, associated, served):
        return None
    if lp.stage.maximise == "max-min":
        floor = level_floor(problem.objective(draft.rate, served), FINE_GAP)
        draft = total_lp(problem, association, floor, never)[0].draft or draft
    return draft.rate
