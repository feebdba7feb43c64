"""What was written for an earlier release, or stored by it, works unchanged."""

import json
import tarfile
import tomllib

import interface
import pytest
import xarray as xr
from helpers import DATA, install, python, script

import qnetfw

ARCHIVES = {version: DATA / f"release-{version}.tar.xz" for version in ("0.1.0", "0.2.0", "0.3.0")}
EACH_KIND = {
    "0.1.0": ("campus", "campus-fog", "ao-mm", "infeasible", "study"),
    "0.2.0": ("district", "survive", "infeasible", "installed", "kept"),
    "0.3.0": ("district", "quarter", "direct", "infeasible", "phase2", "kept"),
}
SOLVE_EACH = """
import sys, qnetfw, qnetfw_scip
print(qnetfw_scip.__file__)
for spec in sys.argv[1:]:
    typed = {"hardware": {"plain": {}, "dear": {"cost": 5}}}
    statuses = [qnetfw.solve(spec, settings, workers=1)["status"] for settings in ({}, typed)]
    print(all((status == "optimal").any() and (status != "error").all() for status in statuses))
"""


def results_of(version):
    with tarfile.open(ARCHIVES[version]) as archive:
        return [(version, name) for name in archive.getnames() if name.endswith(".nc")]


@pytest.fixture(scope="module", params=ARCHIVES)
def release(request, tmp_path_factory):
    """A folder with the release's files, named after it."""
    folder = tmp_path_factory.mktemp("release") / request.param
    with tarfile.open(ARCHIVES[request.param]) as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_every_name_argument_flag_and_key_is_still_there(release):
    promised = set(filter(interface.is_public, (release / "interface.txt").read_text().splitlines()))
    assert promised - interface.promises() == set()


@pytest.mark.parametrize(("release", "name"), [each for v in ARCHIVES for each in results_of(v)], indirect=["release"])
def test_a_stored_result_opens_whole_and_its_spec_solves_alike(release, name, cli, request, monkeypatch):
    path = release / name
    stored, result = xr.load_dataset(path), qnetfw.load_result(path)
    assert stored.attrs["format_version"] == 1
    for variable in stored.variables:
        xr.testing.assert_identical(result[variable], stored[variable])
    assert str(stored["status"].values.flat[0]) in cli("show", path).out.lower()
    assert json.loads(cli("show", path, "--json").out)
    for form in ["csv", *["geojson", "kml"] * (path.stem == "campus")]:
        cli("export", path, "-o", f"out.{form}")
    is_thorough = request.config.getoption("thorough")
    in_full = path.stem in EACH_KIND[release.name] or is_thorough
    for form in ["svg"] * ((in_full and release.name == max(ARCHIVES)) or is_thorough) + ["html"] * in_full:
        cli("plot", path, "-o", f"out.{form}")
    spec = release / "specs" / f"{path.stem}.toml"
    if spec.exists() and "snapshot" in stored.dims and not in_full:
        assert qnetfw.load_spec(spec).study.axes.keys() == set(stored["status"].dims) - {"snapshot"}
        return
    snapshots = {"study.snapshots": stored.sizes["snapshot"]} if "snapshot" in stored.dims else {}
    monkeypatch.chdir(release / "specs")
    again = qnetfw.solve(spec if spec.exists() else json.loads(stored.attrs["spec"]), snapshots, workers=1)
    assert set(stored.variables) <= set(again.variables)
    proven_within = max(each["gap"].where(each["status"] == "optimal", 0).max().item() for each in (again, stored))
    objectives = (each["objective"].reset_coords(drop=True) for each in (again, stored))
    xr.testing.assert_allclose(*objectives, rtol=5e-6 + proven_within)


def test_its_examples_run(release, request):
    if release.name != max(ARCHIVES) and not request.config.getoption("thorough"):
        pytest.skip("the latest release has the same examples, and more")
    examples, results = release / "examples", release / "results"
    if (examples / "robustness.py").exists():
        assert "Share of the networks with a plan" in script(examples / "robustness.py", results / "robustness.nc")
    assert "DC gains" in script(examples / "dc_gain.py")
    assert "delivered_rate" in script(examples / "busiest_links.py", results / "paper.nc")
    assert "06:00  someone is unserved" in script(examples / "outages_by_hour.py", results / "campus-fog.nc")
    assert "DC over SC" in script(examples / "paper_claims.py", results)


@pytest.mark.sampled(2)
def test_its_plugins_solve_their_specs(release, site, request):
    """On the path before the installed plugins, they take their place."""
    for folder in (release / "plugins").iterdir():
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        install(site, project["name"], next(folder.glob("qnetfw_*.py")).read_text("utf-8"), project["version"])
    module, *statuses = python("-c", SOLVE_EACH, *release.glob("plugins/*/spec.toml")).splitlines()
    assert module.startswith(str(site))
    assert statuses == ["True"] * len(list((release / "plugins").iterdir()))
    if request.config.getoption("thorough"):
        assert " passed" in python("-m", "pytest", "-q", "-p", "no:cacheprovider", release / "plugins")
