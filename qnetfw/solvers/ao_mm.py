"""The paper's heuristic (eqs. 7–11): alternate a rate LP with a sequence of penalised association LPs.

The paper leaves the start, the penalty, the rounding and the rates of unassociated links open.
docs/solvers.md gives the choices made here.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from qnetfw.engines.deadline import OutOfTime
from qnetfw.engines.highs import column_values, new_highs, run_lp
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Bools, Floats, group_sum, group_top, mask_of, spread
from qnetfw.plugin import Deadline, Plan, Problem, Solver
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.watch import publish

_BEST_VALUE = 100.0
_SHORTFALL_COST = 1e3 * _BEST_VALUE
_PENALTIES = _BEST_VALUE * np.geomspace(1e-4, 1, 7)
"""λ for each LP of an MM sequence. It starts small, because a large λ freezes the association."""
_LARGEST_SURPLUS = 1e9
_MET = 1e-7

_RULES = ("spare", "demand", "whole")


class AoMm(Solver):
    """The paper's heuristic: alternating optimisation, with majorisation–minimisation for the association."""

    kind: Literal["ao-mm"] = "ao-mm"
    supports = frozenset({"sum", "weights", "hardware"})
    libraries = ("highspy",)
    max_iterations: NonNegativeInt = 50
    """The most alternations. With 0, the result is the start: each user's strongest links."""
    tolerance: NonNegativeFloat = 1e-4
    """An alternation that raises the total by less than this share counts as no progress."""
    time_limit_s: PositiveFloat | None = 300
    """After this long, the best plan so far is returned."""

    def solve(self, problem: Problem) -> Plan:
        if not problem.servable.all():
            return Plan(status="infeasible")
        if not len(problem.usable_links):
            return Plan(status="feasible", generation_rate=np.zeros(problem.network.link_count), trace=(0.0,))
        steps = _Steps(problem, Deadline(self.time_limit_s))
        best = steps.rate_step(mask_of(problem.model.strongest, problem.network.link_count)[problem.usable_links])
        trace, stalled = [best.total], 0
        for rule in islice(cycle(_RULES), self.max_iterations):
            publish(problem.model, partial(steps.plan, best, trace))
            if stalled == len(_RULES) or not steps.deadline.left:
                break
            new = steps.rate_step(steps.association_step(best, rule))
            stalled = 0 if new.beats(best, self.tolerance) else stalled + 1
            best = new if new.beats(best, 0) else best
            trace.append(best.total)
        if best.shortfall and not steps.deadline.left:
            return _greedy_plan(problem)
        return steps.plan(best, trace)


def _greedy_plan(problem: Problem) -> Plan:
    ledger = Ledger(problem.model, 0.0)
    with suppress(OutOfTime):  # It stops at its first plan.
        offer_greedy(ledger, Deadline(0))
    if ledger.incumbent is None:
        return Plan(status="no-plan")
    note = "ao-mm ran out of time before it had a plan, so this is a greedy one."
    return Plan(status="feasible", generation_rate=ledger.incumbent.rate, notes=(note,))


@dataclass(frozen=True, eq=False)
class _Iterate:
    """An association with its shares of capacity. `total` is −∞ while some demand is short."""

    associated: Bools
    share: Floats
    shortfall: float
    total: float

    def beats(self, other: "_Iterate", margin: float) -> bool:
        if self.shortfall or other.shortfall:
            return self.shortfall < other.shortfall * (1 - margin)
        return self.total > other.total * (1 + margin)


class _Steps:
    """The two steps, over the usable links. Both LPs may leave a demand short at a high cost, so that
    the alternation can repair a start that is not feasible."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        network, links = problem.network, problem.usable_links
        self._problem, self.deadline = problem, deadline
        self._station, self._user = network.link_station[links], network.link_user[links]
        value = problem.criterion.gains(problem.model)[links]
        self._value = value / (value.max() or 1.0) * _BEST_VALUE
        demand, peak = network.min_rate[self._user], problem.peak_rate[links]
        self._surplus = peak / np.maximum(demand, peak / _LARGEST_SURPLUS)
        self._rate_lp = self._lp(np.ones(len(links)), limit_links=False)

    def rates(self, share: Floats) -> Floats:
        network = self._problem.network
        return spread(self._problem.usable_links, share * network.capacity[self._station], network.link_count)

    def plan(self, best: _Iterate, trace: list[float]) -> Plan:
        if best.shortfall:
            return Plan(status="no-plan")
        totals = tuple(total for total in trace if math.isfinite(total))
        return Plan(status="feasible", generation_rate=self.rates(best.share), trace=totals)

    def rate_step(self, associated: Bools) -> _Iterate:
        """LP (7)."""
        problem, count = self._problem, len(associated)
        self._rate_lp.changeColsBounds(count, np.arange(count), np.zeros(count), associated.astype(float))
        if run_lp(self._rate_lp, self.deadline) != "solved":
            return _Iterate(associated, np.zeros(count), math.inf, -math.inf)
        share = column_values(self._rate_lp)[:count].clip(0) * associated
        share /= np.maximum(group_sum(self._station, share, problem.network.station_count), 1)[self._station]
        rate, demand = self.rates(share), problem.network.min_rate
        lacking = 1 - problem.user_rates(rate)[demand > 0] / demand[demand > 0]
        shortfall = float(lacking[lacking > _MET].sum())
        total = -math.inf if shortfall else problem.objective(rate, problem.servable)
        return _Iterate(associated, share, shortfall, total)

    def association_step(self, last: _Iterate, rule: str) -> Bools:
        """The MM sequence (11) at fixed rates, with a growing λ; then each user's k largest x."""
        share = np.where(last.share > 0, last.share, self._candidate_shares(last, rule))
        lp, x, columns = self._lp(share, limit_links=True), last.associated.astype(float), np.arange(len(share))
        for penalty in _PENALTIES:
            lp.changeColsCost(len(x), columns, -self._value * share - penalty * (2 * x - 1))
            if run_lp(lp, self.deadline) != "solved":
                break
            x = column_values(lp)[: len(x)]
            if np.minimum(x, 1 - x).max() < 1e-12:
                break
        # A place that x leaves empty goes to the user's strongest other link: LP (7) need not use it.
        score = np.where(x > 1e-12, 2 * _BEST_VALUE + x, self._value)
        return mask_of(group_top(self._user, score, self._problem.limits.max_links), len(x))

    def _candidate_shares(self, last: _Iterate, rule: str) -> Floats:
        """LP (7) leaves unassociated links at rate 0, at which no step would ever add one."""
        demand = np.minimum(1 / self._surplus, 1)
        if rule == "spare":
            reserved = group_sum(self._station, np.minimum(last.share, demand), self._problem.network.station_count)
            return np.maximum(1 - reserved[self._station], demand)
        return demand if rule == "demand" else np.ones(len(demand))

    def _lp(self, share: Floats, limit_links: bool) -> Any:
        """One column in [0, 1] for each link, which takes `share` of its station's capacity at 1."""
        network, builder = self._problem.network, MilpBuilder()
        users = np.arange(network.user_count)
        links = builder.columns("link", self._user, 0, 1)
        short = builder.columns("shortfall", users, 0, 1)
        builder.add(builder.rows("capacity", np.arange(network.station_count), upper=1)[self._station], links, share)
        demand = builder.rows("demand", users, lower=network.min_rate > 0)
        builder.add(demand[self._user], links, share * self._surplus)
        builder.add(demand, short, 1)
        if limit_links:
            builder.add(builder.rows("link_limit", users, upper=self._problem.limits.max_links)[self._user], links, 1)
        costs = np.r_[-self._value * share, np.full(len(users), _SHORTFALL_COST)]
        return new_highs(builder.build(np.r_[links, short], costs), presolve="off")
