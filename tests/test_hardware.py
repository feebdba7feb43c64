"""Types of hardware and leases: reference optima, cases worked by hand, what a plan hands over, and bad input."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import problems, references, write_json
from qnetfw_beam_wander import BeamWander
from qnetfw_must_serve import MustServe
from qnetfw_per_user import PerUser

import qnetfw
from qnetfw import testing
from qnetfw.preflight import prepare
from qnetfw.reports.exports.tables import table
from qnetfw.reports.plans.differences import differences

SOLVERS = ("auto", "highs", "mip", "scip")
FIBRE = {"cost": 5, "cost_per_m": 0.1, "channel": {"medium": "fiber"}}


def solved(case, kind="auto"):
    for name, text in case.get("files", {}).items():
        Path(name).write_text(text)
    return qnetfw.solve(case["spec"], {"strategy.solver": kind})


@pytest.mark.parametrize("kind", SOLVERS)
def test_reference_networks(kind, share_of):
    assert len(references("hardware")) == 80
    for case in share_of(references("hardware"), kind, SOLVERS):
        result, strategy = solved(case, kind), case["spec"]["strategy"]
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["served_pairs" if "relay" in strategy else "served_users"] == case["served"], case["name"]
            assert result["objective"].item() == pytest.approx(case["objective"], rel=1e-4), case["name"]
            for name in ("materials", "quantities"):
                assert table(result, name)["cost"].sum() == pytest.approx(result["cost"].item()), case["name"]


@pytest.mark.parametrize("seed", range(12))
def test_a_shortlist_claims_only_what_holds_for_all_links(seed):
    spec = crowded_bid(seed)
    whole, short = (qnetfw.solve(spec, {"strategy.relay.shortlist": length}) for length in (1000, 1))
    assert "shortlist" not in whole.attrs["notes"]
    assert short["status"] == "optimal" or "shortlist of" in short.attrs["notes"]
    assert short["served_pairs"] <= whole["served_bound"]
    assert whole["served_pairs"] == short["served_pairs"] <= short["served_bound"]
    sign = 1 if spec["strategy"]["objective"] == "min-cost" else -1
    assert sign * short["bound"] <= sign * whole["objective"] + 1e-6


def crowded_bid(seed):
    """Every user sees every station in both types, so a pair has up to 12 × 12 routes."""
    rng = np.random.default_rng(seed)
    stations, users = (
        [{"id": f"{kind}{i}", "x_m": x, "y_m": y} for i, (x, y) in enumerate(rng.uniform(0, 900, (count, 2)).tolist())]
        for kind, count in (("s", 6), ("u", 3))
    )
    pairs = [{"a": "u0", "b": user["id"], "min_rate": 2000} for user in users[1:]]
    topology = {"stations": stations, "users": users, "pairs": pairs, "backbone": {"max_distance_m": 600}}
    weather = {"clear": {"hours": 95}, "fog": {"hours": 5, "channel.attenuation_db_per_km": 60}}
    features = [{}, {"availability": 0.99}, {"survive": {"loss": "station"}}, {"objective": "total-rate"}][seed % 4]
    strategy = {"relay": "trusted", "shortfall": "drop-users", "costs": {"station": 30, "backbone_per_m": 0.02}}
    return street() | {
        "topology": street()["topology"] | topology,
        "conditions": {"cases": weather},
        "strategy": street()["strategy"] | strategy | features | {"solver": {"rounds": 1}},
    }


def test_routes_on_a_shortlist_do_not_grow_with_the_stations():
    def routes(stations):
        spec = crowded_bid(0)
        spec["topology"]["stations"] = [{"id": f"s{i}", "x_m": 900 * i / stations, "y_m": 0} for i in range(stations)]
        spec["hardware"]["air"]["max_distance_m"] = None
        return prepare(spec, [], 0).problem().network.link_count

    assert routes(20) == 2 * 40**2
    assert max(routes(170), routes(250)) <= 2 * (24 + 8) ** 2


def test_a_shortlist_without_a_plan_proves_nothing():
    """The shortlist has the stations near each user, and the fibres between those are too narrow."""
    stations = [{"id": f"s{i}", "x_m": 50 * i, "y_m": 0} for i in range(11)]
    users = [{"id": "a", "x_m": 0, "y_m": 10}, {"id": "b", "x_m": 500, "y_m": 10}]
    spec = triangle(costs={"station": 0}) | {"hardware": {"fibre": FIBRE}}
    spec["topology"] |= {"stations": stations, "users": users, "max_distance_m": 260}
    spec["topology"]["backbone"] = [{"a": f"s{i}", "b": f"s{i + 1}", "capacity": 1} for i in range(10)]
    assert qnetfw.solve(spec)["pair_route"].item() == "s5"
    assert qnetfw.solve(spec, {"strategy.relay.shortlist": 1})["status"] == "no-plan"


def street():
    """Air reaches the near user alone. The far one's fibre is 1.4 × 1,000 m long."""
    users = [{"id": "near", "x_m": 100, "y_m": 0}, {"id": "far", "x_m": 1000, "y_m": 0}]
    sites = {"stations": [{"id": "s", "x_m": 0, "y_m": 0}], "users": users}
    return {
        "topology": {"kind": "explicit", **sites, "capacity": 1e7, "min_rate": 100, "min_fidelity": 0.8},
        "channel": "photon",
        "hardware": {"air": {"cost": 10, "max_distance_m": 500}, "fibre": copy.deepcopy(FIBRE)},
        "strategy": {"objective": "min-cost", "demand_in": "bbm92", "costs": {"station": 100}},
    }


def triangle(**strategy):
    """Two users at the ends of a short way over a hub, and of a dear direct fibre."""
    places = {"west": (0, 0), "hub": (1000, 0), "east": (2000, 0)}
    stations = [{"id": id_, "latitude": 60, "longitude": 25 + x / 55_800} for id_, (x, _) in places.items()]
    users = [{"id": id_, "latitude": 60.001, "longitude": 25 + x / 55_800} for id_, x in (("a", 0), ("b", 2000))]
    ends = [("west", "hub", 20), ("hub", "east", 30), ("west", "east", 400)]
    backbone = [{"a": a, "b": b, "lease": lease} for a, b, lease in ends]
    topology = {"stations": stations, "users": users, "pairs": [{"a": "a", "b": "b"}], "backbone": backbone}
    costs = {"station": 100, "backbone": {"column": "lease"}}
    return street() | {
        "topology": street()["topology"] | topology | {"max_distance_m": 300},
        "strategy": street()["strategy"] | {"relay": "trusted", "costs": costs} | strategy,
    }


def links_of(result):
    used = result.isel(link=result["associated"].values)
    return sorted(zip(used["link_user"].values, used["link_hardware"].values, strict=True))


def test_each_user_gets_its_cheapest_type(cli):
    out = cli("solve", write_json("street.json", street())).out
    result = qnetfw.load_result("street.nc")
    assert links_of(result) == [("far", "fibre"), ("near", "air")]
    assert result["cost"] == pytest.approx(100 + 10 + 5 + 140)
    assert "1 air, 1 fibre" in out
    assert table(result, "quantities")[["count", "cost"]].values.tolist() == [[1, 100], [1, 10], [1, 145]]
    budgets = table(result, "budgets").set_index("hardware")
    assert budgets.filter(like="_loss_db").sum(axis=1).values == pytest.approx(budgets["loss_db"].values)
    assert np.isnan(budgets.loc["air", "fiber_loss_db"])
    assert qnetfw.to_matrix(result)["associated"].sel(station="s", user="far", hardware="fibre")


@pytest.mark.parametrize("number", range(0, 130, 13))
def test_one_type_alone_changes_nothing(number):
    spec = references("designs")[number]["spec"]
    plain, typed = qnetfw.solve(spec), qnetfw.solve(spec | {"hardware": {"only": {}}})
    for name in ("status", "objective", "cost", "associated", "generation_rate"):
        xr.testing.assert_equal(plain[name].reset_coords(drop=True), typed[name].reset_coords(drop=True))


def test_plugins_pass_their_checks_on_a_network_with_types():
    problem = prepare(street(), [], 0).problem()
    assert len(problem.network.hardware) == 2
    testing.check_channel(BeamWander(), problem.network)
    testing.check_scheme(PerUser(limits={"far": 3}), problem.network)
    testing.check_rule(MustServe(users=["far"]), problem)


def test_a_user_left_out_is_offered_a_type():
    result = qnetfw.solve(street(), {"strategy.shortfall": "drop-users", "strategy.rules.budget.most": 120})
    assert "s to far (fibre) would serve it, for 145 more." in result["unserved_reason"].sel(user="far").item()


def test_an_offer_keeps_the_target():
    Path("fog.csv").write_text("time,fog\n2025-01-01 00:00,0.5\n2025-01-01 01:00,900\n")
    spec = street() | {"conditions": {"file": "fog.csv", "columns": {"channel.attenuation_db_per_km": "fog"}}}
    settings = {"strategy.shortfall": "drop-users", "strategy.rules.budget.most": 50, "strategy.availability": 1}
    reason = qnetfw.solve(spec, settings)["unserved_reason"].sel(user="near").item()
    assert "s to near (fibre) would serve it, for 119 more." in reason


def test_rules_and_phases_know_the_types(cli):
    cli("solve", write_json("first.json", street()))
    first = qnetfw.load_result("first.nc")
    forbidden = qnetfw.solve(street(), {"strategy.rules.forbid.links": [["s", "near", "air"]]})
    changed = differences(first, forbidden)["links"]
    assert (changed.added, changed.removed) == (["s to near (fibre)"], ["s to near (air)"])
    second = qnetfw.solve(
        street(), {"strategy.existing": "first.nc", "strategy.rules.require.links": [["s", "near", "fibre"]]}
    )
    assert links_of(second) == [("far", "fibre"), ("near", "air"), ("near", "fibre")]
    assert second["cost"] == pytest.approx(19)
    installed = qnetfw.solve({"topology": {"kind": "plan", "file": "first.nc", "inherit": True}})
    assert links_of(installed) == links_of(first)


def test_two_types_at_one_station_survive_a_link_but_not_the_station():
    settings = {"strategy.shortfall": "drop-users"}
    assert qnetfw.solve(street(), settings | {"strategy.survive.loss": "link"})["served_users"] == 1
    result = qnetfw.solve(street(), settings | {"strategy.survive.loss": "station"})
    assert result["served_users"] == 0
    assert "sees only one station" in result["unserved_reason"].sel(user="near").item()


def test_a_station_that_passes_key_on_is_billed(cli):
    out = cli("solve", write_json("bid.json", triangle() | {"report": {"outages": "backbone"}})).out
    result = qnetfw.load_result("bid.nc")
    assert result["fibre_built"].values.tolist() == [True, True, False]
    assert result["cost"] == pytest.approx(300 + 50 + 20)
    assert result["users_lost"].values.tolist() == [1, 1, 0]
    assert "2 of 3 fibres" in out
    cli("export", "bid.nc", "-o", "bill.csv", "--table", "materials")
    assert pd.read_csv("bill.csv")["item"].tolist() == ["station"] * 3 + ["link"] * 2 + ["fibre"] * 2
    cli("export", "bid.nc", "-o", "bid.geojson")
    kinds = [each["properties"]["kind"] for each in json.loads(Path("bid.geojson").read_text())["features"]]
    assert kinds.count("fibre") == 2
    for picture in ("bid.svg", "bid.html"):
        cli("plot", "bid.nc", "-o", picture)
        assert "air link" in Path(picture).read_text("utf-8")


def test_a_cut_needs_a_ring_and_a_forbidden_hub_the_direct_fibre():
    ring = qnetfw.solve(triangle(survive={"loss": "backbone"}))
    direct = qnetfw.solve(triangle(rules={"forbid": {"stations": ["hub"]}}))
    assert [ring["cost"].item(), direct["cost"].item()] == pytest.approx([300 + 450 + 20, 200 + 400 + 20])
    assert differences(direct, ring)["fibres"].added == ["hub to west (backbone)", "east to hub (backbone)"]


@pytest.mark.parametrize("kind", SOLVERS)
def test_plans_that_differ_only_in_their_leases_are_told_apart(kind):
    """Every link is required, and each end station serves the pair alone, so no lease is needed."""
    links = [[station, user, "air"] for station in ("west", "east") for user in "ab"]
    spec = triangle(rules={"require": {"links": links}}, solver=kind) | {"hardware": {"air": {"cost": 10}}}
    del spec["topology"]["max_distance_m"]
    result = qnetfw.solve(spec)
    assert (result["status"].item(), result["cost"].item()) == ("optimal", 240)


@pytest.mark.parametrize("forbidden", [{"stations": ["hub"]}, {"backbone": [["hub", "west"]]}])
def test_a_lease_that_is_required_and_ruled_out_is_named(forbidden):
    spec = triangle(rules={"require": {"backbone": [["west", "hub"]]}, "forbid": forbidden})
    assert "strategy.rules.require asks for west to hub" in problems(spec)


def test_no_offer_leads_over_forbidden_fibres():
    forbid = {"backbone": [["west", "hub"], ["west", "east"]]}
    result = qnetfw.solve(triangle(rules={"forbid": forbid}, shortfall="drop-users"))
    assert result["served_pairs"] == 0
    assert "would serve" not in result["pair_unserved_reason"].item()


@pytest.mark.parametrize("loss", ["station", "link", "backbone"])
def test_a_model_with_types_and_leases_is_exported(loss, cli):
    spec = triangle(survive={"loss": loss}, shortfall="drop-users")
    del spec["topology"]["max_distance_m"]
    cli("export", write_json("bid.json", spec), "-o", "bid.lp")
    text = Path("bid.lp").read_text()
    assert "leased(west,hub)" in text
    assert "associated(west,a,air)" in text


def test_a_tight_store_gets_no_better_types_than_the_real_weather_needs(cli):
    """Planned for the cautious stand-in alone, seven receivers would be cooled, for 977,000."""
    cli("init", "bid", "-o", "bid.toml")
    result = qnetfw.solve("bid.toml", {"strategy.store_hours": 12})
    assert result["served_pairs"] == 9
    assert result["cost"] < 800_000


def test_a_study_sweeps_a_types_price():
    spec = street() | {"study": {"axes": {"price": {"key": "hardware.air.cost", "values": [10, 50]}}}}
    assert qnetfw.solve(spec)["cost"].values.ravel() == pytest.approx([255, 264])


@pytest.mark.parametrize(
    ("spec", "settings", "words"),
    [
        (
            street() | {"conditions": {"cases": {"day": {"hours": 1, "channel.sky_radiance": 43}}}},
            {"hardware.air.channel.sky_radiance": 1},
            ("hardware.air.channel.sky_radiance", "conditions"),
        ),
        (triangle(relay="direct"), {}, ("strategy.costs.backbone", "trusted")),
        (street(), {"hardware.air.channel.nonsense": 1}, ("hardware.air.channel.nonsense",)),
        (street(), {"strategy.rules.forbid.links": [["s", "near", "wire"]]}, ("strategy.rules.forbid", "wire")),
        (
            street(),
            {
                "topology.stations": [{"id": "s"}],
                "topology.users": [{"id": "u"}],
                "topology.links": [{"station": "s", "user": "u"}],
            },
            ("hardware.air.max_distance_m", "distance"),
        ),
    ],
)
def test_bad_input_gets_its_place_and_cause(spec, settings, words):
    found = problems(spec, settings)
    assert [word for word in words if word not in found] == []


def test_too_many_links_are_refused_with_the_types(monkeypatch):
    monkeypatch.setattr("qnetfw.limits.MAX_LINKS", 2)
    assert "type of hardware" in problems(street())
