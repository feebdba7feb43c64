"""Designing for key through a year of weather, and judging an installed network."""

import json
import math
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pandas as pd
from baseline import highs_model
from make_town import write_town
from measuring import ROOT, problem_of, report, timed, whole_command
from scipy import sparse
from scipy.optimize import linprog

import qnetfw
from qnetfw.inputs.rate_units import Bbm92
from qnetfw.plugin import Milp, Problem

DAYLIGHT = {"channel.sky_radiance": 43}
YEAR = {
    "label": "time",
    "time_zone": "UTC",
    "columns": {"channel.visibility_km": "visibility_km"},
    "daylight": DAYLIGHT,
}
KEY = {"topology.min_rate": 2000, "topology.min_fidelity": 0.85, "strategy.demand_in": "bbm92"}
CONTRACT: dict[str, Any] = KEY | {
    "conditions": YEAR | {"file": str(ROOT / "qnetfw" / "templates" / "district-weather.csv")},
    "strategy.availability": 0.99,
}
STORE: dict[str, Any] = {"strategy.store_hours": 12, "strategy.availability": 0.999}
CENTRE = {
    "topology.max_distance_m": 2000,
    "strategy.rules.terminals.most": 16,
    "strategy.costs.link": 20e3,
    "strategy.solver.time_limit_s": 120,
}


def write_centre(folder: Path, seed: int, at_eaves: float = 0.7) -> Path:
    """Like central Helsinki: 572 buildings, most of one height, of which 80 at random are candidates; and 200 users."""
    write_town(572, 200, folder, seed, at_eaves)
    pd.read_csv(folder / "stations.csv").sample(80, random_state=seed).to_csv(folder / "stations.csv", index=False)
    return folder / "town.toml"


def textbook(problem: Problem, count: int, target: float) -> tuple[Milp, float]:
    """Binaries x, b and z, a binary g for each distinct condition that is given up, and shares y in each condition.

    It is told how many users to serve. Returns the model, and the cost that one unit of its objective stands for.
    """
    network, climate = problem.network, problem.climate
    assert climate is not None
    links, stations, users = network.link_count, network.station_count, network.user_count
    of_station = sparse.csr_array((np.ones(links), (network.link_station, np.arange(links))), (stations, links))
    of_user = sparse.csr_array((np.ones(links), (network.link_user, np.arange(links))), (users, links))
    each_link, each_user, sent = (
        sparse.eye_array(links, format="csr"),
        sparse.eye_array(users),
        of_station.T @ network.capacity,
    )
    peaks = [problem.peak_supply, *(sent * climate.yields(k) for k in range(len(climate)))]
    rows: list[tuple[dict[int, Any], float]] = [
        ({0: each_link, 1: -of_station.T}, 0),
        ({0: of_user, 2: -sparse.diags_array(problem.limits.max_links * 1.0)}, 0),
        ({0: of_station, 1: -sparse.diags_array(problem.rules[0].upper)}, 0),
        ({2: sparse.csr_array(-np.ones((1, users)))}, -count),
        ({3: sparse.csr_array(np.r_[0, climate.hours][None])}, (1 - target) * climate.hours.sum()),
    ]
    for k, peak in enumerate(peaks):
        live = np.flatnonzero(peak)
        given_up = sparse.csr_array(np.outer(np.full(users, k > 0), np.arange(len(peaks)) == k) * 1.0)
        supplied = (of_user * peak / network.min_rate[:, None]).tocsc()[:, live]
        rows += [
            ({0: -each_link[live], 4 + k: sparse.eye_array(len(live))}, 0),
            ({1: -sparse.eye_array(stations), 4 + k: of_station[:, live]}, 0),
            ({2: each_user, 3: -given_up, 4 + k: -supplied}, 0),
        ]
    matrix = sparse.block_array([[row.get(i) for i in range(4 + len(peaks))] for row, _ in rows], format="csr")
    unit, columns = float(problem.station_cost.min()), matrix.shape[1]
    return Milp(
        cost=np.r_[problem.link_cost, problem.station_cost, np.zeros(columns - links - stations)] / unit,
        lower=np.zeros(columns),
        upper=np.r_[problem.pure_enough, np.ones(columns - links)],
        integer=np.arange(columns) < links + stations + users + len(peaks),
        matrix=matrix,
        row_lower=np.full(matrix.shape[0], -math.inf),
        row_upper=np.concatenate([np.full(next(iter(row.values())).shape[0], upper) for row, upper in rows]),
    ), unit


def _outcome(result: Any) -> str:
    figures = [result[name].item() for name in ("served_users", "objective", "bound", "availability", "solve_time")]
    return "{:.0f} users for {:,.0f}, bound {:,.0f}, available {:.2%}, in {:.1f} s".format(*figures)


def contract(folder: Path, seed: int) -> None:
    """The centre at 99%, and one with the town's uneven heights and short range, which has a quarter of the links."""
    _contract("centre", write_centre(folder, seed), {"strategy.solver.time_limit_s": 15})
    _contract("uneven centre", write_centre(folder, seed, at_eaves=0), {"topology.max_distance_m": 600})


def _contract(name: str, spec: Path, own: dict[str, Any]) -> None:
    """The textbook model, with a copy of the rates for each condition, gets 10 times as long."""
    settings = CONTRACT | CENTRE | own
    result = qnetfw.solve(spec, settings, progress=False)
    milp, unit = textbook(problem_of(spec, 0, **settings), int(result["served_users"]), 0.99)
    highs, seconds = highs_model(milp, 1e-6), 10 * result["solve_time"].item()
    highs.setOptionValue("time_limit", seconds)
    highs.run()
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    theirs = f"{highs.getObjectiveValue() * unit:,.0f}{', proven' * proven}" if found else "no plan"
    words = f"{_outcome(result)}, {result['status'].item()}; after {seconds:.0f} s the baseline has {theirs}"
    is_ahead = not proven and (not found or result["objective"] <= highs.getObjectiveValue() * unit)
    report(f"{name} at 99%", words, bool(is_ahead))


def town_contract(folder: Path, seed: int) -> None:
    """The town at 99%."""
    write_town(600, 300, folder, seed)
    result = qnetfw.solve(folder / "town.toml", CONTRACT | {"strategy.solver.time_limit_s": 110}, progress=False)
    report("town at 99%", _outcome(result), bool(result["gap"] < 0.1))


def town_store(folder: Path, seed: int) -> None:
    """The town at 99.9%, with a store of 12 hours."""
    write_town(600, 300, folder, seed)
    result = qnetfw.solve(
        folder / "town.toml", CONTRACT | STORE | {"strategy.solver.time_limit_s": 115}, progress=False
    )
    report("town with a store", _outcome(result), bool(result["gap"] < 0.06))


def finite_keys(folder: Path, seed: int) -> None:
    """What a million links' pairs are worth, with the making of the block's table."""
    fidelity = np.random.default_rng(seed).uniform(0.8, 1, 1_000_000)
    endless, finite = (
        min(timed(Bbm92(kind="bbm92", block_bits=bits and bits + turn).bits_per_pair, fidelity)[1] for turn in range(5))
        for bits in (None, 1e6)
    )
    report(
        "finite keys", f"{finite * 1e3:.0f} ms against {endless * 1e3:.0f} ms for endless ones", finite <= 2 * endless
    )


def _met_by_lp(problem: Problem, condition: int) -> bool:
    network, climate = problem.network, problem.climate
    assert climate is not None
    peak = network.capacity[network.link_station] * climate.yields(condition)
    of_station = network.link_station == np.arange(network.station_count)[:, None]
    supplied = (network.link_user == np.arange(network.user_count)[:, None]) * peak / network.min_rate[:, None]
    sides = np.r_[np.ones(network.station_count), -np.ones(network.user_count)]
    return bool(linprog(np.zeros(len(peak)), np.r_[of_station, -supplied], sides).success)


def installed(folder: Path, seed: int) -> None:
    """The centre's plan in a year of distinct foggy hours, and in ten years; an LP checks 300 of the hours.

    Both are judged with a store too, as whole commands.
    """
    settings = CONTRACT | CENTRE | {"strategy.solver.time_limit_s": 15}
    plan = qnetfw.solve(write_centre(folder, seed), settings, progress=False)
    qnetfw.save_result(plan, folder / "plan.nc")
    rng, seconds = np.random.default_rng(seed), []
    with_store = []
    for hours in (87_600, 8760):
        record = {
            "time": pd.date_range("2015", periods=hours, freq="h"),
            "visibility_km": 0.05 * 60 ** rng.random(hours),
        }
        pd.DataFrame(record).to_csv(folder / "fog.csv", index=False)
        topology = {"kind": "plan", "file": str(folder / "plan.nc"), "inherit": True, "users": "served"}
        spec = {"topology": topology, "conditions": YEAR | {"file": str(folder / "fog.csv")}}
        result, spent = timed(qnetfw.solve, spec)
        seconds.append(spent)
        (folder / "fog.json").write_text(json.dumps(spec))
        with_store.append(whole_command(folder / "fog.json", folder / "fog.nc", "--set=strategy.store_hours=24"))
    problem, sample = problem_of(spec), rng.choice(hours, 300, replace=False)
    agree = sum(_met_by_lp(problem, hour) == (result["users_out"].values[hour] == 0) for hour in sample.tolist())
    words = f"{seconds[1]:.1f} s, available {result['availability'].item():.1%}; ten years {seconds[0]:.1f} s"
    report("a foggy year", f"{words}; {agree} of 300 hours agree", agree == 300 and seconds[0] <= 10 * seconds[1])
    (decade, memory), (year, _) = with_store
    words = f"{year:.1f} s; ten years {decade:.1f} s and {memory:.2f} GB"
    report("the same with a store", words, decade <= 12 * year and memory <= 1)
