import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import DATA, PAPER, measured

import qnetfw

STUDY = {"study": {"snapshots": 2, "axes": {"scheme": {"key": "strategy.connectivity", "values": ["sc", "dc"]}}}}
NO_LINKS = {"topology": {"distance_m": {"low": 0, "high": 0}}}
LONG_IDS = measured({"駅" * 80: 10}, {"007": 1, "": 0}, {("駅" * 80, "007"): 1})


def test_the_plan_adds_up():
    result = qnetfw.solve(PAPER)
    matrix = qnetfw.to_matrix(result)
    assert matrix["generation_rate"].dims == ("station", "user")
    xr.testing.assert_allclose(matrix["generation_rate"].sum("user"), result["station_load"])
    xr.testing.assert_allclose(
        (matrix["generation_rate"] * matrix["success_probability"]).sum("station"), result["user_rate"]
    )
    assert result["total_rate"].item() == pytest.approx(result["delivered_rate"].sum().item())
    assert (result["station_load"] <= result["capacity"] * (1 + 1e-6)).all()
    assert (result["user_rate"] >= result["min_rate"] * (1 - 1e-6)).all()
    assert not (matrix["associated"] & (matrix["fidelity"] < result["min_fidelity"])).any()
    assert matrix["associated"].sum("station").max() == 2


def test_a_missing_link_is_nan_in_the_matrix():
    matrix = qnetfw.to_matrix(qnetfw.solve(measured({"a": 1, "b": 1}, {"x": 0}, {("b", "x"): 0.5})))
    np.testing.assert_array_equal(matrix["success_probability"], [[np.nan], [0.5]])
    assert matrix["associated"].values.tolist() == [[False], [True]]


@pytest.mark.parametrize("spec", [PAPER, {"strategy": {"solver": "ao-mm"}}, NO_LINKS, LONG_IDS, STUDY])
def test_plain_xarray_reads_back_everything(spec):
    result = qnetfw.solve(spec)
    qnetfw.save_result(result, "out.nc")
    xr.testing.assert_identical(xr.load_dataset("out.nc"), result)
    xr.testing.assert_identical(qnetfw.load_result("out.nc"), result)
    assert all(values.attrs["long_name"] for values in result.variables.values())
    assert result["total_rate"].attrs["units"] == "pairs/s"
    assert json.loads(result.attrs["versions"])["qnetfw"] == result.attrs["qnetfw_version"] == qnetfw.__version__


def test_the_stored_spec_has_the_defaults_and_replays():
    result = qnetfw.solve(PAPER, {"channel.visibility_km": 3, "strategy.solver": "mip"})
    stored = json.loads(result.attrs["spec"])
    assert (stored["channel"]["wavelength_nm"], stored["strategy"]["solver"]["gap"]) == (1550, 1e-6)
    assert qnetfw.solve(stored)["total_rate"] == result["total_rate"]


def test_concatenated_results_keep_their_longer_labels():
    for name, spec in (("a.nc", {}), ("b.nc", {"topology": {"min_rate": 1e9}})):
        qnetfw.save_result(qnetfw.solve(spec)[["status"]], name)
    qnetfw.save_result(xr.concat([qnetfw.load_result(name) for name in ("a.nc", "b.nc")], "case"), "both.nc")
    assert qnetfw.load_result("both.nc")["status"].values.tolist() == ["optimal", "infeasible"]


def test_a_failed_write_leaves_the_earlier_file_whole():
    result = qnetfw.solve(PAPER)
    qnetfw.save_result(result, "out.nc")
    with pytest.raises(TypeError):
        qnetfw.save_result(result.assign_attrs(bad={}), "out.nc")
    assert [path.name for path in Path().iterdir()] == ["out.nc"]
    with xr.open_dataset("out.nc") as held_open:
        qnetfw.save_result(qnetfw.solve(STUDY), "out.nc")
        xr.testing.assert_identical(held_open.load(), result)


def test_other_files_are_refused_with_the_cause():
    qnetfw.save_result(qnetfw.solve(PAPER).assign_attrs(format_version=99), "new.nc")
    xr.Dataset({"a": 1}).to_netcdf("other.nc")
    for path, words in (("new.nc", "Upgrade"), ("other.nc", "not a qnetfw result"), (PAPER, "looks like a spec")):
        with pytest.raises(qnetfw.SpecError, match=words):
            qnetfw.load_result(path)


@pytest.mark.parametrize("name", ["plan-v1.nc", "study-v1.nc"])
def test_format_1_opens_whole(name, cli):
    stored, result = xr.load_dataset(DATA / name), qnetfw.load_result(DATA / name)
    assert stored.attrs["format_version"] == 1
    for variable in stored.variables:
        xr.testing.assert_identical(result[variable], stored[variable])
    assert "pairs/s" in cli("show", DATA / name).out
    cli("plot", DATA / name, "-o", "picture.svg")
    cli("export", DATA / name, "-o", "table.csv")
    again = qnetfw.solve(json.loads(result.attrs["spec"]))
    assert set(stored.variables) <= set(again.variables)
    xr.testing.assert_allclose(again["total_rate"], result["total_rate"], rtol=5e-6)
