"""A solve is one fixed sequence of rounds, which the clock can only cut short."""

import json
import time
from dataclasses import replace
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pair_oracle
import pytest
from helpers import DATA, PAPER, force_large_steps, problems, solve_problem
from test_siting import limited, town, varied

import qnetfw
from qnetfw.engines import deadline
from qnetfw.model.rows import Constraint, Rows
from qnetfw.preflight import prepare
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle
from qnetfw.testing.samples import random_problem

CROWD = DATA / "hard" / "drop-users-600.json"
SAMPLES = {
    "total": lambda: random_problem(301, 5, 9),
    "siting": lambda: limited(town(1, 15, 30), terminals=8),
    "budget": lambda: limited(town(2, 8, 16, "sum"), budget=300),
    "pairs": lambda: prepare(pair_oracle.offices_spec(3), [], 0).problem(),
    "pairs in outages": lambda: prepare(pair_oracle.random_spec(0), [], 0).problem(),
}


def rank(outcome):
    has_plan = outcome.plan.generation_rate is not None
    return (outcome.served.sum(), outcome.problem.criterion.sign * outcome.objective) if has_plan else (-1, 0)


def assert_same_plan(first, second):
    for name in ("status", "generation_rate", "associated", "served", "bound", "served_bound", "ended_by", "rounds"):
        np.testing.assert_array_equal(getattr(first.plan, name), getattr(second.plan, name), name)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_clock_only_cuts_the_sequence_short(name, monkeypatch):
    """Here the deadline passes at its nth check, and in the last run the machine seems a thousand times slower."""
    force_large_steps(monkeypatch)

    def cut_at(last_check):
        checks = count()

        def check(_):
            if next(checks) >= last_check:
                raise deadline.OutOfTime

        with monkeypatch.context() as patch:
            patch.setattr(deadline.Deadline, "check", check)
            return solve_problem("auto", SAMPLES[name](), rounds=2, time_limit_s=None), next(checks)

    whole, checks = cut_at(np.inf)
    cut = [cut_at(last)[0] for last in (0, checks // 10, checks // 3, checks * 2 // 3)]
    assert {each.plan.ended_by for each in cut} == {"time-limit"}
    ranks = list(map(rank, [*cut, whole]))
    assert ranks == sorted(ranks)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: 1000 * time.perf_counter()))
    assert_same_plan(solve_problem("auto", SAMPLES[name](), rounds=2, time_limit_s=1e7), whole)


def test_more_rounds_are_never_worse_and_the_result_says_why_it_ended(cli):
    one, two = (qnetfw.solve(CROWD, {"strategy.solver.rounds": rounds}) for rounds in (1, 2))
    assert [(each.attrs["ended_by"], each.attrs["rounds"]) for each in (one, two)] == [("rounds", 1), ("rounds", 2)]
    assert one["served_users"] < two["served_users"] <= two["served_bound"] < one["served_bound"]
    qnetfw.save_result(two, "two.nc")
    assert "it stopped after 2 rounds. To go on, raise strategy.solver.rounds" in cli("show", "two.nc").out
    assert json.loads(cli("show", "two.nc", "--json").out).items() >= {"ended_by": "rounds", "rounds": 2}.items()
    assert qnetfw.solve(PAPER).attrs["ended_by"] == "proof"


def test_patience_counts_the_rounds_without_a_gain(monkeypatch):
    monkeypatch.setattr("qnetfw.solving.schedule._spend_least", lambda search, plan: None)
    ends = [solve_problem("auto", SAMPLES["siting"](), patience=each, rounds=6).plan for each in (1, 3, "inf")]
    assert [(each.ended_by, each.rounds) for each in ends] == [("patience", 2), ("patience", 4), ("rounds", 6)]


def test_endless_patience_is_stored_and_read_again():
    Path("spec.toml").write_text('[topology]\nusers = 3\n[strategy]\nsolver = { kind = "auto", patience = inf }')
    stored = json.loads(qnetfw.solve("spec.toml").attrs["spec"], parse_constant=pytest.fail)
    assert qnetfw.load_spec(stored).strategy.chosen_solver.patience == "inf"


@pytest.mark.parametrize(("key", "value"), [("rounds", 0), ("patience", 0), ("patience", 1.5), ("patience", "long")])
def test_a_bad_number_of_rounds_is_refused(key, value):
    assert problems(PAPER, {f"strategy.solver.{key}": value}).count(f"strategy.solver.{key}: is ") == 1


def with_links_shuffled(model, rng):
    """The same model, in which no route has its link's number."""
    sites, assets = model.assets.sites, model.assets
    order = np.roll(rng.permutation(sites.link_count), 1)
    sites = replace(
        sites, **{name: getattr(sites, name)[order] for name in ("link_station", "link_user", "distance_m")}
    )

    def shuffled(rule):
        on_links = {"associated": rule.associated[:, order], "generation_rate": rule.generation_rate[:, order]}
        rows = Rows(**on_links, built=rule.built, served=rule.served, lower=rule.lower, upper=rule.upper)
        return Constraint.of(rule.name, rows, sites)

    return replace(
        model,
        assets=replace(assets, sites=sites, link_cost=assets.link_cost[order], fidelity=assets.fidelity[order]),
        routes=replace(model.routes, links=np.argsort(order)[model.routes.links]),
        rules=tuple(map(shuffled, model.rules)),
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6])
@pytest.mark.sampled(2)
def test_a_route_is_not_its_link(seed, monkeypatch):
    problem = varied(seed)
    expected = solve_problem("highs", problem)
    force_large_steps(monkeypatch)
    ledger = Ledger(with_links_shuffled(problem.model, np.random.default_rng(seed)), 1e-5)
    settle(ledger, ledger.objectives[:2], deadline.Deadline(None))
    assert ledger.count == expected.served.sum()
    assert abs(ledger.reached(problem.criterion)) == pytest.approx(expected.objective, rel=3e-5)
