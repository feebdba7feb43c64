"""Measure each speed target beside its baseline, and check that the answers agree. See docs/benchmarks.md."""

import argparse
import multiprocessing
import tempfile
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any

import numpy as np
from baseline import ENGINES
from bids import bid, growth_with_types, town_fibre
from crowded import crowded_city, downtown, fair_paper
from designs import city_terminals, downtown_siting
from first_release import million, paper_beside_first
from make_city import write_city
from measuring import PAPER, ROOT, missed, paper_specs, problem_of, report, timed, whole_command
from pairs import centre_pairs, town_pairs
from readers import readers, two_ends
from sight import photon, sight
from siting import downtown_budgets, equal_costs, large_town, priorities, set_cover, town, two_links
from weather import contract, finite_keys, installed, town_contract, town_store

import qnetfw
from qnetfw.channels.fso import Fso
from qnetfw.plugin import Problem
from qnetfw.testing.samples import line_network


def channel(folder: Path, seed: int) -> None:
    """The fast path on 100,000 links, the building of its interpolant included; mpmath on 200 of them."""
    distances = np.random.default_rng(seed).uniform(150, 550, 100_000)
    fast, fast_s = timed(Fso().evaluate, line_network(distances))
    slow, slow_s = timed(Fso(method="meijer-g").evaluate, line_network(distances[:200]))
    error = abs(fast.success_probability[:200] / slow.success_probability - 1).max()
    ratio = (slow_s / 200) / (fast_s / len(distances))
    figures = f"{fast_s * 10:.2f} µs a link against {slow_s * 5:.1f} ms, {ratio:,.0f} times; they differ by {error:.0e}"
    report("channel", figures, ratio >= 1000 and error < 1e-7)


def _baseline(problems: list[Problem], totals: Any) -> tuple[float, str, bool]:
    """The faster engine's mean seconds, both in words, and whether both agree with the totals."""
    seconds, errors = {}, []
    for name, engine in ENGINES.items():
        engine(problems[0], 1e-6)  # Loading a library is not solving.
        found, spent = np.transpose([timed(engine, problem, 1e-6) for problem in problems])
        seconds[name] = float(spent.mean())
        errors.append(abs(np.nan_to_num(found, nan=-1) / np.nan_to_num(totals, nan=-1) - 1).max())
    words = ", ".join(f"{name} {each * 1e3:.1f} ms" for name, each in seconds.items())
    return min(seconds.values()), f"{words}; the totals differ by up to {max(errors):.0e}", max(errors) <= 5e-6


def paper(folder: Path, seed: int) -> None:
    """`structured` on the feasible reference networks of the paper's scenario."""
    for scheme, k, target in (("DC", 2, 20), ("SC", 1, 5)):
        specs = paper_specs(k)
        results = [qnetfw.solve(spec, {"strategy.solver": "structured"}) for spec in specs]
        ours = float(np.mean([result["solve_time"] for result in results]))
        theirs, words, agree = _baseline(list(map(problem_of, specs)), [each["total_rate"].item() for each in results])
        figures = f"{theirs / ours:.1f} times faster on {len(specs)} networks: {ours * 1e3:.2f} ms against {words}"
        report(f"paper {scheme}", figures, agree and theirs / ours >= target)


def heuristic(folder: Path, seed: int) -> None:
    """AO-MM's gap on the same networks, and that of its start."""
    for scheme, k in (("DC", 2), ("SC", 1)):
        solvers = "structured", {"kind": "ao-mm", "max_iterations": 0}, "ao-mm"
        results = [[qnetfw.solve(spec, {"strategy.solver": each}) for each in solvers] for spec in paper_specs(k)]
        totals = np.array([[result["total_rate"].item() for result in row] for row in results])
        _, start, gap = 1 - np.nanmean(totals / totals[:, :1], axis=0)
        count, started, found = np.isfinite(totals).sum(axis=0)
        seconds = np.mean([row[2]["solve_time"] for row in results])
        figures = f"mean gap {gap:.2%} with {found} of {count} plans, in {seconds * 1e3:.0f} ms"
        report(
            f"ao-mm {scheme}", f"{figures}; its start {start:.1%} with {started}", gap <= 0.03 and found >= 0.97 * count
        )


def study(folder: Path, seed: int) -> None:
    """5,000 snapshots on one worker, against the baseline on the first 200."""
    options = "--workers", "1", "--set", "study.snapshots=5000", "--set", f"seed={seed}"
    ours = whole_command(PAPER, folder / "study.nc", *options)[0] / 5000
    totals = qnetfw.load_result(folder / "study.nc")["total_rate"].values[:200]
    theirs, words, agree = _baseline([problem_of(PAPER, snapshot, seed=seed) for snapshot in range(200)], totals)
    figures = f"a snapshot costs 1/{theirs / ours:.1f} of a baseline solve: {ours * 1e3:.2f} ms against {words}"
    report("study", figures, agree and theirs / ours >= 10)


def workers(folder: Path, seed: int) -> None:
    """Figure 3 at 500 snapshots."""
    spec, options = ROOT / "specs" / "figure3.toml", ("--set", "study.snapshots=500", "--set", f"seed={seed}")
    one, two = (whole_command(spec, folder / f"{n}.nc", "--workers", n, *options)[0] for n in "12")
    first, second = (qnetfw.load_result(folder / f"{n}.nc").drop_vars("solve_time") for n in "12")
    same = first.equals(second)
    figures = f"2 are {one / two:.2f} times as fast as 1: {two:.1f} s against {one:.1f} s; equal results: {same}"
    report("workers", figures, same and one / two >= 1.7)


def _solve_city(name: str, problem: Problem, started: Event, total: Any) -> None:
    started.set()
    total.value = ENGINES[name](problem, 1e-3)


def _baseline_within(name: str, problem: Problem, seconds: float) -> float | None:
    """The engine's total, or None if it has none after that long."""
    context = multiprocessing.get_context("spawn")
    started, total = context.Event(), context.Value("d", np.nan)
    process = context.Process(target=_solve_city, args=(name, problem, started, total))
    process.start()
    started.wait(60)
    process.join(seconds)
    if process.exitcode:
        raise SystemExit(f"The baseline on {name} crashed.")
    finished = not process.is_alive()
    process.kill()
    return float(total.value) if finished else None


def cities(folder: Path, seed: int) -> None:
    """The baseline gets 20 times the time of the whole command, for model building and solving alone."""

    def solve(size: str, scheme: str) -> tuple[float, float, bool, str]:
        setting = f"strategy.connectivity={scheme}"
        seconds, memory = whole_command(folder / size / "city.toml", folder / "city.nc", "--set", setting)
        result = qnetfw.load_result(folder / "city.nc")
        words = (
            f"{result.sizes['link']:,} links, gap {result['gap'].item():.0e}, "
            f"solver {result['solve_time'].item():.2f} s, whole command {seconds:.1f} s, {memory:.2f} GB"
        )
        return seconds, memory, bool(result["status"] == "optimal" and result["gap"] <= 1e-3), words

    write_city(1000, 20_000, folder / "city", seed)
    for scheme in ("sc", "dc"):
        small, _, proven, words = solve("city", scheme)
        problem = problem_of(folder / "city" / "city.toml", 0, **{"strategy.connectivity": scheme})
        totals = {name: _baseline_within(name, problem, 20 * small) for name in ENGINES}
        theirs = ", ".join(f"{name} {'has no proof' if total is None else total}" for name, total in totals.items())
        report(
            f"city {scheme.upper()}",
            f"{words}; after {20 * small:.0f} s {theirs}",
            proven and {*totals.values()} == {None},
        )
    write_city(10_000, 200_000, folder / "large", seed)
    large, memory, proven, words = solve("large", "dc")
    report(
        "large city DC", f"{words}; {large / small:.1f} times the city", proven and large <= 15 * small and memory < 4
    )


if __name__ == "__main__":
    input_parts = channel, photon, sight, readers, two_ends
    easy_parts = paper, heuristic, study, workers, cities, paper_beside_first, million
    hard_parts = downtown, crowded_city, fair_paper, downtown_siting, city_terminals
    siting_parts = town, large_town, equal_costs, downtown_budgets, two_links, set_cover, priorities
    key_parts = contract, town_contract, town_store, finite_keys, installed, centre_pairs, town_pairs
    bid_parts = bid, town_fibre, growth_with_types
    every_part = *input_parts, *easy_parts, *hard_parts, *siting_parts, *key_parts, *bid_parts
    parts = {part.__name__: part for part in every_part}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for part in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch), arguments.seed)
    raise SystemExit(f"Missed: {', '.join(missed)}" if missed else 0)
