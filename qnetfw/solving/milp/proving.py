"""Proves an objective with a MILP engine.

An engine only proposes associations and bounds. The rates come from the rate LP, and the ledger judges
the plan in physical units. While that leaves a gap, the MILP is refined and solved again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.checks.conditions import failed_conditions
from qnetfw.engines.child import EngineDied
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult, Report
from qnetfw.engines.ranges import within_range
from qnetfw.model.arrays import Floats
from qnetfw.model.forms import COUNT, TOTAL, Concave, Form
from qnetfw.model.plan import Candidate
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.formulation import Formulation
from qnetfw.solving.milp.program import Stage
from qnetfw.solving.milp.rates import RateLp, offer_best_rates, total_lp
from qnetfw.solving.milp.scales import ENGINE_ERROR, finer_scale, widened

_SMALLEST_TANGENT = 1e-10
"""As a share of a demand's reach. A steeper tangent would be lost in rounding."""
_TANGENT_SPREAD = (0.93, 1.0, 1.07)
_TANGENT_DESCENT = 20.0
"""A demand that is left with nothing gets a tangent this many times below its lowest, not one at zero."""
_SET_UP_WORK = 10
"""What a run counts for beside its own work: for writing the program, and for the rates of its solution."""


@dataclass(eq=False)
class Prover:
    """An `engine` at work on one objective of a ledger, with the `work` that it has left."""

    ledger: Ledger
    objective: Form
    engine: Engine
    work: float
    deadline: Deadline
    least_rounds: float = 0
    """A program is passed over unless the work pays for so many rounds of cuts on it."""
    may_start: bool = True
    """Whether the engine may start from the incumbent."""

    def prove(self) -> Stage:
        """Search until the objective is settled, the work is done or no refinement helps. Returns the last stage."""
        stage = first_stage(self.ledger, self.objective)
        while self.work > 0 and not self.ledger.settled(self.objective):
            if not self.can_afford(program := Formulation(self.ledger.model, stage)):
                break
            run = self.solve(program)
            self.work -= _SET_UP_WORK * program.milp.size * len(stage.excluded)  # Ties can make exclusions endless.
            if (refined := next(filter(None, (refine(run) for refine in _REFINEMENTS)), None)) is None:
                break
            stage = refined
        return stage

    def can_afford(self, program: Formulation) -> bool:
        """Whether the work is enough to get anywhere on a program. Without a plan, any try is worth it."""
        return self.ledger.incumbent is None or self.work >= program.milp.size * self.least_rounds

    def solve(self, program: Formulation) -> "Run":
        """Solve one program, and give the ledger its bound and all its solutions' associations."""
        ledger, judged = self.ledger, dict[bytes, RateLp | None]()
        doubts = ledger.bounds_disproved

        def judge(found: MilpResult) -> Run:
            association = None if found.values is None else program.association(found.values)
            name = b"" if association is None else association.choices
            if association is not None and name not in judged:
                judged[name] = self._rates_of(association)
            ledger.limit(self.objective, bound := _bound(ledger, program, found))
            return Run(ledger, program, found, bound, association, judged.get(name), ledger.bounds_disproved > doubts)

        # An engine that has a start looks for no plan of its own, so it gets none that may be far from the best.
        is_far = self.objective.needs_rates and ledger.open_gap(self.objective) > 1
        start = None if ledger.incumbent is None or is_far or not self.may_start else program.start(ledger.incumbent)
        return judge(self.run_engine(replace(program.milp, start=start), judge))

    def run_engine(self, milp: Milp, report: Report) -> MilpResult:
        """An engine gets half the gap. The other half is for its tolerances, and for the tangents' error."""
        ledger, objective = self.ledger, self.objective
        self.deadline.check()
        relative, absolute = objective.engine_gaps(ledger.model, ledger.count, ledger.target_gap(objective) / 2)
        limits = MilpLimits(
            relative_gap=relative, absolute_gap=absolute, time_limit_s=self.deadline.left, work=self.work
        )
        milp = replace(within_range(milp), delicate=milp.delicate or ledger.bounds_disproved > 0)
        try:
            result = self.engine(milp, limits, report)
        except EngineDied as death:
            ledger.notes.append(f"A search ended early: {death}, as it does when memory runs out.")
            result = death.latest
        self.deadline.check()
        self.work -= self.work if result.status == "stopped" else result.work + _SET_UP_WORK * milp.size
        return result

    def _rates_of(self, association: Candidate) -> RateLp | None:
        """Offer it with its best rates; or if it fails in some conditions, record those and return None."""
        model = self.ledger.model
        if model.has_requirements and (checkable := total_lp(model, association, self.deadline).candidate) is not None:
            failures = list(failed_conditions(model, checkable))
            for failure in failures:
                self.ledger.record_failure(failure)
            if failures:
                return None
        return offer_best_rates(self.ledger, association, self.deadline)


@dataclass(frozen=True, eq=False)
class Run:
    """One run of the engine: its `bound` on the score, the `association` that it proposed, and that one's `rates`."""

    ledger: Ledger
    program: Formulation
    result: MilpResult
    bound: float
    association: Candidate | None
    rates: RateLp | None
    has_disproved: bool
    """Whether a plan has since shown a bound to be false."""

    @property
    def stage(self) -> Stage:
        return self.program.stage

    @property
    def left_a_gap(self) -> bool:
        """Whether the engine came to its end, and yet there is no proof."""
        return self.result.status == "solved" and not self.ledger.proven(self.stage.form)


def _solve_with_care(run: Run) -> Stage | None:
    """The first false bound makes the engine leave out its presolve, so the same program is worth another run."""
    return run.stage if run.has_disproved and run.ledger.bounds_disproved == 1 else None


def _add_failed_conditions(run: Run) -> Stage | None:
    """An association fails in a condition for which the MILP had too few rows."""
    failures = tuple(run.ledger.failures.values())
    is_new = sum(map(len, failures)) > sum(map(len, run.stage.failures))
    return replace(run.stage, failures=failures) if is_new else None


def _rescale(run: Run) -> Stage | None:
    """The optimum is far below the scale."""
    form = run.stage.form
    known = [abs(each) for each in (run.bound, run.ledger.reached(form)) if math.isfinite(each)]
    scale = finer_scale(max(known, default=0), run.stage.scale, form.precise_from)
    return replace(run.stage, scale=scale) if scale and run.result.status == "solved" else None


def _add_tangents(run: Run) -> Stage | None:
    """Tangents overrate a utility: add more where the engine's solution lies, and around its true optimum."""
    best = None if run.rates is None or run.rates.status != "solved" else run.rates.candidate
    if not (isinstance(run.stage.form, Concave) and run.left_a_gap) or best is None or run.result.values is None:
        return None
    model, known, reach = run.ledger.model, run.stage.tangents, run.ledger.model.value_reach
    claimed = model.routes.values(run.program.shares.rates(model.routes, run.result.values))
    lowest = np.min([reach / _TANGENT_DESCENT**2, *(np.where(each > 0, each, np.inf) for each in known)], axis=0)
    points = np.maximum(claimed, np.maximum(lowest / _TANGENT_DESCENT, reach * _SMALLEST_TANGENT)) * best.served
    if any(np.array_equal(points, each) for each in known):
        return None
    return replace(run.stage, tangents=(*known, points, *_tangents_around(run.ledger, best)))


def _exclude(run: Run) -> Stage | None:
    """The association is dealt with: it has no rates, or has its best ones, which the engine overrated."""
    if not run.left_a_gap or run.association is None or (run.rates is not None and run.rates.status == "stopped"):
        return None
    return replace(run.stage, excluded=(*run.stage.excluded, run.association))


_REFINEMENTS = _solve_with_care, _add_failed_conditions, _rescale, _add_tangents, _exclude
"""In the order in which they are asked."""


def first_stage(ledger: Ledger, objective: Form) -> Stage:
    """The stage of an objective, given what the ledger knows."""
    incumbent = ledger.incumbent
    return Stage(
        form=objective,
        scale=objective.scale(ledger.model, incumbent, ledger.bound(objective)),
        served_count=None if objective is COUNT else ledger.count,
        floor=ledger.floor if objective is TOTAL else 0.0,
        tangents=_tangents_around(ledger, incumbent) if incumbent and isinstance(objective, Concave) else (),
        failures=tuple(ledger.failures.values()),
    )


def _tangents_around(ledger: Ledger, plan: Candidate) -> tuple[Floats, ...]:
    values = ledger.model.routes.values(plan.rate)
    values[values <= ledger.model.value_reach * _SMALLEST_TANGENT] = 0
    return tuple(values * factor for factor in _TANGENT_SPREAD)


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


def _bound(ledger: Ledger, program: Formulation, result: MilpResult) -> float:
    """On the score. The engine's bound leaves out the excluded associations, none of which beats the incumbent."""
    stage, form = program.stage, program.stage.form
    score = form.program_loss - proven_cost(program.milp, result) * program.unit
    bound = widened(score, stage.scale, form.precise_from)
    return max(bound, ledger.reached(form)) if stage.excluded else bound
