"""`study.keep`, and the summaries that compare a study's runs."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import xarray as xr
from helpers import RIVALS, measured, problems, solve_problem, write_json

import qnetfw
from qnetfw import limits
from qnetfw.plugin import Plan, Solver
from qnetfw.spec.study import SITE_OF

USERS = {"users": {"key": "topology.users", "values": [2, 5]}}


def test_each_run_keeps_what_its_single_plan_has():
    names = [name for name in SITE_OF if not name.endswith(("itude", "height_m", "availability"))]
    names = [name for name in names if SITE_OF[name] != "pair"]
    spec = {"report": {"outages": "station"}}
    study = qnetfw.solve(spec | {"study": {"snapshots": 3, "axes": USERS, "keep": names}})
    for users in (2, 5):
        for snapshot in range(3):
            plan = qnetfw.solve(spec, {"topology.users": users}, snapshot=snapshot)
            run = study.sel(users=users, snapshot=snapshot, drop=True)
            xr.testing.assert_allclose(run[names].isel(user=run["user_present"].values), plan[names])
    assert study["user_rate"].sel(users=2, user="u4").isnull().all()
    qnetfw.save_result(study, "a.nc")
    xr.testing.assert_identical(qnetfw.load_result("a.nc"), study)
    assert qnetfw.summarize(study)["mean"].dims == ("users",)


def test_what_cannot_be_kept_is_refused_before_solving(monkeypatch):
    assert "Did you mean user_rate?" in problems({"study": {"keep": ["user_rates"]}})
    assert "report.outages" in problems({"study": {"keep": ["users_lost"]}})
    monkeypatch.setattr(limits, "MAX_KEPT_VALUES", 30)
    qnetfw.solve({"study": {"snapshots": 3, "axes": USERS, "keep": ["served"]}})
    assert "the limit is 30" in problems({"study": {"snapshots": 4, "axes": USERS, "keep": ["served"]}})


def test_a_weather_study_names_its_least_available_users(cli):
    """Haze lasts half an hour of four, and cuts off only the far user."""
    rows = {"00:00": 20, "01:00": 20, "02:00": 0.7, "02:30": 20, "03:00": 20}
    Path("w.csv").write_text("time,km\n" + "".join(f"2020-01-01 {time},{km}\n" for time, km in rows.items()))
    users = [{"id": "near", "x_m": 100, "y_m": 0}, {"id": "far", "x_m": 2000, "y_m": 0}]
    topology = {"kind": "explicit", "stations": [{"x_m": 0, "y_m": 0}], "users": users, "min_fidelity": 0.8}
    axis = {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "km"}}
    study = {"axes": {"time": axis}, "keep": ["served"]}
    spec = {"topology": topology, "channel": "photon", "strategy": {"shortfall": "drop-users"}, "study": study}
    assert "The least available users:\nUser  Served\nfar    87.5%\n\n" in cli("solve", write_json("a.json", spec)).out
    shares = json.loads(cli("show", "a.nc", "--json").out)["user_availability"]
    assert {each["user"]: each["served_share"] for each in shares} == {"near": 1, "far": 0.875}


def test_a_kept_variable_has_its_own_table(cli):
    cli("solve", write_json("a.json", {"study": {"snapshots": 2, "axes": USERS, "keep": ["user_rate"]}}))
    cli("export", "a.nc", "-o", "a.csv")
    assert [len(Path(name).read_text("utf-8").splitlines()) - 1 for name in ("a.csv", "a-users.csv")] == [4, 14]


def test_solvers_are_compared_by_the_objective_and_the_time(cli):
    @qnetfw.register
    class Unfair(Solver):
        """It has the higher total, and the lower level."""

        kind: Literal["unfair"] = "unfair"
        supports = frozenset({"max-min"})

        def solve(self, problem):
            plan = solve_problem("structured", replace(problem, form="sum")).plan
            return Plan(status="feasible", generation_rate=plan.generation_rate) if plan.status == "optimal" else plan

    axis = {"key": "strategy.solver", "values": ["structured", "unfair"]}
    spec = {"strategy": {"objective": "max-min"}, "study": {"snapshots": 6, "axes": {"solver": axis}}}
    text = cli("solve", write_json("a.json", spec), "--workers", "1").out
    means = qnetfw.load_result("a.nc")["objective"].dropna("snapshot").mean("snapshot").values
    heading, columns, row = text[text.index("The objective against") :].splitlines()[:3]
    assert means[1] < means[0]
    assert "solver = structured" in heading
    assert "Mean time (s)" in columns
    assert row.split()[2] == f"{means[1] / means[0] - 1:+.1%}"


def test_a_run_without_a_plan_keeps_no_rates():
    result = qnetfw.solve(measured(*RIVALS) | {"study": {"keep": ["user_rate", "served", "min_rate"]}})
    assert np.isnan(result["user_rate"]).all()
    assert not result["served"].any()
    assert result["min_rate"].values.ravel() == pytest.approx([30, 30])


@pytest.mark.parametrize("name", ["user_rate", "served", "user_present", "_value"])
@pytest.mark.sampled(3)
def test_an_axis_may_be_called_as_a_kept_variable_is(name, cli):
    study = {"axes": {name: USERS["users"]}, "keep": ["user_rate", "served"]}
    cli("solve", write_json("a.json", {"study": study}))
    cli("plot", "a.nc", "-o", "a.html")
    result = qnetfw.load_result("a.nc")
    assert result[name].values.tolist() == [2, 5]
    assert result["user_rate" if name == "_value" else f"plan_{name}"].dims == (name, "snapshot", "user")


def test_each_objective_is_compared_in_its_own_terms(cli):
    def comparisons(objective, **axes):
        axes["scheme"] = {"key": "strategy.connectivity", "values": ["sc", "dc"]}
        topology = {"users": 6, "placement": "rejection"}
        spec = {"topology": topology, "strategy": {"objective": objective}, "study": {"snapshots": 3, "axes": axes}}
        tables = [each for each in cli("solve", write_json("a.json", spec)).out.split("\n\n") if "scheme = sc," in each]
        return {(each.partition(" against")[0], *re.findall(r"[+-][\d.]+%", each)) for each in tables}

    kinds = ["total-rate", "max-min", "proportional-fair", "min-cost"]
    together = comparisons("total-rate", aim={"key": "strategy.objective", "values": kinds})
    assert together == set().union(*map(comparisons, kinds))
    assert [len(each) for each in together] == [4] * 4
