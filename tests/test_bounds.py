"""Every step's bounds, against optima from outside the solver. A plan that disproves one would hide it in the end."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pair_oracle
import pytest
from helpers import force_large_steps, solve_problem
from test_siting import limited, town, varied

from qnetfw.model.forms import COUNT
from qnetfw.preflight import prepare
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.search import Search
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.sample_designs import random_contract

BOUNDING_STEPS = {
    "users": {"price_stations", "branch_on_stations", "solve_lp", "bound_for_count", "price_rates", "solve_milp"},
    "pairs": {"price_stations", "branch_on_stations", "solve_milp"},
    "offices": {"solve_without_capacities"},
    "fair": {"solve_lp", "decide_levels", "branch_on_lp"},
}


def users(seed):
    """Targets, outages and rules together, by brute force."""
    problem = replace(random_contract(seed), drop_users=True)
    if seed % 2:
        problem = limited(replace(problem, form="cost") if seed % 4 == 1 else problem, terminals=2, budget=40)
    optimum = brute_force(problem)
    return problem, optimum and (optimum.served, optimum.objective)


def pairs(seed):
    """Pairs with targets, outages and fibres together, by a MILP with a flow for each pair."""
    spec = pair_oracle.random_spec(seed)
    return prepare(spec, [], 0).problem(), pair_oracle.optimum(spec)


def offices(seed):
    """Pairs that share a few users, with ample capacity."""
    spec = pair_oracle.offices_spec(seed)
    return prepare(spec, [], 0).problem(), pair_oracle.optimum(spec)


def fair(seed):
    problem = replace(
        town(seed, 3, 4, ("max-min", "log-sum")[seed % 3 == 2], sight=1, k=1 + seed % 2), drop_users=False
    )
    optimum = brute_force(problem)
    return problem, optimum and (optimum.served, optimum.objective)


def audit(problem, count, objective, monkeypatch):
    """Solve by the steps of a large network, and return the steps whose bounds were checked."""
    optimum = {COUNT: count, problem.criterion: problem.criterion.sign * objective}
    run, limit, running, bounds = Search.run, Ledger.limit, [], defaultdict(list)

    def named_run(search, step, *inputs):
        running.append(step.__name__)
        try:
            return run(search, step, *inputs)
        finally:
            running.pop()

    def recorded_limit(ledger, form, bound):
        if ledger.model is problem.model and form in optimum and (form is COUNT or ledger.count == count):
            bounds[running[0]].append((form.name, bound, optimum[form]))
        limit(ledger, form, bound)

    with monkeypatch.context() as patch:
        force_large_steps(patch)
        patch.setattr(Search, "run", named_run)
        patch.setattr(Ledger, "limit", recorded_limit)
        found = solve_problem("auto", problem, patience="inf")
    for step, own in bounds.items():
        assert [each for each in own if each[1] < each[2] - 1e-5 * abs(each[2])] == [], step
    assert (found.plan.status, found.served.sum()) == ("optimal", count)
    assert found.objective == pytest.approx(objective, rel=2e-4 if problem.form == "log-sum" else 1e-5, abs=1e-6)
    return {step for step, own in bounds.items() if any(np.isfinite(bound) for _, bound, _ in own)}


@pytest.mark.parametrize(
    ("family", "seeds"),
    [(users, [1, 2, 12, 15, 16, 17, 20, 21, 154]), (pairs, [0, 1, 4, 5, 6, 12]), (offices, range(2)), (fair, range(6))],
)
def test_no_step_gives_a_bound_that_the_optimum_beats(family, seeds, monkeypatch, request):
    audited = set()
    for seed in sorted({*seeds, *range(120)}) if request.config.getoption("thorough") else seeds:
        problem, optimum = family(seed)
        if optimum is not None:
            audited |= audit(problem, *optimum, monkeypatch)
    assert audited >= BOUNDING_STEPS[family.__name__]


@pytest.mark.parametrize("seed", [0, 1, 2, 6, 9])
@pytest.mark.sampled(2)
def test_nor_on_a_network_too_large_for_brute_force(seed, monkeypatch):
    """Here the optimum is the MILP's, and no other step has a part in it."""
    problem = varied(seed)
    best = solve_problem("highs", problem)
    assert best.plan.status == "optimal"
    assert audit(problem, best.served.sum(), best.objective, monkeypatch)
