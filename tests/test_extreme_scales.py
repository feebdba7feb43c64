"""No claim is false where demands, costs or capacities span many powers of ten."""

import math
from typing import Literal

import numpy as np
import pytest
from helpers import DATA, EXACT, force_large_steps, solve_problem
from near_faults import near_fault
from test_siting import limited, town

import qnetfw
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import MilpBuilder
from qnetfw.engines.ranges import SMALLEST_SHARE, within_range
from qnetfw.plugin import MilpResult, MilpSolver
from qnetfw.preflight import prepare

RIGHT = {
    "false-optimal-budget": ("total_rate", 357_465.13),
    "false-optimal-cost": ("cost", 841_900),
    "false-optimal-pair": ("objective", math.log(5475.2)),
    "false-count-bound": ("served_bound", 3),
    "gives-up-cost": ("cost", 817_320),
    "gives-up-fair": ("objective", -0.42077),
}


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("name", RIGHT)
def test_each_has_its_right_value(name, kind):
    result, (variable, value) = qnetfw.solve(DATA / "extreme" / f"{name}.json", {"strategy.solver": kind}), RIGHT[name]
    assert result["status"] == "optimal"
    assert result[variable].item() == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(("name", "served", "cost"), [("wide-fibres-tied", 4, 27), ("wide-fibres", 2, 15_260_396.11)])
def test_fibres_may_differ_by_fifteen_powers_of_ten(name, served, cost):
    result = qnetfw.solve(DATA / "corners" / f"{name}.json")
    assert (result["status"], result["served_pairs"]) == ("optimal", served)
    assert result["cost"].item() == pytest.approx(cost)


def test_a_part_may_have_users_but_no_demands(monkeypatch):
    force_large_steps(monkeypatch)
    result = qnetfw.solve(DATA / "corners" / "nobody-served.json", {"strategy.solver.rounds": 2})
    assert (result["served_pairs"], result["cost"]) == (0, 7)


def test_endless_fibres_beside_a_route_without_key_give_no_warning():
    result = qnetfw.solve(DATA / "corners" / "route-without-key.json")
    assert (result["status"], result["served_pairs"]) == ("optimal", 4)


@pytest.mark.parametrize("seed", range(16))
def test_two_engines_agree_near_them(seed):
    problem = prepare(near_fault(seed), [], 0).problem()
    first, second = (solve_problem(kind, problem) for kind in ("auto", "mip"))
    assert (first.plan.status, first.served.sum()) == (second.plan.status, second.served.sum())
    if first.plan.status != "infeasible":
        assert first.plan.status == "optimal"
        assert abs(problem.gap(first.objective, second.objective, first.served)) <= max(problem.goal.tolerance, 2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_range_of_a_program_is_narrowed_without_leaving_a_solution_out(seed):
    rng, builder = np.random.default_rng(seed), MilpBuilder()
    columns = builder.columns("x", np.arange(6), rng.choice([0, -3], 6), 2)
    entries, point = rng.choice([-1, 1], (30, 6)) * 10 ** rng.uniform(-11, 4, (30, 6)), rng.uniform(0, 2, 6)
    sums, side = entries @ point, rng.integers(3, size=30)
    rows = builder.rows("row", np.arange(30), np.where(side == 0, -np.inf, sums), np.where(side == 1, np.inf, sums))
    builder.add(rows[:, None], columns, entries)
    narrow = within_range(builder.build(columns, 1))
    sizes, rounding = abs(narrow.matrix.toarray()), 1e-14 * abs(entries).sum(axis=1)
    assert (np.where(sizes > 0, sizes, np.inf).min(axis=1) >= SMALLEST_SHARE * sizes.max(axis=1)).all()
    assert (narrow.row_lower - rounding <= narrow.matrix @ point).all()
    assert (narrow.matrix @ point <= narrow.row_upper + rounding).all()


def test_a_disproved_bound_is_logged_and_the_search_goes_on_without_presolve(disproved_bounds):
    @qnetfw.register
    class Presolving(MilpSolver):
        kind: Literal["presolving"] = "presolving"

        def solve_milp(self, milp, limits):
            return highs_engine(milp, limits, lambda _: None) if milp.delicate else MilpResult(status="infeasible")

    problem = limited(town(1, 6, 9, sight=0.7), terminals=4)
    found, expected = (solve_problem(kind, problem) for kind in ("presolving", "mip"))
    assert (found.plan.status, found.objective) == ("optimal", expected.objective)
    assert "disproves the bound -inf on the cost" in disproved_bounds.pop()
