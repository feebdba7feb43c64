"""The users that a plan loses in each outage, with the rates planned anew on its remaining links."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from qnetfw.checks.conditions import Supply
from qnetfw.checks.sharing import THRIFT, solve_lp
from qnetfw.components import ExactSolver
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Milp, MilpLimits
from qnetfw.model.arrays import Floats, group_sum
from qnetfw.model.conditions import Loss, Outages, Survival
from qnetfw.model.plan import Draft
from qnetfw.pipeline import Outcome
from qnetfw.spec.design import Report
from qnetfw.spec.models import Strategy

_UNPROVEN = (
    "Time ran out for some outages, so their users_lost counts every user with a rate on what is lost. "
    "Fewer may be lost. Raise strategy.solver.time_limit_s."
)


@dataclass(frozen=True, eq=False)
class OutageReport:
    """The users lost with each station or link, and over those in use the most and the mean. NaN without a plan."""

    loss: Loss
    users_lost: Floats
    worst: float = math.nan
    mean: float = math.nan
    notes: tuple[str, ...] = ()


def outage_totals(report: OutageReport | None) -> dict[str, float]:
    """A result's scalars, which are NaN unless a report was asked for."""
    worst, mean = (math.nan, math.nan) if report is None else (report.worst, report.mean)
    return {"worst_users_lost": worst, "mean_users_lost": mean}


def requested_outages(outcome: Outcome, report: Report, strategy: Strategy) -> OutageReport | None:
    """The report, if a spec asks for one. It may take as long as the solver may."""
    if report.outages is None:
        return None
    seconds = getattr(strategy.solver, "time_limit_s", ExactSolver.model_fields["time_limit_s"].default)
    return report_outages(outcome, report.outages, Deadline(seconds))


def report_outages(outcome: Outcome, loss: Loss, deadline: Deadline) -> OutageReport:
    """The fewest served users who must go without their demand, in each outage."""
    problem, rate = outcome.problem, outcome.plan.generation_rate
    in_use = problem.built(outcome.associated) if loss == "station" else outcome.associated
    if rate is None:
        return OutageReport(loss, np.full(len(in_use), np.nan))
    supply = Supply(
        Outages(problem.normal, Survival(loss=loss, share=1)), Draft(rate, outcome.associated, outcome.served)
    )
    lost = group_sum(supply.outage, supply.vital.astype(float), len(in_use))
    most = group_sum(supply.outage, supply.working.astype(float), len(in_use))
    notes: tuple[str, ...] = ()
    for outage in supply.doubtful_outages().tolist():
        fewest = _fewest_lost(supply, outage, int(lost[outage]), int(most[outage]), deadline)
        if fewest is None:
            notes = (_UNPROVEN,)
        lost[outage] = most[outage] if fewest is None else fewest
    mean = float(lost[in_use].mean()) if in_use.any() else 0.0
    return OutageReport(loss, lost, float(lost.max(initial=0)), mean, notes)


def _fewest_lost(supply: Supply, outage: int, least: int, most: int, deadline: Deadline) -> int | None:
    """An LP tells whether only the `least` are lost, who have no other way. None if time runs out."""
    if not deadline.left:
        return None
    if supply.replan(outage, solve_lp, may_drop=False).lost is not None:
        return least
    if most == least + 1:
        return most
    return supply.replan(outage, partial(_solve_milp, deadline), may_drop=True).lost


def _solve_milp(deadline: Deadline, milp: Milp) -> Floats | None:
    if not deadline.left:
        return None
    limits = MilpLimits(relative_gap=0.0, absolute_gap=1 - 2 * THRIFT, time_limit_s=deadline.left)
    result = highs_engine(milp, limits, lambda _: None)
    return result.values if result.status == "solved" else None
