"""The checks themselves. They call a component through the pipeline, as a run does."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from qnetfw.channels.photon import Photon
from qnetfw.checks.plans import allowed_gap
from qnetfw.components import Channel, ExactSolver, Feature, Objective, Relay, Rule, Scheme, Solver, Topology
from qnetfw.errors import PluginError
from qnetfw.inputs.files import Files
from qnetfw.inputs.rate_units import RateUnit
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.problem import FormName, Problem
from qnetfw.pipeline.medium import draw_network, evaluate_links
from qnetfw.pipeline.outcome import Outcome, solve_problem
from qnetfw.pipeline.pairing import join
from qnetfw.pipeline.posing import apply_rule, define_goal, limit_links
from qnetfw.spec.hardware import Equipment
from qnetfw.testing.brute_force import Optimum, brute_force
from qnetfw.testing.sample_designs import random_contract, random_design, random_store
from qnetfw.testing.samples import line_network, solver_problems, table_problem, with_form

_DISTANCES_M = (0, 1e-3, 1, 10, 50, 150, 200, 300, 550, 1e3, 1e4, 1e5)
_SLACK = 5e-6
_DESIGNS = {random_design: 24, random_contract: 8, random_store: 4}
_WEIGHTED_PROBLEMS = 10
_RATE_FORMS: tuple[FormName, ...] = ("sum", "max-min", "log-sum", "concave")
_VARIANTS: list[tuple[FormName, Feature | None]] = list(product(_RATE_FORMS, (None, "drop-users", "weights")))


def check_topology(topology: Topology, folder: str | os.PathLike[str] = ".") -> None:
    """Networks are sound, and depend only on the seed and the snapshot. Files are read from `folder`."""
    _require_instance(topology)
    with _case("snapshots 0, 1 and 0 again"):
        first, _, again = (draw_network(topology, 1, i, Files(Path(folder))) for i in (0, 1, 0))
        _require(_same(first, again), "the same snapshot gave two networks. Draw only from snapshot.rng.")


def check_channel(channel: Channel, network: Network | None = None) -> None:
    """Shapes, ranges and determinism, with no numerical warning: on `network`, or on links of 0 m to 100 km."""
    _require_instance(channel)
    if network is None:
        samples = {"links of 0 m to 100 km": line_network(_DISTANCES_M), "a single link": line_network([200])}
    else:
        samples = {"the given network": network}
    for name, sample in samples.items():
        with _case(name), warnings.catch_warnings(action="error", category=RuntimeWarning):
            first, again = (evaluate_links(each, sample) for each in (channel, channel.model_copy()))
            _require(_same(first, again), "two calls gave different results. A channel must be deterministic.")


def check_scheme(scheme: Scheme, network: Network | None = None) -> None:
    """Shape, range and determinism: on `network`, or on one with the users u0 to u11."""
    _require_instance(scheme)
    sample = network or line_network(_DISTANCES_M)
    with _case("link limits"):
        first, again = (limit_links(scheme, sample) for _ in range(2))
        _require(_same(first, again), "two calls gave different results.")


def check_objective(objective: Objective, network: Network | None = None) -> None:
    """Shape, range and determinism, for fidelities from 0 to 1; and that a utility is concave, with the slope given."""
    _require_instance(objective)
    sample = network or line_network(_DISTANCES_M)
    steps = np.linspace(0, 1, sample.link_count)
    quality = LinkQuality(success_probability=steps[::-1], fidelity=steps)
    with _case("fidelities from 0 to 1"), warnings.catch_warnings(action="error", category=RuntimeWarning):
        first, again = (define_goal(objective, sample, quality) for _ in range(2))
        _require(_same(first, again), "two calls gave different results.")


def check_rule(rule: Rule, problem: Problem | None = None) -> None:
    """Shapes, finite entries and determinism, with no numerical warning.

    It runs on `problem`, or on one with the stations s0 to s2 and the users u0 to u3.
    """
    _require_instance(rule)
    sample = problem or table_problem(5e6, 2e3, np.linspace(0.1, 0.9, 12).reshape(3, 4), 2)
    with _case("its rows"), warnings.catch_warnings(action="error", category=RuntimeWarning):
        first, again = (apply_rule(rule.kind, rule, sample) for _ in range(2))
        _require(_same(first, again), "two calls gave different results.")


def check_relay(relay: Relay, channel: Channel | None = None, demand_in: RateUnit = "bbm92") -> None:
    """Shapes, ranges and determinism, with no numerical warning, on links of 0 m to 100 km under `photon`.

    A route must be the same from either end, and whatever other routes there are.
    """
    _require_instance(relay)
    channel, network = channel or Photon(), line_network(_DISTANCES_M)
    if relay.uses_backbone:
        at_second = np.arange(network.link_count) % 2
        network = dataclasses.replace(network, link_station=at_second, capacity=np.array([5e6, 2e6]))
    quality, links = evaluate_links(channel, network), np.array(list(combinations(range(network.link_count), 2)))

    def joined(links: Ints) -> Floats:
        routes = join(relay, demand_in, Equipment(channel), network, quality, links, np.full(len(links), 0.8))
        peak = routes.success_probability * network.capacity[network.link_station[links[:, 0]]]
        return np.column_stack([peak, routes.fidelity * (peak > 0)])

    with _case("links of 0 m to 100 km"), warnings.catch_warnings(action="error", category=RuntimeWarning):
        first = joined(links)
        _require(_same(first, joined(links)), "two calls gave different results.")
        _require(np.allclose(first, joined(links[:, ::-1]), _SLACK, 0), "a route differs when its ends are swapped.")
        _require(np.allclose(first[1::3], joined(links[1::3]), _SLACK, 0), "a route depends on the other routes.")
    with _case("no routes"):
        joined(links[:0])


def check_solver(solver: Solver) -> None:
    """Valid plans, an honest status and bound, and for an `ExactSolver` the optimum that brute force finds.

    It covers each objective form that the solver supports, and each other feature that it declares.
    """
    _require_instance(solver)
    for form, feature in [each for each in _VARIANTS if {each[0], each[1] or each[0]} <= solver.supports]:
        for number, (name, problem, optimum) in enumerate(_solved_problems(form, feature)):
            with _case(f"{name} ({', '.join(filter(None, (form, feature)))})"):
                outcome = solve_problem(solver, problem)
                _require(number or outcome.served.any(), "it finds no plan even here.")
                judge(solver, outcome, optimum)
    for make, seed in [(make, seed) for make, count in _DESIGNS.items() for seed in range(count)]:
        if _features(design := make(seed)) <= solver.supports:
            with _case(f"{make.__name__.removeprefix('random_')} {seed} ({', '.join(sorted(_features(design)))})"):
                judge(solver, solve_problem(solver, design), _design_optimum(make, seed))


def _features(problem: Problem) -> set[str]:
    present: dict[str, object] = {"drop-users": problem.drop_users, "rules": problem.rules, "survive": problem.survive}
    present |= {"demand_in": problem.demand_unit, "availability": problem.tiers}
    present["store_hours"] = problem.tiers and problem.store_hours is not None
    return {problem.form, *(feature for feature, given in present.items() if given)}


@cache
def _design_optimum(make: Callable[[int], Problem], seed: int) -> Optimum | None:
    return brute_force(make(seed))


@cache
def _solved_problems(form: FormName, feature: Feature | None) -> list[tuple[str, Problem, Optimum | None]]:
    solved = []
    for name, problem in islice(solver_problems(), _WEIGHTED_PROBLEMS if feature == "weights" else None):
        variant = dataclasses.replace(
            with_form(problem, form, feature == "weights"), drop_users=feature == "drop-users"
        )
        solved.append((name, variant, brute_force(variant)))
    return solved


def judge(solver: Solver, outcome: Outcome, optimum: Optimum | None) -> None:
    """Hold a checked outcome against the known optimum."""
    problem, plan, exact = outcome.problem, outcome.plan, isinstance(solver, ExactSolver)
    if optimum is None:
        _require(plan.status == "infeasible" or not exact, f"status is {plan.status}, but it is infeasible.")
        return
    best = f"a plan reaches {optimum.objective:.9g}"
    _require(plan.status != "infeasible", f"status is infeasible, but {best}.")
    _require(plan.status == "optimal" or not exact, f"status is {plan.status}; an exact solver must prove the optimum.")
    served = int(outcome.served.sum())
    if served < optimum.served and plan.generation_rate is not None:
        _require(
            plan.status != "optimal", f"status is optimal with {served} users served, but {optimum.served} can be."
        )
        return
    _require(
        not problem.gap(plan.bound, optimum.objective, outcome.served) > _SLACK,
        f"its bound is {plan.bound:.9g}, but {best}.",
    )
    if plan.status == "optimal" and problem.form == "max-min" and plan.generation_rate is not None:
        total, gap = problem.user_values(plan.generation_rate).sum(), allowed_gap(problem, getattr(solver, "gap", 0))
        _require(
            outcome.objective > optimum.objective * (1 + 1e-9) or total * (1 + gap + 20 * _SLACK) >= optimum.total,
            f"its total is {total:.9g}, but with the same lowest rate a plan reaches {optimum.total:.9g}.",
        )


@contextlib.contextmanager
def _case(name: str) -> Iterator[None]:
    try:
        yield
    except (PluginError, AssertionError) as error:
        raise AssertionError(f"On {name}: {error}") from error.__cause__


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(fault)


def _require_instance(component: object) -> None:
    if isinstance(component, type):
        raise TypeError(f"The check takes an instance, not the class: pass {component.__name__}().")


def _same(first: Any, second: Any) -> bool:
    if dataclasses.is_dataclass(first):
        return all(_same(getattr(first, f.name), getattr(second, f.name, None)) for f in dataclasses.fields(first))
    if first is second or (callable(first) and callable(second)):
        return True
    if isinstance(first, Mapping):
        return list(first) == list(second) and all(_same(np.asarray(first[key]), second[key]) for key in first)
    if issparse(first):
        return _same(first.toarray(), second.toarray())
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    return bool(first == second)
