import json
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import xarray as xr
from helpers import problems, write_json
from scipy import stats

import qnetfw
from qnetfw.channels import Fso
from qnetfw.plugin import Channel, Topology
from qnetfw.topologies import Random

USERS = {"key": "topology.users", "values": [4, 8]}
SCHEME = {"key": "strategy.connectivity", "values": ["sc", "dc"]}
SPEC = {"topology": {"stations": 4}, "study": {"snapshots": 8, "axes": {"users": USERS, "scheme": SCHEME}}}


@pytest.fixture(scope="module")
def study():
    return qnetfw.solve(SPEC)


def test_every_run_replays_alone(study, cli):
    assert study["total_rate"].dims == ("users", "scheme", "snapshot")
    assert set(study["status"].values.ravel()) == {"optimal", "infeasible"}
    for (users, scheme, snapshot), total in study["total_rate"].to_series().items():
        single = qnetfw.solve(SPEC, {"topology.users": users, "strategy.connectivity": scheme}, snapshot=snapshot)
        np.testing.assert_equal(single["total_rate"].item(), total)
    snapshot = int(study["total_rate"].sel(users=8, scheme="sc").argmax("snapshot"))
    settings = "--set", "topology.users=8", "--set", "strategy.connectivity=sc"
    reply = json.loads(cli("solve", write_json("a.json", SPEC), "--snapshot", snapshot, *settings, "--json").out)
    assert reply["total_rate"] == study["total_rate"].sel(users=8, scheme="sc", snapshot=snapshot)


def test_shared_work_is_done_once():
    calls = []

    @qnetfw.register
    class Counted(Topology):
        kind: Literal["counted"] = "counted"

        def build(self, snapshot):
            calls.append("network")
            return Random().build(snapshot)

    @qnetfw.register
    class Watched(Channel):
        kind: Literal["watched"] = "watched"

        def evaluate(self, network):
            calls.append("links")
            return Fso().evaluate(network)

    scheme = SCHEME | {"values": ["sc", "dc", {"kind": "dc"}]}
    spec = {"topology": "counted", "channel": "watched", "study": {"snapshots": 3, "axes": {"scheme": scheme}}}
    times = qnetfw.solve(spec)["solve_time"].values
    assert (calls.count("network"), calls.count("links")) == (1 + 3, 3)  # One network is drawn to validate.
    np.testing.assert_array_equal(times[1], times[2])


def test_cases_set_several_keys():
    cases = {"clear": {}, "wet": {"channel.visibility_km": 2, "channel.rain_mm_per_h": 5}}
    result = qnetfw.solve({"topology": {"min_rate": 0}, "study": {"axes": {"air": {"cases": cases}}}})
    for name, keys in cases.items():
        assert result["total_rate"].sel(air=name) == qnetfw.solve({"topology": {"min_rate": 0}}, keys)["total_rate"]


def test_an_override_that_an_axis_would_undo_is_refused():
    assert "the axis users sets it" in problems(SPEC, {"topology.users": 5})


def weather(text, **keys):
    Path("weather.csv").write_text(text)
    columns = {"channel.visibility_km": {"column": "visib", "scale": 1.609344}}
    axis = {"file": "weather.csv", "label": "time_hour", "columns": columns, **keys}
    return {"topology": {"placement": "rejection"}, "study": {"axes": {"time": axis}}}


def test_a_weather_table_gives_a_time_axis_and_the_availability(cli):
    rows = "".join(f"JFK,{miles},2013-01-01T0{hour}:00:00Z\n" for hour, miles in enumerate([10, 0, 10, 9]))
    spec = weather(f"origin,visib,time_hour\n{rows}")
    assert "Every user is served in 3 of 4 hours: 75.0%." in cli("solve", write_json("a.json", spec)).out
    result = qnetfw.load_result("a.nc")
    assert result["time"].dt.hour.values.tolist() == [0, 1, 2, 3]
    assert result["solve_time"][0] == result["solve_time"][2]
    single = qnetfw.solve(spec, {"channel.visibility_km": 16.09344}, snapshot=0)
    assert result["total_rate"][0].item() == pytest.approx(single["total_rate"].item())


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("NA,2013-01-02", "(weather.csv, row 3): visib is missing"),
        ("-1,2013-01-02", "(weather.csv, row 3): channel.visibility_km: is -1.609344"),
        ("5,2013-02-30", '(weather.csv, row 3): "2013-02-30" is not a time'),
        ("5,01/02/2013", "whether the day or the month comes first"),
    ],
)
def test_faulty_weather_rows(row, words):
    assert words in problems(weather(f"visib,time_hour\n10,2013-01-01\n{row}\n"))


def test_time_format_settles_an_ambiguous_date():
    result = qnetfw.solve(weather("visib,time_hour\n10,01/02/2013\n", time_format="%d/%m/%Y"))
    assert result["time"].dt.month.item() == 2


def by_hand():
    nan = np.nan
    rate = np.array([[10, 20, nan, 30, nan], [12, 26, 99, 34, nan]])
    status = [["optimal", "optimal", "infeasible", "optimal", "error"], ["optimal"] * 4 + ["infeasible"]]
    dims = ("scheme", "snapshot")
    variables = {"total_rate": (dims, rate), "status": (dims, status), "all_served": (dims, ~np.isnan(rate))}
    return xr.Dataset(variables, {"scheme": ["sc", "dc"]})


def test_summarize_leaves_out_infeasible_and_crashed_runs():
    found = qnetfw.summarize(by_hand()).sel(scheme="sc")
    assert (found["plans"], found["errors"], found["feasible_share"], found["mean"]) == (3, 1, 0.75, 20)
    expected = stats.ttest_1samp([10, 20, 30], 0).confidence_interval()
    assert (found["low"].item(), found["high"].item()) == pytest.approx(tuple(expected))


def test_compare_uses_the_snapshots_where_both_have_a_plan():
    found = qnetfw.compare(by_hand(), "scheme", "sc").sel(scheme="dc")
    assert found["pairs"] == 3
    assert found["gain"].item() == pytest.approx(72 / 60 - 1)


def test_the_gains_interval_covers_the_true_gain_95_times_in_100():
    rng, dims = np.random.default_rng(0), ("scheme", "trial", "snapshot")
    base = rng.uniform(10, 30, (4000, 60))
    rate = np.stack([base, base * rng.uniform(1, 1.4, base.shape)])
    trials = xr.Dataset({"total_rate": (dims, rate), "status": (dims, np.full(rate.shape, "optimal"))})
    found = qnetfw.compare(trials.assign_coords(scheme=["sc", "dc"]), "scheme", "sc")
    assert ((found["low"] < 0.2) & (found["high"] > 0.2)).mean().item() == pytest.approx(0.95, abs=0.012)


def test_the_summary_gives_shares_intervals_and_pairs(study, cli):
    qnetfw.save_result(study, "a.nc")
    text, reply = cli("show", "a.nc").out, json.loads(cli("show", "a.nc", "--json").out)
    first = study["total_rate"].sel(users=4, scheme="sc")
    assert f"{first.mean().item():,.0f}" in text
    assert "against scheme = sc" in text
    assert reply["points"][0]["feasible_share"] == first.notnull().mean()
    assert reply["comparisons"][0]["points"][0]["pairs"] == first.count()
