"""Timing and reporting for the benchmarks."""

import gzip
import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from qnetfw.plugin import Problem
from qnetfw.preflight import Single, prepare

T = TypeVar("T")

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "specs" / "paper.toml"
missed: list[str] = []

_METER = """\
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
"""A process inherits its parent's peak memory, so a small one starts the command."""


def report(what: str, figures: str, met: bool) -> None:
    """Print one line, and remember a target that was missed."""
    print(f"{'ok    ' if met else 'MISSED'}  {what}: {figures}", flush=True)
    if not met:
        missed.append(what)


def timed(call: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The call's result and its wall seconds."""
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def whole_command(
    spec: Path, output: Path, *options: str, environment: dict[str, str] | None = None
) -> tuple[float, float]:
    """The wall seconds and the peak gigabytes of `qnetfw solve`, which must succeed."""
    command = [sys.executable, "-m", "qnetfw", "solve", str(spec), "-o", str(output), *options]
    meter = subprocess.run(
        [sys.executable, "-c", _METER, *command], stdout=subprocess.PIPE, check=True, env=environment
    )
    seconds, peak = map(float, meter.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def paper_specs(k: int) -> list[dict[str, Any]]:
    """The feasible reference networks of the paper's scenario, with k links for each user."""
    with gzip.open(ROOT / "tests" / "data" / "networks.jsonl.gz", "rt") as file:
        cases = [case for case in map(json.loads, file) if case["name"].startswith("paper-")]
    specs = [case["spec"] for case in cases if case["status"] == "optimal"]
    return [spec for spec in specs if problem_of(spec).limits.max_links[0] == k]


def problem_of(spec: Any, snapshot: int = 0, **settings: Any) -> Problem:
    """The problem that a solver would receive."""
    work = prepare(spec, list(settings.items()), snapshot)
    assert isinstance(work, Single)
    return work.problem()
