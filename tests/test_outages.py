"""The outage report, against trying every set of users; and installed networks."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, PAPER, RIVALS, assert_same_results, measured, problems, write_json
from scipy.optimize import linprog

import qnetfw


def fewest_lost(result, lost_links):
    links = result.isel(link=result["associated"].values & ~lost_links)
    users = result["user"].values[result["served"].values & (result["min_rate"].values > 0)]
    at_station = links["link_station"].values == result["station"].values[:, None]
    for count in range(len(users) + 1):
        for kept in map(list, combinations(users, len(users) - count)):
            delivers = (links["link_user"].values == np.array(kept)[:, None]) * links["success_probability"].values
            sides = np.r_[result["capacity"], -result["min_rate"].sel(user=kept)] if kept else None
            if not kept or linprog(np.zeros(links.sizes["link"]), np.r_[at_station, -delivers], sides).success:
                return count
    raise AssertionError("serving nobody is always possible")


@pytest.mark.parametrize("loss", ["station", "link"])
@pytest.mark.parametrize("seed", range(12))
def test_users_lost_matches_trying_every_set_of_users(seed, loss):
    rng = np.random.default_rng(seed)
    demands = dict(zip("uvwxyz", rng.uniform(8, 36, 6).tolist(), strict=True))
    links = {(station, user): rng.uniform(0.3, 0.9) for station in "abcd" for user in demands}
    strategy = {"shortfall": "drop-users", "connectivity": {"kind": "k", "k": 2 + seed % 2}}
    strategy["survive"] = {"share": (0.1, 0.5, 0.8)[seed % 3], "loss": "link"}
    result = qnetfw.solve(measured(dict.fromkeys("abcd", 80), demands, links, **strategy), {"report.outages": loss})
    owner = result["link_station"].values if loss == "station" else np.arange(result.sizes["link"])
    expected = np.array([fewest_lost(result, owner == each) for each in result[loss].values])
    assert result["users_lost"].dims == (loss,)
    assert result["users_lost"].values.tolist() == expected.tolist()
    in_use = result["built" if loss == "station" else "associated"].values
    assert result["worst_users_lost"] == expected.max()
    assert result["mean_users_lost"].item() == pytest.approx(expected[in_use].mean())


def test_an_outage_is_passed_along_a_chain_of_stations():
    """Each user fills a station, and can move to the next. Only the last station is free."""
    links = {(f"s{i + step}", f"u{i}"): 0.5 - step / 100 for i in range(6) for step in (0, 1)}
    spec = measured({f"s{i}": 100 for i in range(7)}, {f"u{i}": 49 for i in range(6)}, links, survive={})
    result = qnetfw.solve(spec, {"report.outages": "station"})
    assert (result["status"], result["worst_users_lost"]) == ("optimal", 0)
    assert qnetfw.solve(spec, {"topology.stations.6.capacity": 99})["status"] == "infeasible"


def test_a_report_without_time_says_that_it_overrates():
    links = {(station, user): 0.5 for station in "ab" for user in "wxyz"}
    spec = measured({"a": 100, "b": 100}, dict.fromkeys("wxyz", 15), links, survive={"share": 0.5})
    spec["report"] = {"outages": "station"}
    assert qnetfw.solve(spec)["worst_users_lost"] == 1
    hurried = qnetfw.solve(spec, {"strategy.solver.time_limit_s": 1e-9})
    assert hurried["worst_users_lost"] > 1
    assert "only an upper bound" in hurried.attrs["notes"]


def test_a_study_has_each_runs_report(cli):
    cases = {"sc": {"strategy.connectivity": "sc"}, "survive": {"strategy.survive": {}}}
    spec = {"strategy": {"shortfall": "drop-users"}, "report": {"outages": "station"}, "topology": {"users": 8}}
    text = cli("solve", write_json("a.json", spec | {"study": {"snapshots": 3, "axes": {"way": {"cases": cases}}}})).out
    assert "Users lost in an outage" in text
    study = qnetfw.load_result("a.nc")
    assert not study["worst_users_lost"].sel(way="survive").any()
    single = qnetfw.solve(spec, cases["sc"], snapshot=2)
    assert single["mean_users_lost"].item() == pytest.approx(single["served_users"] / single["built"].sum())
    for name in ("mean_users_lost", "worst_users_lost", "cost", "served_bound"):
        assert study[name].sel(way="sc", snapshot=2) == single[name]
    assert qnetfw.solve(PAPER)["mean_users_lost"].isnull()
    assert qnetfw.solve(measured(*RIVALS), {"report.outages": "link"})["users_lost"].isnull().all()


def installed(file="plan.nc", **topology):
    return {"topology": {"kind": "plan", "file": str(file), **topology}, "strategy": {"shortfall": "drop-users"}}


def test_an_installed_network_has_the_plans_links_and_rates():
    plan = qnetfw.solve(PAPER, {"strategy.survive": {}, "strategy.shortfall": "drop-users"})
    qnetfw.save_result(plan, "plan.nc")
    again = qnetfw.solve(installed(users="served"))
    assert again.sizes["link"] == plan["associated"].sum()
    assert again["total_rate"].item() == pytest.approx(plan["total_rate"].item(), rel=2e-6)
    assert again["station_x_m"].equals(plan["station_x_m"])
    axis = {"key": "topology.down", "values": plan["station"].values.tolist()}
    study = installed(users="served") | {"study": {"axes": {"down": axis}}}
    results = qnetfw.solve(study, workers=2)
    assert results["all_served"].all()
    assert (results["total_rate"].values[plan["built"].values] < again["total_rate"].item()).all()
    assert_same_results(results, qnetfw.solve(study, workers=1))


def test_fixed_telescopes_are_available_less_often_than_free_ones():
    """The cheap station is 300 m away. In fog, only the dear one at 100 m gets through."""
    stations = [{"x_m": 300, "y_m": 0, "price": 1}, {"x_m": 100, "y_m": 0, "price": 2}]
    topology = {"kind": "explicit", "stations": stations, "users": [{"x_m": 0, "y_m": 0}], "min_fidelity": 0.8}
    strategy = {"objective": "min-cost", "costs": {"station": {"column": "price"}}}
    spec = {"topology": topology | {"capacity": 8e6, "min_rate": 1e3}, "strategy": strategy}
    qnetfw.save_result(qnetfw.solve(spec), "plan.nc")
    weather = {"study.axes.air": {"key": "channel.visibility_km", "values": [0.5, 50]}}
    assert qnetfw.solve(spec, weather, workers=1)["all_served"].values.ravel().tolist() == [True, True]
    assert qnetfw.solve(installed(), weather, workers=1)["all_served"].values.ravel().tolist() == [False, True]


def test_columns_that_the_plan_used_and_unserved_users_carry_over():
    spec = measured(*RIVALS, shortfall="drop-users", costs={"link": {"column": "price"}})
    for link in spec["topology"]["links"]:
        link["price"] = 7
    qnetfw.save_result(qnetfw.solve(spec), "plan.nc")
    result = qnetfw.solve(installed() | {"channel": "measured"}, {"strategy.costs.link.column": "price"})
    assert (result["cost"], result["served_users"], result.sizes["user"]) == (8, 1, 2)
    assert 'topology.users = "served"' in result.attrs["notes"]


def test_a_plan_of_format_1_can_be_installed():
    stored = qnetfw.load_result(DATA / "plan-v1.nc")
    assert qnetfw.solve(installed(DATA / "plan-v1.nc")).sizes["link"] == stored["associated"].sum()


def test_what_is_no_plan_is_refused():
    qnetfw.save_result(qnetfw.solve(measured(*RIVALS)), "infeasible.nc")
    qnetfw.save_result(qnetfw.solve(PAPER), "plan.nc")
    qnetfw.save_result(qnetfw.solve(PAPER).drop_vars("associated"), "part.nc")
    qnetfw.save_result(qnetfw.solve(PAPER).sel(user="u1"), "one.nc")
    Path("empty.nc").touch()
    for spec, words in (
        (installed(DATA / "study-v1.nc"), "holds a study, not a plan. Solve one of its runs with --snapshot"),
        (installed("infeasible.nc"), "topology.file (infeasible.nc): holds no plan"),
        (installed("part.nc"), "it lacks associated"),
        (installed("one.nc"), "is not a whole plan; it lacks user, min_rate"),
        (installed(down=1), "topology.down: is 1; it must be text"),
        (installed("empty.nc"), "not a readable netCDF file"),
        (installed(PAPER), "It looks like a spec"),
        (installed("absent.nc"), "topology.file: there is no file"),
        (installed(down=["s1", "S3"]), 'topology.down: plan.nc has no station "S3". Did you mean s3?'),
    ):
        assert words in problems(spec)
