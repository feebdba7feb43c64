"""Proves a plan optimal with any MILP engine.

The aims are taken in turn: the number of users served, the objective, and for max-min the total. An
engine only proposes associations and bounds. The rates always come from the rate LP, and a plan is
optimal only if its objective, in physical units, is within the gap of the bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.engines.milp import Deadline, Engine, MilpLimits, MilpResult
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.check import TOLERANCE, allowed_gap
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Problem
from qnetfw.optimization.first_plans import rounded_plan, strongest_plan
from qnetfw.optimization.formulation import THRIFT, Formulation, Stage
from qnetfw.optimization.rates import SMALLEST_TANGENT, best_rates, value_ceiling

_MAX_ROUNDS = 60
_SAME_LEVEL = 1e-8
_LEVEL_SLACKS = (1e-9, 1e-7, 1e-5)
"""An engine may call a level infeasible that a plan only just reaches. It is then asked for a little less."""
_RESCALE_BELOW = 0.2


@dataclass(frozen=True, eq=False)
class Candidate:
    """Rates that meet the constraints."""

    rate: Floats
    served: Bools
    objective: float
    total: float

    @property
    def count(self) -> int:
        return int(self.served.sum())


class Search:
    """The state of one search: the best plan so far, and the bound."""

    def __init__(self, problem: Problem, engine: Engine, gap: float, deadline: Deadline) -> None:
        self._problem, self._engine, self._deadline = problem, engine, deadline
        self._gap = allowed_gap(problem, gap)
        self._infeasible = False
        self._confirmed = False
        """Whether the last solve ended in a proof, with an association that the rate LP accepts."""
        self._refuted: list[tuple[Bools, Bools]] = []
        self.best: Candidate | None = None
        self.count_proven = not problem.drop_users
        self.bound = math.inf
        self.main_model: Formulation | None = None
        """The last MILP of the objective itself."""
        if problem.drop_users:
            self.offer(np.zeros(problem.network.link_count), np.zeros(problem.network.user_count, bool))

    def offer(self, rate: Floats | None, served: Bools) -> None:
        """Keep these rates if they beat the best so far."""
        if rate is None:
            return
        problem, best = self._problem, self.best
        new = Candidate(rate, served, problem.objective(rate, served), float(problem.user_values(rate).sum()))
        if best is None or new.count != best.count:
            better = best is None or new.count > best.count
        elif problem.form == "max-min" and math.isclose(new.objective, best.objective, rel_tol=_SAME_LEVEL):
            better = new.total > best.total
        else:
            better = new.objective > best.objective
        self.best = new if better else best

    def run(self) -> Plan:
        """Take every aim in turn."""
        problem = self._problem
        fair = problem.form != "sum"
        if (fair or not self.count_proven) and (problem.drop_users or problem.servable.all()):
            self.offer(strongest_plan(problem, problem.servable, self._deadline.part(0.3)), problem.servable)
        if not self.count_proven:
            self.maximise_count(self._deadline.part(0.6))
        if fair and (self.best is not None or problem.servable.all()):
            served = problem.servable if self.best is None else self.best.served
            self.offer(rounded_plan(problem, served, self._deadline.part(0.6)), served)
        if problem.form == "log-sum":
            self._maximise_logarithms()
        elif problem.form == "sum":
            self.bound = self._maximise(Stage(aim="sum"), self._total_ceiling(), self._deadline)
        else:
            return self._max_min()
        return self.plan()

    def maximise_count(self, deadline: Deadline) -> None:
        """Serve as many users as possible. Without `drop_users`, that is all or none."""
        limit = float(self._problem.servable.sum())
        for _ in range(_MAX_ROUNDS):
            if self.best is not None and self.best.count >= limit:
                break
            refuted = len(self._refuted)
            _, _, bound = self._solve(Stage(aim="count"), 0.0, 1 - 2 * THRIFT, deadline)
            limit = min(limit, np.floor(bound + 1.5 * THRIFT))
            if len(self._refuted) == refuted:
                break
        self.count_proven = self.best is not None and self.best.count >= limit

    def maximise_level(self, deadline: Deadline) -> None:
        """Raise the lowest value among the served users."""
        reach = np.sort(self._problem.value_reach[self._problem.servable])[::-1]
        count = self._count()
        ceiling = min(float(reach[count - 1]), self._total_ceiling() / count) if 0 < count <= len(reach) else 0.0
        self.bound = self._maximise(Stage(aim="max-min" if ceiling else "sum"), ceiling, deadline)

    def plan(self, *notes: str) -> Plan:
        """The answer so far. `notes` say what else is not proven."""
        best = self.best
        if best is None:
            return Plan(status="infeasible") if self._infeasible else Plan(status="no-plan", bound=self.bound)
        if not self.count_proven:
            notes = (*notes, "It is not proven that no plan serves more users; the bound is for this many.")
        proven = self._problem.gap(best.objective, self.bound, best.served) <= self._gap
        return Plan(
            status="optimal" if proven and not notes else "feasible",
            generation_rate=best.rate,
            served=best.served,
            bound=max(self.bound, best.objective),
            notes=notes,
        )

    def _max_min(self) -> Plan:
        self.maximise_level(self._deadline.part(0.7))
        if self.best is None or self.best.count == 0:
            return self.plan()
        main_model = self.main_model
        settled = any(self._maximise_total(self.best.objective * (1 - slack)) for slack in _LEVEL_SLACKS)
        self.main_model = main_model
        if settled:
            return self.plan()
        return self.plan("It is not proven that no plan with this lowest rate has a higher total.")

    def _maximise_total(self, level: float) -> bool:
        """Whether the best total is found among the plans that reach the level.

        The slack in the level can be worth more to the total than the gap. So it is enough that the
        engine proves an association best, which the rate LP then takes to the exact level.
        """
        bound = self._maximise(Stage(aim="sum", level=level), self._total_ceiling(), self._deadline)
        return self._confirmed or (self.best is not None and bound <= self.best.total * (1 + self._gap))

    def _count(self) -> int:
        return self._problem.network.user_count if self.best is None else self.best.count

    def _total_ceiling(self) -> float:
        problem = self._problem
        return min(value_ceiling(problem, problem.usable_mask()), float(problem.value_reach.sum()))

    def _maximise(self, stage: Stage, ceiling: float, deadline: Deadline) -> float:
        """Solve a linear stage, and return its bound.

        Engines' tolerances are absolute, so an optimum far below the scale is solved again at its own.
        """
        bound, scale = ceiling, ceiling or 1.0
        for _ in range(_MAX_ROUNDS):
            refuted = len(self._refuted)
            stage = replace(stage, scale=scale, served_count=self._count())
            self.main_model, result, found = self._solve(stage, self._gap / 2, 0.0, deadline)
            if self.best is None:
                if len(self._refuted) == refuted:
                    return min(bound, found)
                continue
            reached = self.best.total if stage.aim == "sum" else self.best.objective
            if found < reached * (1 - TOLERANCE) - scale * 1e-9:  # A bound below a checked plan is no bound.
                self._confirmed = False
                return bound
            if (
                result.status == "solved"
                and 0 < max(found, reached) < scale * _RESCALE_BELOW
                and scale > ceiling * 1e-12
            ):
                bound = scale = max(found, reached) * 1.001 + scale * 1e-7
            elif len(self._refuted) == refuted:
                return min(bound, max(found, reached))
        return bound

    def _maximise_logarithms(self) -> None:
        """Outer approximation: tangents overrate a logarithm, so add more where the solutions lie."""
        problem, stage = self._problem, Stage(aim="log-sum", served_count=self._count())
        reach, seen = problem.value_reach, set()
        self.bound = float(np.log(reach[reach > 0]).clip(0 if problem.drop_users else -math.inf).sum())
        for _ in range(_MAX_ROUNDS):
            slack = math.log1p(self._gap) * max(1, min(self._count(), int(np.count_nonzero(reach))))
            self.main_model, result, found = self._solve(stage, 0.0, slack / 2, self._deadline)
            best = self.best
            if best is None or found >= best.objective - slack:
                self.bound = min(self.bound, found)
            if result.status != "solved" or result.values is None or self.plan().status == "optimal":
                return
            model = self.main_model
            users = np.flatnonzero((reach > 0) & (result.values[model.served] > 0.5))
            lowest = np.maximum(np.exp(result.values[model.logs[users]] - 3), reach[users] * SMALLEST_TANGENT)
            points = [result.values[model.amounts[users]] * reach[users]]
            if (rate := best_rates(problem, *model.decisions(result.values))) is not None:
                points += [problem.user_values(rate)[users] * factor for factor in (0.93, 1, 1.07)]
            if (key := np.concatenate([*points, lowest]).tobytes()) in seen:
                return
            seen.add(key)
            stage.tangents.extend((users, np.maximum(each, lowest)) for each in points)

    def _solve(
        self, stage: Stage, relative_gap: float, absolute_gap: float, deadline: Deadline
    ) -> tuple[Formulation, MilpResult, float]:
        """Run the engine once and offer its association. Also returns its bound in physical units."""
        model = Formulation(self._problem, replace(stage, refuted=self._refuted))
        milp = model.milp
        if self.best is not None:
            milp = replace(milp, start=model.start(self.best.rate > 0, self.best.served))
        result, self._confirmed = MilpResult(status="stopped"), False
        if seconds := deadline.left:
            limits = MilpLimits(relative_gap=relative_gap, absolute_gap=absolute_gap, time_limit_s=seconds)
            result = self._engine(milp, limits)
        if result.status == "infeasible":
            self._infeasible = True
            return model, result, math.inf
        if result.values is not None:
            associated, served = model.decisions(result.values)
            rate = best_rates(self._problem, associated, served)
            self.offer(rate, served)
            floor = self.best.objective * (1 - _SAME_LEVEL) if self.best and stage.level else -math.inf
            if rate is None or self._problem.objective(rate, served) < floor:
                self._refuted.append((associated, served))
            else:
                self._confirmed = result.status == "solved"
        return model, result, -result.bound * model.unit
