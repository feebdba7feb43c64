"""The covering LP for a sum: of the users' values, or of the users served."""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import TOLERANCE, add_columns, column_values, run_lp
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.problem import Problem
from qnetfw.optimization.ceilings import largest
from qnetfw.optimization.drafts import Draft
from qnetfw.optimization.formulation import OBJECTIVE_SIZE, Stage
from qnetfw.optimization.greedy import draft_of_shares
from qnetfw.solvers.structured.covering import SHORTFALL_COST, SURELY_NEGATIVE, Covering, Pricing
from qnetfw.solvers.structured.relaxation import Solution

_PRICING_GAP = 0.02
"""Pricing ends once the missing columns could add only this share of the gap."""
_WHOLE = 1 - 10 * TOLERANCE


class SumLp(Covering):
    """Under a stage that counts users, or has a `served_count`, any of the `served` users may be dropped."""

    def __init__(self, problem: Problem, stage: Stage, served: Bools, gap: float, deadline: Deadline) -> None:
        super().__init__(problem, stage, served, deadline)
        self._stage, self._gap = stage, gap
        self._may_drop = stage.maximise == "count" or stage.served_count is not None
        self._root_bound = math.inf
        self.unit = 1.0
        """The objective that one unit of the LP's stands for."""
        if stage.maximise == "sum":
            value = problem.peak_value[self.links]
            self.unit = (float(value.max(initial=0)) or OBJECTIVE_SIZE) / OBJECTIVE_SIZE
            self._value = value / self.unit
        self._add_rows(asked=0.0 if self._may_drop else 1.0)
        if self._may_drop:
            self._add_served_columns()
        if stage.maximise == "sum" and not self.complete:
            blocks = range(len(self._needs))
            self._shortfalls = np.concatenate([self._add_shortfall_columns(block, SHORTFALL_COST) for block in blocks])
        self._start()

    def solve(self, banned: Bools, cutoff: float = -math.inf) -> Solution:
        self._ban(banned)
        bound = self._root_bound
        while (status := run_lp(self._highs, self.deadline)) == "solved":
            reached = -self._highs.getObjectiveValue()
            if self.complete:
                bound = reached * self.unit
                break
            if self._priced_out(reached, bound):
                break
            pricing = self._price()
            dual_bound = self._dual_bound(pricing)
            if dual_bound < SURELY_NEGATIVE:
                return Solution("infeasible", -math.inf, starved=self._squeezed())
            bound = min(bound, dual_bound * self.unit)
            if bound <= cutoff or self._priced_out(reached, bound) or not self._add_gainful(pricing):
                break
        if status != "solved":
            return self.failure(status, bound)
        if banned is self.no_bans:
            self._root_bound = bound
        if bound <= cutoff:
            return Solution(status, bound)
        solution = self._solution(bound)
        if self._stage.floor and len(solution.torn) and not self.complete:
            return solution.by_price(self._prices().needs.sum(axis=0))
        return solution

    def _priced_out(self, reached: float, bound: float) -> bool:
        """Whether the missing columns could add too little to matter."""
        return bound / self.unit - reached <= _PRICING_GAP * self._gap * abs(reached)

    def draft(self, solution: Solution) -> Draft:
        """The last solution's rates. Where users may be dropped, those are who are torn or served only in part."""
        if not self._may_drop:
            return super().draft(solution)
        whole = column_values(self._highs)[: self._users] > _WHOLE
        whole[solution.torn] = False
        kept = whole[self.user[solution.links]]
        return draft_of_shares(self.problem, self.links[solution.links[kept]], solution.share[kept], whole)

    def link_bounds(self) -> Floats | None:
        if self.solve(self.no_bans).status != "solved":
            return None
        pricing = self._price()
        return (self._dual_bound(pricing) - self._link_losses(pricing)) * self.unit

    def _add_served_columns(self) -> None:
        """z, which asks for its user's needs and gives it k places. The count maximises Σ z; a total holds it."""
        rows = np.column_stack([self._user_rows(block) for block in range(len(self._needs) + 1)])
        entries = -np.column_stack([*(need.users for need in self._needs), self.limit]).astype(float)
        gain = 1.0 if self._stage.maximise == "count" else 0.0
        add_columns(self._highs, np.full(self._users, -gain), self.served.astype(float), rows, entries)
        if (count := self._stage.served_count) is not None:
            self._highs.addRow(count, count, self._users, np.arange(self._users), np.ones(self._users))

    def _dual_bound(self, pricing: Pricing) -> float:
        """What the supplies are worth at these prices, plus what the users can gain."""
        surplus = (pricing.places_worth - pricing.prices.needs.sum(axis=0))[self.served]
        if self._stage.maximise == "count":
            surplus = np.maximum(1 + surplus, 0)
        elif self._stage.served_count is not None:
            surplus = largest(surplus, self._stage.served_count)
        return self._supplies_worth(pricing.prices) + float(surplus.sum())
