"""Studies in worker processes, on a Dask cluster on loopback, and after a stop."""

import contextlib
import fcntl
import json
import os
import pty
import resource
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path
from typing import Literal

import pytest
from helpers import QNETFW, assert_same_results, channel_source, install, run, wait_until, write_json

import qnetfw
from qnetfw.plugin import Topology
from qnetfw.topologies import Random

AXES = {
    "users": {"key": "topology.users", "values": [4, 8]},
    "scheme": {"key": "strategy.connectivity", "values": ["sc", "dc"]},
    "solver": {"key": "strategy.solver", "values": ["structured", "ao-mm"]},
}
SPEC = {"topology": {"stations": 5}, "study": {"snapshots": 12, "axes": AXES, "keep": ["user_rate", "built"]}}


@pytest.fixture(scope="module")
def on_one_worker():
    return qnetfw.solve(SPEC, workers=1)


@contextlib.contextmanager
def cluster(folder):
    """The address of a scheduler with one worker, which both find the plugins in this folder."""
    dask = [sys.executable, "-m", "dask"]
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", str(folder / "scheduler.json")]
    env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0", "PYTHONPATH": str(folder)}
    processes = [
        subprocess.Popen([*dask, *command, *common], env=env, start_new_session=True)
        for command in (["scheduler", "--port", "0"], ["worker", "--nthreads", "2"])
    ]

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    try:
        yield wait_until(address)
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    install(folder, "qnetfw-aged", channel_source("aged"), "0.9")
    with cluster(folder) as address:
        yield address


def test_two_workers_give_the_same_results(on_one_worker):
    assert on_one_worker["total_rate"].count() > 10
    assert_same_results(qnetfw.solve(SPEC, workers=2), on_one_worker)


def faulty_study(**how):
    @qnetfw.register
    class Faulty(Topology):
        kind: Literal["faulty"] = "faulty"

        def build(self, snapshot):
            if snapshot.index == 3:
                raise ArithmeticError("no luck")
            if snapshot.index == 5:
                os.kill(os.getpid(), signal.SIGKILL)
            return Random().build(snapshot)

    result = qnetfw.solve({"topology": "faulty", "study": {"snapshots": 8}}, **how)
    assert result["snapshot"][result["status"] == "error"].values.tolist() == [3, 5]
    assert "ArithmeticError: no luck" in result["error_message"][3].item()
    assert "died" in result["error_message"][5].item()
    assert_same_results(
        result.drop_vars("error_message").drop_sel(snapshot=[3, 5]),
        qnetfw.solve({"study": {"snapshots": 8}}).drop_sel(snapshot=[3, 5]),
    )


def test_a_run_that_raises_or_kills_its_worker_spares_the_rest():
    faulty_study(workers=2)


def test_dask(on_one_worker, scheduler, site, cli):
    assert_same_results(qnetfw.solve(SPEC, scheduler=scheduler), on_one_worker)
    install(site, "qnetfw-absent", channel_source("absent"))
    install(site, "qnetfw-aged", channel_source("aged"))
    qnetfw.registry._installed.cache_clear()
    for kind, words in (("absent", "it lacks qnetfw-absent 1.0"), ("aged", "it has qnetfw-aged 0.9, not 1.0")):
        spec = write_json("a.json", SPEC | {"channel": kind})
        assert words in cli("solve", spec, "--scheduler", scheduler, status=2).err
    faulty_study(scheduler=scheduler)


def test_failed_runs_are_counted_and_the_status_is_1(site, cli, caplog):
    install(site, "qnetfw-flat", channel_source("flat"))
    axis = {"key": "channel.fidelity", "values": [0.99, 2]}
    spec = write_json("a.json", {"channel": "flat", "study": {"snapshots": 2, "axes": {"purity": axis}}})
    text = cli("solve", spec, status=1).out
    assert "2 runs failed" in text
    assert "qnetfw-flat 1.0" in text
    assert qnetfw.load_result("a.nc")["status"].values.tolist() == [["optimal"] * 2, ["error"] * 2]
    qnetfw.solve(spec, {"study.axes.purity.values": [0.99]})
    assert not caplog.text
    qnetfw.solve(spec)
    assert "2 runs failed" in caplog.text
    assert "qnetfw-flat 1.0" in caplog.text


GATED = """
import pathlib, time
from typing import Literal
from qnetfw.plugin import Topology, hookimpl
from qnetfw.topologies import Random

class Gated(Topology):
    kind: Literal["gated"] = "gated"

    def build(self, snapshot):
        pathlib.Path(f"drawn-{snapshot.index}").touch()
        while snapshot.index == 30 and pathlib.Path("closed").exists():
            time.sleep(0.05)
        return Random(stations=5, users=8).build(snapshot)

@hookimpl
def qnetfw_topologies():
    return [Gated]
"""


def stopped_study(site, how):
    install(site, "qnetfw-gated", GATED)
    Path("air.csv").write_text("km\n5\n")
    axis = {"file": "air.csv", "columns": {"channel.visibility_km": "km"}}
    write_json(
        "a.json", {"topology": "gated", "study": {"snapshots": 40, "axes": {"air": axis}, "keep": ["user_rate"]}}
    )
    Path("closed").touch()
    Path("a.nc").write_text("earlier")
    with subprocess.Popen([*QNETFW, "solve", "a.json", "--workers", "1"], start_new_session=True) as process:
        wait_until(Path("drawn-30").exists)
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert Path("a.nc").read_text() == "earlier"
    for name in ("closed", "drawn-1"):
        Path(name).unlink()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.sampled(2)
def test_a_stopped_study_carries_on(site, cli, how):
    stopped_study(site, how)
    assert "Resuming" in cli("solve", "a.json", "--workers", "2").err
    assert not Path("drawn-1").exists()
    assert not Path("a.nc.checkpoint").exists()
    assert_same_results(qnetfw.load_result("a.nc"), qnetfw.solve("a.json", workers=1))


@pytest.mark.parametrize("change", ["file", "spec"])
@pytest.mark.sampled(2)
def test_a_changed_study_starts_again(site, cli, change):
    stopped_study(site, signal.SIGKILL)
    Path("air.csv").write_text("km\n6\n" if change == "file" else "km\n5\n")
    assert "Resuming" not in cli("solve", "a.json", *["--set", "seed=2"] * (change == "spec")).err
    assert Path("drawn-1").exists()


def test_progress_shows_only_on_a_terminal():
    spec = write_json("a.json", {"study": {"snapshots": 3}})
    assert run("solve", spec).stderr == ""
    reader, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run([*QNETFW, "solve", spec], stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.close(terminal)
    assert b"0/3 [00:00<" in os.read(reader, 10_000)
    os.close(reader)


@pytest.mark.thorough
def test_a_lost_scheduler_is_one_message_and_the_study_carries_on(site, cli):
    install(site, "qnetfw-gated", GATED)
    write_json("a.json", {"topology": "gated", "study": {"snapshots": 40, "keep": ["user_rate"]}})
    Path("closed").touch()
    with cluster(site) as address:
        process = subprocess.Popen([*QNETFW, "solve", "a.json", "--scheduler", address], stderr=subprocess.PIPE)
        wait_until(Path("drawn-30").exists)
    message = process.communicate(timeout=100)[1].decode()
    assert (process.returncode, "the scheduler was lost" in message) == (1, True)
    assert len(message.splitlines()) <= 3
    Path("closed").unlink()
    assert "Resuming" in cli("solve", "a.json", "--workers", "1").err
    assert_same_results(qnetfw.load_result("a.nc"), qnetfw.solve("a.json", workers=1))


GROWING = """
import multiprocessing, os, pathlib, time
from typing import Literal
from qnetfw.plugin import Topology, hookimpl
from qnetfw.topologies import Random

hoard = []

class Growing(Topology):
    kind: Literal["growing"] = "growing"

    def build(self, snapshot):
        if snapshot.index in (3, 4):
            hoard.append(b"x" * 350_000_000)
            time.sleep(1.1)
        if multiprocessing.parent_process():
            pathlib.Path(f"by-{snapshot.index}").write_text(str(os.getpid()))
        return Random(stations=3, users=3).build(snapshot)

@hookimpl
def qnetfw_topologies():
    return [Growing]
"""


@pytest.mark.thorough
def test_a_worker_that_grows_is_replaced(site):
    install(site, "qnetfw-growing", GROWING)
    ended = run("solve", write_json("a.json", {"topology": "growing", "study": {"snapshots": 12}}), "--workers", "2")
    assert (ended.returncode, ended.stderr) == (0, "")
    assert len({path.read_text() for path in Path().glob("by-*")}) > 2
    assert (qnetfw.load_result("a.nc")["status"] != "error").all()


@pytest.mark.thorough
def test_a_slim_machine_without_pgrep_and_with_few_open_files():
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (60, 60))

    spec = write_json("a.json", {"study": {"snapshots": 60}})
    ended = run("solve", spec, "--workers", "16", preexec_fn=few_files, env=os.environ | {"PATH": ""})
    assert ended.returncode == 0
    assert "not 16: this process may open only 60 files" in ended.stderr
