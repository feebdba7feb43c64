import logging
import signal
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


def pytest_collection_modifyitems(config, items):
    """Of a long range of seeds, only --thorough takes the second half. Seeds that are listed always run."""

    def is_spared(item):
        if item.get_closest_marker("thorough"):
            return True
        marks = [mark for mark in item.iter_markers("parametrize") if mark.args[0] == "seed"]
        seeds = marks[0].args[1] if marks else ()
        is_long = isinstance(seeds, range) and len(seeds) >= MANY_SEEDS
        return is_long and item.callspec.params["seed"] in seeds[len(seeds) // 2 :]

    if not config.getoption("thorough"):
        config.hook.pytest_deselected(items=list(filter(is_spared, items)))
        items[:] = [item for item in items if not is_spared(item)]


@pytest.fixture
def share_of(request):
    """The reference cases for one of several methods: all for the first, and an eighth for each of the slow others."""

    def share(cases, method, methods):
        turn = list(methods).index(method)
        return cases if not turn or request.config.getoption("thorough") else cases[turn::8]

    return share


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
