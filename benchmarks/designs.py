"""Siting, surviving an outage, and terminals in a city."""

import multiprocessing
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from make_city import write_city
from make_downtown import write_downtown
from measuring import problem_of, report, timed, whole_command
from scipy import sparse

import qnetfw
from qnetfw.plugin import Problem

_TERMINALS, _LIMIT_S = 24, 60
_SITING = {
    "strategy.objective": "min-cost",
    "strategy.rules.terminals.most": _TERMINALS,
}
_SURVIVE = {"strategy.survive.loss": "station"}
_SPEED_UP = 10


def _textbook_survive(problem: Problem) -> Any:
    """The fewest stations, with one copy of the rates for each outage. Columns: b, x, and each copy's shares."""
    network, links = problem.network, np.flatnonzero(problem.peak_rate > 0)
    station, user, count = network.link_station[links], network.link_user[links], len(links)
    stations, users = network.station_count, network.user_count
    of_station = sparse.csr_array((np.ones(count), (station, np.arange(count))), (stations, count))
    of_user = sparse.csr_array((np.ones(count), (user, np.arange(count))), (users, count))
    coverage = of_user * (problem.peak_rate[links] / network.min_rate[user])
    copy = sparse.vstack([sparse.eye_array(count), of_station, -coverage])
    tied = sparse.vstack([-sparse.eye_array(count), sparse.csr_array((stations + users, count))])
    matrix = sparse.block_array(
        [
            [-_TERMINALS * sparse.eye_array(stations), of_station, None],
            [-of_station.T, sparse.eye_array(count), None],
            [None, of_user, None],
            [None, sparse.vstack([tied] * stations), sparse.block_diag([copy] * stations)],
        ],
        format="csr",
    )
    copy_sides = np.r_[np.zeros(count), np.ones(stations), -np.ones(users)]
    sides = np.r_[np.zeros(stations + count), problem.limits.max_links, np.tile(copy_sides, stations)]
    upper = np.r_[np.ones(stations + count), (station != np.arange(stations)[:, None]).ravel()]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(upper), np.zeros(len(upper)), upper)
    highs.changeColsCost(stations, np.arange(stations), np.ones(stations))
    highs.changeColsIntegrality(stations + count, np.arange(stations + count), np.ones(stations + count, np.uint8))
    highs.addRows(len(sides), sides - np.inf, sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _send_textbook_cost(problem: Problem, pipe: Any) -> None:
    highs = _textbook_survive(problem)
    pipe.send("built")
    highs.run()
    pipe.send(highs.getObjectiveValue())


def _textbook_cost(problem: Problem, seconds: float) -> float | None:
    """Its proven optimum, or None if it has none that long after its model is built."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_send_textbook_cost, args=(problem, theirs))
    process.start()
    theirs.close()
    ours.recv()
    cost: float | None = ours.recv() if ours.poll(seconds) else None
    process.kill()
    return cost


def downtown_siting(folder: Path, seed: int) -> None:
    """The fewest stations for the dense centre, without and with `survive`."""
    spec = write_downtown(folder, seed)
    for name, settings in (("downtown min-cost", _SITING), ("downtown survive", _SITING | _SURVIVE)):
        result = qnetfw.solve(spec, settings | {"strategy.solver.time_limit_s": _LIMIT_S})
        seconds, met = result["solve_time"].item(), bool(result["cost"] <= result["bound"] + 1)
        cost, served, status = (result[each].item() for each in ("cost", "served_users", "status"))
        figures = (
            f"{cost:g} stations for {served:g} users, {status}, bound {result['bound'].item():g}, in {seconds:.1f} s"
        )
        if _SURVIVE.keys() <= settings.keys():
            theirs = _textbook_cost(problem_of(spec, 0, **settings), _SPEED_UP * seconds)
            figures += f"; after {_SPEED_UP * seconds:.0f} s, a copy for each outage has {theirs or 'no proof'}"
            met = status == "optimal" and theirs is None
        report(name, figures, met)


def city_terminals(folder: Path, seed: int) -> None:
    """The city of 20,000 users with 40 terminals a station, and its outage report."""
    write_city(1000, 20_000, folder, seed)
    settings = ("strategy.shortfall=drop-users", "strategy.rules.terminals.most=40", "strategy.solver.time_limit_s=60")
    _, memory = whole_command(folder / "city.toml", folder / "city.nc", *(f"--set={each}" for each in settings))
    result = qnetfw.load_result(folder / "city.nc")
    served, most, seconds = (result[name].item() for name in ("served_users", "served_bound", "solve_time"))
    figures = f"{served:,.0f} users of at most {most:,.0f}, in {seconds:.0f} s and {memory:.2f} GB"
    report("city with terminals", figures, served >= 0.99 * most)
    installed = {"topology": {"kind": "plan", "file": str(folder / "city.nc"), "users": "served"}}
    outages, spent = timed(qnetfw.solve, installed | {"report": {"outages": "station"}})
    figures = (
        f"{spent:.1f} s with its rates planned anew; {outages['mean_users_lost'].item():.1f} users lost on average"
    )
    report("city outage report", figures, spent <= seconds and "Time ran out" not in outages.attrs["notes"])
