import json
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
from helpers import PAPER, RIVALS, ROOT, measured, run, write_json

import qnetfw


@pytest.mark.parametrize("scheme", ["sc", "dc"])
@pytest.mark.parametrize("solver", ["auto", "mip", "highs", "ao-mm"])
def test_the_papers_spec(cli, solver, scheme):
    solved = cli("solve", PAPER, "--set", f"strategy.solver={solver}", "--set", f"strategy.connectivity={scheme}")
    result = qnetfw.load_result("paper.nc")
    assert result["status"] == ("feasible" if solver == "ao-mm" else "optimal")
    assert f"{result['total_rate'].item():,.0f} pairs/s" in solved.out
    assert solved.out.startswith(cli("show", "paper.nc").out)


@pytest.mark.parametrize(("solver", "status", "word"), [("mip", 3, "infeasible"), ("ao-mm", 4, "no-plan")])
@pytest.mark.sampled(2)
def test_without_a_plan_the_file_is_written_and_stdout_holds_only_json(solver, status, word):
    ended = run("solve", write_json("rivals.json", measured(*RIVALS, solver=solver)), "--json")
    reply = json.loads(ended.stdout, parse_constant=pytest.fail)
    assert (ended.returncode, reply["status"], reply["total_rate"]) == (status, word, None)
    assert qnetfw.load_result("rivals.nc")["status"] == word


def test_infeasible_names_the_users_and_the_way_out(cli):
    text = cli("solve", PAPER, "--set", "topology.min_fidelity=0.999", status=3).out
    assert text.startswith("Infeasible: 20 of 20 users cannot be served.")
    assert "  20 need a higher fidelity than they can get. The worst: u" in text
    whole = cli("show", "paper.nc", "--all").out
    assert all(f"  u{user} needs fidelity 0.999; its best link (s" in whole for user in range(20))


def test_bad_input_as_json_leaves_an_earlier_result(cli):
    Path("paper.nc").write_text("earlier")
    assert "seed" in json.loads(cli("solve", PAPER, "--set", "seed=x", "--json", status=2).out)["problems"][0]
    assert Path("paper.nc").read_text() == "earlier"


def test_an_input_is_never_overwritten(cli):
    assert "is an input file" in cli("solve", write_json("a.json", {}), "-o", "a.json", status=2).err


def test_long_tables_are_shortened(cli):
    assert "20 more users" in cli("solve", PAPER, "--set", "topology.users=50", "--set", "topology.min_fidelity=0").out
    assert "\nu49 " in cli("show", "paper.nc", "--all").out


def test_ids_stay_text(cli):
    spec = measured({"[bold]a": 100}, {"\x1b[2Jx\ny": 1}, {("[bold]a", "\x1b[2Jx\ny"): 1})
    text = cli("solve", write_json("a.json", spec)).out
    assert "[bold]a" in text
    assert r"\x1b[2Jx\ny" in text


def test_check_solves_nothing(cli):
    assert cli("check", PAPER).out == "paper.toml is valid: 10 stations, 20 users, 200 links.\n"
    assert not list(Path().iterdir())


def test_help_and_version_import_no_numerical_library(cli):
    assert cli("--version").out == f"qnetfw {qnetfw.__version__}\n"
    command = [sys.executable, "-X", "importtime", "-m", "qnetfw", "solve", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "xarray", "highspy", "mip", "mpmath", "matplotlib"}


def test_plugins_lists_origins_and_options(cli):
    assert f"fso (qnetfw {qnetfw.__version__})" in cli("plugins").out
    listing = {each["kind"]: each for each in json.loads(cli("plugins", "--json").out)["components"]}
    assert "gap" in [option["name"] for option in listing["mip"]["options"]]


@pytest.mark.parametrize("template", ["random", "sites", "study", "district"])
def test_starter_specs_solve_and_are_never_overwritten(cli, template):
    cli("init", template)
    assert "exists already" in cli("init", status=2).err
    assert "optimal" in cli("solve", "spec.toml", *["--set", "study.snapshots=2"] * (template == "study")).out


def test_a_starter_spec_cannot_take_the_name_of_its_own_table(cli):
    assert "Choose another name" in cli("init", "district", "-o", "district-users.csv", status=2).err


SPECS = [path for folder in ("specs", "plugins", "qnetfw") for path in (ROOT / folder).rglob("*.toml")]


def test_every_spec_fits_the_schema_and_faulty_ones_do_not(cli):
    schema = json.loads(cli("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in [path for path in SPECS if path.name != "pyproject.toml"]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
        cli("check", path)
    for faulty in (
        {"sed": 1},
        {"channel": "fog"},
        {"channel": {"cn3": 0}},
        {"channel": {"kind": "fiber", "cn2": 0}},
        {"channel": {"kind": "beam-wander", "waist_m": -1}},
        {"strategy": {"solver": {"kind": "mip", "gap": "small"}}},
    ):
        assert not validator.is_valid(faulty), faulty
