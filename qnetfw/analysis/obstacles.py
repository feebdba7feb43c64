"""Which parts of a design stand in the way of a plan, and how far each would have to give.

The parts are added one by one to a problem that has a plan. One that leaves no plan is eased until there
is one again, and stays so. The last plan thus shows that all the changes together would do.
"""

from dataclasses import dataclass, replace

import numpy as np

from qnetfw.analysis.availability import Service, judge_service
from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Floats
from qnetfw.model.climate import tiers_of
from qnetfw.model.conditions import Failure, Outage
from qnetfw.model.forms import COST, COUNT
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Costs, Problem
from qnetfw.model.rows import Constraint
from qnetfw.model.targets import Targets
from qnetfw.solving.heuristics.spare_time import trimmed
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle

_GAP = 1e-8
_TRIAL_TIME = 0.4
_BISECTIONS = 14
_ROWS_TIGHTENED = 40
_TARGET_STEP = 1e-7
_EXACT_STEPS_UP_TO = 1e6
"""Beyond it, a step of one is lost in a row's tolerance."""


@dataclass(frozen=True, eq=False)
class FatalOutages:
    """`survive` is in the way. Every plan in which each user has a second way to its demand fails in one of these."""

    outages: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class TightRule:
    """A rule is in the way, and it would do to move each row's bound by its `excess`.

    `least` says that it is proven that the largest of those moves cannot be smaller.
    """

    rule: Constraint
    excess: Floats
    least: bool


@dataclass(frozen=True, eq=False)
class HighTarget:
    """The availability is in the way, and it would do to cap the targets at `most`, for a plan with this `service`.

    `highest` says that it is proven that no higher one would.
    """

    most: float
    highest: bool
    service: Service


Obstacle = FatalOutages | HighTarget | TightRule


def find_plan(problem: Problem, deadline: Deadline) -> Ledger:
    """A ledger with a plan, or with a proof that there is none, if time allows."""
    return settle(Ledger(problem.model, _GAP), (COUNT,), deadline)


def obstacles(problem: Problem, plain_plan: Candidate, deadline: Deadline) -> tuple[Obstacle, ...]:
    """The obstacles of a problem that is infeasible, given a plan for it without rules, `survive` and targets."""
    kept, plan = replace(problem, form="sum", survive=None, rules=(), tiers=()), plain_plan
    found: list[Obstacle] = []
    if problem.survive is not None:
        ledger = find_plan(trial := replace(kept, survive=problem.survive), deadline.part(_TRIAL_TIME))
        if ledger.incumbent is not None:
            kept, plan = trial, ledger.incumbent
        elif ledger.infeasible:
            failed = [failure.condition for failure in ledger.failures.values() if isinstance(failure, Failure)]
            found.append(FatalOutages(tuple(sorted(each.lost for each in failed if isinstance(each, Outage)))))
        else:
            return ()
    if problem.model.targets is not None:
        ledger = find_plan(trial := replace(kept, tiers=problem.tiers), deadline.part(_TRIAL_TIME))
        if ledger.incumbent is not None:
            kept, plan = trial, ledger.incumbent
        elif ledger.infeasible:
            plan, high = _highest_target(kept, problem.model.targets, plan, deadline)
            kept = capped(kept, problem.model.targets, high.most)
            found.append(high)
        else:
            return tuple(found)
    # A budget comes last, since its least value is of use only with the other rules in force.
    for rule in sorted(problem.rules, key=len, reverse=True):
        known_to_fail = not found and len(kept.rules) == len(problem.rules) - 1
        keeping = None if known_to_fail else find_plan(_with(kept, rule), deadline.part(_TRIAL_TIME)).incumbent
        if keeping is not None:
            kept, plan = _with(kept, rule), keeping
            continue
        may_trim = rule.only_limits_links and problem.wiring is None
        ease = _cheapest if rule.is_price_list else _least_eased
        plan, least = ease(kept, rule, trimmed(kept.model, plan) if may_trim else plan, deadline)
        excess = rule.excess(problem.model.on_links(plan))
        if excess.any():
            found.append(TightRule(rule, excess, least))
        kept = _with(kept, _eased(rule, excess))
    return tuple(found)


def capped(problem: Problem, targets: Targets, most: float) -> Problem:
    """The problem in which no demand has a higher target than this."""
    return replace(problem, tiers=tiers_of(targets.climate, np.minimum(targets.of_demand, most)))


def _highest_target(
    problem: Problem, targets: Targets, plan: Candidate, deadline: Deadline
) -> tuple[Candidate, HighTarget]:
    """Bisect for the highest cap on the targets that leaves a plan. Each second trial is just above the best so far."""
    most, too_high = _cap_kept(problem, targets, plan), targets.tiers[0].target
    for number in range(2 * _BISECTIONS):
        if too_high <= most + _TARGET_STEP or not deadline.left:
            break
        trial = most + _TARGET_STEP if number % 2 else (most + too_high) / 2
        ledger = find_plan(capped(problem, targets, trial), deadline.part(_TRIAL_TIME))
        if ledger.incumbent is not None:
            plan, most = ledger.incumbent, max(trial, _cap_kept(problem, targets, ledger.incumbent))
        elif ledger.infeasible:
            too_high = trial
    service = judge_service(capped(problem, targets, most).model, plan)
    assert service is not None
    return plan, HighTarget(most, too_high <= most + _TARGET_STEP, service)


def _cap_kept(problem: Problem, targets: Targets, plan: Candidate) -> float:
    """The highest cap on the targets under which a plan keeps them. The problem has none itself."""
    cap = targets.tiers[0].target
    for tier in targets.tiers:
        service = judge_service(problem.model, replace(plan, served=plan.served & tier.demands))
        assert service is not None
        if service.hours_out.sum() > tier.allowance:
            cap = min(cap, service.share)
    return cap


def _with(problem: Problem, rule: Constraint) -> Problem:
    return replace(problem, rules=(*problem.rules, rule))


def _eased(rule: Constraint, excess: Floats) -> Constraint:
    return replace(rule, lower=rule.lower + np.minimum(excess, 0), upper=rule.upper + np.maximum(excess, 0))


def _cheapest(problem: Problem, rule: Constraint, plan: Candidate, deadline: Deadline) -> tuple[Candidate, bool]:
    """The cheapest plan at the rule's own prices. Where users may be dropped, a cheaper one may serve fewer."""
    if problem.drop_users:
        return _least_eased(problem, rule, plan, deadline)
    leases = None if problem.fibre_cost is None else rule.leased.toarray()[0]
    costs = Costs(station=rule.built.toarray()[0], link=rule.associated.toarray()[0], backbone=leases)
    ledger = Ledger(replace(problem, form="cost", costs=costs).model, _GAP)
    ledger.offer(plan)
    settle(ledger, (COST,), deadline)
    return ledger.incumbent or plan, ledger.proven(COST)


def _least_eased(problem: Problem, rule: Constraint, plan: Candidate, deadline: Deadline) -> tuple[Candidate, bool]:
    """Bisect for the least that all rows must give. Then take back what single rows need not."""
    whole_steps = not rule.generation_rate.nnz and _has_whole_numbers(rule)
    too_little, undecided = 0.0, False

    def excess(plan: Candidate) -> Floats:
        return abs(rule.excess(problem.model.on_links(plan)))

    def attempt(room: Floats) -> Candidate | None:
        nonlocal undecided
        eased = replace(rule, lower=rule.lower - room, upper=rule.upper + room)
        ledger = find_plan(_with(problem, eased), deadline.part(_TRIAL_TIME))
        undecided |= ledger.incumbent is None and not ledger.infeasible
        return ledger.incumbent

    for _ in range(_BISECTIONS):
        middle = (too_little + excess(plan).max()) / 2
        middle = np.floor(middle) if whole_steps else middle
        if middle <= too_little or not deadline.left:
            break
        if (better := attempt(np.full(len(rule), middle))) is None:
            too_little = middle
        else:
            plan = better
    least = whole_steps and not undecided and excess(plan).max() <= too_little + 1
    for row in np.flatnonzero(excess(plan))[:_ROWS_TIGHTENED] if len(rule) > 1 else ():
        while (room := excess(plan))[row] and deadline.left:
            room[row] = room[row] - 1 if whole_steps and room[row] < _EXACT_STEPS_UP_TO else 0
            if (better := attempt(room)) is None:
                break
            plan = better
    return plan, bool(least)


def _has_whole_numbers(rule: Constraint) -> bool:
    numbers = np.concatenate(
        [rule.associated.data, rule.built.data, rule.served.data, rule.leased.data, rule.lower, rule.upper]
    )
    return not (numbers[np.isfinite(numbers)] % 1).any()
