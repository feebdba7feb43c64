"""Types of hardware and leases: a bid beside the textbook MILP, and how the work grows with the links."""

import math
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from baseline import highs_model
from measuring import report, whole_command
from pairs import link_keys
from scipy import sparse
from workloads import WORKLOADS, Workload

import qnetfw
from qnetfw.model.climate import Climate
from qnetfw.pipeline.medium import Medium
from qnetfw.plugin import Milp, Problem
from qnetfw.preflight import Single, prepare
from qnetfw.spec.models import equipment

Blocks = dict[str, Any]
"""A block of rows: for each named block of columns, its matrix."""


def _of(group: np.ndarray, groups: int) -> Any:
    """The matrix that sums columns by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (groups, len(group)))


def _clear_air_rows(problem: Problem) -> list[tuple[Blocks, Any, Any]]:
    """Binaries x, b and f for links, stations and leases; each link's part in each pair; and a flow for each pair."""
    sites, key = problem.sites, link_keys(problem)
    pairs, backbone, stations, links = sites.pairs, sites.backbone, sites.station_count, sites.link_count
    assert pairs is not None and backbone is not None and problem.wiring is not None
    count, eye = len(pairs.a), sparse.eye_array
    end, link = np.nonzero((np.r_[pairs.a, pairs.b][:, None] == sites.link_user) & (key > 0))
    pair, station, of_station = end % count, sites.link_station[link], _of(sites.link_station, stations)
    fed = _of(pair * stations + station, count * stations) * np.where(end < count, 1, -1)
    at_a, at_b = _of(backbone.a, stations), _of(backbone.b, stations)
    sent, fibres = sparse.kron(eye(count), at_b - at_a), len(backbone.a)
    each_flow = eye(count * fibres)
    return [
        ({"part": _of(end, 2 * count)}, 1, 1),
        ({"part": eye(len(link)), "x": -_of(link, links).T}, -math.inf, 0),
        ({"part": _of(station, stations) * (pairs.min_rate[pair] / key[link]), "b": -eye(stations)}, -math.inf, 0),
        ({"part": fed, "forth": sent, "back": -sent}, 0, 0),
        ({"forth": each_flow, "back": each_flow, "f": -sparse.vstack([eye(fibres)] * count)}, -math.inf, 0),
        *(({"f": eye(fibres), "b": -at.T}, -math.inf, 0) for at in (at_a, at_b)),
        ({"x": eye(links), "b": -of_station.T}, -math.inf, 0),
        ({"x": of_station, "b": -sparse.diags_array(problem.rules[0].upper)}, -math.inf, 0),
        ({"x": _of(sites.link_user, sites.user_count)}, 0, problem.wiring.max_links),
    ]


def _weather_rows(problem: Problem, climate: Climate) -> list[tuple[Blocks, Any, Any]]:
    """The links' shares and a supply factor for each condition, and a level of the store for each hour."""
    sites, pairs, store, eye = problem.sites, problem.sites.pairs, problem.store_hours, sparse.eye_array
    assert pairs is not None and store is not None
    need = np.bincount(np.r_[pairs.a, pairs.b], np.tile(pairs.min_rate, 2), sites.user_count)
    links, users = np.flatnonzero(need[sites.link_user]), np.flatnonzero(need)
    station, user, rows = sites.link_station[links], sites.link_user[links], []
    for k in range(len(climate)):
        supplied = _of(user, sites.user_count) * (sites.capacity[station] * climate.yields(k)[links] / need[user])
        factor = _of(np.full(len(users), k), len(climate)).T * (1 + store)
        rows += [
            ({f"y{k}": eye(len(links)), "x": -_of(links, sites.link_count).T}, -math.inf, 0),
            ({f"y{k}": _of(station, sites.station_count), "b": -eye(sites.station_count)}, -math.inf, 0),
            ({f"y{k}": supplied.tocsr()[users], "factor": -factor}, 0, math.inf),
        ]
    record = climate.record.in_time
    hours = len(record.hours)
    rise = (eye(hours) - _of(np.roll(np.arange(hours), 1), hours).T) * store
    filled = (_of(record.condition, len(climate)) * record.hours).T * (1 + store)
    return [
        *rows,
        ({"level": rise, "factor": -filled, "short": -sparse.diags_array(record.hours)}, -math.inf, -record.hours),
        ({"short": sparse.csr_array(record.hours[None])}, 0, problem.tiers[0].allowance),
    ]


def _textbook_cost(problem: Problem, rows: list[tuple[Blocks, Any, Any]], seconds: float) -> tuple[float, float]:
    """HiGHS's best cost, ∞ if it has no plan, and its bound. Every column runs from 0 to 1."""
    widths = {name: matrix.shape[1] for blocks, *_ in rows for name, matrix in blocks.items()}
    prices: dict[str, Any] = {"x": problem.link_cost, "b": problem.station_cost, "f": problem.fibre_cost}
    unit, heights = float(problem.station_cost.min()), [next(iter(blocks.values())).shape[0] for blocks, *_ in rows]
    cost = np.concatenate([prices.get(name, np.zeros(width)) for name, width in widths.items()]) / unit
    milp = Milp(
        cost=cost,
        lower=np.zeros(len(cost)),
        upper=np.ones(len(cost)),
        integer=np.repeat([name in prices for name in widths], list(widths.values())),
        matrix=sparse.block_array([[blocks.get(name) for name in widths] for blocks, *_ in rows], format="csr"),
        row_lower=np.concatenate([np.full(height, row[1], float) for row, height in zip(rows, heights, strict=True)]),
        row_upper=np.concatenate([np.full(height, row[2], float) for row, height in zip(rows, heights, strict=True)]),
    )
    highs = highs_model(milp, 1e-6)
    highs.setOptionValue("time_limit", seconds)
    highs.run()
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return highs.getObjectiveValue() * unit if found else math.inf, max(highs.getInfo().mip_dual_bound, 0) * unit


def bid(folder: Path, seed: int) -> None:
    """The textbook model gets as long as the solver, building apart; and as long again without the weather."""
    workload = WORKLOADS["centre-bid"]
    spec, settings = workload.write(folder, seed), _limited(workload)
    result, work = qnetfw.solve(spec, settings, progress=False), prepare(spec, list(settings.items()), 0)
    count, cost, bound, seconds = (result[name].item() for name in ("served_pairs", "cost", "bound", "solve_time"))
    assert isinstance(work, Single)
    problem, climate = work.problem(), Medium(equipment(work.spec), work.network, work.conditions).link_climate("bbm92")
    assert climate is not None
    theirs = _textbook_cost(problem, _clear_air_rows(problem) + _weather_rows(problem, climate), seconds)
    in_clear_air = _textbook_cost(problem, _clear_air_rows(problem), seconds)
    words = f"{count:.0f} pairs for {cost:,.0f}, bound {bound:,.0f}, in {seconds:.0f} s"
    words += "; textbook {:,.0f}, bound {:,.0f}; without the weather {:,.0f}, bound {:,.0f}".format(
        *theirs, *in_clear_air
    )
    report("bid", words, result["pair_served"].all().item() and cost <= theirs[0])


def _limited(workload: Workload) -> dict[str, Any]:
    return workload.settings | {"strategy.solver.time_limit_s": workload.time_limit_s}


def town_fibre(folder: Path, seed: int) -> None:
    """The town with fibre as a second type, and without."""
    with_fibre, without = (
        qnetfw.solve(WORKLOADS[name].write(folder, seed), _limited(WORKLOADS[name]), progress=False)["cost"].item()
        for name in ("town-fibre", "town")
    )
    report("town with fibre", f"{with_fibre:,.0f} against {without:,.0f}", with_fibre <= without)


def growth_with_types(folder: Path, seed: int) -> None:
    """That town and one ten times as large, as whole commands with the same number of rounds."""
    types = ["hardware.air.cost=0", "hardware.fibre.cost_per_m=150", "hardware.fibre.channel=fiber"]
    options = [
        word
        for setting in (*types, "strategy.solver.rounds=2", "strategy.solver.time_limit_s=3600")
        for word in ("--set", setting)
    ]
    runs, words = [], []
    for name in ("town", "large-town"):
        seconds, memory = whole_command(WORKLOADS[name].write(folder, seed), folder / "town.nc", *options)
        result = qnetfw.load_result(folder / "town.nc")
        runs.append(np.array([result.sizes["link"], seconds, memory]))
        words.append(
            "{:,.0f} links in {:.0f} s and {:.2f} GB".format(*runs[-1]) + f", for {result['cost'].item():,.0f}"
        )
    links, time, memory = runs[1] / runs[0]
    finished = result.attrs["ended_by"] != "time-limit"
    report("ten times the town, with types", "; ".join(words), finished and max(time, memory) <= links)
