"""All that is computed about one checked plan, within a time that its solver's limit sets."""

from dataclasses import dataclass

from qnetfw.analysis.diagnosis import Diagnosis, diagnose
from qnetfw.analysis.outages import OutageReport
from qnetfw.analysis.prices import plan_prices
from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats
from qnetfw.pipeline import Outcome

_EXTRA_SHARE, _LEAST_EXTRA_S = 0.1, 0.5
"""The analysis gets the time that the solver left unused, and this much of its limit on top."""
_LONGEST_DIAGNOSIS_S = 20.0


@dataclass(frozen=True, eq=False)
class Findings:
    """The stations' prices, NaN where unknown, the diagnosis of an infeasible network, and the outages if asked for."""

    prices: Floats
    diagnosis: Diagnosis | None = None
    outages: OutageReport | None = None


def analysis_deadline(outcome: Outcome, time_limit_s: float | None) -> Deadline:
    """When to stop analysing."""
    if time_limit_s is None:
        return Deadline(None)
    unused = max(time_limit_s - outcome.solve_time, 0)
    return Deadline(unused + max(time_limit_s * _EXTRA_SHARE, _LEAST_EXTRA_S))


def analyse(outcome: Outcome, deadline: Deadline) -> Findings:
    """The findings that the outcome's status calls for."""
    prices = plan_prices(outcome, deadline)
    if outcome.plan.status != "infeasible":
        return Findings(prices)
    return Findings(prices, diagnose(outcome.problem, Deadline(min(deadline.left, _LONGEST_DIAGNOSIS_S))))
