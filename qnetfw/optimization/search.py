"""Proves each aim with a MILP engine.

An engine only proposes associations and bounds. The rates come from the rate LP, and the ledger judges
the plan in physical units.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qnetfw.checks.survival import failed_outages
from qnetfw.engines.child import EngineDied
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.model.arrays import Floats
from qnetfw.optimization.drafts import Association, Draft
from qnetfw.optimization.formulation import THRIFT, Formulation, LinkModel, Stage, Tangents
from qnetfw.optimization.greedy import spend_spare
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.rates import objective_lp, offer_best_rates, total_lp

_MOST_ROUNDS = 60
_MOST_NEAR_MISSES = 5
"""Rounds in which an engine's optimum is feasible, but its tolerances overrate it by more than the gap."""
_ENGINE_TIME = 0.9
"""The share of the time that an engine gets. The rest is for the rates of its solution."""
_RESCALE_BELOW = 0.2
_RESCALE_COST_BELOW = 1e-3
"""A cost's scale is only what some plan costs, so it is often far too high. This far, that does no harm."""
_SCALE_MARGIN = 1.001
_ENGINE_ERROR = 1e-7
"""How far, as a share of the scale, an engine's absolute tolerances may move its bound."""
_SMALLEST_SCALE = 1e-12
"""As a share of the first scale. Below it an optimum cannot be told from zero."""
_SMALLEST_TANGENT = 1e-10
"""As a share of a user's reach. A steeper tangent would be lost in rounding."""
_TANGENT_SPREAD = (0.93, 1.0, 1.07)
_TANGENT_DESCENT = 3.0
"""A user who is left with nothing gets a tangent this far below its last logarithm, not one at zero."""


@dataclass(frozen=True, eq=False)
class _Round:
    """What one run of the engine found. `bound` is in physical units, and `rates` is the rate LP's verdict.

    `overlooked` says that the association fails in an outage for which the model had too few rows.
    """

    model: Formulation
    result: MilpResult
    bound: float
    association: Association | None = None
    rates: LpStatus | None = None
    overlooked: bool = False

    @property
    def concluded(self) -> bool:
        """Whether both the engine and the rate LP came to their end."""
        return self.result.status == "solved" and self.rates in ("solved", "infeasible")


def first_stage(ledger: Ledger, aim: Aim) -> Stage:
    """The stage of an aim, given what the ledger knows."""
    if aim is Aim.COUNT:
        return Stage(maximise="count")
    if aim is Aim.TOTAL:
        return Stage(maximise="sum", scale=ledger.bound(aim) or 1.0, served_count=ledger.count, floor=ledger.floor)
    form = ledger.problem.form
    if form == "cost":
        dearest = ledger.problem.cost(ledger.problem.pure_enough) if ledger.best is None else -ledger.reached(aim)
        return Stage(maximise=form, scale=dearest or 1.0, served_count=ledger.count)
    if form == "log-sum":
        tangents = () if ledger.best is None else _tangents_around(ledger, ledger.best)
        return Stage(maximise=form, served_count=ledger.count, tangents=tangents)
    # Max-min's scale caps the level, and a cap right at the optimum would leave the engine no room.
    return Stage(maximise=form, scale=ledger.bound(aim) * _SCALE_MARGIN or 1.0, served_count=ledger.count)


def prove(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline, **narrowing: Any) -> Stage:
    """Search until the aim is settled or the time is up. Returns the last stage.

    `narrowing` sets fields of the stage that leave plans out, and so calls for a narrowed ledger.
    """
    stage = replace(first_stage(ledger, aim), **narrowing)
    smallest_scale, near_misses = stage.scale * _SMALLEST_SCALE, 0
    rounds = 0
    while rounds < _MOST_ROUNDS and not ledger.settled(aim) and deadline.left:
        stage = replace(stage, outages=ledger.failures)
        found = _run(ledger, aim, stage, engine, deadline)
        rounds += not found.overlooked
        if stage.maximise == "cost" and -found.bound < stage.scale * _RESCALE_COST_BELOW:
            ledger.limit(aim, _with_excluded(ledger, aim, stage, found.bound) + stage.scale * _ENGINE_ERROR)
            if -ledger.reached(aim) < stage.scale * _RESCALE_BELOW:
                stage = replace(stage, scale=-ledger.reached(aim))
                continue
            found = replace(found, bound=math.inf)
        if stage.maximise in ("sum", "max-min") and _far_below_scale(found, smallest_scale):
            # Engines' tolerances are absolute, so such an optimum is found again at its own scale.
            scale = max(found.bound, ledger.reached(aim)) * _SCALE_MARGIN + stage.scale * _ENGINE_ERROR
            ledger.limit(aim, scale)
            stage = replace(stage, scale=scale)
            continue
        ledger.limit(aim, _with_excluded(ledger, aim, stage, found.bound))
        if found.overlooked:
            continue
        if not found.concluded or found.association is None or ledger.proven(aim):
            break
        if found.rates == "solved" and stage.maximise == "log-sum":
            if not (tangents := _new_tangents(ledger, found, deadline)):
                break
            stage = replace(stage, tangents=(*stage.tangents, *tangents))
            continue
        near_misses += found.rates == "solved"
        if near_misses > _MOST_NEAR_MISSES:
            break
        stage = replace(stage, excluded=(*stage.excluded, found.association))
    return stage


def relaxed_bound(ledger: Ledger, aim: Aim, engine: Engine, deadline: Deadline) -> float:
    """A bound on a design's count or cost, from the model in which only the stations are whole."""
    stage = replace(first_stage(ledger, aim), link_model=LinkModel.FRACTIONAL)
    model = Formulation(ledger.problem, stage)
    bound = _bound(model, _solve(ledger, aim, model, engine, deadline, lambda _: None))
    imprecise = stage.maximise == "cost" and -bound < stage.scale * _RESCALE_COST_BELOW
    return math.inf if imprecise else bound


def _far_below_scale(found: _Round, smallest_scale: float) -> bool:
    scale = found.model.stage.scale
    return found.result.status == "solved" and 0 < found.bound < scale * _RESCALE_BELOW and scale > smallest_scale


def _with_excluded(ledger: Ledger, aim: Aim, stage: Stage, bound: float) -> float:
    """The engine's bound leaves out the excluded associations, none of which beats the best plan."""
    return max(bound, ledger.reached(aim)) if stage.excluded else bound


def _run(ledger: Ledger, aim: Aim, stage: Stage, engine: Engine, deadline: Deadline) -> _Round:
    model = Formulation(ledger.problem, stage)
    result = _solve(ledger, aim, model, engine, deadline, partial(_preview, ledger, aim, model))
    bound = _bound(model, result)
    if result.values is None:
        return _Round(model, result, bound)
    association = model.association(result.values)
    if _record_failures(ledger, association, deadline):
        return _Round(model, result, bound, association, overlooked=True)
    rates = offer_best_rates(ledger, association, deadline)
    if rates == "stopped":
        ledger.offer(_engine_draft(model, result.values))
    return _Round(model, result, bound, association, rates)


def _solve(
    ledger: Ledger, aim: Aim, model: Formulation, engine: Engine, deadline: Deadline, report: Report
) -> MilpResult:
    if not (seconds := deadline.left * _ENGINE_TIME):
        return MilpResult(status="stopped")
    milp = model.milp
    if ledger.best is not None:
        milp = replace(milp, start=model.start(ledger.best.association))
    try:
        return engine(milp, _limits(ledger, aim, model.stage, seconds), report)
    except EngineDied as death:
        ledger.remark(f"The search ended early: {death}, as it does when memory runs out.")
        return death.latest


def _record_failures(ledger: Ledger, association: Association, deadline: Deadline) -> bool:
    """Tell the ledger in which outages the association fails. Returns whether that is news."""
    problem = ledger.problem
    if problem.survive is None or (draft := total_lp(problem, association, 0.0, deadline)[0].draft) is None:
        return False
    failures = failed_outages(problem, draft.rate, association.links, association.served)
    return sum(map(ledger.record_failure, failures)) > 0


def _limits(ledger: Ledger, aim: Aim, stage: Stage, seconds: float) -> MilpLimits:
    """An engine gets half the gap. The other half is for its tolerances, and for the tangents' error."""
    if stage.maximise == "count":
        return MilpLimits(relative_gap=0.0, absolute_gap=1 - 2 * THRIFT, time_limit_s=seconds)
    if stage.maximise == "log-sum":
        slack = math.log1p(ledger.gap) * min(ledger.count, ledger.problem.log_terms(ledger.problem.servable))
        return MilpLimits(relative_gap=0.0, absolute_gap=slack / 2, time_limit_s=seconds)
    return MilpLimits(relative_gap=ledger.target_gap(aim) / 2, absolute_gap=0.0, time_limit_s=seconds)


def _bound(model: Formulation, result: MilpResult) -> float:
    if result.status == "infeasible":
        return -math.inf
    if not math.isfinite(result.bound) or _is_own_incumbent(model.milp, result):
        return math.inf
    if model.stage.maximise == "count":
        return math.floor(-result.bound + 1.5 * THRIFT)
    return -result.bound * model.stage.unit


def _is_own_incumbent(milp: Milp, result: MilpResult) -> bool:
    """An engine that had closed its gap would not have stopped. Some give their incumbent as their bound."""
    if result.status == "solved" or result.values is None:
        return False
    cost = float(milp.cost @ result.values)
    return result.bound >= cost - _ENGINE_ERROR * max(abs(cost), 1)


def _preview(ledger: Ledger, aim: Aim, model: Formulation, result: MilpResult) -> None:
    draft = None if result.values is None else _engine_draft(model, result.values)
    ledger.preview(draft, aim, _with_excluded(ledger, aim, model.stage, _bound(model, result)))


def _engine_draft(model: Formulation, values: Floats) -> Draft:
    """An engine's own rates, for when there is no time for the rate LP."""
    problem, association = model.problem, model.association(values)
    network = problem.network
    rate = model.shares.rates(values) * association.links
    load = np.maximum(problem.station_loads(rate), network.capacity)
    rate *= (network.capacity / np.where(load > 0, load, 1))[network.link_station]
    return spend_spare(problem, Draft.on(association, rate, problem))


def _tangents_around(ledger: Ledger, draft: Draft) -> tuple[Tangents, ...]:
    values, reach = ledger.problem.user_values(draft.rate), ledger.problem.value_reach
    users = np.flatnonzero(values > reach * _SMALLEST_TANGENT)
    return tuple(Tangents(users, values[users] * factor) for factor in _TANGENT_SPREAD)


def _new_tangents(ledger: Ledger, found: _Round, deadline: Deadline) -> tuple[Tangents, ...]:
    """Tangents overrate a logarithm: add more where the engine's solution lies, and around its true optimum."""
    model, values, reach = found.model, found.result.values, ledger.problem.value_reach
    assert values is not None and found.association is not None
    users = np.flatnonzero((reach > 0) & found.association.served)
    lowest = np.maximum(np.exp(values[model.logs[users]] - _TANGENT_DESCENT), reach[users] * _SMALLEST_TANGENT)
    claimed = Tangents(users, np.maximum(values[model.amounts[users]] * reach[users], lowest))
    if any(np.array_equal(claimed.points, known.points) for known in model.stage.tangents):
        return ()
    draft = objective_lp(ledger.problem, found.association, deadline)[0].draft
    return (claimed,) if draft is None else (claimed, *_tangents_around(ledger, draft))
