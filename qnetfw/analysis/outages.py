"""The users that a plan loses in each outage, with the rates planned anew on its remaining links."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnetfw.analysis.availability import judge_service
from qnetfw.checks.conditions import Supply
from qnetfw.checks.sharing import THRIFT, Sharing, solve_lp
from qnetfw.components import ExactSolver
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import Milp, MilpLimits
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.conditions import Loss, Outages, Survival
from qnetfw.model.plan import Candidate
from qnetfw.pipeline.outcome import Outcome
from qnetfw.spec.design import Report
from qnetfw.spec.models import Strategy

_UNPROVEN = (
    "Time ran out for some outages, so their users_lost is only an upper bound. Raise strategy.solver.time_limit_s."
)
_NO_TIME = "Time ran out, so some outages have no outage_availability. Raise strategy.solver.time_limit_s."


@dataclass(frozen=True, eq=False)
class OutageReport:
    """The users lost with each station, link or fibre; of those in use, the most and the mean. NaN without a plan."""

    loss: Loss
    users_lost: Floats
    worst: float = math.nan
    mean: float = math.nan
    notes: tuple[str, ...] = ()
    availability: Floats | None = None
    """With conditions, the plan's while each is out. NaN for one that is not in use."""


def outage_totals(report: OutageReport | None) -> dict[str, float]:
    """A result's scalars, which are NaN unless a report was asked for."""
    worst, mean = (math.nan, math.nan) if report is None else (report.worst, report.mean)
    return {"worst_users_lost": worst, "mean_users_lost": mean}


def requested_outages(outcome: Outcome, report: Report, strategy: Strategy) -> OutageReport | None:
    """The report, if a spec asks for one. It may take as long as the solver may."""
    if report.outages is None:
        return None
    return report_outages(outcome, report.outages, _deadline(strategy))


def _deadline(strategy: Strategy) -> Deadline:
    return Deadline(getattr(strategy.solver, "time_limit_s", ExactSolver.model_fields["time_limit_s"].default))


def with_availability(report: OutageReport, outcome: Outcome, strategy: Strategy) -> OutageReport:
    """Each outage lasts through the whole record. This too may take as long as the solver may."""
    model, plan, deadline = outcome.model, outcome.candidate, _deadline(strategy)
    if model.climate is None or not outcome.served.any():
        return report
    sites, fibres, shares = outcome.problem.sites, model.routes.fibres, np.full(len(report.users_lost), np.nan)
    in_use = _in_use(outcome, report.loss)
    if report.loss == "station":
        in_use = in_use | (report.users_lost > 0)
        in_use[Outages(model.normal, Survival(loss="station", share=1)).touching(model.routes.open_to(plan))] = True
    owner = {"station": sites.link_station, "link": np.arange(sites.link_count)}.get(report.loss)
    for lost in np.flatnonzero(in_use).tolist():
        if not deadline.left:
            return replace(report, availability=shares, notes=(*report.notes, _NO_TIME))
        left = plan.associated if owner is None else plan.associated & (owner != lost)
        without = replace(model, routes=replace(model.routes, fibres=fibres and fibres.after(report.loss, lost)))
        service = judge_service(without, replace(plan, associated=left))
        shares[lost] = service.share if service else np.nan
    return replace(report, availability=shares)


def _in_use(outcome: Outcome, loss: Loss) -> Bools:
    fibres = outcome.model.routes.fibres
    if loss == "backbone" and fibres is not None:
        return fibres.working
    return outcome.built if loss == "station" else outcome.associated


def report_outages(outcome: Outcome, loss: Loss, deadline: Deadline) -> OutageReport:
    """The fewest served users who must go without their demand, in each outage."""
    problem, rate, in_use = outcome.problem, outcome.plan.generation_rate, _in_use(outcome, loss)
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
