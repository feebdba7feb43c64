"""The steps for large designs: choosing stations, equally cheap links, and rules that the greedy start must read."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from helpers import EXACT, measured, solve_problem
from scipy import sparse

import qnetfw
from qnetfw.model.conditions import Survival
from qnetfw.model.problem import Costs
from qnetfw.model.rows import Constraint
from qnetfw.plugin import LinkLimits, Rows
from qnetfw.solving import milp_steps
from qnetfw.testing.samples import table_problem, with_form


def town(seed, stations, users, form="cost", sight=0.5, demand=1e4, k=2):
    """Users see some of the stations, and the nearer the better."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((stations, 1, 2)) - rng.random((users, 2)), axis=2)
    probability = np.where(rng.random(distance.shape) < sight, np.exp(-4 * distance), np.nan)
    problem = with_form(table_problem(1e6, demand * rng.uniform(0.5, 1.5, users), probability, k), form)
    links = np.full(problem.network.link_count, 5.0) if seed % 3 else rng.integers(1, 30, problem.network.link_count)
    return replace(problem, costs=Costs(station=rng.integers(50, 150, stations), link=links), drop_users=True)


def incidence(problem):
    network, links = problem.network, np.arange(problem.network.link_count)
    ends = (network.link_station, network.station_count), (network.link_user, network.user_count)
    return [sparse.csr_array((np.ones(len(links)), (end, links)), (count, len(links))) for end, count in ends]


def limited(problem, terminals=None, budget=None, **rows):
    if terminals is not None:
        rows["terminals"] = Rows(associated=incidence(problem)[0], upper=terminals)
    if budget is not None:
        rows["budget"] = Rows(built=problem.station_cost[None], associated=problem.link_cost[None], upper=budget)
    return replace(problem, rules=tuple(Constraint.of(name, each, problem.network) for name, each in rows.items()))


def varied(seed):
    form = ("cost", "cost", "sum", "max-min", "cost", "log-sum")[seed % 6]
    problem = town(seed, 6, 9, form, 0.7, demand=(1e4, 6e4)[seed // 2 % 2], k=1 + (seed % 5 > 0))
    own = {}
    if seed % 7 == 6:  # A link that delivers nothing may serve as the second.
        own["own"] = hard_rule("two links", problem)
        probability = problem.quality.success_probability * (problem.network.link_station > 1)
        problem = replace(problem, quality=replace(problem.quality, success_probability=probability))
    problem = limited(problem, (4, None)[seed % 4 == 3], None if seed % 6 < 2 else (230, 420)[seed // 6 % 2], **own)
    return replace(problem, survive=Survival(loss="station", share=1)) if seed % 5 == 1 else problem


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sampled(2)
def test_loosening_never_gives_a_worse_proven_optimum(seed):
    tight = town(seed, 5, 7, ("cost", "sum", "max-min")[seed % 3], 0.7, demand=4e4)
    scores = []
    for k, terminals, budget in ((1, 2, 200), (2, 2, 200), (2, 3, 200), (2, 3, 330), (3, 7, 1e9)):
        problem = limited(replace(tight, limits=LinkLimits(max_links=np.full(7, k))), terminals, budget)
        outcome = solve_problem("auto", problem)
        assert outcome.plan.status == "optimal"
        score = problem.criterion.sign * outcome.objective
        assert all(earlier <= (outcome.served.sum(), score + 2e-6 * abs(score)) for earlier in scores)
        scores.append((outcome.served.sum(), score))


def cheapest_cover(problem):
    """The plain covering model, which is the whole problem while no capacity binds."""
    of_station, of_user = incidence(problem)
    highs, covers = highspy.Highs(), (of_user @ of_station.T).toarray()
    highs.silent()
    built = highs.addBinaries(len(problem.station_cost))
    highs.addConstrs(highs.qsum(built[s] for s in np.flatnonzero(row)) >= 1 for row in covers)
    highs.minimize(highs.qsum(float(cost) * each for cost, each in zip(problem.station_cost, built, strict=True)))
    return highs.getObjectiveValue()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.sampled(2)
def test_a_large_cover_is_proven_on_the_stations_alone(seed, monkeypatch):
    problem = town(seed, 120, 90, sight=0.15, demand=1)
    monkeypatch.setattr(milp_steps, "_MOST_ROUTES", 0)
    outcome = solve_problem("auto", problem)
    assert (outcome.plan.status, outcome.objective) == ("optimal", pytest.approx(cheapest_cover(problem) + 5 * 90))


@pytest.mark.parametrize("kind", EXACT)
def test_of_equally_cheap_links_those_that_need_the_least_capacity_are_taken(kind):
    """Both stations are needed, for two terminals each. x's best link must give way, since z has no other good one."""
    strength = {"a": {"w": 0.9, "x": 0.8, "y": 0.1, "z": 0.5}, "b": {"w": 0.1, "x": 0.7, "y": 0.6, "z": 0.05}}
    links = {(station, user): each for station, row in strength.items() for user, each in row.items()}
    spec = measured(dict.fromkeys("ab", 100), dict.fromkeys("wxyz", 1), links, objective="min-cost", solver=kind)
    result = qnetfw.solve(spec, {"strategy.rules.terminals.most": 2, "strategy.costs.link": 3})
    used = result.sel(link=result["associated"])
    assert list(used["link_station"].values + used["link_user"].values) == ["aw", "az", "bx", "by"]
    assert result["cost"] == 14


def hard_rule(name, problem):
    of_station, of_user = incidence(problem)
    stations, users = of_station.shape[0], of_user.shape[0]
    each_station, each_user = sparse.eye_array(stations), sparse.eye_array(users, format="csr")
    return {
        "two links": Rows(associated=of_user, served=-2 * each_user, lower=0),
        "five or none": Rows(associated=of_station, built=-5 * each_station, lower=0),
        "twins": Rows(served=each_user[:-1:2] - each_user[1::2], lower=0, upper=0),
        "half at most": Rows(associated=of_station, served=np.full((stations, users), -0.5), upper=0),
        "least load": Rows(generation_rate=of_station, built=-5e5 * each_station, lower=0),
    }[name]


@pytest.mark.parametrize("name", ["two links", "five or none", "twins", "half at most", "least load"])
def test_a_rule_that_no_single_step_keeps_costs_the_greedy_start_few_users(name):
    problem = town(1, 40, 300, "sum")
    outcome = solve_problem("auto", limited(problem, terminals=20, own=hard_rule(name, problem)), time_limit_s=1e-9)
    assert outcome.served.sum() >= 290


@pytest.mark.parametrize("form", ["max-min", "log-sum"])
def test_a_second_link_does_no_harm_under_terminals(form):
    single, dual = (limited(town(2, 25, 140, form, k=k), terminals=6) for k in (1, 2))
    one, two = (solve_problem("auto", problem, rounds=2) for problem in (single, dual))
    assert two.served.sum() == one.served.sum() == 140
    assert dual.gap(two.objective, one.objective, two.served) < 0.1


def test_max_min_under_a_budget_beats_the_stations_nearest_to_the_users():
    problem = town(1, 40, 120, "max-min", sight=1, demand=100)
    problem = replace(problem, costs=Costs(station=np.ones(40), link=np.zeros(40 * 120)))
    peak, chosen = problem.peak_rate.reshape(40, 120), []
    for _ in range(10):
        chosen.append(min(range(40), key=lambda station: (1 / peak[[*chosen, station]].max(axis=0)).sum()))
    probability = problem.quality.success_probability * np.isin(problem.network.link_station, chosen)
    on_those = replace(problem, costs=None, quality=replace(problem.quality, success_probability=probability))
    greedy = solve_problem("auto", on_those, gap=1e-3, rounds=2)
    assert solve_problem("auto", limited(problem, budget=10), rounds=2).objective > 0.98 * greedy.objective
