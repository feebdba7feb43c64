"""Small networks and problems to try components on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.model.network import LinkQuality, Network, Positions
from qnetfw.model.problem import FormName, Goal, LinkLimits, Problem
from qnetfw.topologies.sites import numbered_ids


def line_network(distances_m: ArrayLike) -> Network:
    """Users on a line, at these distances from the first of two stations, with a link to it alone."""
    distance = np.asarray(distances_m, float)
    count = len(distance)
    return Network(
        station_ids=numbered_ids("s", 2),
        capacity=np.full(2, 5e6),
        user_ids=numbered_ids("u", count),
        min_rate=np.full(count, 2e3),
        min_fidelity=np.full(count, 0.8),
        link_station=np.zeros(count, np.intp),
        link_user=np.arange(count),
        distance_m=distance,
        station_positions=Positions(x_m=np.zeros(2), y_m=np.array([0.0, 1e3])),
        user_positions=Positions(x_m=distance, y_m=np.zeros(count)),
        measured_success_probability=1 / (1 + distance / 100),
        measured_fidelity=0.25 + 0.75 / (1 + distance / 3000),
    )


def table_problem(capacity: ArrayLike, min_rate: ArrayLike, probability: ArrayLike, limit: ArrayLike) -> Problem:
    """A total-rate problem from a station × user table of success probabilities, with NaN for no link."""
    table = np.asarray(probability, float)
    station, user = np.nonzero(~np.isnan(table))
    stations, users = table.shape
    network = Network(
        station_ids=numbered_ids("s", stations),
        capacity=np.broadcast_to(capacity, stations),
        user_ids=numbered_ids("u", users),
        min_rate=np.broadcast_to(min_rate, users),
        min_fidelity=np.full(users, 0.8),
        link_station=station,
        link_user=user,
        distance_m=np.full(len(user), 200.0),
    )
    return Problem(
        network=network,
        quality=LinkQuality(success_probability=table[station, user], fidelity=np.full(len(user), 0.9)),
        limits=LinkLimits(max_links=np.broadcast_to(limit, users)),
        goal=Goal(worth=np.ones(len(user))),
    )


def random_problem(seed: int, stations: int, users: int, decades: float = 2) -> Problem:
    """A problem with tight capacity, ties, zeros, poor fidelities, uneven worth and uneven link limits.

    Success probabilities spread over `decades` powers of ten.
    """
    rng, shape = np.random.default_rng(seed), (stations, users)
    probability = 10 ** -(decades * rng.random(shape))
    if seed % 3 == 0:
        probability = rng.choice([0.25, 0.5, 1.0], shape)
    probability[rng.random(shape) < 0.05] = 0
    capacity = rng.choice([1.0, 1.0, 1.5, 2.0], stations) * 10.0 ** rng.integers(0, 9) * (rng.random(stations) > 0.04)
    fair = (capacity[:, None] * probability).max(axis=0) * min(1, stations / users)
    demand = fair * rng.uniform(0, rng.choice([1e-3, 0.6, 1.0, 1.5]), users) * (rng.random(users) > 0.1)
    probability[rng.random(shape) < 0.05] = np.nan
    limit = rng.integers(1, 4, users) if seed % 5 == 0 else 1 + seed % 7 % 4
    problem = table_problem(capacity, demand, probability, limit)
    links = problem.network.link_count
    return replace(
        problem,
        quality=replace(problem.quality, fidelity=rng.choice([0.7, 0.8, 0.9], links, p=[0.05, 0.15, 0.8])),
        goal=Goal(worth=rng.choice([0, 0.3, 1], links, p=[0.1, 0.4, 0.5]) if seed % 4 == 1 else np.ones(links)),
    )


def with_form(problem: Problem, form: FormName, weighted: bool = False) -> Problem:
    """The problem under another objective. "concave" is α-fairness at α = 2, and weights run from 1 to 4."""
    goal = replace(problem.goal, tolerance=1e-4 if form in ("log-sum", "concave") else 0)
    if form == "concave":
        goal = replace(goal, utility=lambda value: -1 / value, slope=lambda value: value**-2.0)
    if weighted:
        goal = replace(goal, weight=np.resize([1.0, 4.0, 3.0, 2.0], problem.network.user_count))
    return replace(problem, goal=goal, form=form)


def solver_problems() -> Iterator[tuple[str, Problem]]:
    """Named problems, small enough for brute force. The first has an obvious plan."""
    none = np.nan
    yield "one link", table_problem(1e6, 1e3, [[0.5]], 1)
    yield "one user, three stations, two links", table_problem([3e6, 2e6, 1e6], 1e3, [[0.1], [0.3], [0.9]], 2)
    yield "the best link is the wrong one", table_problem(1e6, [4e5, 7e5], [[0.9, 0.8], [0.5, none]], 1)
    yield "a demand that needs two links", table_problem(1e6, [7e5, 1e3], [[0.5, 0.9], [0.5, 0.1]], 2)
    yield "each user fits, but not both", table_problem(1e6, 3e5, [[0.5, 0.5]], 1)
    yield "feasible only if a user could split", table_problem(1e6, 6e5, np.ones((2, 3)), 1)
    yield "weak links", table_problem(1e7, [0.2, 2e3], [[9e-8, 0.9], [3e-8, 4e-4]], 1)
    yield "no links and no demand", table_problem(1e6, 0, [[none]], 1)
    for seed in range(16):
        yield f"random {seed}", random_problem(seed, 2 + seed % 2, 3)
