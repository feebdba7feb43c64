"""Solves a problem, checks the plan, and says what it comes to."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qnetfw.checks import plans
from qnetfw.components import Solver
from qnetfw.errors import listed
from qnetfw.model.arrays import Bools, group_max, jain_index
from qnetfw.model.forms import LOG_SUM
from qnetfw.model.model import Model
from qnetfw.model.plan import SMALLEST_GAP, TOLERANCE, Candidate, Plan
from qnetfw.model.problem import Problem
from qnetfw.pipeline.calls import called, refuse
from qnetfw.pipeline.medium import by_type
from qnetfw.pipeline.spare_key import on_needed_paths
from qnetfw.pipeline.starting import no_worse_than_start
from qnetfw.spec.hardware import Equipment

_DEMANDS_IN = {"pairs/s": "pairs", "bit/s": "bbm92", "distillable pairs/s": "distillable"}
"""The usual `demand_in` for each unit."""
_PLAN_TOTALS = "total_rate", "total_supply", "served_users", "served_pairs", "lowest_user_rate", "jain_index", "cost"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A checked plan with its problem. Without a plan, `objective` and `gap` are NaN."""

    problem: Problem
    plan: Plan
    associated: Bools
    served: Bools
    objective: float
    gap: float
    solve_time: float

    @cached_property
    def candidate(self) -> Candidate:
        """The plan's decisions. Without a plan, nothing is served."""
        return plans.decisions(self.problem, self.plan)

    @cached_property
    def model(self) -> Model:
        """The problem's, with only the fibres that the plan has."""
        return self.problem.model.as_built(self.candidate)

    @property
    def built(self) -> Bools:
        """The stations that the plan pays for."""
        return self.problem.sites.built(self.associated, self.candidate.leased)

    @cached_property
    def on_links(self) -> Candidate:
        """Those for the real links and users."""
        return self.problem.model.on_links(self.candidate)

    @cached_property
    def served_users(self) -> Bools:
        """With pairs, those who are in some, and whose pairs are all served."""
        return np.asarray(self.on_links.served & self.problem.model.users_of(self.served))

    def totals(self) -> dict[str, float]:
        """The numbers that describe the whole plan. Those that need a plan are NaN without one."""
        totals = dict.fromkeys(_PLAN_TOTALS, math.nan)
        if self.plan.generation_rate is not None:
            rates = self.problem.user_rates(self.plan.generation_rate)[self.served]
            totals.update(
                total_rate=float(rates.sum()),
                cost=self.problem.model.assets.cost(self.associated, self.candidate.leased),
            )
            totals["served_users"] = int(self.served_users.sum())
            if self.problem.wiring is not None:
                totals["served_pairs"] = len(rates)
            totals["total_supply"] = totals["total_rate"]
            if self.problem.demand_unit is not None:
                totals["total_supply"] = float(self.problem.user_supplies(self.plan.generation_rate).sum())
            if len(rates):
                totals["lowest_user_rate"] = float(rates.min())
            totals["jain_index"] = jain_index(rates)
        return totals | {
            "served_bound": self.served_bound,
            "objective": self.objective,
            "bound": self.plan.bound,
            "gap": self.gap,
            "solve_time": self.solve_time,
        }

    @property
    def served_bound(self) -> float:
        """No plan serves more users. Without a word from the solver, that is those who could be served alone."""
        if self.plan.generation_rate is None:
            return math.nan
        if self.plan.served_bound is not None:
            return float(self.plan.served_bound)
        return float((self.served if self.plan.status == "optimal" else self.problem.servable).sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What the topology, the channel and the solver want the reader to know."""
        given = *self.problem.sites.notes, *self.problem.link_quality.notes, *self.plan.notes
        start_fault = None if self.problem.start is None else self.problem.start.fault
        return (
            *given,
            *(() if self.problem.existing is None else self.problem.existing.notes),
            *(() if start_fault is None else [start_fault]),
            *self._unit_notes(),
            *self._backbone_notes(),
            *self._shortlist_notes(),
            *self._worthless_notes(),
            *self._keyless_notes(),
            *self._idle_worth_notes(),
        )

    def _unit_notes(self) -> list[str]:
        given, counted = self.problem.sites.demand_units, self.problem.demand_units
        if given in (None, counted) or given not in _DEMANDS_IN:
            return []
        return [
            f'min_rate is given in {given}, but counts as {counted}. Set strategy.demand_in = "{_DEMANDS_IN[given]}".'
        ]

    def _backbone_notes(self) -> list[str]:
        if self.problem.sites.backbone is None or self.problem.model.routes.fibres is not None:
            return []
        return ['topology.backbone has no effect: only key between pairs crosses it, under strategy.relay = "trusted".']

    def _shortlist_notes(self) -> list[str]:
        if (shortlist := self.problem.shortlist) is None or self.plan.status in ("optimal", "infeasible"):
            return []
        return [
            f"Routes were searched on a shortlist of {shortlist.links.sum():,} links; the bounds hold for all "
            f"{len(shortlist.links):,}. To search more, raise strategy.relay.shortlist."
        ]

    def _idle_worth_notes(self) -> list[str]:
        """The logarithm turns a factor that all of a user's links share into a constant."""
        problem, network = self.problem, self.problem.network
        if problem.criterion is not LOG_SUM or not network.link_count or not np.ptp(worth := problem.goal.worth):
            return []
        if (worth != group_max(network.link_user, worth, network.user_count)[network.link_user]).any():
            return []
        by_fidelity = np.array_equal(worth[np.argsort(problem.quality.fidelity)], np.sort(worth))
        if by_fidelity and np.ptp(problem.quality.fidelity):
            return []
        return [
            "The objective's worth differs only from user to user. Under the form log-sum that adds a constant, "
            "and changes no rate. To give users priorities, return Goal(weight=...)."
        ]

    def _keyless_notes(self) -> list[str]:
        """A demand in pairs can be met by pairs that are too impure for any key."""
        problem, units = self.problem, self.problem.goal.units
        if units not in _DEMANDS_IN.keys() - {"pairs/s"} or self.plan.generation_rate is None:
            return []
        if not (keyless := self.served & (problem.user_values(self.plan.generation_rate) == 0)).any():
            return []
        return [
            f"The objective counts {units}, and these served {problem.network.user_noun}s get none: "
            f"{listed(problem.network.user_ids[keyless].tolist())}. To require some, give them a min_rate above 0 "
            f'with strategy.demand_in = "{_DEMANDS_IN[units]}".'
        ]

    def _worthless_notes(self) -> list[str]:
        if self.objective != -math.inf or self.plan.generation_rate is None:
            return []
        problem = self.problem
        worthless = (
            self.served & (problem.model.value_reach > 0) & (problem.user_values(self.plan.generation_rate) == 0)
        )
        return [
            f"The objective is -inf, the utility of no rate, because these {problem.network.user_noun}s receive "
            f"nothing of worth: {listed(problem.network.user_ids[worthless].tolist())}."
        ]


def solve_problem(solver: Solver, problem: Problem) -> Outcome:
    """The solver's plan. A user who cannot be served even alone proves infeasibility without it."""
    start = time.perf_counter()
    possible = problem.drop_users or problem.servable.all()
    plan = called(solver, lambda: solver.solve(problem), Plan) if possible else Plan(status="infeasible")
    return checked_outcome(solver, problem, plan, time.perf_counter() - start)


def checked_outcome(solver: Solver, problem: Problem, plan: Plan, solve_time: float) -> Outcome:
    """The outcome of a plan that passes the check."""
    refuse(solver, plans.plan_faults(problem, plan, getattr(solver, "gap", TOLERANCE)))
    return outcome_of(problem, no_worse_than_start(problem, plan), solve_time)


def outcome_of(problem: Problem, plan: Plan, solve_time: float) -> Outcome:
    """The outcome of a plan that has been checked."""
    plan = beyond_shortlist(problem, plan)
    candidate = plans.decisions(problem, plan)
    if problem.form == "cost" and problem.model.routes.fibres is not None and plan.generation_rate is not None:
        plan = replace(
            plan, generation_rate=on_needed_paths(problem.model, candidate).rate, associated=candidate.associated
        )
    associated, served = candidate.associated, candidate.served
    objective = gap = math.nan
    if plan.generation_rate is not None:
        objective = problem.objective(plan.generation_rate, served, associated, candidate.leased)
        gap = float(np.maximum(problem.gap(objective, plan.bound, served), 0))
    if plan.status == "infeasible" or math.isinf(plan.bound):
        plan = replace(plan, bound=math.nan)
    return Outcome(problem, plan, associated, served, objective, gap, solve_time)


def beyond_shortlist(problem: Problem, plan: Plan) -> Plan:
    """A solver's plan with just the claims that hold for all links, where it saw the routes of only some."""
    if (shortlist := problem.shortlist) is None:
        return plan
    ending = "shortlist" if plan.ended_by == "proof" else plan.ended_by
    if plan.generation_rate is None:
        if not (problem.drop_users or shortlist.servable.all()):
            return Plan(status="infeasible")
        return replace(plan, status="no-plan", bound=math.nan, ended_by=ending)
    candidate = plans.decisions(problem, plan)
    plan = replace(plan, bound=shortlist.bound_for(candidate.count), served_bound=int(shortlist.servable.sum()))
    cost = problem.model.assets.cost(candidate.associated, candidate.leased)
    if problem.form == "cost" and problem.gap(cost, plan.bound, candidate.served) <= SMALLEST_GAP:
        return replace(plan, status="optimal")
    return replace(plan, status="feasible", ended_by=ending)


def channel_notes(equipment: Equipment, outcome: Outcome) -> tuple[str, ...]:
    """What the channels have to say about the links that a plan uses."""
    notes, whole = list[str](), outcome.problem.link_quality
    for channel, network, links in by_type(equipment, outcome.problem.sites):
        if len(used := np.flatnonzero(outcome.on_links.rate[links])):
            quality = whole.of_links(links) if outcome.problem.sites.hardware else whole
            notes += map(str, called(channel, partial(channel.notes_on_use, network, quality, used), tuple))
    return tuple(notes)
