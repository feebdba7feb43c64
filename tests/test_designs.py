"""Rules, costs and `survive`, against reference optima, brute force and hand calculations."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXACT, force_large_steps, measured, references, solve_problem, write_json

import qnetfw
from qnetfw import registry
from qnetfw.checks.plans import constraint_faults
from qnetfw.model.plan import Candidate
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.checks import judge
from qnetfw.testing.sample_designs import random_design

SOLVERS = ("auto", "highs", "mip", "scip")


@pytest.mark.parametrize("kind", SOLVERS)
def test_reference_designs(kind, share_of):
    assert len(references("designs")) == 130
    for case in share_of(references("designs"), kind, SOLVERS):
        result = qnetfw.solve(case["spec"], {"strategy.solver": kind})
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["served_users"] == case["served_users"], case["name"]
            assert result["objective"].item() == pytest.approx(case["objective"], rel=5e-6), case["name"]


def assert_no_link_for_nothing(outcome):
    rate = outcome.plan.generation_rate
    for link in np.flatnonzero(outcome.associated & (rate == 0)):
        fewer = outcome.associated & (np.arange(len(rate)) != link)
        assert constraint_faults(outcome.problem.model, Candidate(rate, fewer, outcome.served))


@pytest.mark.parametrize("seed", range(100, 160))
def test_designs_match_brute_force(seed, methods_for):
    problem = random_design(seed)
    optimum = brute_force(problem)
    for kind in methods_for(seed, SOLVERS):
        outcome = solve_problem(kind, problem)
        judge(registry.find("solver", kind).component(), outcome, optimum)
        if optimum is not None:
            slack = {"abs": 1e-3} if problem.form == "log-sum" else {"rel": 5e-6}
            assert outcome.objective == pytest.approx(optimum.objective, **slack), kind
            assert_no_link_for_nothing(outcome)


@pytest.mark.parametrize("seed", range(200, 240))
def test_a_large_designs_route_gives_the_same_optimum_and_true_bounds(seed, monkeypatch):
    problem = random_design(seed, 4, 6)
    expected = solve_problem("highs", problem)
    force_large_steps(monkeypatch)
    for seconds in (60, 1e-9, 0.02):
        found = solve_problem("structured", problem, time_limit_s=seconds)
        if seconds == 60 or found.plan.status in ("optimal", "infeasible"):
            assert (found.plan.status, found.served.sum()) == (expected.plan.status, expected.served.sum())
            assert found.objective == pytest.approx(expected.objective, rel=5e-6, abs=1e-3, nan_ok=True)
        assert not found.served_bound < expected.served.sum()
        if found.served.sum() == expected.served.sum():
            assert not problem.gap(found.plan.bound, expected.objective, expected.served) > 5e-6


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_a_design_with_no_time_still_has_a_greedy_plan(seed, kind):
    problem = random_design(seed, 12, 80)
    limits = tuple(rule for rule in problem.rules if rule.only_limits_links and not rule.served.nnz)
    outcome = solve_problem(kind, replace(problem, drop_users=True, rules=limits), time_limit_s=1e-9)
    assert outcome.served.sum() >= 10
    assert_no_link_for_nothing(outcome)


def triangle(**strategy):
    """Three stations of 100 pairs/s that cost 1, 2 and 4, and two users who need 30 and see them all."""
    spec = measured(dict.fromkeys("abc", 100), {"x": 30, "y": 30}, {(s, u): 0.5 for s in "abc" for u in "xy"})
    for row, price in zip(spec["topology"]["stations"], (1, 2, 4), strict=True):
        row["price"] = price
    costs = {"station": {"column": "price"}, "link": 0.125}
    return spec | {"strategy": {"objective": "min-cost", "costs": costs} | strategy}


@pytest.mark.parametrize(
    ("strategy", "built", "links"),
    [
        ({}, "ab", 2),
        ({"survive": {"share": 0.5}}, "ab", 4),
        ({"survive": {"loss": "link"}}, "ab", 4),
        ({"survive": {"loss": "station"}}, "abc", 4),
    ],
)
def test_what_is_built(strategy, built, links):
    result = qnetfw.solve(triangle(**strategy))
    cost = sum({"a": 1, "b": 2, "c": 4}[name] for name in built) + links / 8
    assert "".join(result["station"].values[result["built"].values]) == built
    assert (result["status"], result["cost"], result["objective"]) == ("optimal", cost, cost)
    assert result["bound"] <= cost
    assert result["total_rate"].item() == pytest.approx(50 * len(built))


@pytest.mark.parametrize(("most", "served", "total"), [(1, 0, 0), (1.125, 1, 50), (3.25, 2, 100), (7.375, 2, 150)])
def test_a_budget_buys_the_best_service(most, served, total):
    result = qnetfw.solve(triangle(objective="total-rate", shortfall="drop-users", rules={"budget": {"most": most}}))
    assert (result["served_users"], result["total_rate"].item()) == (served, pytest.approx(total))


def test_costs_of_very_different_sizes():
    spec = triangle()
    for row, price in zip(spec["topology"]["stations"], (3e-4, 1e15, 2e-4), strict=True):
        row["price"] = price
    for kind in SOLVERS:
        result = qnetfw.solve(spec, {"strategy.costs.link": 1e-6, "strategy.solver": kind})
        assert (result["status"], result["cost"].item()) == ("optimal", pytest.approx(5.02e-4))


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize(("most", "served"), [(1.125, 1), (3.2, 1), (3.25, 2)])
def test_one_prohibitive_cost_does_not_blunt_a_budget(most, served, kind):
    spec = triangle(objective="total-rate", shortfall="drop-users", rules={"budget": {"most": most}}, solver=kind)
    spec["topology"]["stations"][2]["price"] = 1e15
    result = qnetfw.solve(spec)
    assert (result["status"], result["served_users"]) == ("optimal", served)


def test_the_summary_and_the_map_tell_built_and_standby(cli):
    spec = triangle(survive={"share": 0.5})
    for link in spec["topology"]["links"]:
        link["success_probability"] = 0.5 if (link["station"], link["user"]) in (("a", "x"), ("b", "y")) else 0.4
    text = cli("solve", write_json("a.json", spec)).out
    for words in ("2 of 3 stations, 4 links", "3.5", "2 working, 2 standby", "a, b (standby)", "Not built: c."):
        assert words in text
    figure = qnetfw.plot("a.nc")
    drawn = {each.get_label(): each for each in figure.axes[0].collections}
    station, user = drawn["station"].get_offsets(), drawn["user"].get_offsets()
    assert (len(station), len(drawn["candidate not built"].get_offsets())) == (2, 1)
    assert np.array_equal(drawn["standby link"].get_segments(), [[station[0], user[1]], [station[1], user[0]]])
    assert "cost 3.50 for 2 of 2 users; 2 stations" in figure.axes[0].get_title("center") + figure.axes[0].get_title(
        "left"
    )


def test_a_price_honours_the_rules():
    """With one terminal each, b serves only y: its price is that link's, not that of the better one to x."""
    links = {("a", "x"): 0.5, ("b", "x"): 0.9, ("b", "y"): 0.2}
    spec = measured({"a": 100, "b": 100}, {"x": 1, "y": 1}, links, rules={"terminals": {"most": 1}})
    result = qnetfw.solve(spec)
    assert result["station_price"].values == pytest.approx([0.5, 0.2])
    richer = copy.deepcopy(spec)
    richer["topology"]["stations"][1]["capacity"] += 1
    assert qnetfw.solve(richer)["objective"] - result["objective"] == pytest.approx(0.2)
