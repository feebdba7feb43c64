from dataclasses import replace

import numpy as np
import pytest
from helpers import EXACT, PAPER, force_large_steps, references, solve_problem

import qnetfw
from qnetfw import registry
from qnetfw.engines import child
from qnetfw.solving import lp_steps, milp_steps
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.checks import judge
from qnetfw.testing.samples import random_problem


def assert_matches_brute_force(problem, kinds):
    optimum = brute_force(problem)
    for kind in kinds:
        outcome = solve_problem(kind, problem)
        judge(registry.find("solver", kind).component(), outcome, optimum)
        if optimum is not None:
            slack = {"abs": 1e-3} if problem.form == "log-sum" else {"rel": 5e-6}
            assert outcome.objective == pytest.approx(optimum.objective, **slack), kind


def assert_same_answer(found, expected, gap=5e-6):
    assert found.plan.status == expected.plan.status
    assert found.served.sum() == expected.served.sum()
    assert found.objective == pytest.approx(expected.objective, rel=gap, nan_ok=True)
    assert not found.plan.bound < expected.objective * (1 - 1e-6)


@pytest.mark.parametrize("kind", [*EXACT, "scip"])
def test_reference_networks(kind, share_of):
    assert len(references()) == 164
    for case in share_of(references(), kind, [*EXACT, "scip"]):
        result = qnetfw.solve(case["spec"], {"strategy.solver": kind})
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["total_rate"].item() == pytest.approx(case["total_rate"], rel=5e-6), case["name"]
            assert result["gap"] <= 1e-6


@pytest.mark.parametrize("drop_users", [False, True])
@pytest.mark.parametrize("seed", range(100, 140))
def test_total_rate_matches_brute_force(seed, drop_users):
    problem = random_problem(seed, 2 + seed % 2, 3 + seed % 4 // 3, decades=(2, 8)[seed // 2 % 2])
    assert_matches_brute_force(replace(problem, drop_users=drop_users), EXACT)


@pytest.mark.parametrize("form", ["max-min", "log-sum"])
@pytest.mark.parametrize("seed", [22, 40, 58, 94, *range(200, 216)])  # CBC's bound propagation fails on the first 4.
def test_fair_objectives_match_brute_force(seed, form):
    problem = random_problem(seed, 2 + seed % 2, 3)
    goal = replace(problem.goal, tolerance=1e-4 if form == "log-sum" else 0)
    assert_matches_brute_force(replace(problem, goal=goal, form=form, drop_users=seed % 3 == 2), EXACT)


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("seed", range(6))
def test_optimum_never_falls_as_k_grows(seed, kind):
    spec = {"seed": seed, "topology": {"stations": 6, "users": 5, "min_fidelity": 0.8}, "strategy": {"solver": kind}}
    results = [qnetfw.solve(spec, {"strategy.connectivity": {"kind": "k", "k": k}}) for k in (1, 2, 3, 4)]
    totals = np.nan_to_num([result["total_rate"].item() for result in results], nan=-1)
    assert (totals[1:] >= totals[:-1] - 2e-6 * abs(totals[:-1])).all()


@pytest.mark.parametrize("seed", range(300, 345))
def test_every_route_through_structured_matches_highs(seed, monkeypatch):
    problem = replace(random_problem(seed, 4 + seed % 3, 7 + seed % 5, (1, 3)[seed % 2]), drop_users=seed % 9 == 0)
    expected = solve_problem("highs", problem)
    assert_same_answer(solve_problem("structured", problem), expected)
    monkeypatch.setattr(lp_steps, "_SMALL_NODES", 2)  # The hand-over to a reduced MILP.
    assert_same_answer(solve_problem("structured", problem), expected)
    force_large_steps(monkeypatch)  # A city's route: pricing, rounding and repair.
    assert_same_answer(solve_problem("structured", problem), expected)
    loose = solve_problem("structured", problem, gap=0.05)
    assert_same_answer(loose, expected, gap=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_citys_max_min_is_proven_by_branching_without_the_milp(seed, monkeypatch):
    settings = {"seed": seed, "topology.users": 16, "strategy.objective": "max-min", "strategy.solver.gap": 1e-3}
    expected = qnetfw.solve(PAPER, settings)
    force_large_steps(monkeypatch)
    monkeypatch.setattr(milp_steps, "_MOST_ROUTES", 0)
    found = qnetfw.solve(PAPER, settings)
    assert found["status"] == expected["status"]
    assert found["objective"].item() == pytest.approx(expected["objective"].item(), rel=1e-3, nan_ok=True)
    assert not found["bound"] < expected["objective"]


TOWN = {"topology": {"stations": 100, "users": 2000, "side_m": 1900, "min_fidelity": 0.8, "min_rate": 20}}


@pytest.mark.parametrize("scheme", ["sc", "dc"])
def test_a_town_is_proven(scheme):
    strategy = {"connectivity": scheme, "shortfall": "drop-users", "solver": {"kind": "structured", "gap": 1e-3}}
    result = qnetfw.solve(TOWN | {"strategy": strategy})
    assert result["status"] == "optimal"
    assert result["served_users"] > 1900
    assert result["total_rate"] <= result["bound"] <= result["total_rate"] * 1.001


@pytest.mark.parametrize("kind", EXACT)
def test_out_of_time_is_never_called_a_proof(kind):
    best = qnetfw.solve(PAPER)["total_rate"].item()
    result = qnetfw.solve(PAPER, {"strategy.solver": {"kind": kind, "time_limit_s": 1e-9}})
    assert result["status"] == "feasible"
    assert 0.9 * best <= result["objective"] < best <= result["bound"]


@pytest.mark.parametrize("kind", ["highs", "mip"])
def test_a_large_model_in_a_child_process_gives_the_same_answer(kind, monkeypatch):
    monkeypatch.setattr(child, "LARGE_COLUMNS", 0)
    result = qnetfw.solve(PAPER, {"strategy.solver": kind})
    assert result["total_rate"].item() == pytest.approx(qnetfw.solve(PAPER)["total_rate"].item(), rel=2e-6)


@pytest.mark.parametrize(
    ("strategy", "used"),
    [({}, "structured"), ({"shortfall": "drop-users"}, "structured"), ({"objective": "max-min"}, "structured")],
)
def test_auto_names_the_solver_used(strategy, used):
    assert qnetfw.solve({"topology": {"users": 3}, "strategy": strategy}).attrs["solver"] == used
