"""Ctrl-C, a child that dies and an LP that fails all leave the best plan so far."""

import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import termios
import threading
import time
from dataclasses import replace
from pathlib import Path

import highspy
import pytest
from helpers import DATA, EXACT, PAPER, QNETFW

import qnetfw
from qnetfw.engines import child
from qnetfw.engines.milp import MilpLimits, MilpResult
from qnetfw.model.forms import SUM
from qnetfw.solving.milp.formulation import Formulation
from qnetfw.solving.milp.program import Stage
from qnetfw.testing.samples import random_problem

ENDLESS = DATA / "hard" / "drop-users-600.json"
NO_LIMIT = {"strategy.solver.time_limit_s": 1e6, "strategy.solver.patience": "inf"}


def interrupted_command(*options):
    """Press Ctrl-C once the terminal shows a plan. Returns the exit status, stdout and the terminal's text."""
    reader, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 200, 0, 0))
    command = [
        *QNETFW,
        "solve",
        ENDLESS,
        "-o",
        "a.nc",
        *(f"--set={key}={value}" for key, value in NO_LIMIT.items()),
        *options,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, start_new_session=True) as process:
        shown = b""
        while b"gap" not in shown:
            shown += os.read(reader, 10_000)
        os.killpg(process.pid, signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    shown += os.read(reader, 10_000)
    os.close(terminal)
    os.close(reader)
    return process.returncode, out.decode(), shown.decode()


@pytest.mark.parametrize("kind", [*EXACT, "scip"])
@pytest.mark.sampled(3)
def test_ctrl_c_saves_the_best_plan_and_replaces_nothing(kind):
    for name in ("a.nc", "a-interrupted.nc"):
        Path(name).write_text("earlier")
    status, out, shown = interrupted_command("--set", f"strategy.solver.kind={kind}")
    assert status == 130
    assert re.search(r"Solving, \d+ s, round \d+, at most [\d,]+ s left: ", shown)
    assert "Wrote the best plan so far to a-interrupted-2.nc" in out + shown
    assert Path("a.nc").read_text() == Path("a-interrupted.nc").read_text() == "earlier"
    result = qnetfw.load_result("a-interrupted-2.nc")
    assert result["status"] == "feasible"
    assert 535 <= result["served_users"] <= result["served_bound"]


def test_ctrl_c_names_the_file_in_json_too():
    status, out, _ = interrupted_command("--json")
    assert (status, json.loads(out)["output"]) == (130, "a-interrupted.nc")


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.sampled(2)
def test_ctrl_c_ends_an_endless_solve_from_python(kind):
    timer = threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            qnetfw.solve(ENDLESS, NO_LIMIT | {"strategy.solver.kind": kind})
    finally:
        timer.cancel()
    assert qnetfw.solve(PAPER, {"strategy.solver": kind})["status"] == "optimal"


def town_that_gets_a_signal(number, monkeypatch):
    """Solve a network with a large LP, and send the signal in the middle of that."""
    run = highspy.Highs.run

    def run_with_signal(highs):
        monkeypatch.setattr(highspy.Highs, "run", run)
        signal.raise_signal(number)
        run(highs)
        assert highs.getModelStatus() == highspy.HighsModelStatus.kInterrupt

    monkeypatch.setattr(highspy.Highs, "run", run_with_signal)
    topology = {"stations": 300, "users": 6000, "side_m": 3300, "min_fidelity": 0.8, "min_rate": 1e-3}
    return qnetfw.solve({"topology": topology, "strategy": {"solver": {"kind": "auto", "gap": 1e-3}}})


def test_ctrl_c_ends_a_large_lp_at_its_next_step(monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        town_that_gets_a_signal(signal.SIGINT, monkeypatch)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_large_lp_goes_on_after_a_programs_own_signal(monkeypatch):
    heard = []
    usual = signal.signal(signal.SIGUSR1, lambda number, _: heard.append(number))
    try:
        assert town_that_gets_a_signal(signal.SIGUSR1, monkeypatch)["status"] == "optimal"
    finally:
        signal.signal(signal.SIGUSR1, usual)
    assert heard == [signal.SIGUSR1]


def reports_and_hangs(milp, limits, report):
    report(MilpResult(status="stopped", values=milp.upper, bound=-7.0))
    threading.Event().wait()


def reports_and_dies(milp, limits, report):
    report(MilpResult(status="stopped", values=milp.upper, bound=-7.0))
    os._exit(1)


def test_a_child_that_hangs_or_dies_leaves_its_last_report():
    milp = Formulation(random_problem(1, 2, 3).model, Stage(form=SUM)).milp
    limits, start = MilpLimits(relative_gap=0, absolute_gap=0, time_limit_s=100), time.monotonic()
    with pytest.raises(child.EngineDied) as death:
        child.in_child(reports_and_dies, milp, limits, lambda _: None)
    enough_to_start = replace(limits, time_limit_s=3 + 2 * (time.monotonic() - start))
    stopped = child.in_child(reports_and_hangs, milp, enough_to_start, lambda _: None)
    for result in (stopped, death.value.latest):
        assert (result.status, result.bound, result.values.tolist()) == ("stopped", -7, milp.upper.tolist())


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("objective", ["total-rate", "max-min", "proportional-fair"])
@pytest.mark.parametrize("sound_runs", [0, 1, 3])
@pytest.mark.sampled(4)
def test_a_plan_and_a_true_bound_survive_failing_lps(sound_runs, objective, kind, monkeypatch):
    settings = {"strategy.objective": objective, "topology.users": 6, "strategy.solver": kind}
    best = qnetfw.solve(PAPER, settings)["objective"].item()
    true_status, answers = highspy.Highs.getModelStatus, iter(range(10**6))

    def failing(highs):
        return true_status(highs) if next(answers) < sound_runs else highspy.HighsModelStatus.kSolveError

    monkeypatch.setattr(highspy.Highs, "getModelStatus", failing)
    result = qnetfw.solve(PAPER, settings)
    assert result["served_users"] == 6
    assert result["bound"] >= best * (1 - 1e-5)
    assert 0 < result["objective"] <= best * (1 + 1e-5)
    tolerance = 1e-4 if objective == "proportional-fair" else 1e-6
    is_proven = result["gap"] <= tolerance and "not proven" not in result.attrs["notes"]
    assert (result["status"] == "optimal") == is_proven
