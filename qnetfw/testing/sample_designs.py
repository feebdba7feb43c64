"""Small designs that combine rules of every sort with `survive`, targets, stores, the objectives and `drop-users`."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import group_sum
from qnetfw.model.climate import Climate, tiers_of
from qnetfw.model.conditions import Survival
from qnetfw.model.problem import Costs, DemandUnit, FormName, Problem
from qnetfw.model.record import Record
from qnetfw.model.rows import Constraint, Rows
from qnetfw.testing.samples import table_problem, with_form

_FORMS: tuple[FormName, ...] = ("cost", "sum", "max-min", "log-sum")


def random_design(seed: int, stations: int = 3, users: int = 3) -> Problem:
    """A design with tight capacities, ties, free stations and a link that delivers nothing now and then."""
    rng, shape = np.random.default_rng(seed), (stations, users)
    probability = rng.choice([0, 0.1, 0.25, 0.5, 0.8, np.nan], shape, p=[0.04, 0.1, 0.2, 0.3, 0.28, 0.08])
    capacity = rng.choice([1.0, 1.5, 2.0], stations) * 10.0 ** rng.integers(1, 8)
    demand = capacity.mean() * stations / users * rng.uniform(0.01, 0.3, users) * (rng.random(users) > 0.1)
    problem = table_problem(capacity, demand, probability, rng.choice([1, 2, 2, 3]))
    form, survive = _FORMS[seed % len(_FORMS)], None
    if problem.limits.max_links[0] > 1 and rng.random() < 0.5:
        survive = Survival(loss="station" if rng.random() < 0.5 else "link", share=rng.choice([0.5, 1.0]))
    problem = replace(
        with_form(problem, form),
        drop_users=bool(rng.random() < 0.5),
        costs=Costs(
            station=rng.choice([0, 10, 10, 25.5], stations),
            link=rng.choice([0, 1, 4], problem.network.link_count) * rng.integers(2),
        ),
        survive=survive,
    )
    rules = _rules(problem, rng)
    chosen = rng.choice(list(rules), rng.integers(3), replace=False).tolist()
    return replace(problem, rules=tuple(Constraint.of(name, rules[name], problem.network) for name in chosen))


def random_contract(seed: int, stations: int = 3, users: int = 3) -> Problem:
    """A design with availability targets in a few conditions, not all comparable; and now and then demands in key."""
    problem, rng = random_design(seed, stations, users), np.random.default_rng([seed, 1])
    links = problem.network.link_count
    if rng.random() < 0.5:
        unit = DemandUnit(rng.choice([0, 0.6, 1], links, p=[0.1, 0.4, 0.5]), "bit/s")
        problem = replace(problem, demand_unit=unit)
    fades = rng.choice([0, 0.3, 0.6, 1, 1.2], (5, links), p=[0.15, 0.15, 0.25, 0.4, 0.05])
    fades[0], fades[1] = 1, fades[2] * 0.7
    yields = fades * problem.supplied(problem.quality.success_probability)
    climate = Climate(np.array([80.0, 2, 3, 5, 10]), links, yields.__getitem__, "condition {}".format)
    targets = rng.choice([0, 0.85, 0.9, 0.95, 1], users if rng.random() < 0.5 else 1) * np.ones(users)
    return replace(problem, climate=climate, tiers=tiers_of(climate, targets))


def random_store(seed: int, stations: int = 3, users: int = 3) -> Problem:
    """A design with one target, and a store for a record in which those conditions come in spells."""
    problem, rng = random_contract(seed, stations, users), np.random.default_rng([seed, 2])
    assert problem.climate is not None
    condition = rng.permutation(
        np.r_[np.arange(len(problem.climate)), 0, 0, rng.integers(len(problem.climate), size=4)]
    )
    record = Record(condition, rng.choice([0.5, 1, 3, 6], len(condition)), np.arange(len(condition)))
    hours, links = group_sum(condition, record.hours, len(problem.climate)), problem.network.link_count
    climate = Climate(hours, links, problem.climate.yields, problem.climate.name, record)
    return replace(
        problem,
        demand_unit=problem.demand_unit or DemandUnit(np.ones(links), "bit/s"),
        climate=climate,
        tiers=tiers_of(climate, np.full(users, rng.choice([0.85, 0.95, 1]))),
        store_hours=float(rng.choice([0, 1, 4, 1000])),
    )


def _rules(problem: Problem, rng: np.random.Generator) -> dict[str, Rows]:
    network = problem.network
    stations, users, links = network.station_count, network.user_count, network.link_count
    of_station = network.link_station == np.arange(stations)[:, None]
    of_user = network.link_user == np.arange(users)[:, None]
    one_link, other_link = np.eye(links)[rng.integers(links, size=(2, 1))]
    capacity, everything = network.capacity.min(), problem.model.assets.cost(np.ones(links, np.bool_))
    return {
        "terminals": Rows(associated=of_station, upper=rng.integers(1, users + 1, stations)),
        "budget": Rows(
            built=problem.station_cost[None], associated=problem.link_cost[None], upper=everything * rng.uniform(0.3, 1)
        ),
        "must-serve": Rows(served=np.eye(users)[rng.integers(users, size=1)], lower=1),
        "forced-link": Rows(associated=one_link, lower=1),
        "twin-links": Rows(associated=one_link - other_link, lower=0, upper=0),
        "enough-stations": Rows(built=np.ones((1, stations)), lower=rng.integers(2, stations + 1)),
        "rate-cap": Rows(generation_rate=of_user, upper=capacity * rng.uniform(0.3, 0.9, users)),
        "least-load": Rows(generation_rate=of_station, built=-0.3 * np.diag(network.capacity), lower=0),
        "least-rate": Rows(generation_rate=one_link, lower=capacity * 0.05),
    }
