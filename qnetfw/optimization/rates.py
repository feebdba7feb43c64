"""The best rates for a given association: LP (7) and its fair variants."""

import numpy as np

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


class RateLp:
    """The rate LP of one stage. `draft` is its last solution, which outlasts a solve that is cut short."""

    def __init__(self, problem: Problem, association: Association, stage: Stage) -> None:
        self.stage, self._served = stage, association.served
        self.model = RateModel(problem, stage, association)
        self.highs = new_highs(self.model.milp, presolve="on" if self._served.size > _PRESOLVE_FROM_USERS else "off")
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
            self.draft = Draft.of_rates(self.model.shares.rates(column_values(self.highs)), self._served)
            if self._chords is None or not self._chords.refine(row_prices(self.highs), _LOG_PRECISION):
                break
        return status


def objective_lp(problem: Problem, association: Association, deadline: Deadline) -> tuple[RateLp, LpStatus]:
    """The LP of the problem's objective, solved. If a user can have no value, max-min's is that of the total."""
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
    if stage.maximise == "max-min" and lp.draft is not None:
        # Tolerances are absolute, so a level far below the scale is found again at its own.
        level = problem.objective(lp.draft.rate, association.served)
        if 0 < level < stage.scale * _RESCALE_BELOW:
            finer = RateLp(problem, association, Stage(maximise="max-min", scale=2 * level))
            if finer.solve(deadline) == "solved":
                return finer, "solved"
    return lp, status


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
    """The best generation rates on the associated links, or None if they cannot meet the demands.

    `served` defaults to every user. Links of too low a fidelity get no rate. C4 is the caller's duty.
    """
    served = np.ones(problem.network.user_count, bool) if served is None else served
    association, never = Association(associated, served), Deadline(None)
    lp, _ = objective_lp(problem, association, never)
    if (draft := lp.draft) is None:
        return None
    if lp.stage.maximise == "max-min":
        floor = level_floor(problem.objective(draft.rate, served), FINE_GAP)
        draft = total_lp(problem, association, floor, never)[0].draft or draft
    return draft.rate
