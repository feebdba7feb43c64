"""The best rates for a given association: LP (7) and its fair variants."""

from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import normal_faults, rule_faults
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus, column_values, new_highs, row_prices, run_lp
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, ratio
from qnetfw.model.forms import LEVEL, TOTAL, Concave, Form
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.ledger import FINE_GAP, Ledger, level_floor
from qnetfw.solving.milp.chords import Chords, estimate_market
from qnetfw.solving.milp.formulation import NO_INDEX, RateModel, Stage
from qnetfw.solving.milp.scales import LP_PRECISE_FROM, MOST_RESCALINGS, finer_scale

_CHORD_PRECISION = 1e-8
"""The share of a demand's budget by which chords may underrate its utility. Its rate is then right to about 1e-4."""
_MOST_REFINEMENTS = 60
_ESTIMATE_ROUNDS = 15
_PRESOLVE_FROM_DEMANDS = 500
"""Presolve pays only on a large model, where it removes each demand of a single link."""


class RateLp:
    """The rate LP of one stage, solved. `draft` is its last solution, which outlasts a solve that is cut short."""

    def __init__(self, problem: Problem, association: Draft, stage: Stage, deadline: Deadline) -> None:
        self.stage, self._association, self._deadline = stage, association, deadline
        self.model = RateModel(problem, stage, association)
        self.unit = self.model.unit
        """The score that one unit of the LP's objective stands for."""
        large = problem.routes.demand_count > _PRESOLVE_FROM_DEMANDS
        self.highs = new_highs(self.model.milp, presolve="on" if large else "off")
        self.draft: Draft | None = None
        self._chords: Chords | None = None
        if isinstance(stage.form, Concave):
            demands = np.flatnonzero(self.model.value_rows != NO_INDEX)
            estimate = estimate_market(problem, self.model.routes, _ESTIMATE_ROUNDS)
            self._chords = Chords(self.highs, problem.utility, demands, self.model.value_rows[demands], estimate)
            self.unit = self._chords.unit
        self.status = self.solve()

    def solve(self) -> LpStatus:
        """Solve the LP as it now stands; for utilities, until the chords are fine enough."""
        problem = self.model.problem
        for _ in range(_MOST_REFINEMENTS):
            if (status := run_lp(self.highs, self._deadline)) != "solved":
                break
            rate = self.model.shares.rates(problem.routes, column_values(self.highs))
            self.draft = replace(self._association, rate=rate)
            if self._chords is None:
                break
            precision = _CHORD_PRECISION * np.minimum(problem.utility.budgets(problem.user_values(rate)), self.unit)
            if not self._chords.refine(row_prices(self.highs), precision):
                break
        return status

    def need_prices(self) -> Floats:
        """What a unit more of each demand's supply would add to the score, by easing its need."""
        return self._per_unit(self.model.normal_rows.need, self.model.problem.normal.need)

    def value_prices(self) -> Floats:
        """What a unit more of each demand's value would add to the objective."""
        problem = self.model.problem
        if self._chords is not None:
            return self._chords.value_prices(row_prices(self.highs))
        if self.stage.form is LEVEL:
            return self._per_unit(self.model.level_rows, LEVEL.condition(problem, self.stage.level).need)
        return problem.weight

    def _per_unit(self, rows: Ints, need: Floats) -> Floats:
        return ratio(np.append(-row_prices(self.highs), 0)[rows] * self.unit, need)


def objective_lp(problem: Problem, association: Draft, deadline: Deadline) -> RateLp:
    """The objective's LP. A cost's is that of the total, as is max-min's at a level of 0."""
    form = problem.criterion
    if isinstance(form, Concave):
        return RateLp(problem, association, Stage(form=form), deadline)
    if form is LEVEL:
        routes = problem.routes
        opened = routes.open_to(association)
        reach = group_sum(routes.demand[opened], routes.value[opened], routes.demand_count)
        if highest_level := LEVEL.score(problem, association, reach):
            return _level_lp(problem, association, highest_level, deadline)
    return total_lp(problem, association, deadline, form=TOTAL if form is LEVEL or not form.needs_rates else form)


def _level_lp(problem: Problem, association: Draft, scale: float, deadline: Deadline) -> RateLp:
    lp = RateLp(problem, association, Stage(form=LEVEL, scale=scale), deadline)
    for _ in range(MOST_RESCALINGS):
        if lp.draft is None:
            return lp
        level = problem.objective(lp.draft.rate, association.served)
        if (finer := finer_scale(level, lp.stage.scale, LP_PRECISE_FROM)) is None:
            return lp
        if (again := RateLp(problem, association, Stage(form=LEVEL, scale=finer), deadline)).status != "solved":
            break
        lp = again
    lp.status = "stopped"
    return lp


def total_lp(problem: Problem, association: Draft, deadline: Deadline, floor: float = 0, form: Form = TOTAL) -> RateLp:
    """The LP of the highest total that leaves every served demand the floor."""
    routes = problem.routes
    opened = routes.open_to(association)
    ceiling = float(group_max(routes.station[opened], form.gains(problem)[opened], routes.station_count).sum())
    return RateLp(problem, association, Stage(form=form, scale=ceiling or 1.0, floor=floor), deadline)


def offer_best_rates(ledger: Ledger, association: Draft, deadline: Deadline) -> RateLp:
    """Offer the association with its best rates. Unless the LP is `stopped`, it has nothing better to give."""
    lp = objective_lp(ledger.problem, association, deadline)
    passed = ledger.offer(lp.draft)
    if lp.status == "solved" and not passed:
        lp.status = "infeasible" if _is_hopeless(ledger.problem, lp.draft) else "stopped"
    elif lp.status == "solved" and lp.stage.form is LEVEL:
        at_floor = total_lp(ledger.problem, association, deadline, ledger.floor)
        ledger.offer(at_floor.draft)
        lp.status = "stopped" if at_floor.status == "stopped" else "solved"
    return lp


def _is_hopeless(problem: Problem, refused: Draft | None) -> bool:
    """Whether other rates would not help: a rule without rates is broken, or the links fail in some condition."""
    assert refused is not None
    for rule in problem.rules:
        with_rates = abs(rule.generation_rate) @ refused.associated > 0
        if rule.excess(problem.on_links(refused))[~with_rates].any():
            return True
    return not normal_faults(problem, refused)


def best_rates(problem: Problem, associated: Bools, served: Bools | None = None) -> Floats | None:
    """The best generation rates on the associated links, or None if they cannot meet the demands and the rules.

    `served` defaults to every user. Links of too low a fidelity get no rate. C4, `survive` and targets are the
    caller's duty.
    """
    served = np.ones(problem.network.user_count, bool) if served is None else served
    association, never = Draft.of_links(associated, served), Deadline(None)
    lp = objective_lp(problem, association, never)
    if (draft := lp.draft) is None or rule_faults(problem, draft):
        return None
    if lp.stage.form is LEVEL:
        floor = level_floor(problem.objective(draft.rate, served), FINE_GAP)
        draft = total_lp(problem, association, never, floor).draft or draft
    return draft.rate
