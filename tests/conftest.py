import logging
import signal
from collections import Counter
from types import SimpleNamespace

import pytest

from qnetfw import registry
from qnetfw.cli.app import app

MANY_SEEDS = 12

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every case, not a share of the slow ones")
    parser.addoption("--browser", choices=["chromium", "firefox"], default="chromium", help="for the report's tests")


def pytest_configure(config):
    config.addinivalue_line("markers", "thorough: a slow test of a rare case, which only --thorough runs")
    config.addinivalue_line("markers", "sampled(n): only --thorough runs more than every nth case of a slow test")


def pytest_collection_modifyitems(config, items):
    """Of a long range of seeds, only --thorough goes beyond the first third. Seeds that are listed always run."""
    met = Counter()

    def is_spared(item):
        if item.get_closest_marker("thorough"):
            return True
        if sampled := item.get_closest_marker("sampled"):
            met[item.function] += 1
            return (met[item.function] - 1) % sampled.args[0] > 0
        marks = [mark for mark in item.iter_markers("parametrize") if mark.args[0] == "seed"]
        seeds = marks[0].args[1] if marks else ()
        is_long = isinstance(seeds, range) and len(seeds) >= MANY_SEEDS
        return is_long and item.callspec.params["seed"] in seeds[len(seeds) // 3 :]

    if not config.getoption("thorough"):
        spared = set(filter(is_spared, items))
        config.hook.pytest_deselected(items=list(spared))
        items[:] = [item for item in items if item not in spared]


@pytest.fixture
def share_of(request):
    """The cases for one of several methods: a third for the first, and a 23rd for each of the slow others."""

    def share(cases, method, methods):
        turn = list(methods).index(method)
        return cases if request.config.getoption("thorough") else cases[turn :: 23 if turn else 3]

    return share


@pytest.fixture
def methods_for(request):
    """The methods for one seed: always the first, and each of the slow others for every eighth seed."""

    def methods(seed, all_methods):
        everything = request.config.getoption("thorough")
        return [each for turn, each in enumerate(all_methods) if everything or turn in (0, seed % 8)]

    return methods


@pytest.fixture(autouse=True)
def _own_folder_and_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture(autouse=True)
def disproved_bounds():
    """The solver's warnings, each about a bound that a plan has disproved. A test must leave none."""
    warnings, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: warnings.append(record.getMessage())
    logging.getLogger("qnetfw.solving").addHandler(handler)
    yield warnings
    logging.getLogger("qnetfw.solving").removeHandler(handler)
    assert warnings == []


@pytest.fixture
def cli(capfd):
    """Runs the command line in this process, and requires the exit status."""

    def call(*arguments, status=0):
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            app([str(argument) for argument in arguments], prog_name="qnetfw")
        out, err = capfd.readouterr()
        assert ended.value.code == status, out + err
        assert "Traceback" not in out + err
        return SimpleNamespace(out=out, err=err)

    return call


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder in which `helpers.install` puts plugins, for this process and those that it starts."""
    folder = tmp_path / "site"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    registry._installed.cache_clear()
    yield folder
    registry._installed.cache_clear()
    registry.installed_version.cache_clear()
