"""The one way through: topology, channel, scheme, objective and rules, solver, check.

Every component is called from here, and nothing that it returns goes on unchecked.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from qnetfw import registry
from qnetfw.checks import plans, records
from qnetfw.components import Channel, Component, Feature, Objective, Rule, Scheme, Snapshot, Solver, Topology
from qnetfw.errors import PluginError, SpecError, counted, listed
from qnetfw.inputs.amounts import amounts
from qnetfw.inputs.axis import Axis
from qnetfw.inputs.files import Files
from qnetfw.inputs.rate_units import RateUnit, goal_in
from qnetfw.limits import OUT_OF_MEMORY
from qnetfw.model.arrays import Bools, Floats, group_max, group_sum, jain_index
from qnetfw.model.climate import Climate, tiers_of
from qnetfw.model.conditions import Survival
from qnetfw.model.forms import LOG_SUM
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import TOLERANCE, Plan
from qnetfw.model.problem import Costs, DemandUnit, Goal, LinkLimits, Problem
from qnetfw.model.rows import Constraint, Rows
from qnetfw.spec.conditions import ChannelChanges, condition_name
from qnetfw.spec.models import Spec, Strategy, form_fault

T = TypeVar("T")

_DEMANDS_IN = {"pairs/s": "pairs", "bit/s": "bbm92", "distillable pairs/s": "distillable"}
"""The usual `demand_in` for each unit."""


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

    def totals(self) -> dict[str, float]:
        """The numbers that describe the whole plan. Those that need a plan are NaN without one."""
        totals = dict.fromkeys(
            ("total_rate", "total_supply", "served_users", "lowest_user_rate", "jain_index", "cost"), math.nan
        )
        if self.plan.generation_rate is not None:
            rates = self.problem.user_rates(self.plan.generation_rate)[self.served]
            totals.update(
                total_rate=float(rates.sum()), served_users=len(rates), cost=self.problem.cost(self.associated)
            )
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
        given = *self.problem.network.notes, *self.problem.quality.notes, *self.plan.notes
        return (
            *given,
            *self._unit_notes(),
            *self._worthless_notes(),
            *self._keyless_notes(),
            *self._idle_worth_notes(),
        )

    def _unit_notes(self) -> list[str]:
        given, counted = self.problem.network.demand_units, self.problem.demand_units
        if given in (None, counted) or given not in _DEMANDS_IN:
            return []
        return [
            f'min_rate is given in {given}, but counts as {counted}. Set strategy.demand_in = "{_DEMANDS_IN[given]}".'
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
            f"The objective counts {units}, and these served users get none: "
            f"{listed(problem.network.user_ids[keyless].tolist())}. To require some, give them a min_rate above 0 "
            f'with strategy.demand_in = "{_DEMANDS_IN[units]}".'
        ]

    def _worthless_notes(self) -> list[str]:
        if self.objective != -math.inf or self.plan.generation_rate is None:
            return []
        problem = self.problem
        worthless = self.served & (problem.value_reach > 0) & (problem.user_values(self.plan.generation_rate) == 0)
        return [
            "The objective is -inf, the utility of no rate, because these users receive nothing of worth: "
            f"{listed(problem.network.user_ids[worthless].tolist())}."
        ]


def network_problem(spec: Spec, network: Network, conditions: Axis | None = None) -> Problem:
    """The problem that a spec poses on one of its networks, given its conditions as they were read."""
    climate = climate_of(conditions, spec.channel, network, spec.strategy.demand_in)
    return pose_problem(spec.strategy, network, evaluate_links(spec.channel, network), climate)


def climate_of(conditions: Axis | None, channel: Channel, network: Network, unit: RateUnit) -> Climate | None:
    """The channel is evaluated in a condition when that is first needed."""
    if conditions is None:
        return None
    changed, needed = ChannelChanges(channel), network.min_fidelity[network.link_user]

    def yields(condition: int) -> Floats:
        quality = evaluate_links(changed(conditions.settings[condition]), network)
        return quality.success_probability * goal_in(unit, quality).worth * (quality.fidelity >= needed)

    hours = group_sum(conditions.setting_of, conditions.hours, len(conditions.settings))
    return Climate(hours, network.link_count, yields, partial(condition_name, conditions))


def draw_network(topology: Topology, seed: int, snapshot: int, files: Files) -> Network:
    """The network, which depends only on these arguments."""
    draw = Snapshot(index=snapshot, rng=np.random.default_rng([snapshot, seed]), files=files)
    return _checked(topology, lambda: topology.build(draw), Network, records.network_faults)


def check_needs(channel: Channel, network: Network) -> None:
    """Refuse a network that lacks link data which the channel needs."""
    problems = []
    for name in channel.needs if network.link_count else ():
        values, column = getattr(network, name), name.removeprefix("measured_")
        lacking = np.arange(network.link_count) if values is None else np.flatnonzero(np.isnan(values))
        if len(lacking):
            which = network.link_name(lacking[0]) + (
                f" and {counted(len(lacking) - 1, 'more link')}" * (len(lacking) > 1)
            )
            mend = ", or give positions for both ends" if name == "distance_m" else ""
            problems.append(
                f"topology.links: {column} is missing for {which}; the channel {channel.kind} needs it. "
                f"Add it to the links of an explicit topology{mend}."
            )
    if problems:
        raise SpecError(problems)


def evaluate_links(channel: Channel, network: Network) -> LinkQuality:
    """The channel's link qualities."""
    check_needs(channel, network)
    if not network.link_count:
        return LinkQuality(success_probability=np.empty(0), fidelity=np.empty(0))
    return _checked(channel, lambda: channel.evaluate(network), LinkQuality, records.quality_faults, network)


def fade_links(channel: Channel, network: Network, further_db: Floats) -> LinkQuality:
    """The channel's link qualities with more loss."""
    return _checked(channel, lambda: channel.faded(network, further_db), LinkQuality, records.quality_faults, network)


def channel_notes(channel: Channel, outcome: Outcome) -> tuple[str, ...]:
    """What the channel has to say about the links that a plan uses."""
    problem, rate = outcome.problem, outcome.plan.generation_rate
    if rate is None or not rate.any():
        return ()
    notes = _called(
        channel, lambda: channel.notes_on_use(problem.network, problem.quality, np.flatnonzero(rate)), tuple
    )
    return tuple(map(str, notes))


def limit_links(scheme: Scheme, network: Network) -> LinkLimits:
    """The scheme's link limits."""
    return _checked(scheme, lambda: scheme.limit(network), LinkLimits, records.limits_faults, network)


def define_goal(objective: Objective, network: Network, quality: LinkQuality) -> Goal:
    """The objective's goal."""
    if fault := form_fault(objective):
        raise SpecError(f"strategy.objective: {fault}")
    goal = _called(objective, lambda: objective.define(network, quality), Goal)
    _refuse(objective, _called(objective, lambda: records.goal_faults(network, quality, objective.form, goal), list))
    return goal


def pose_problem(strategy: Strategy, network: Network, quality: LinkQuality, climate: Climate | None = None) -> Problem:
    """The problem of planning this network by this strategy."""
    survive = strategy.survive
    problem = Problem(
        network=network,
        quality=quality,
        limits=limit_links(strategy.connectivity, network),
        goal=define_goal(strategy.objective, network, quality),
        form=strategy.objective.form,
        drop_users=strategy.shortfall == "drop-users",
        costs=read_costs(strategy, network),
        survive=None if survive is None else Survival(loss=survive.loss, share=survive.share),
        demand_unit=demand_unit(strategy, quality),
        climate=climate,
        tiers=() if climate is None else tiers_of(climate, read_targets(strategy, network)),
    )
    if problem.goal.weight is not None:
        _require(strategy, "weights")
    rules = tuple(apply_rule(name, rule, problem) for name, rule in strategy.rules.items())
    if network.installed:
        _require(strategy, "rules", ", which topology.inherit needs to keep the links")
        rules += (_installed_links(problem),)
    return replace(problem, rules=rules) if rules else problem


def _require(strategy: Strategy, feature: Feature, reason: str = "") -> None:
    if fault := strategy.unsupported(strategy.needs | {feature}, reason):
        raise SpecError(f"strategy.solver: {fault}")


def demand_unit(strategy: Strategy, quality: LinkQuality) -> DemandUnit | None:
    """None stands for pairs."""
    if strategy.demand_in == "pairs":
        return None
    goal = goal_in(strategy.demand_in, quality)
    return DemandUnit(goal.worth, goal.units)


def read_targets(strategy: Strategy, network: Network) -> Floats:
    """Each user's availability target, and 0 for none."""
    targets = amounts(strategy.availability or 0.0, network, "user", "strategy.availability")
    if (targets > 1).any():
        raise SpecError(
            f"strategy.availability: is {targets.max():g} for {network.user_ids[targets.argmax()]}; it must be a share "
            "of the time, from 0 to 1. For 99%, write 0.99."
        )
    return targets


def _installed_links(problem: Problem) -> Constraint:
    """x ≥ z: a served user keeps each of its links that is pure enough."""
    from scipy.sparse import eye_array

    network, links = problem.network, np.flatnonzero(problem.pure_enough)
    own_link = eye_array(network.link_count, format="csr")[links]
    its_user = eye_array(network.user_count, format="csr")[network.link_user[links]]
    return Constraint.of("topology.inherit", Rows(associated=own_link, served=-its_user, lower=0), network)


def apply_rule(name: str, rule: Rule, problem: Problem) -> Constraint:
    """The rule's rows. Its complaints about its options are placed under its name."""
    try:
        rows = _checked(rule, lambda: rule.constrain(problem), Rows, records.rows_faults, problem.network)
    except SpecError as error:
        raise SpecError(_placed(text, f"strategy.rules.{name}") for text in error.problems) from None
    except PluginError as error:
        raise PluginError(f"strategy.rules.{name}: {error}") from error.__cause__
    return Constraint.of(name, rows, problem.network)


def _placed(text: str, table: str) -> str:
    return text if text.startswith(("strategy.", "topology.", "channel.")) else f"{table}.{text}"


def read_costs(strategy: Strategy, network: Network) -> Costs:
    """The cost of each station and link."""
    costs, problems = {}, []
    for site in ("station", "link"):
        try:
            costs[site] = amounts(getattr(strategy.costs, site), network, site, f"strategy.costs.{site}")
        except SpecError as error:
            problems += error.problems
    if problems:
        raise SpecError(problems)
    return Costs(**costs)


def check_scheme_fits(strategy: Strategy, network: Network) -> None:
    """Refuse a scheme that does not fit the network, or leaves no user the second link that `survive` needs."""
    limits = limit_links(strategy.connectivity, network)
    if strategy.survive is not None and limits.max_links.max() < 2:
        raise SpecError(
            f"strategy.survive: a user needs a second link to survive an outage, and {strategy.connectivity.kind} "
            'allows only one here. Set strategy.connectivity = "dc".'
        )


def solve_problem(solver: Solver, problem: Problem) -> Outcome:
    """The solver's plan. A user who cannot be served even alone proves infeasibility without it."""
    start = time.perf_counter()
    possible = problem.drop_users or problem.servable.all()
    plan = _called(solver, lambda: solver.solve(problem), Plan) if possible else Plan(status="infeasible")
    return checked_outcome(solver, problem, plan, time.perf_counter() - start)


def checked_outcome(solver: Solver, problem: Problem, plan: Plan, solve_time: float) -> Outcome:
    """The outcome of a plan that passes the check."""
    _refuse(solver, plans.plan_faults(problem, plan, getattr(solver, "gap", TOLERANCE)))
    draft = plans.decisions(problem, plan)
    associated, served = draft.associated, draft.served
    objective = gap = math.nan
    if plan.generation_rate is not None:
        objective = problem.objective(plan.generation_rate, served, associated)
        gap = float(np.maximum(problem.gap(objective, plan.bound, served), 0))
    if plan.status == "infeasible" or math.isinf(plan.bound):
        plan = replace(plan, bound=math.nan)
    return Outcome(problem, plan, associated, served, objective, gap, solve_time)


def _checked(
    component: Component,
    call: Callable[[], T],
    expected: type[T],
    faults: Callable[..., list[str]],
    *given: Any,
) -> T:
    result = _called(component, call, expected)
    _refuse(component, faults(*given, result))
    return result


def _called(component: Component, call: Callable[[], T], expected: type[T]) -> T:
    try:
        result = call()
    except SpecError:
        raise
    except MemoryError as error:
        raise PluginError(f"The {registry.describe(component)} ran {OUT_OF_MEMORY}.") from error
    except (Exception, SystemExit) as error:
        raise PluginError(f"The {registry.describe(component)} failed: {type(error).__name__}: {error}") from error
    if not isinstance(result, expected):
        _refuse(component, [f"it is a {type(result).__name__}, not a {expected.__name__}"])
    if isinstance(notes := getattr(result, "notes", ()), str) or not all(isinstance(n, str) for n in notes):
        _refuse(component, ["notes must be a tuple of strings"])
    return result


def _refuse(component: Component, faults: list[str]) -> None:
    if faults:
        raise PluginError(f"The {registry.describe(component)} returned a faulty result: {'; '.join(faults)}.")
