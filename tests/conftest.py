import signal
from types import SimpleNamespace

import pytest

from qnetfw import registry
from qnetfw.cli.app import app

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every case, not a share of the slow ones")
    parser.addoption("--browser", choices=["chromium", "firefox"], default="chromium", help="for the report's tests")


@pytest.fixture
def share_of(request):
    """The reference cases for one of several methods: all for the first, and a third for each of the slow others."""

    def share(cases, method, methods):
        turn = list(methods).index(method)
        return cases if not turn or request.config.getoption("thorough") else cases[turn % 3 :: 3]

    return share


@pytest.fixture(autouse=True)
def _own_folder_and_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})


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
