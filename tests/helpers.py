"""What the tests share. tests/data/README.md says where the reference values come from."""

import gzip
import io
import json
import runpy
import subprocess
import sys
import time
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
import xarray as xr

import qnetfw
from qnetfw import registry
from qnetfw.pipeline import outcome
from qnetfw.solving import search
from qnetfw.solving.relaxations import route_lp, siting

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PAPER = ROOT / "specs" / "paper.toml"
QNETFW = [sys.executable, "-m", "qnetfw"]
EXACT = ("structured", "highs", "mip")
RIVALS = {"a": 100}, {"x": 30, "y": 30}, {("a", "x"): 0.5, ("a", "y"): 0.5}
"""Arguments for `measured`: each user fits alone, but not both."""


@cache
def references(name="networks"):
    with gzip.open(DATA / f"{name}.jsonl.gz", "rt") as file:
        return [json.loads(line) for line in file]


def measured(capacity, min_rate, links, **strategy):
    """A spec from {station: capacity}, {user: demand} and {(station, user): probability or (probability, fidelity)}."""
    qualities = {ends: each if isinstance(each, tuple) else (each, 0.9) for ends, each in links.items()}
    return {
        "topology": {
            "kind": "explicit",
            "stations": [{"id": name, "capacity": value} for name, value in capacity.items()],
            "users": [{"id": name, "min_rate": value, "min_fidelity": 0.8} for name, value in min_rate.items()],
            "links": [
                {"station": station, "user": user, "success_probability": probability, "fidelity": fidelity}
                for (station, user), (probability, fidelity) in qualities.items()
            ],
        },
        "channel": "measured",
        "strategy": strategy,
    }


def solve_problem(kind, problem, **options):
    """The checked outcome of the solver of this kind."""
    return outcome.solve_problem(registry.find("solver", kind).component(**options), problem)


def force_large_steps(monkeypatch):
    """Make a small network take every step that a town would, and still end with the whole MILP."""
    for module in (search, route_lp):
        monkeypatch.setattr(module, "SMALL_ROUTES", 0)
    monkeypatch.setattr(siting, "_MOST_ITERATIONS", 100)


def write_json(name, spec):
    Path(name).write_text(json.dumps(spec))
    return name


def problems(spec, overrides=None):
    """The message for a spec that must be refused."""
    with pytest.raises(qnetfw.SpecError) as caught:
        qnetfw.load_spec(spec, overrides)
    return str(caught.value)


def run(*arguments, **options):
    """The command line in a process of its own."""
    return subprocess.run([*QNETFW, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def python(*arguments):
    """What a Python process prints. It must end well."""
    ended = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def script(path, *arguments):
    """What a script prints when it is run in this process, which spares the seconds of starting another."""
    with patch.object(sys, "argv", [str(each) for each in (path, *arguments)]), redirect_stdout(io.StringIO()) as out:
        runpy.run_path(str(path), run_name="__main__")
    return out.getvalue()


def assert_same_results(first, second):
    xr.testing.assert_equal(first.drop_vars("solve_time"), second.drop_vars("solve_time"))


def wait_until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.05)
    return found


def install(folder, name, source, version="1.0"):
    """Lay a plugin out in a folder as an installer would."""
    module = name.replace("-", "_")
    info = folder / f"{module}-{version}.dist-info"
    info.mkdir(parents=True)
    (folder / f"{module}.py").write_text(source)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(f"[qnetfw]\nplugin = {module}\n")


def channel_source(kind, probability="0.5"):
    """The module of a plugin with one channel."""
    return f'''
from typing import Literal
import numpy as np
from qnetfw.plugin import Channel, LinkQuality, hookimpl

class Flat(Channel):
    kind: Literal["{kind}"] = "{kind}"
    fidelity: float = 0.99
    """The fidelity of every link."""

    def evaluate(self, network):
        ones = np.ones(network.link_count)
        return LinkQuality(success_probability=ones * {probability}, fidelity=ones * self.fidelity)

@hookimpl
def qnetfw_channels():
    return [Flat]
'''
