"""Outputs on disks that fill, in odd folders, and through other programs."""

import json
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from helpers import PAPER, QNETFW, ROOT, measured, run, write_json

import qnetfw
from qnetfw.inputs import stored
from qnetfw.results.writing import replacing

CAMPUS = ROOT / "specs" / "campus.toml"


def small_files_only():
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))


EACH_COMMAND = """
import json, sys
from qnetfw.cli.app import app
for name, command in json.loads(sys.argv[1]).items():
    try:
        app([*command, "-o", name])
    except SystemExit as ended:
        print(ended.code)
"""


def test_a_cut_file_is_an_error_and_replaces_nothing(cli):
    commands = {
        **dict.fromkeys(["a.lp", "a.mps"], ("export", str(CAMPUS))),
        **dict.fromkeys(["a.geojson", "a.kml"], ("export", "campus.nc")),
        **dict.fromkeys(["a.png", "a.html"], ("plot", "campus.nc")),
        "a.csv": ("export", "campus.nc", "--table", "links"),
        "a.nc": ("solve", str(CAMPUS)),
    }
    cli("solve", CAMPUS)
    for name in commands:
        Path(name).write_text("earlier")
    script = [sys.executable, "-c", EACH_COMMAND, json.dumps(commands)]
    ended = subprocess.run(script, capture_output=True, text=True, check=True, preexec_fn=small_files_only)
    assert ended.stdout.split() == ["1"] * len(commands)
    assert re.findall(r"cannot write (\S+):", ended.stderr) == list(commands)
    assert {path.name for path in Path().iterdir()} == {"campus.nc", *commands}
    assert {Path(name).read_text() for name in commands} == {"earlier"}


def test_the_next_write_removes_what_a_killed_one_left_but_not_a_live_ones():
    killed = """
from qnetfw.results.writing import Path, os, replacing
with replacing(Path("a.nc")) as candidate:
    candidate.write_text("half")
    os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", killed])
    (abandoned,) = Path().glob(".qnetfw-*")
    Path(".qnetfw-notes").write_text("the user's own")
    with replacing(Path("b.csv")) as live:
        live.write_text("whole")
        qnetfw.save_result(qnetfw.solve(PAPER), "a.nc")
        assert (abandoned.exists(), live.exists()) == (False, True)
    assert sorted(path.name for path in Path().iterdir()) == [".qnetfw-notes", "a.nc", "b.csv"]


def test_a_network_beyond_the_processes_memory_is_refused_at_once():
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    topology = {"stations": 4500, "users": 6000, "placement": "independent"}
    ended = run("solve", write_json("a.json", {"topology": topology}), preexec_fn=cap)
    assert ended.returncode == 2
    assert "27,000,000 links or more, which need about 8.1 GB of memory; this process can have 4.0 GB" in ended.stderr


def test_init_leaves_no_part_of_a_template():
    ended = run("init", "district", "-o", "a.toml", preexec_fn=small_files_only)
    assert (ended.returncode, "cannot write" in ended.stderr, list(Path().iterdir())) == (2, True, [])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_standard_output_is_an_error():
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run([*QNETFW, "check", CAMPUS], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)


@pytest.mark.parametrize("folder", ["back\\slash", "Süd 駅", "a#b", "http:"])
def test_any_folder_takes_a_result(cli, folder):
    Path(folder).mkdir()
    cli("solve", CAMPUS, "-o", Path(folder, "a.nc"))
    assert qnetfw.load_result(Path(folder, "a.nc"))["status"] == "optimal"
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["a.nc"]


def test_netcdf_gets_no_path_beyond_ascii_on_windows(monkeypatch):
    monkeypatch.setattr(stored.sys, "platform", "win32")
    assert (stored.is_plain_path(Path("Süd", "a.nc")), stored.is_plain_path(Path("south", "a.nc"))) == (False, True)


def test_a_result_is_saved_where_no_path_suits_netcdf(monkeypatch):
    monkeypatch.setattr("qnetfw.results.store.is_plain_path", lambda path: False)
    qnetfw.save_result(result := qnetfw.solve(CAMPUS), "a.nc")
    xr.testing.assert_identical(qnetfw.load_result("a.nc"), result)


def test_a_mount_that_refuses_chmod(monkeypatch):
    def refuse(*paths):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(shutil, "copymode", refuse)
    Path("a.nc").write_text("earlier")
    qnetfw.save_result(qnetfw.solve(CAMPUS), "a.nc")
    assert qnetfw.load_result("a.nc")["status"] == "optimal"


@pytest.mark.parametrize("name", ["string7", "string10"])
def test_an_axis_may_have_the_name_of_a_dimension_of_characters(name):
    result = qnetfw.solve({"study": {"axes": {name: {"key": "topology.users", "values": [2, 3]}}}})
    qnetfw.save_result(result, "a.nc")
    xr.testing.assert_identical(qnetfw.load_result("a.nc"), result)


@pytest.mark.filterwarnings("ignore:String dimension")
def test_plain_xarray_keeps_whole_ids_in_a_concatenation():
    names = ["a", "a far longer name"]
    for name in names:
        qnetfw.save_result(qnetfw.solve(measured({"s": 1}, {name: 0}, {("s", name): 1})), f"{name}.nc")
    both = xr.concat(
        [xr.load_dataset(f"{name}.nc")[["user_rate", "delivered_rate"]] for name in names],
        "case",
        join="outer",
        coords="all",
    )
    both.to_netcdf("both.nc")
    again = xr.load_dataset("both.nc")
    assert again["user"].values.tolist() == again["link_user"].values.ravel().tolist() == names


@pytest.mark.parametrize("wrong", [["--workers", "0"], ["--workers", "many"], ["--no-such-option"]])
def test_a_wrong_option_gives_the_error_object(wrong):
    ended = run("solve", CAMPUS, "--json", *wrong)
    assert ended.returncode == 2
    assert wrong[0] in json.loads(ended.stdout)["problems"][0]
