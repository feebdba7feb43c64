"""The best rates for a given association: LP (7) and its fair variants."""

from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import normal_faults, rule_faults
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import LpStatus, column_values, finish_lp, new_highs, row_prices
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, ratio
from qnetfw.model.forms import FORMS, LEVEL, TOTAL, Concave, Form
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Problem
from qnetfw.solving.ledger import FINE_GAP, Ledger, level_floor
from qnetfw.solving.milp.chords import Chords, estimate_market
from qnetfw.solving.milp.program import NO_INDEX, RateProgram, Stage
from qnetfw.solving.milp.scales import LP_PRECISE_FROM, MOST_RESCALINGS, finer_scale

_CHORD_PRECISION = 1e-8
"""The share of a demand's budget by which chords may underrate its utility. Its rate is then right to about 1e-4."""
_MOST_REFINEMENTS = 60
_ESTIMATE_ROUNDS = 15
_PRESOLVE_FROM_DEMANDS = 500
"""Presolve pays only on a large model, where it removes each demand of a single link."""


class RateLp:
    """The rate LP of one stage, solved. `candidate` is its last solution. It raises `OutOfTime` at the deadline."""

    def __init__(self, model: Model, association: Candidate, stage: Stage, deadline: Deadline) -> None:
        self.stage, self._association, self._deadline = stage, association, deadline
        self.program = RateProgram(model.as_built(association), stage, association)
        self.unit = self.program.unit
        """The score that one unit of the LP's objective stands for."""
        large = model.routes.demand_count > _PRESOLVE_FROM_DEMANDS
        self.highs = new_highs(self.program.milp, presolve="on" if large else "off")
        self.candidate: Candidate | None = None
        self._chords: Chords | None = None
        if isinstance(stage.form, Concave):
            demands = np.flatnonzero(self.program.value_rows != NO_INDEX)
            estimate = estimate_market(model, self.program.routes, _ESTIMATE_ROUNDS)
            self._chords = Chords(self.highs, model.utility, demands, self.program.value_rows[demands], estimate)
            self.unit = self._chords.unit
        self.status = self.solve()

    def solve(self) -> LpStatus:
        """Solve the LP as it now stands; for utilities, until the chords are fine enough."""
        model = self.program.model
        for _ in range(_MOST_REFINEMENTS):
            if (status := finish_lp(self.highs, self._deadline)) != "solved":
                break
            rate = self.program.shares.rates(model.routes, column_values(self.highs))
            self.candidate = replace(self._association, rate=rate)
            if self._chords is None:
                break
            precision = _CHORD_PRECISION * np.minimum(model.utility.budgets(model.routes.values(rate)), self.unit)
            if not self._chords.refine(row_prices(self.highs), precision):
                break
        return status

    def need_prices(self) -> Floats:
        """What a unit more of each demand's supply would add to the score, by easing its need."""
        return self._per_unit(self.program.normal_rows.need, self.program.model.normal.need)

    def value_prices(self) -> Floats:
        """What a unit more of each demand's value would add to the objective."""
        model = self.program.model
        if self._chords is not None:
            return self._chords.value_prices(row_prices(self.highs))
        if self.stage.form is LEVEL:
            return self._per_unit(self.program.level_rows, LEVEL.condition(model, self.stage.level).need)
        return model.demands.weight

    def _per_unit(self, rows: Ints, need: Floats) -> Floats:
        return ratio(np.append(-row_prices(self.highs), 0)[rows] * self.unit, need)


def objective_lp(model: Model, association: Candidate, deadline: Deadline) -> RateLp:
    """The objective's LP. A cost's is that of the total, as is max-min's at a level of 0."""
    form = FORMS[model.form]
    if isinstance(form, Concave):
        return RateLp(model, association, Stage(form=form), deadline)
    if form is LEVEL:
        routes = model.as_built(association).routes
        opened = routes.open_to(association)
        reach = group_sum(routes.demand[opened], routes.value[opened], routes.demand_count)
        if highest_level := LEVEL.score(model, association, reach):
            return _level_lp(model, association, highest_level, deadline)
    return total_lp(model, association, deadline, form=TOTAL if form is LEVEL or not form.needs_rates else form)


def _level_lp(model: Model, association: Candidate, scale: float, deadline: Deadline) -> RateLp:
    lp = RateLp(model, association, Stage(form=LEVEL, scale=scale), deadline)
    for _ in range(MOST_RESCALINGS):
        if lp.candidate is None:
            return lp
        level = LEVEL.score(model, lp.candidate, model.routes.values(lp.candidate.rate))
        if (finer := finer_scale(level, lp.stage.scale, LP_PRECISE_FROM)) is None:
            return lp
        if (again := RateLp(model, association, Stage(form=LEVEL, scale=finer), deadline)).status != "solved":
            break
        lp = again
    lp.status = "stopped"
    return lp


def total_lp(model: Model, association: Candidate, deadline: Deadline, floor: float = 0, form: Form = TOTAL) -> RateLp:
    """The LP of the highest total that leaves every served demand the floor."""
    routes = model.as_built(association).routes
    opened = routes.open_to(association)
    most = float(group_max(routes.station[opened], form.gains(model)[opened], routes.station_count).sum())
    return RateLp(model, association, Stage(form=form, scale=most or 1.0, floor=floor), deadline)


def offer_best_rates(ledger: Ledger, association: Candidate, deadline: Deadline) -> RateLp:
    """Offer the association with its best rates. Unless the LP is `stopped`, it has nothing better to give."""
    lp = objective_lp(ledger.model, association, deadline)
    passed = ledger.offer(lp.candidate)
    if lp.status == "solved" and lp.candidate is not None and not passed:
        lp.status = "infeasible" if _is_hopeless(ledger.model, lp.candidate) else "stopped"
    elif lp.status == "solved" and lp.stage.form is LEVEL:
        at_floor = total_lp(ledger.model, association, deadline, ledger.floor)
        ledger.offer(at_floor.candidate)
        lp.status = "stopped" if at_floor.status == "stopped" else "solved"
    return lp


def _is_hopeless(model: Model, refused: Candidate) -> bool:
    """Whether other rates would not help: a rule without rates is broken, or the links fail in some condition."""
    for rule in model.rules:
        with_rates = abs(rule.generation_rate) @ refused.associated > 0
        if rule.excess(model.on_links(refused))[~with_rates].any():
            return True
    return not normal_faults(model, refused)


def best_rates(problem: Problem, associated: Bools, served: Bools | None = None) -> Floats | None:
    """The best generation rates on the associated links, or None if they cannot meet the demands and the rules.

    `served` defaults to every user. Links of too low a fidelity get no rate. C4, `survive` and targets are the
    caller's duty.
    """
    model = problem.model
    served = np.ones(len(model.demands), bool) if served is None else served
    association, never = Candidate.of_links(associated, served), Deadline(None)
    lp = objective_lp(model, association, never)
    if (candidate := lp.candidate) is None or rule_faults(model, candidate):
        return None
    if lp.stage.form is LEVEL:
        floor = level_floor(problem.objective(candidate.rate, served), FINE_GAP)
        candidate = total_lp(model, association, never, floor).candidate or candidate
    return candidate.rate
