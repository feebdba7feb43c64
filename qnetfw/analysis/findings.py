"""All that is computed about one checked plan, within a time that its solver's limit sets."""

from dataclasses import dataclass

import numpy as np

from qnetfw.analysis.availability import Service, judge_service
from qnetfw.analysis.diagnosis import Diagnosis, diagnose
from qnetfw.analysis.margins import fade_margins
from qnetfw.analysis.outages import OutageReport, requested_outages, with_availability
from qnetfw.analysis.prices import plan_prices
from qnetfw.analysis.routing import Routing, find_routing
from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats
from qnetfw.model.sight import Survey
from qnetfw.pipeline.outcome import Outcome
from qnetfw.spec.models import Spec, equipment

_EXTRA_SHARE, _LEAST_EXTRA_S = 0.1, 0.5
"""The analysis gets the time that the solver left unused, and this much of its limit on top."""
LONGEST_DIAGNOSIS_S = 20.0


@dataclass(frozen=True, eq=False)
class Findings:
    """Prices and margins, NaN where unknown, and the rest where the status or the spec calls for it."""

    prices: Floats
    fade_margins: Floats
    service: Service | None = None
    diagnosis: Diagnosis | None = None
    outages: OutageReport | None = None
    survey: Survey | None = None
    routing: Routing | None = None
    """Where pairs have the demands."""


def analysis_deadline(outcome: Outcome, time_limit_s: float | None) -> Deadline:
    """When to stop analysing."""
    if time_limit_s is None:
        return Deadline(None)
    unused = max(time_limit_s - outcome.solve_time, 0)
    return Deadline(unused + max(time_limit_s * _EXTRA_SHARE, _LEAST_EXTRA_S))


def analyse(outcome: Outcome, spec: Spec, deadline: Deadline) -> Findings:
    """The findings that the outcome's status calls for."""
    prices = plan_prices(outcome, equipment(spec), spec.strategy, deadline)
    diagnosis = None
    if outcome.plan.status == "infeasible":
        diagnosis = diagnose(outcome.problem, Deadline(min(deadline.left, LONGEST_DIAGNOSIS_S)))
    margins = fade_margins(outcome, equipment(spec), spec.strategy)
    outages = requested_outages(outcome, spec.report, spec.strategy)
    outages = outages and with_availability(outages, outcome, spec.strategy)
    sight = outcome.problem.sites.sight
    survey = sight.survey(outcome.associated) if sight and sight.survey and outcome.associated.any() else None
    routing = None if outcome.problem.wiring is None else find_routing(outcome.problem, outcome.candidate)
    return Findings(prices, margins, plan_service(outcome), diagnosis, outages, survey, routing)


def no_findings(outcome: Outcome) -> Findings:
    """For when there is no time to look."""
    problem, network = outcome.problem, outcome.problem.sites
    routing = None if problem.wiring is None else find_routing(problem, outcome.candidate, in_outages=False)
    return Findings(np.full(network.station_count, np.nan), np.full(network.link_count, np.nan), routing=routing)


def plan_service(outcome: Outcome) -> Service | None:
    """A plan's availability, if there are conditions. It is exact, however long that takes."""
    if outcome.plan.generation_rate is None:
        return None
    return judge_service(outcome.problem.model, outcome.candidate)
