"""Proves an aim with a MILP engine.

An engine only proposes associations and bounds. The rates come from the rate LP, and the ledger judges
the plan in physical units. While that leaves a gap, the MILP is refined and solved again.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.checks.conditions import failed_conditions
from qnetfw.engines.child import EngineDied
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.forms import COUNT, TOTAL, Concave, Form
from qnetfw.model.plan import Draft
from qnetfw.solving import tuning
from qnetfw.solving.heuristics.spare_time import spend_spare, within_capacities
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.formulation import Formulation, Stage
from qnetfw.solving.milp.rates import RateLp, offer_best_rates, total_lp
from qnetfw.solving.milp.scales import ENGINE_ERROR, MOST_RESCALINGS, finer_scale, widened

_SMALLEST_TANGENT = 1e-10
"""As a share of a demand's reach. A steeper tangent would be lost in rounding."""
_TANGENT_SPREAD = (0.93, 1.0, 1.07)
_TANGENT_DESCENT = 20.0
"""A demand that is left with nothing gets a tangent this many times below its lowest, not one at zero."""


@dataclass(frozen=True, eq=False)
class _Round:
    """One run of the engine: its `bound` on the score, the `draft` that it proposed, and that draft's `rates`."""

    ledger: Ledger
    model: Formulation
    result: MilpResult
    bound: float
    draft: Draft | None = None
    rates: RateLp | None = None

    @property
    def stage(self) -> Stage:
        return self.model.stage

    def concluded_as(self, status: str) -> bool:
        """Whether the engine came to its end without a proof, and the rate LP said this of its draft."""
        judged = self.rates is not None and self.rates.status == status
        return judged and self.result.status == "solved" and not self.ledger.proven(self.stage.form)


def _add_failed_conditions(found: _Round) -> Stage | None:
    """The draft fails in a condition for which the MILP had too few rows."""
    return replace(found.stage, failures=found.ledger.failures) if found.draft and not found.rates else None


def _rescale(found: _Round) -> Stage | None:
    """The optimum is far below the scale."""
    form = found.stage.form
    known = [abs(each) for each in (found.bound, found.ledger.reached(form)) if math.isfinite(each)]
    scale = finer_scale(max(known, default=0), found.stage.scale, form.precise_from)
    return replace(found.stage, scale=scale) if scale and found.result.status == "solved" else None


def _exclude_impossible(found: _Round) -> Stage | None:
    """The engine's tolerances let in an association that has no rates."""
    return _excluding(found) if found.concluded_as("infeasible") else None


def _add_tangents(found: _Round) -> Stage | None:
    """Tangents overrate a utility: add more where the engine's solution lies, and around its true optimum."""
    if not (isinstance(found.stage.form, Concave) and found.concluded_as("solved")):
        return None
    assert found.draft is not None and found.rates is not None and found.rates.draft is not None
    problem, known = found.ledger.problem, found.stage.tangents
    reach = problem.value_reach
    claimed = problem.user_values(found.draft.rate)
    lowest = np.min([reach / _TANGENT_DESCENT**2, *(np.where(each > 0, each, np.inf) for each in known)], axis=0)
    points = np.maximum(claimed, np.maximum(lowest / _TANGENT_DESCENT, reach * _SMALLEST_TANGENT)) * found.draft.served
    if any(np.array_equal(points, each) for each in known):
        return None
    return replace(found.stage, tangents=(*known, points, *_tangents_around(found.ledger, found.rates.draft)))


def _exclude_near_miss(found: _Round) -> Stage | None:
    """The association has its best rates, which the engine's tolerances overrate by more than the gap."""
    return _excluding(found) if found.concluded_as("solved") else None


def _excluding(found: _Round) -> Stage:
    assert found.draft is not None
    return replace(found.stage, excluded=(*found.stage.excluded, found.draft))


_REFINEMENTS: dict[Callable[[_Round], Stage | None], float] = {
    _add_failed_conditions: math.inf,
    _rescale: MOST_RESCALINGS,
    _exclude_impossible: 60,
    _add_tangents: 60,
    _exclude_near_miss: 5,
}
"""In the order in which they are asked, each with how often it may be used."""


def prove(
    ledger: Ledger, aim: Form, engine: Engine, deadline: Deadline, routes: Ints | None = None, held: Draft | None = None
) -> Stage:
    """Search until the aim is settled, the time is up, or no refinement helps. Returns the last stage.

    Giving `routes` or a `held` part of a plan leaves plans out, and so calls for a narrowed ledger.
    """
    stage = replace(first_stage(ledger, aim), routes=routes, held=held)
    uses: Counter[object] = Counter()
    while not ledger.settled(aim) and deadline.left:
        found = _run(ledger, Formulation(ledger.problem, stage), engine, deadline)
        ledger.limit(aim, found.bound)
        for refine, most_uses in _REFINEMENTS.items():
            if uses[refine] < most_uses and (refined := refine(found)) is not None:
                uses[refine] += 1
                stage = refined
                break
        else:
            break
    return stage


def try_relaxation(ledger: Ledger, model: Formulation, engine: Engine, deadline: Deadline) -> Draft | None:
    """Take its bound, and its association if that has rates. Returns that association."""
    found = _run(ledger, model, engine, deadline)
    ledger.limit(model.stage.form, found.bound)
    return found.draft


def first_stage(ledger: Ledger, aim: Form) -> Stage:
    """The stage of an aim, given what the ledger knows."""
    best = ledger.best
    return Stage(
        form=aim,
        scale=aim.scale(ledger.problem, best, ledger.bound(aim)),
        served_count=None if aim is COUNT else ledger.count,
        floor=ledger.floor if aim is TOTAL else 0.0,
        tangents=_tangents_around(ledger, best) if best is not None and isinstance(aim, Concave) else (),
        failures=ledger.failures,
    )


def _tangents_around(ledger: Ledger, draft: Draft) -> tuple[Floats, ...]:
    values = ledger.problem.user_values(draft.rate)
    values[values <= ledger.problem.value_reach * _SMALLEST_TANGENT] = 0
    return tuple(values * factor for factor in _TANGENT_SPREAD)


def _run(ledger: Ledger, model: Formulation, engine: Engine, deadline: Deadline) -> _Round:
    problem, stage = ledger.problem, model.stage

    def preview(interim: MilpResult) -> None:
        draft = None if interim.values is None else _engine_plan(model, interim.values)
        ledger.preview(draft, stage.form, _bound(ledger, model, interim))

    milp = model.milp if ledger.best is None else replace(model.milp, start=model.start(ledger.best))
    result = run_engine(ledger, stage.form, engine, milp, deadline, preview)
    if result.values is None:
        return _Round(ledger, model, result, _bound(ledger, model, result))
    draft, rates = model.draft(result.values), None
    checkable = total_lp(problem, draft, deadline).draft if problem.has_conditions else None
    if checkable is None or not sum(map(ledger.record_failure, failed_conditions(problem, checkable))):
        rates = offer_best_rates(ledger, draft, deadline)
        if rates.status == "stopped":
            ledger.offer(_engine_plan(model, result.values))
    return _Round(ledger, model, result, _bound(ledger, model, result), draft, rates)


def run_engine(ledger: Ledger, aim: Form, engine: Engine, milp: Milp, deadline: Deadline, report: Report) -> MilpResult:
    """An engine gets half the gap. The other half is for its tolerances, and for the tangents' error."""
    if not (seconds := deadline.left * tuning.ENGINE_TIME):
        return MilpResult(status="stopped")
    relative, absolute = aim.engine_gaps(ledger.problem, ledger.count, ledger.target_gap(aim) / 2)
    try:
        return engine(milp, MilpLimits(relative_gap=relative, absolute_gap=absolute, time_limit_s=seconds), report)
    except EngineDied as death:
        ledger.remark(f"The search ended early: {death}, as it does when memory runs out.")
        return death.latest


def proven_cost(milp: Milp, result: MilpResult) -> float:
    """The lower bound on a program's cost that can be believed.

    An engine that had closed its gap would not have stopped. Some give their incumbent as their bound.
    """
    if result.status == "infeasible":
        return math.inf
    if result.status == "stopped" and result.values is not None:
        cost = float(milp.cost @ result.values)
        if result.bound >= cost - ENGINE_ERROR * max(abs(cost), 1):
            return -math.inf
    return result.bound if math.isfinite(result.bound) else -math.inf


def _bound(ledger: Ledger, model: Formulation, result: MilpResult) -> float:
    """On the score. The engine's bound leaves out the excluded associations, none of which beats the best plan."""
    stage, form = model.stage, model.stage.form
    bound = widened(form.program_loss - proven_cost(model.milp, result) * model.unit, stage.scale, form.precise_from)
    return max(bound, ledger.reached(form)) if stage.excluded else bound


def _engine_plan(model: Formulation, values: Floats) -> Draft:
    """With an engine's own rates, for when there is no time for the rate LP."""
    problem, draft = model.problem, within_capacities(model.problem, model.draft(values))
    return draft if problem.routes.fibres else spend_spare(problem, draft)
