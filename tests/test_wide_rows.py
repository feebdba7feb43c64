"""Rows whose coefficients span many powers of ten, in which an engine's tolerances lose the small ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, EXACT, measured, solve_problem

import qnetfw
from qnetfw.model.problem import Costs
from qnetfw.model.rows import Constraint
from qnetfw.plugin import Rows
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.samples import table_problem, with_form

SOLVERS = (*EXACT, "scip")


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize(("name", "least"), [("false-optimal-budget", 394_986), ("false-infeasible-budget", 612_209)])
def test_a_huge_price_does_not_hide_a_plan(name, least, kind):
    result = qnetfw.solve(DATA / "hard" / f"{name}.json", {"strategy.solver": kind})
    assert result["status"] == "optimal"
    assert result["objective"] >= least


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.sampled(2)
def test_an_equality_of_billions_and_units_with_both_signs(kind):
    """The optimum is from a model of its own on SCIP, checked in exact arithmetic."""
    case = json.loads((DATA / "hard" / "wide-equality.json").read_text())
    problem = table_problem(case["capacity"], case["min_rate"], case["probability"], 2)
    matrices = {part: np.array([case[part]]) for part in ("associated", "built", "served")}
    rule = Constraint.of("sum", Rows(**matrices, lower=case["equals"], upper=case["equals"]), problem.network)
    outcome = solve_problem(kind, replace(problem, goal=replace(problem.goal, weight=case["weight"]), rules=(rule,)))
    assert (outcome.plan.status, outcome.objective) == ("optimal", pytest.approx(2_018_461_903, rel=2e-6))


def test_without_a_plan_there_is_no_bound_for_a_count_that_is_not_known():
    """Only the plan with just x on both links keeps the row, and it is cheaper than any that serves both users."""
    problem = with_form(table_problem(100, 1, np.full((2, 2), 0.5), 2), "cost")
    rule = Constraint.of("sum", Rows(associated=np.array([[7, 11, -2, 13]]), lower=5, upper=5), problem.network)
    problem = replace(problem, drop_users=True, rules=(rule,), costs=Costs(station=[0, 0], link=[1, 9, 1, 9]))
    assert solve_problem("auto", problem).objective == 2
    assert not solve_problem("auto", problem, time_limit_s=1e-9).plan.bound > 2


def wide_problem(seed):
    """Prices from 1 to 1e9, and a row that some plan meets exactly, or misses by 1."""
    rng = np.random.default_rng(seed)
    problem = table_problem(rng.uniform(1e6, 2e6, 3), rng.uniform(1e4, 4e4, 3), rng.uniform(0.01, 0.2, (3, 3)), 2)
    station, link = (rng.choice([0, 1, 2, 1e3, 1e7, 1e9, 1e9 + 1], size) for size in (3, 9))
    some = rng.random(9) < 0.45
    if seed % 3:
        limit = station @ problem.model.assets.built(some) + link @ some - rng.integers(2)
        rows = Rows(built=station[None], associated=link[None], upper=limit)
    else:
        signed = link * rng.choice([-1, 1], 9)
        rows = Rows(associated=signed[None], lower=signed @ some - rng.integers(2), upper=signed @ some)
    rule = Constraint.of("money", rows, problem.network)
    problem = with_form(problem, ("sum", "max-min", "cost", "sum")[seed % 4])
    return replace(problem, costs=Costs(station=station, link=link), rules=(rule,), drop_users=seed % 5 < 2)


@pytest.mark.parametrize("seed", range(36))
def test_tight_rows_of_prices_from_1_to_1e9_match_brute_force(seed, methods_for):
    problem = wide_problem(seed)
    optimum = brute_force(problem)
    for kind in methods_for(seed, SOLVERS):
        outcome = solve_problem(kind, problem, time_limit_s=5)
        if optimum is None:
            assert outcome.plan.status == "infeasible", kind
        else:
            assert (outcome.plan.status, outcome.served.sum()) == ("optimal", optimum.served), kind
            assert outcome.objective == pytest.approx(optimum.objective, rel=5e-6), kind


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize(("most", "served"), [(3e9 + 1, 1), (3e9 + 2, 2)])
def test_a_budget_of_billions_is_kept_to_the_unit(most, served, kind):
    spec = measured({"a": 100}, {"x": 1, "y": 1}, {("a", "x"): 0.5, ("a", "y"): 0.5}, shortfall="drop-users")
    settings = {"costs": {"station": 3e9, "link": 1}, "rules": {"budget": {"most": most}}, "solver": kind}
    result = qnetfw.solve(spec | {"strategy": spec["strategy"] | settings})
    assert (result["status"], result["served_users"], result["cost"]) == ("optimal", served, 3e9 + served)
