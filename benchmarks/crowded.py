"""Crowded networks and fair objectives, each beside the textbook MILP on HiGHS with the same time."""

import multiprocessing
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from fair_baseline import Answer, max_min, most_users, proportional_fair
from make_city import write_city
from make_downtown import write_downtown
from measuring import PAPER, problem_of, report, timed, whole_command

import qnetfw
from qnetfw.plugin import Problem

Baseline = Callable[[Problem, float, float], Answer]

_GAP = 1e-3
_OVERRUN_S = 10
_PAPER_SNAPSHOTS, _PAPER_LIMIT_S = 10, 20
DROP = {"strategy.shortfall": "drop-users"}
OVERLOADED = DROP | {"topology.min_rate.low": 6.5e5, "topology.min_rate.high": 1.95e6}
FOG = DROP | {"channel.visibility_km": 1}
FAIR, MAX_MIN = {"strategy.objective": "proportional-fair"}, {"strategy.objective": "max-min"}


@dataclass(frozen=True)
class Row:
    """Some work, and how near to its own bound the count or the objective must come."""

    name: str
    scheme: str
    baseline: Baseline
    within: float
    settings: dict[str, Any] = field(default_factory=dict)


def _send_answer(baseline: Baseline, problem: Problem, seconds: float, pipe: Any) -> None:
    pipe.send("started")
    pipe.send(baseline(problem, _GAP, seconds))


def baseline_answer(baseline: Baseline, problem: Problem, seconds: float) -> Answer:
    """In a process of its own, as HiGHS can overrun its limit by minutes."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_send_answer, args=(baseline, problem, seconds, theirs))
    process.start()
    ours.recv()
    answer: Answer = ours.recv() if ours.poll(seconds + _OVERRUN_S) else Answer()
    process.kill()
    return answer


def _measure(spec: Path, row: Row, seconds: float) -> None:
    settings = row.settings | {"strategy.connectivity": row.scheme}
    limits = {"strategy.solver.time_limit_s": seconds, "strategy.solver.gap": _GAP}
    options = [word for key, value in (settings | limits).items() for word in ("--set", f"{key}={value}")]
    output = spec.with_suffix(".nc")
    _, memory = whole_command(spec, output, *options)
    result = qnetfw.load_result(output)
    ours, gap = _value_and_gap(result, row)
    theirs = baseline_answer(row.baseline, problem_of(spec, 0, **settings), seconds)
    their_words = "no plan" if np.isnan(theirs.value) else f"{theirs.value:,.7g}"
    status, spent = result["status"].item(), result["solve_time"].item()
    figures = (
        f"{ours:,.7g}, {status}, within {gap:.3%} of its bound, in {spent:.1f} s "
        f"and {memory:.2f} GB; the baseline has {their_words} after {seconds} s"
    )
    beaten = theirs.value > ours * (1 + (0 if row.baseline is most_users else _GAP))
    report(f"{row.name} {row.scheme.upper()}", figures, gap <= row.within and memory < 2 and not beaten)


def _value_and_gap(result: xr.Dataset, row: Row) -> tuple[float, float]:
    if row.baseline is most_users:
        served = result["served_users"].item()
        return served, 1 - served / result["served_bound"].item()
    return result["objective"].item(), result["gap"].item()


def downtown(folder: Path, seed: int) -> None:
    """125 stations and 816 users in a dense centre."""
    spec = write_downtown(folder, seed)
    for row in (
        Row("downtown overloaded", "dc", most_users, 0.01, OVERLOADED),
        Row("downtown overloaded", "sc", most_users, 0.02, OVERLOADED),
        Row("downtown proportional-fair", "sc", proportional_fair, _GAP, FAIR),
        Row("downtown proportional-fair", "dc", proportional_fair, _GAP, FAIR),
        Row("downtown max-min", "dc", max_min, _GAP, MAX_MIN),
        Row("downtown max-min", "sc", max_min, 0.2, MAX_MIN),
    ):
        _measure(spec, row, 10)


def crowded_city(folder: Path, seed: int) -> None:
    """The city of 20,000 users in fog, and under the fair objectives."""
    write_city(1000, 20_000, folder, seed)
    for scheme in ("dc", "sc"):
        _measure(folder / "city.toml", Row("city in fog", scheme, most_users, 0.01, FOG), 40)
    _measure(folder / "city.toml", Row("city proportional-fair", "dc", proportional_fair, _GAP, FAIR), 60)
    _measure(folder / "city.toml", Row("city max-min", "dc", max_min, _GAP, MAX_MIN), 60)


def fair_paper(folder: Path, seed: int) -> None:
    """The paper's networks at the default gaps. A baseline that is stopped counts with the time that it had."""
    for users in (20, 60):
        for row in (
            Row("proportional-fair", "sc", proportional_fair, 1e-4, FAIR),
            Row("proportional-fair", "dc", proportional_fair, 1e-4, FAIR),
            Row("max-min", "dc", max_min, 1e-6, MAX_MIN),
        ):
            _compare_times(row, {"seed": seed, "topology.users": users, "strategy.connectivity": row.scheme})


def _compare_times(row: Row, settings: dict[str, Any]) -> None:
    settings = settings | row.settings
    ours, theirs, stopped, agree = [], [], 0, True
    for snapshot in range(_PAPER_SNAPSHOTS):
        result = qnetfw.solve(PAPER, settings, snapshot=snapshot)
        if result["status"] == "infeasible":
            continue
        problem = problem_of(PAPER, snapshot, **settings)
        answer, seconds = timed(row.baseline, problem, row.within, _PAPER_LIMIT_S)
        ours.append(result["solve_time"].item())
        theirs.append(seconds)
        stopped += not answer.proven
        excess = problem.gap(result["objective"].item(), answer.value, result["served"].values)
        # The baseline's default tolerances let it overrate a level by a little.
        agree &= bool(result["status"] == "optimal") and not excess > 10 * row.within
    ratio = np.mean(theirs) / np.mean(ours)
    figures = (
        f"{ratio:.0f} times faster on {len(ours)} networks: {np.mean(ours) * 1e3:.0f} ms against "
        f"{np.mean(theirs) * 1e3:.0f} ms, of which {stopped} without a proof"
    )
    report(f"paper {row.name} {row.scheme.upper()}, {settings['topology.users']} users", figures, agree and ratio >= 10)
