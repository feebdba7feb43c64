"""Conditions and availability targets, against reference optima, brute force and an LP for each hour."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from astral import Observer
from astral.sun import elevation
from helpers import force_large_steps, measured, problems, references, solve_problem, write_json
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import qnetfw
from qnetfw import registry
from qnetfw.analysis.findings import plan_service
from qnetfw.channels.measured import Measured
from qnetfw.model.climate import Climate, tiers_of
from qnetfw.physics.sun import sun_elevation_deg
from qnetfw.pipeline.outcome import checked_outcome
from qnetfw.plugin import Plan, register
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.checks import judge
from qnetfw.testing.sample_designs import random_contract

SOLVERS = ("auto", "highs", "mip", "scip")
VISIBILITY, SKY = "channel.visibility_km", "channel.sky_radiance"


@pytest.mark.parametrize("kind", SOLVERS)
def test_reference_networks(kind, share_of):
    assert len(references("conditions")) == 100
    for case in share_of(references("conditions"), kind, SOLVERS):
        result = qnetfw.solve(case["spec"], {"strategy.solver": kind})
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["served_users"] == case["served"], case["name"]
            assert result["objective"].item() == pytest.approx(case["objective"], rel=5e-6), case["name"]
            if "user_target" in result:
                assert (result["user_availability"] >= result["user_target"] * result["served"] - 1e-9).all()


@pytest.mark.parametrize("seed", range(100, 122))
def test_targets_match_brute_force_on_the_small_and_the_large_route(seed, monkeypatch):
    problem, solver = random_contract(seed), registry.find("solver", "structured").component()
    optimum = brute_force(problem)
    judge(solver, solve_problem("structured", problem), optimum)
    force_large_steps(monkeypatch)
    judge(solver, solve_problem("structured", problem), optimum)


@pytest.mark.parametrize("seed", range(0, 40, 4))
@pytest.mark.sampled(2)
def test_a_higher_target_is_never_cheaper(seed):
    problem, outcomes = replace(random_contract(seed, 4, 5), drop_users=True, rules=()), []
    for target in (0, 0.85, 0.9, 0.95, 1):
        outcome = solve_problem("auto", replace(problem, tiers=tiers_of(problem.climate, np.full(5, target))))
        assert outcome.plan.status == "optimal"
        assert plan_service(outcome).share >= target - 1e-9
        outcomes.append((-outcome.served.sum(), outcome.objective))
    assert outcomes == sorted(outcomes)


def most_met(peak, station, user, need, users):
    """The most of these users that shares can meet, by a MILP of this test's own."""
    rows = np.r_[
        np.c_[station == np.unique(station)[:, None], np.zeros((len(set(station)), len(users)))],
        np.c_[-peak * (user == users[:, None]) / need[users, None], np.eye(len(users))],
    ]
    upper = np.r_[np.full(len(set(station)), 1 + 1e-5), np.zeros(len(users))]
    is_user = np.r_[np.zeros(len(peak)), np.ones(len(users))]
    return round(
        -milp(-is_user, integrality=is_user, bounds=Bounds(0, 1), constraints=LinearConstraint(rows, ub=upper)).fun
    )


@pytest.mark.parametrize("seed", range(12))
def test_availability_is_exact_and_no_users_is_overstated(seed):
    """Every hour is distinct, stations overflow, and two kinds of hour cannot be compared."""
    rng, problem = (
        np.random.default_rng(seed),
        replace(random_contract(seed, 4, 10), rules=(), tiers=(), drop_users=True),
    )
    links, network = problem.network.link_count, problem.network
    yields = problem.supplied(problem.quality.success_probability) * np.exp(
        -rng.uniform(0, 3, (20, 1)) * rng.uniform(0.2, 1, (2, links))[rng.integers(2, size=20)]
    )
    hours = rng.uniform(0.5, 3, 20)
    outcome = solve_problem(
        "auto", replace(problem, form="sum", climate=Climate(hours, links, yields.__getitem__, str))
    )
    service, used = plan_service(outcome), np.flatnonzero(outcome.associated)
    station, users = network.link_station[used], np.flatnonzero(outcome.served & (network.min_rate > 0))
    peaks = network.capacity[station] * yields[:, used]
    out = np.array(
        [len(users) - most_met(peak, station, network.link_user[used], network.min_rate, users) for peak in peaks]
    )
    assert service.share == pytest.approx(hours[out == 0].sum() / hours.sum())
    assert (service.users_out >= out).all() and (service.users_out <= out + 1).all()
    assert (1 - service.of_user[users]).sum() == pytest.approx(hours @ service.users_out / hours.sum())
    assert not service.of_user[~outcome.served].any()


def test_the_plan_check_refuses_a_plan_that_misses_its_target():
    problem = replace(
        random_contract(1), form="sum", rules=(), survive=None, drop_users=True, demand_unit=None, tiers=()
    )
    outcome = solve_problem("auto", problem)
    dark = Climate(
        np.array([98.0, 2]), len(outcome.associated), lambda k: problem.quality.success_probability * (1 - k), str
    )
    plan = Plan(status="feasible", generation_rate=outcome.plan.generation_rate, served=outcome.served)
    solver = registry.find("solver", "auto").component()

    def checked(target):
        return checked_outcome(
            solver, replace(problem, climate=dark, tiers=tiers_of(dark, np.full(3, target))), plan, 0
        )

    assert plan_service(checked(0.98)).share == 0.98
    with pytest.raises(qnetfw.PluginError, match=r"availability: .* target of 0\.981"):
        checked(0.981)


def street(**strategy):
    """Two users, each 100 m from a dear station of its own, and 600 m from a cheap one between them."""
    stations = {"west": (-700, 10), "middle": (0, 1), "east": (700, 10)}
    return {
        "topology": {
            "kind": "explicit",
            "stations": [{"id": name, "x_m": x, "y_m": 0, "cost": cost} for name, (x, cost) in stations.items()],
            "users": [{"id": "bank", "x_m": -600, "y_m": 0}, {"id": "clinic", "x_m": 600, "y_m": 0}],
            **{"capacity": 1e7, "min_rate": 2000, "min_fidelity": 0.85},
        },
        "channel": "photon",
        "conditions": {
            "cases": {"clear": {"hours": 95}, "fog": {"hours": 4, VISIBILITY: 0.3}, "murk": {"hours": 1, VISIBILITY: 0}}
        },
        "strategy": {"demand_in": "bbm92", "objective": "min-cost", "costs": {"station": {"column": "cost"}}}
        | strategy,
    }


@pytest.mark.parametrize(("target", "cost", "availability"), [(None, 1, 0.95), (0.95, 1, 0.95), (0.951, 20, 0.99)])
def test_the_solver_gives_up_the_hours_that_it_may(target, cost, availability):
    result = qnetfw.solve(street(availability=target))
    assert (result["status"], result["cost"], result["availability"]) == ("optimal", cost, availability)
    assert result["users_out"].sel(condition="murk") == 2


def test_each_user_has_its_own_target():
    spec = street(availability={"column": "sla"})
    for user, target in zip(spec["topology"]["users"], (0.99, 0.9), strict=True):
        user["sla"] = target
    result = qnetfw.solve(spec)
    assert result["built"].values.tolist() == [True, False, False]
    assert result["user_availability"].values == pytest.approx([0.99, 0.95])
    spec["topology"]["users"][0]["sla"] = 99
    assert "strategy.availability: is 99 for bank" in problems(spec)


def test_a_target_that_no_user_can_keep_names_the_hours_and_the_best(cli):
    text = cli("solve", write_json("a.json", street(availability=0.999)), status=3).out
    assert "bank needs 2,000 bit/s with an availability of 0.999; its best 2 links (west, 100 m" in text
    assert "would give 0.99. It would be out for 1 h: murk (1 h)." in text


def test_a_target_that_the_users_cannot_keep_together_names_the_highest():
    spec = street(availability=0.99)
    spec["topology"] |= {"stations": spec["topology"]["stations"][1:2], "min_rate": 1e5}
    spec["conditions"]["cases"]["fog"][VISIBILITY] = 4
    diagnosis = qnetfw.solve(spec).attrs["diagnosis"]
    assert "It would do to lower it to 0.95, the most that they can have." in diagnosis
    assert "for 5 h: fog (4 h); murk (1 h)." in diagnosis
    assert qnetfw.solve(spec, {"strategy.availability": 0.95})["status"] == "optimal"


def write_record(hours, visibility):
    times = pd.Timestamp("2025-03-20", tz="UTC") + pd.to_timedelta(hours, "h")
    pd.DataFrame({"time": times, "v": visibility}).to_csv("weather.csv", index=False)
    return {"file": "weather.csv", "label": "time", "columns": {VISIBILITY: "v"}}


@pytest.mark.parametrize("seed", range(3))
def test_reordering_or_splitting_rows_changes_nothing(seed):
    rng, spec = np.random.default_rng(seed), street(availability=0.8, shortfall="drop-users")
    visibility = rng.choice([0.05, 0.3, 1, 10], 40, p=[0.1, 0.15, 0.15, 0.6])
    order, halves = rng.permutation(40), np.arange(80) / 2
    results = [
        qnetfw.solve(spec | {"conditions": write_record(*rows)})[["cost", "availability", "user_availability"]]
        for rows in ((np.arange(40), visibility), (order, visibility[order]), (halves, visibility.repeat(2)))
    ]
    assert results[0]["availability"] < 1
    assert results[0].equals(results[1]) and results[0].equals(results[2])


def test_an_installed_networks_availability_equals_an_lp_for_each_hour():
    spec = street(objective="max-min")
    spec["topology"]["min_rate"] = 5e4
    qnetfw.save_result(plan := qnetfw.solve(spec), "plan.nc")
    visibility = np.random.default_rng(1).uniform(0.05, 1, 30)
    installed = {"topology": {"kind": "plan", "file": "plan.nc", "inherit": True}}
    result = qnetfw.solve(installed | {"conditions": write_record(np.arange(30), visibility)})
    assert result["associated"].all() and result.sizes["link"] == plan["associated"].sum() == 4
    met = []
    for each in visibility:
        links = qnetfw.solve(installed, {VISIBILITY: each, "strategy.shortfall": "drop-users"})
        error = 2 * (1 - links["fidelity"].values) / 3
        key = (
            0.5 * (1 + 2.1 * (error * np.log2(error) + (1 - error) * np.log2(1 - error))) * (links["fidelity"] >= 0.85)
        )
        peak = 1e7 * (links["success_probability"] * key).values
        of_station, of_user = (links[f"link_{end}"].values == links[end].values[:, None] for end in ("station", "user"))
        met.append(linprog(np.zeros(4), np.r_[of_station, -peak * of_user / 5e4], [1, 1, 1, -1, -1]).success)
    assert 0 < np.mean(met) < 1
    assert (result["users_out"].values == 0).tolist() == met
    assert result["availability"].item() == pytest.approx(np.mean(met))


def test_inheriting_keeps_the_channel_the_strategy_and_the_standby_links():
    spec = street(survive={"loss": "station"}, availability=0.99, costs={"station": {"column": "cost"}, "link": 0.5})
    spec["channel"] = {"kind": "photon", "filter_nm": 0.5, "attenuation_db_per_km": 1}
    qnetfw.save_result(plan := qnetfw.solve(spec), "plan.nc")
    topology = {"kind": "plan", "file": "plan.nc"}
    inheriting = {"topology": topology | {"inherit": True}, "channel": {"visibility_km": 5}}
    loaded = qnetfw.load_spec(inheriting)
    assert (loaded.channel.filter_nm, loaded.channel.visibility_km, loaded.channel.attenuation_db_per_km) == (
        0.5,
        5,
        None,
    )
    assert (loaded.strategy.demand_in, loaded.strategy.availability) == ("bbm92", None)
    again = qnetfw.solve(inheriting, {"strategy.survive": None})
    assert again["associated"].all() and again["cost"] == plan["cost"] == 22
    notes = qnetfw.solve({"topology": topology}).attrs["notes"]
    assert 'planned with another channel: "photon", not "fso"' in notes
    assert 'min_rate is given in bit/s, but counts as pairs/s. Set strategy.demand_in = "bbm92".' in notes
    assert "filter_nm was 0.5, not 1" in qnetfw.solve({"topology": topology, "channel": "photon"}).attrs["notes"]
    assert "another channel" not in qnetfw.solve({"topology": topology, "channel": spec["channel"]}).attrs["notes"]


def test_the_sun_stands_where_astral_has_it():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("1950", tz="UTC") + pd.to_timedelta(rng.integers(0, 120 * 365 * 86400, 300), "s")
    for time, latitude, longitude in zip(times, rng.uniform(-89, 89, 300), rng.uniform(-180, 180, 300), strict=True):
        expected = elevation(Observer(latitude, longitude), time.to_pydatetime(), with_refraction=False)
        found = sun_elevation_deg(np.array([time.tz_localize(None)], "M8[s]"), latitude, longitude)
        assert found == pytest.approx(expected, abs=0.02)


def day_at_the_equinox():
    """In a haze that only the sun makes fatal. At 45° east, the sun is up from 03:07 to 15:07 UTC."""
    record = write_record(np.arange(24), 0.8) | {"daylight": {SKY: 43}, "place": {"latitude": 10, "longitude": 45}}
    return street() | {"conditions": record}


def test_daylight_sets_keys_in_conditions_and_on_a_studys_axis():
    spec, sunlit = day_at_the_equinox(), (np.arange(24) >= 4) & (np.arange(24) <= 15)
    qnetfw.save_result(result := qnetfw.solve(spec), "plan.nc")
    assert ((result["users_out"] > 0) == sunlit).all()
    installed = {"topology": {"kind": "plan", "file": "plan.nc", "inherit": True}}
    study = qnetfw.solve(installed | {"study": {"axes": {"time": spec["conditions"]}}}, workers=1)
    assert (study["all_served"].squeeze() == ~sunlit).all()


def test_daylight_names_the_keys_that_it_lacks_and_works_with_them():
    spec = day_at_the_equinox()
    expected, place = qnetfw.solve(spec)["users_out"].values, spec["conditions"].pop("place")
    local = pd.date_range("2025-03-20 03:00", periods=24, freq="h")
    pd.DataFrame({"time": local, "v": 0.8}).to_csv("weather.csv", index=False)
    message = problems(spec)
    assert "Add conditions.time_zone" in message and "Add conditions.place = { latitude" in message
    for zone in ("UTC+03:00", "Africa/Nairobi"):
        mended = qnetfw.solve(spec, {"conditions.time_zone": zone, "conditions.place": place})
        assert (mended["users_out"].values == expected).all()


def test_a_zones_clock_changes_lose_no_hour():
    Path("weather.csv").write_text("time,v\n" + "".join(f"2025-10-26 0{hour}:00,10\n" for hour in (2, 3, 3, 4)))
    spec = street() | {"conditions": {"file": "weather.csv", "label": "time", "columns": {VISIBILITY: "v"}}}
    result = qnetfw.solve(spec, {"conditions.time_zone": "Europe/Helsinki"})
    assert pd.DatetimeIndex(result["condition"].values).hour.tolist() == [23, 0, 1, 2]
    Path("weather.csv").write_text("time,v\n2025-03-30 03:30,10\n")
    assert "is no time in Europe/Helsinki" in problems(spec, {"conditions.time_zone": "Europe/Helsinki"})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("conditions", None, "strategy.availability: needs the weather"),
        ("strategy.availability", 99, "For 99%, write 0.99."),
        ("strategy.solver", "ao-mm", "ao-mm does not support availability"),
        ("conditions.cases.fog", {}, "conditions.cases.fog.hours: is missing"),
        ("conditions.cases", {"a": {"hours": 0}}, "no case lasts any time"),
        ("conditions.cases.fog", {"hours": 1, "topology.capacity": 1}, "a condition can set only keys of the channel"),
        (
            "conditions.cases.fog",
            {"hours": 1, "channel.visibilty_km": 1},
            "fog: channel.visibilty_km: unknown key. Did",
        ),
        (
            "conditions.cases.fog",
            {"hours": 1, VISIBILITY: -1},
            "fog: channel.visibility_km: is -1; it must be at least",
        ),
        ("conditions.file", "weather.csv", "either file or cases"),
        ("strategy.demand_in", "bb84", "it must be 'pairs'"),
    ],
)
def test_bad_input_is_placed(key, value, words):
    assert words in problems(street(availability=0.9), {key: value})


def test_a_study_over_targets_gives_cost_against_availability(cli):
    spec = copy.deepcopy(street(shortfall="drop-users"))
    axis = {"key": "strategy.availability", "values": [0.9, 0.99, 0.999]}
    spec["study"] = {"axes": {"availability": axis}, "keep": ["user_availability", "user_supply", "station_need"]}
    text = cli("solve", write_json("a.json", spec), "--workers", "1").out
    assert [line.split()[-3:] for line in text.splitlines() if line.startswith("0.99 ")][:1] == [["20", "2", "99.00%"]]
    assert "Mean rate (bit/s)" in text
    cost, served = (axes.lines[0].get_ydata().tolist() for axes in qnetfw.plot("a.nc").axes)
    assert (cost, served) == ([1, 20, 0], [2, 2, 0])
    result = qnetfw.load_result("a.nc")
    assert result["user_availability"].sel(user="bank").values.ravel() == pytest.approx([0.95, 0.99, 0])
    assert result["user_supply"].attrs["units"] == "bit/s"


def test_the_exported_model_has_the_targets(cli):
    import highspy

    cli("export", write_json("a.json", street(availability=0.99)), "-o", "a.lp")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("a.lp")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(20)
    assert "weather(0.99,murk)_given_up" in Path("a.lp").read_text()


def in_weather(spec, **hours):
    """Cases in which one station's links are dim: its name, or "clear", with its hours."""

    @register
    class Dark(Measured):
        kind: Literal["dark"] = "dark"
        at: str = "clear"

        def evaluate(self, network):
            quality, lit = super().evaluate(network), network.station_ids[network.link_station] != self.at
            return replace(quality, success_probability=quality.success_probability * np.where(lit, 1, 0.45))

    cases = {name: {"hours": each, "channel.at": name} for name, each in hours.items()}
    return spec | {"channel": "dark", "conditions": {"cases": cases}}


def test_the_best_link_is_the_one_that_is_out_least():
    links = {("often", "u"): 0.999, ("seldom", "u"): 0.5}
    spec = measured({"often": 100, "seldom": 100}, {"u": 45}, links, connectivity="sc", availability=0.99)
    reason = qnetfw.solve(in_weather(spec, clear=50, often=45, seldom=5, never=0))["unserved_reason"].item()
    assert "its best link (seldom) would give 0.95. It would be out for 5 h: seldom (5 h)." in reason


def test_the_advice_on_targets_that_differ_by_user_caps_them():
    links = dict.fromkeys([("s", "x"), ("s", "y"), ("s", "z")], 1.0)
    spec = measured({"s": 100}, dict.fromkeys("xyz", 30), links, availability={"column": "sla"})
    for row, target in zip(spec["topology"]["users"], (0.99, 0.99, 0.5), strict=True):
        row["sla"] = target
    spec = in_weather(spec, clear=95, s=5)
    assert "lower the targets above 0.95 to that" in qnetfw.solve(spec).attrs["diagnosis"]
    for row in spec["topology"]["users"]:
        row["sla"] = min(row["sla"], 0.95)
    assert qnetfw.solve(spec)["status"] == "optimal"
