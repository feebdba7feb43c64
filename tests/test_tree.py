"""The short tree that comes before an engine, against brute force."""

from itertools import product

import numpy as np
import pytest

from qnetfw.engines import tree
from qnetfw.engines.highs import highs_engine
from qnetfw.engines.milp import MilpBuilder, MilpLimits, MilpResult

WHOLE, MOST = 7, 2
POINTS = np.array(list(product(range(MOST + 1), repeat=WHOLE)))


def program(seed):
    """Whole columns under random rows, and one free column that pays for the last row's excess. With its optimum."""
    rng, builder = np.random.default_rng(seed), MilpBuilder()
    matrix, cost = rng.integers(-3, 9, (4, WHOLE)), rng.integers(-9, 6, WHOLE) + rng.random(WHOLE) * (seed % 2)
    upper = rng.integers(5, 25, 4)
    lower = np.r_[upper[:2] - rng.integers(0, 2, 2), -np.inf, -np.inf]
    whole = builder.columns("whole", np.arange(WHOLE), 0, MOST, integer=True)
    excess, rows = builder.columns("excess", np.arange(1), 0, 1e3), builder.rows("row", np.arange(4), lower, upper)
    builder.add(rows[:, None], whole, matrix)
    builder.add(rows[-1], excess, -1)
    sums = POINTS @ matrix.T
    allowed = ((lower <= sums) & (sums <= upper))[:, :-1].all(axis=1)
    costs = POINTS @ cost + 0.7 * (sums[:, -1] - upper[-1]).clip(0)
    return builder.build(np.r_[whole, excess], np.r_[cost, 0.7]), costs[allowed].min(initial=np.inf)


def giving_up(milp, limits, report):
    return MilpResult(status="stopped")


def solve(milp, engine, gap=0.0):
    limits = MilpLimits(relative_gap=0, absolute_gap=gap, time_limit_s=np.inf)
    return tree.tree_before(engine)(milp, limits, lambda _: None)


@pytest.mark.parametrize("gap", [0, 3])
def test_the_tree_alone_proves_the_optimum_or_that_there_is_none(gap, monkeypatch):
    monkeypatch.setattr(tree, "MOST_NODES", 10_000)
    statuses = set()
    for milp, best in map(program, range(80)):
        result = solve(milp, giving_up, gap)
        statuses.add(result.status)
        assert result.status == ("solved" if best < np.inf else "infeasible")
        if best < np.inf:
            cost = milp.cost @ result.values
            assert cost - gap - 1e-7 <= result.bound <= best + 1e-7 <= cost + 2e-7
    assert statuses == {"solved", "infeasible"}


@pytest.mark.parametrize("nodes", [0, 1, 8])
def test_a_tree_that_is_cut_short_keeps_a_true_bound_and_hands_on(nodes, monkeypatch):
    monkeypatch.setattr(tree, "MOST_NODES", nodes)
    cases = [case for case in map(program, range(20)) if case[1] < np.inf]
    alone = [solve(milp, giving_up) for milp, _ in cases]
    assert sum(result.status == "stopped" for result in alone) > len(cases) / 2
    for (milp, best), result in zip(cases, alone, strict=True):
        assert result.bound <= best + 1e-7
        assert milp.cost @ solve(milp, highs_engine).values == pytest.approx(best)
