"""The users that a plan loses in each outage, with the rates planned anew on its remaining links."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from qnetfw.checks.conditions import Supply
from qnetfw.checks.sharing import THRIFT, Sharing, solve_lp
from qnetfw.components import ExactSolver
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Milp, MilpLimits
from qnetfw.model.arrays import Floats
from qnetfw.model.conditions import Loss, Outages, Survival
from qnetfw.model.plan import Candidate
from qnetfw.pipeline.outcome import Outcome
from qnetfw.spec.design import Report
from qnetfw.spec.models import Strategy

_UNPROVEN = (
    "Time ran out for some outages, so their users_lost is only an upper bound. Raise strategy.solver.time_limit_s."
)


@dataclass(frozen=True, eq=False)
class OutageReport:
    """The users lost with each station, link or fibre; of those in use, the most and the mean. NaN without a plan."""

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
    problem, rate, fibres = outcome.problem, outcome.plan.generation_rate, outcome.model.routes.fibres
    in_use = outcome.built if loss == "station" else outcome.associated
    if loss == "backbone" and fibres is not None:
        in_use = fibres.working
    if rate is None:
        return OutageReport(loss, np.full(len(in_use), np.nan))
    outages = Outages(outcome.model.normal, Survival(loss=loss, share=1))
    count = _users_lost if problem.wiring is None else _pairs_lost
    lost, proven = count(outages, outcome.candidate, len(in_use), deadline)
    in_use = in_use | (lost > 0)  # A station that only passes key on is not built.
    mean = float(lost[in_use].mean()) if in_use.any() else 0.0
    return OutageReport(loss, lost, float(lost.max(initial=0)), mean, () if proven else (_UNPROVEN,))


def _users_lost(outages: Outages, candidate: Candidate, count: int, deadline: Deadline) -> tuple[Floats, bool]:
    """For each of `count` outages; and whether all are proven."""
    supply, proven = Supply(outages, candidate), True
    lost = supply.users_by_outage(supply.vital, count)
    most = supply.users_by_outage(supply.working, count)
    for outage in supply.doubtful_outages().tolist():
        fewest = _fewest_lost(supply, outage, int(lost[outage]), int(most[outage]), deadline)
        proven &= fewest is not None
        lost[outage] = most[outage] if fewest is None else fewest
    return lost, proven


def _pairs_lost(outages: Outages, candidate: Candidate, count: int, deadline: Deadline) -> tuple[Floats, bool]:
    """The same, each on the whole network."""
    routes, lost, proven = outages.intact.routes.open_to(candidate), np.zeros(count), True
    for outage in outages.touching(routes).tolist():
        sharing = Sharing(outages[outage], routes)
        met = sharing.most_met(candidate.served, partial(_solve_milp, deadline))
        proven &= met is not None
        lost[outage] = candidate.count - (sharing.fullest([candidate.served]).sum() if met is None else met)
    return lost, proven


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
