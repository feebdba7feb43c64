"""What must hold on any network, tried on seeded ones that are too large for brute force."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EXACT, solve_problem

from qnetfw.plugin import LinkLimits, LinkQuality, Network
from qnetfw.testing.samples import random_problem

FORMS = ("sum", "max-min", "log-sum")
SLACK = {"sum": {"rel": 5e-6}, "max-min": {"rel": 5e-6}, "log-sum": {"abs": 3e-3}}


def overloaded(seed, form, stations=3, users=8, load=2.0):
    problem = random_problem(seed, stations, users)
    network = replace(problem.network, min_rate=problem.network.min_rate * load)
    goal = replace(problem.goal, worth=problem.goal.worth.clip(0.3), tolerance=1e-4 if form == "log-sum" else 0)
    return replace(problem, network=network, goal=goal, form=form, drop_users=True)


def shuffled(problem, seed):
    network, rng = problem.network, np.random.default_rng(seed)
    stations, users, links = map(rng.permutation, (network.station_count, network.user_count, network.link_count))
    quality = problem.quality
    return replace(
        problem,
        network=Network(
            station_ids=network.station_ids[stations],
            capacity=network.capacity[stations],
            user_ids=network.user_ids[users],
            min_rate=network.min_rate[users],
            min_fidelity=network.min_fidelity[users],
            link_station=np.argsort(stations)[network.link_station[links]],
            link_user=np.argsort(users)[network.link_user[links]],
            distance_m=network.distance_m[links],
        ),
        quality=LinkQuality(success_probability=quality.success_probability[links], fidelity=quality.fidelity[links]),
        limits=LinkLimits(max_links=problem.limits.max_links[users]),
        goal=replace(problem.goal, worth=problem.goal.worth[links]),
    )


def greedy_count(problem):
    """The cheapest user first, each on its strongest link that still has room."""
    network, peak = problem.network, problem.peak_rate
    demand = network.min_rate[network.link_user]
    share = np.divide(demand, peak, out=np.full(len(peak), np.inf), where=peak > 0)
    room, served = np.ones(network.station_count), set(np.flatnonzero(network.min_rate == 0))
    cheapest = [share[network.link_user == user].min(initial=np.inf) for user in range(network.user_count)]
    for user in np.argsort(cheapest, kind="stable"):
        for link in sorted(np.flatnonzero(network.link_user == user), key=share.__getitem__):
            if user not in served and share[link] <= room[network.link_station[link]]:
                room[network.link_station[link]] -= share[link]
                served.add(user)
    return len(served)


def total_value(outcome):
    return outcome.problem.user_values(outcome.plan.generation_rate).sum()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(400, 410))
def test_neither_the_order_of_rows_nor_the_solver_changes_the_optimum(seed, form):
    problem = overloaded(seed, form, load=(0.5, 2.0)[seed % 2])
    expected = solve_problem("structured", problem)
    for number, kind in enumerate(EXACT):
        found = solve_problem(kind, shuffled(problem, seed + number))
        assert (found.plan.status, found.served.sum()) == ("optimal", expected.served.sum()), kind
        assert found.objective == pytest.approx(expected.objective, **SLACK[form]), kind
        if form == "max-min":
            assert total_value(found) == pytest.approx(total_value(expected), rel=1e-4), kind


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(420, 426))
def test_a_solve_that_is_cut_short_keeps_true_bounds(seed, form):
    problem = overloaded(seed, form, 4, 11)
    best = solve_problem("structured", problem)
    assert best.plan.status == "optimal"
    for kind in EXACT:
        for seconds in (1e-9, 0.004, 0.03):
            found = solve_problem(kind, problem, time_limit_s=seconds)
            assert greedy_count(problem) <= found.served.sum() <= best.served.sum() <= found.served_bound
            if found.served.sum() == best.served.sum():
                assert not problem.gap(found.plan.bound, best.objective, best.served) > 5e-6
            if found.plan.status == "optimal":
                assert found.served.sum() == best.served.sum()
                assert found.objective == pytest.approx(best.objective, **SLACK[form])


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("seed", range(440, 446))
def test_a_large_crowd_never_gets_less_than_the_greedy_plan(seed, kind):
    problem = overloaded(seed, FORMS[seed % 3], 15, 200, load=6)
    for seconds in (1e-9, 0.2):
        assert solve_problem(kind, problem, time_limit_s=seconds).served.sum() >= greedy_count(problem)
