"""Weights, α-fairness and plugins' utilities, against closed forms and brute force."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pytest
from helpers import EXACT, PAPER, force_large_steps, measured, problems, solve_problem, write_json

import qnetfw
from qnetfw.plugin import Goal, Objective, Plan, Solver
from qnetfw.testing import check_objective
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.sample_designs import random_design
from qnetfw.testing.samples import random_problem, with_form

SOLVERS = (*EXACT, "scip")
PEAK, WEIGHT = np.array([8e5, 2e5, 5e4]), np.array([1, 2, 5.0])
BY_PRIORITY = {"weight": {"column": "priority"}}


def one_station(objective, **strategy):
    links = {("a", f"u{j}"): peak / 1e6 for j, peak in enumerate(PEAK)}
    spec = measured({"a": 1e6}, {f"u{j}": 0 for j in range(3)}, links, objective=objective, **strategy)
    for row, weight in zip(spec["topology"]["users"], WEIGHT, strict=True):
        row |= {"priority": weight} if "column" in str(objective) else {}
    return spec


def objective_of(shape, **goal):
    class Own(Objective):
        kind: Literal["own"] = "own"
        form = shape

        def define(self, network, quality):
            return Goal(**{"worth": np.ones(network.link_count)} | goal)

    return qnetfw.register(Own)


def alpha_fair(alpha):
    shares = (WEIGHT * PEAK ** (1 - alpha)) ** (1 / alpha)
    return {"kind": "alpha-fair", "alpha": alpha}, shares, lambda v: WEIGHT @ v ** (1 - alpha) / (1 - alpha)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("objective", "shares", "value"),
    [
        ({"kind": "total-rate"}, np.array([1, 0, 0]), lambda v: WEIGHT @ v),
        ({"kind": "max-min"}, WEIGHT / PEAK, lambda v: min(v / WEIGHT)),
        ({"kind": "proportional-fair"}, WEIGHT, lambda v: WEIGHT @ np.log(v)),
        ({"kind": "alpha-fair", "alpha": 1}, WEIGHT, lambda v: WEIGHT @ np.log(v)),
        *map(alpha_fair, (0.3, 0.99, 2, 5, 20)),
    ],
)
def test_one_station_is_shared_as_the_closed_form_says(objective, shares, value, solver):
    result = qnetfw.solve(one_station(objective | BY_PRIORITY, solver=solver))
    rates = PEAK * shares / shares.sum()
    assert result["status"] == "optimal"
    assert result["user_rate"].values == pytest.approx(rates, rel=1e-3)
    assert result["objective"].item() == pytest.approx(value(rates), rel=1e-6, abs=0)
    gain = (value(rates * 1.0001) - value(rates)) / 100
    assert result["station_price"].item() == pytest.approx(gain, rel=5e-3, abs=0)


@pytest.mark.parametrize("solver", [*SOLVERS, "ao-mm"])
def test_a_weight_can_turn_the_total_to_a_weaker_link(solver):
    spec = one_station(BY_PRIORITY, solver=solver)
    spec["topology"]["users"][1]["priority"] = 5
    result = qnetfw.solve(spec)
    assert (result["objective"].item(), result["total_rate"].item()) == pytest.approx((1e6, 2e5))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_plugins_utility_may_saturate_and_differ_by_user(solver):
    """The third user is full at 20,000, with 40% of the time. The second takes the rest, less the first's 5%."""
    full = np.array([4e4, 1e6, 2e4])
    objective_of(
        "concave", utility=lambda v: np.minimum(v, full), slope=lambda v: 1.0 * (v < full), weight=WEIGHT * [1, 1, 2]
    )
    result = qnetfw.solve(one_station("own", solver=solver))
    assert result["status"] == "optimal"
    assert result["user_rate"].values == pytest.approx([4e4, 1.1e5, 2e4], rel=1e-4)


@pytest.mark.parametrize("form", ["sum", "max-min", "log-sum", "concave"])
@pytest.mark.parametrize("seed", range(500, 510))
@pytest.mark.sampled(3)
def test_weighted_objectives_match_brute_force(seed, form, methods_for, monkeypatch):
    problem = random_design(seed) if seed % 2 else replace(random_problem(seed, 3, 3), drop_users=seed % 4 == 0)
    problem = with_form(problem, form, weighted=True)
    optimum = brute_force(problem)
    outcomes = [solve_problem(kind, problem) for kind in methods_for(seed, SOLVERS)]
    force_large_steps(monkeypatch)
    for outcome in (*outcomes, solve_problem("auto", problem)):
        if optimum is None:
            assert outcome.plan.status == "infeasible"
            continue
        assert (outcome.plan.status, outcome.served.sum()) == ("optimal", optimum.served)
        assert abs(problem.gap(outcome.objective, optimum.objective, outcome.served)) < max(
            problem.goal.tolerance, 5e-6
        )


@pytest.mark.parametrize(
    ("form", "goal", "words"),
    [
        ("concave", {}, "needs the functions utility and slope"),
        ("concave", {"utility": np.square, "slope": lambda v: 2 * v}, "utility is not concave"),
        ("concave", {"utility": np.sqrt, "slope": lambda v: v**-0.5}, "slope is not its derivative"),
        ("concave", {"utility": np.negative, "slope": lambda v: -np.ones(len(v))}, "the utility must rise"),
        ("concave", {"utility": np.sum, "slope": np.ones_like}, r"utility\(values\) has shape \(\)"),
        ("concave", {"utility": lambda v: np.log(v - 1e5), "slope": lambda v: 1 / (v - 1e5)}, "not a number"),
        ("log-sum", {"utility": np.sqrt}, 'needs form = "concave"'),
        ("sum", {"weight": [1, 0, 1]}, r"weight\[1\] is 0"),
        ("cost", {"weight": WEIGHT}, "has no use for"),
    ],
)
def test_a_goal_that_would_mislead_the_solver_is_refused(form, goal, words):
    objective_of(form, **goal)
    with pytest.raises(qnetfw.PluginError, match=words):
        qnetfw.solve(one_station("own"))


def test_the_ready_check_takes_a_utility_that_is_made_anew():
    class Root(Objective):
        kind: Literal["root"] = "root"
        form = "concave"
        factor: float = 0.5

        def define(self, network, quality):
            return Goal(worth=quality.fidelity, utility=lambda v: v**0.5, slope=lambda v: self.factor / v**0.5)

    check_objective(Root())
    with pytest.raises(AssertionError, match="not its derivative"):
        check_objective(Root(factor=1))


def test_an_unknown_form_is_refused_by_name():
    objective_of("leximin")
    assert 'has the unknown form "leximin". Known: sum, max-min, log-sum, concave, cost' in problems(one_station("own"))


def test_weights_given_as_worth_under_a_logarithm_get_a_note():
    objective_of("log-sum", worth=WEIGHT)
    assert "Goal(weight=...)" in qnetfw.solve(one_station("own")).attrs["notes"]
    spec = one_station({"kind": "proportional-fair", "worth": "secret-key"})
    spec["topology"]["links"][0]["fidelity"] = 0.99
    assert not qnetfw.solve(spec).attrs["notes"]


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ({"weight": 0}, "strategy.objective.weight: is 0 for u0; it must be more than 0"),
        ({"weight": {"column": "rank"}}, 'strategy.objective.weight: the users have no column "rank"'),
        ({"kind": "min-cost", "weight": 2}, "strategy.objective.weight: unknown key"),
        ({"kind": "alpha-fair", "alpha": 0}, "strategy.objective.alpha: is 0; it must be more than 0"),
        ({"kind": "alpha-fair", "alpha": 100}, "Its limit is the objective max-min"),
    ],
)
def test_bad_weights_and_powers_are_refused(objective, words):
    assert words in problems(PAPER, {"strategy.objective": objective})


def test_a_solver_that_does_not_declare_weights_refuses_them():
    @qnetfw.register
    class Plain(Solver):
        kind: Literal["plain"] = "plain"

        def solve(self, problem):
            return Plan(status="no-plan")

    assert "plain does not support weights. These do: auto" in problems(one_station(BY_PRIORITY, solver="plain"))


def test_an_exported_utility_has_the_plans_optimum(cli):
    import highspy

    cli("solve", write_json("a.json", one_station({"kind": "alpha-fair", "alpha": 0.5} | BY_PRIORITY)))
    cli("export", "a.json", "-o", "a.lp")
    highs = highspy.Highs()
    highs.readModel("a.lp")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(qnetfw.load_result("a.nc")["objective"].item(), rel=1e-4)
