"""Pairs of users: the optimum, the relays' physics, and what a result says."""

import json
from pathlib import Path
from typing import Literal

import highspy
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, force_large_steps, problems, references, write_json
from pair_oracle import offices_spec, optimum, random_spec

import qnetfw
from qnetfw.channels.photon import Photon
from qnetfw.plugin import Relay, RouteQuality, Rows, Rule, register
from qnetfw.relays import Direct, Swap, Trusted
from qnetfw.testing import check_relay

SOLVERS = ("auto", "highs", "mip", "scip")
WEATHER = ("clear", 80, 20), ("haze", 15, 1), ("fog", 5, 0.1)


def network(links, pairs, backbone=None, **strategy):
    """A spec from {"station user": metres}, {"a b": demand} and {"a b": capacity}."""
    ends = [each.split() for each in links]
    stations = dict.fromkeys([s for s, _ in ends] + [s for each in backbone or {} for s in each.split()])
    users = dict.fromkeys([u for _, u in ends] + [u for each in pairs for u in each.split()])
    topology = {
        "kind": "explicit",
        "stations": [{"id": each} for each in stations],
        "users": [{"id": each} for each in users],
        "links": [{"station": s, "user": u, "distance_m": m} for (s, u), m in zip(ends, links.values(), strict=True)],
        "pairs": [dict(zip("ab", each.split(), strict=True), min_rate=rate) for each, rate in pairs.items()],
        "capacity": 1e7,
        "min_fidelity": 0.85,
    }
    if backbone:
        topology["backbone"] = [dict(zip("ab", k.split(), strict=True), capacity=c) for k, c in backbone.items()]
    strategy = {"relay": "trusted", "demand_in": "bbm92", "shortfall": "drop-users"} | strategy
    return {"channel": "photon", "topology": topology, "strategy": strategy}


def ring(**strategy):
    """x and y are joined over p or over q, which only pass key on. z shares x's station."""
    fibres = {"s p": 3000, "p t": 3000, "s q": 1000, "q t": 1000}
    return network({"s x": 200, "t y": 300, "s z": 250}, {"x y": 3500, "x z": 1000}, fibres, **strategy)


@pytest.mark.parametrize("kind", SOLVERS)
def test_reference_networks(kind, share_of):
    assert len(references("pairs")) == 100
    for case in share_of(references("pairs"), kind, SOLVERS):
        result = qnetfw.solve(case["spec"], {"strategy.solver": kind})
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["served_pairs"] == case["served"], case["name"]
            assert result["objective"].item() == pytest.approx(case["objective"], rel=5e-6), case["name"]


@pytest.mark.parametrize("seed", range(20))
def test_outages_targets_and_rules_together_match_a_flow_for_each_pair(seed, monkeypatch):
    count, objective = optimum(spec := random_spec(seed))
    if seed % 7 < 3:
        force_large_steps(monkeypatch)
    result = qnetfw.solve(spec)
    assert (result["status"], result["served_pairs"]) == ("optimal", count)
    assert result["objective"].item() == pytest.approx(objective, rel=1e-5, abs=1e-6)
    assert result["availability"] >= spec["strategy"].get("availability", 0)
    assert (result["fibre_load"] <= result["fibre_capacity"] * (1 + 1e-5)).all()


@pytest.mark.parametrize("seed", range(30))
def test_head_offices_get_the_best_sets_of_links(seed):
    count, cost = optimum(spec := offices_spec(seed))
    result = qnetfw.solve(spec)
    assert (result["status"], result["served_pairs"]) == ("optimal", count)
    assert [result["objective"].item(), result["bound"].item()] == pytest.approx([cost, cost], rel=1e-5)


@pytest.mark.parametrize(("relay", "rate", "fidelity"), [("direct", 827_791, 0.977603), ("swap", 143_234, 0.955365)])
def test_known_values(relay, rate, fidelity):
    result = qnetfw.solve(network({"s a": 300, "s b": 500}, {"a b": 1}, relay=relay, demand_in="pairs"))
    assert result["pair_rate"].item() == pytest.approx(rate, abs=1)
    assert result["route_fidelity"].item() == pytest.approx(fidelity, abs=1e-6)


def test_swapping_agrees_with_its_events():
    """The slower half is made, and decays while it waits for the faster. Then the measurement may fail."""
    spec = network({"s a": 900, "s b": 1300}, {"a b": 1}, demand_in="pairs")
    result = qnetfw.solve(
        spec, {"strategy.relay": {"kind": "swap", "coherence_time_ms": 0.05}, "topology.min_fidelity": 0}
    )
    rng, chance = np.random.default_rng(1), np.sort(result["success_probability"].values)
    slower, faster = rng.exponential(1 / (1e7 * chance), (400_000, 2)).T
    swapped = rng.random(len(slower)) < 0.5
    werner = ((4 * result["fidelity"].values - 1) / 3).prod() * np.exp(-faster[swapped] / 0.05e-3).mean()
    assert result["pair_rate"].item() == pytest.approx(swapped.sum() / (slower + faster).sum(), rel=0.01)
    assert result["route_fidelity"].item() == pytest.approx((3 * werner + 1) / 4, abs=1e-3)
    assert result["route_fidelity"].item() < result["fidelity"].prod() - 0.01


def test_direct_distribution_agrees_with_its_clicks():
    """Photons and noise reach two detectors. Any two clicks within the window count, and unrelated ones err by half."""
    spec = network({"s a": 300, "s b": 500}, {"a b": 1}, relay="direct", demand_in="pairs")
    result = qnetfw.solve(spec, {"channel.user_noise_per_s": 2e6, "topology.min_fidelity": 0})
    rng, seconds, half_window, jitter = np.random.default_rng(1), 0.1, 0.5e-9, 0.5e-9 / 2.355 / np.sqrt(2)
    born = rng.uniform(0, seconds, rng.poisson(1e7 * seconds))
    arrivals = born + rng.normal(0, jitter, (2, len(born)))
    detected = rng.random(arrivals.shape) < 0.6 * 10 ** (-result["loss_db"].values[:, None] / 10)
    noise = rng.uniform(0, seconds, (2, int(2e6 * seconds)))
    first, second = (np.sort(np.r_[arrivals[end, detected[end]], noise[end]]) for end in (0, 1))
    counted = (second.searchsorted(first + half_window) - second.searchsorted(first - half_window)).sum()
    related = np.count_nonzero(detected.all(axis=0) & (abs(arrivals[0] - arrivals[1]) < half_window))
    errors = (0.01 * related + (counted - related) / 2) / counted
    assert result["pair_rate"].item() == pytest.approx(counted / seconds, rel=0.01)
    assert result["route_fidelity"].item() == pytest.approx(1 - 1.5 * errors, abs=1e-3)


def test_routes_fibres_and_who_sees_the_key():
    result = qnetfw.solve(ring())
    assert result["pair"].values.tolist() == ["x - y", "x - z"]
    assert result["pair_rate"][0].item() == pytest.approx(4000, rel=1e-5)
    assert result["pair_route"].values.tolist() == ["s > p > t; s > q > t", "s"]
    assert result["pair_key_seen_by"].values.tolist() == ["s, p, t, q", "s"]
    assert result["fibre_load"].values == pytest.approx([3000, 3000, 1000, 1000], rel=1e-4)
    assert result["route_rate"].groupby("route_pair").sum().values == pytest.approx(result["pair_rate"].values)
    assert result["built"].values.tolist() == [True, True, False, False]
    assert result["delivered_supply"].values == pytest.approx(result["user_supply"].values)


def test_an_outsiders_relay_works_with_outages_and_a_target():
    @register
    class Buffered(Relay):
        """A station with many memories fills them link by link, and each swap adds noise."""

        kind: Literal["buffered"] = "buffered"

        def join(self, junctions):
            links = np.c_[junctions.first, junctions.second]
            chance, werner = (
                junctions.quality.success_probability[links],
                (4 * junctions.quality.fidelity[links] - 1) / 3,
            )
            time = (chance[:, ::-1] + 1e-300) / (chance + 1e-300).sum(axis=1, keepdims=True)
            fidelity = (3 * 0.99 * werner.prod(axis=1) + 1) / 4
            return RouteQuality(success_probability=chance[:, 0] * time[:, 0], fidelity=fidelity, link_time=time)

    links = {f"{station} {user}": metres for station, metres in (("s", 100), ("t", 200), ("r", 900)) for user in "ab"}
    costs = {"link": {"column": "distance_m"}}
    spec = network(
        links, {"a b": 2e4}, relay="buffered", objective="min-cost", costs=costs, survive={}, availability=0.95
    )
    cases = {name: {"hours": hours, "channel.visibility_km": km} for name, hours, km in WEATHER}
    result = qnetfw.solve(spec | {"conditions": {"cases": cases}})
    assert (result["status"], result["cost"], result["pair_route"]) == ("optimal", 602, "s; t")
    assert result["availability"] >= 0.95


def test_a_station_that_only_passes_key_on_can_fail():
    result = qnetfw.solve(ring(), {"report.outages": "station"})
    assert result["users_lost"].to_series().to_dict() == {"s": 2, "t": 1, "p": 1, "q": 1}


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (
            network({"s a": 200, "t b": 200}, {"a b": 1}, relay="direct"),
            "no station in common: a sees only s and b sees only t",
        ),
        (network({"s a": 200, "t b": 200}, {"a b": 1}, {"s r": 9}), "b sees only t, which has no fibre"),
        (network({"s a": 200}, {"a b": 1}), "has no route: b has no link to any station."),
        (network({"s a": 200, "s b": 9e4}, {"a b": 1}), "has no route: b needs fidelity 0.85; its best link gives"),
        (network({"s a": 200, "s b": 200}, {"a b": 1e7}), "its best route (s) can deliver at most"),
        (network({"s a": 200, "s b": 200, "t a": 200}, {"a b": 1}, survive={}), "cannot survive every outage"),
        (network({"s a": 200, "t b": 200}, {"a b": 10}, {"s t": 9}), "the fibre from s to t runs out"),
        (network({"s a": 200, "s b": 300, "s c": 200}, {"a c": 9e4, "a b": 9e4}), "the station s runs out"),
        (
            network({"s a": 99, "t a": 99, "s b": 99, "t c": 600}, {"a b": 1, "a c": 1}, connectivity="sc"),
            "a has no link to spare",
        ),
    ],
)
def test_an_unserved_pair_has_its_reason(spec, reason):
    result = qnetfw.solve(spec)
    assert result["pair_served"].values.tolist()[::-1] == [False, True][: result.sizes["pair"]]
    assert reason in result["pair_unserved_reason"].values[-1]


def test_a_route_needs_its_pairs_fidelity_unless_key_is_passed_on():
    spec = network({"s a": 300, "s b": 500}, {"a b": 1})
    spec["topology"]["pairs"][0]["min_fidelity"] = 0.96
    reasons = [
        qnetfw.solve(spec, {"strategy.relay": each})["pair_unserved_reason"].item() for each in ("trusted", "swap")
    ]
    assert reasons == ["", "needs fidelity 0.96; its best route (s) gives 0.955."]


def test_an_infeasible_network_says_what_runs_out(cli):
    spec = network({"s a": 200, "t b": 200, "s c": 200}, {"a b": 10, "a c": 10}, {"s t": 9}, shortfall="fail")
    out = cli("solve", write_json("a.json", spec), status=3).out
    assert "a - b is left out: on its best route, the fibre from s to t runs out." in out
    assert "To serve 1 of the 2, add --set strategy.shortfall=drop-users." in out


@pytest.mark.parametrize("relay", ["trusted", "direct", "swap"])
@pytest.mark.parametrize("objective", ["total-rate", "proportional-fair"])
def test_a_price_is_what_more_capacity_gains(relay, objective):
    links = {"s a": 200, "s b": 400, "t b": 300, "t c": 500, "s c": 450}
    spec = network(links, {"a b": 100, "b c": 100, "a c": 100}, {"s t": 3e4}, relay=relay, objective=objective)
    qnetfw.save_result(plan := qnetfw.solve(spec), "plan.nc")
    kept = [link for link, used in zip(spec["topology"]["links"], plan["associated"].values, strict=True) if used]
    for station in (0, 1):
        rows = [{"id": name, "capacity": 1e7 + 1e5 * (number == station)} for number, name in enumerate("st")]
        more = qnetfw.solve(spec, {"topology.stations": rows, "topology.links": kept})
        gain = (more["objective"] - plan["objective"]).item() / 1e5
        assert plan["station_price"][station].item() == pytest.approx(gain, rel=0.02, abs=1e-12)


@pytest.mark.parametrize("relay", ["trusted", "direct", "swap"])
def test_a_link_that_fades_by_its_margin_just_meets_its_pair(relay):
    class Faded(Photon):
        kind: Literal["faded"] = "faded"
        further_db: float = 0

        def evaluate(self, network):
            return self.faded(network, np.array([0, self.further_db]))

    register(Faded)
    spec = network({"s a": 300, "s b": 500}, {"a b": 5000}, relay=relay)
    margin = qnetfw.solve(spec)["fade_margin_db"][1].item()
    faded = qnetfw.solve(spec, {"channel": {"kind": "faded", "further_db": margin - 0.002}})
    assert faded["pair_rate"].item() == pytest.approx(5000, rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topology.pairs": [{"a": "x", "b": "w"}]}, 'pairs (row 1): unknown id "w"'),
        ({"topology.pairs": [{"a": "x", "b": "x"}]}, '(row 1): joins "x" with itself'),
        ({"topology.pairs": [{"a": "x", "b": "y"}, {"a": "y", "b": "x"}]}, '(row 2): "y" and "x" are joined in row 1'),
        ({"topology.backbone": [{"a": "s", "b": "x"}]}, 'backbone (row 1): unknown id "x"'),
        ({"topology.pairs": 4}, "3 users can form at most 3"),
        ({"topology.pairs": None}, "strategy.relay: joins pairs of users, and there are none"),
        ({"strategy.relay": None}, "strategy.relay: is missing"),
        ({"strategy.demand_in": "pairs"}, "trusted passes only key"),
        ({"strategy.objective": {"worth": "pairs"}}, "strategy.objective.worth: stations pass on only the key"),
        ({"strategy.relay": "direct", "channel": "fso"}, "direct needs a channel that counts photons"),
        ({"strategy.solver": "ao-mm"}, "ao-mm does not support"),
        ({"strategy.availability": {"column": "sla"}}, 'the pairs have no column "sla"'),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    assert message in problems(ring(), changes)


def test_random_pairs_leave_a_seeds_network_as_it_is():
    plain = qnetfw.solve({"seed": 5, "topology": {"users": 6}})
    paired = qnetfw.solve(
        {"seed": 5, "topology": {"users": 6, "pairs": 3}, "strategy": {"relay": "swap", "shortfall": "drop-users"}}
    )
    assert paired.sizes["pair"] == 3
    assert all(plain[name].equals(paired[name]) for name in ("distance", "capacity", "min_fidelity"))


def test_ids_that_look_like_pairs_stay_apart():
    spec = ring()
    spec["topology"] |= {"users": [{"id": each} for each in ("a - b", "c", "a", "b - c")], "links": None}
    spec["topology"] |= {"pairs": [{"a": "a - b", "b": "c"}, {"a": "a", "b": "b - c"}], "min_rate": 1}
    spec["topology"]["links"] = [{"station": "s", "user": "c", "distance_m": 9}]
    assert qnetfw.solve(spec)["pair"].values.tolist() == ['"a - b" - c', 'a - "b - c"']


def test_a_stored_plan_keeps_its_pairs_and_backbone():
    spec = ring(objective={"kind": "max-min", "weight": {"column": "rank"}})
    for row, rank in zip(spec["topology"]["pairs"], (1, 9), strict=True):
        row["rank"] = rank
    qnetfw.save_result(plan := qnetfw.solve(spec), "plan.nc")
    installed = {"topology": {"kind": "plan", "file": "plan.nc", "inherit": True}}
    assert qnetfw.solve(installed)["objective"].item() == pytest.approx(plan["objective"].item())
    qnetfw.save_result(cut := qnetfw.solve(installed, {"topology.down": "p"}), "cut.nc")
    assert (cut.sizes["fibre"], cut["pair_served"].values.tolist()) == (2, [False, True])
    served = qnetfw.solve(installed, {"topology.file": "cut.nc", "topology.users": "served"})
    assert served["pair"].values.tolist() == ["x - z"]


def test_a_study_keeps_each_pair(cli):
    axes = {"down": {"key": "topology.backbone", "values": [None, ring()["topology"]["backbone"]]}}
    spec = ring() | {"study": {"axes": axes, "keep": ["pair_rate", "pair_served"]}}
    assert "Pairs served" in cli("solve", write_json("a.json", spec), "--workers", 1).out
    study = qnetfw.load_result("a.nc")
    assert study["served_pairs"].values.ravel().tolist() == [1, 2]
    assert study["pair_rate"].sel(pair="x - y").values.ravel() == pytest.approx([0, 4000], rel=1e-5)
    cli("export", "a.nc", "-o", "a.csv")
    assert pd.read_csv("a-pairs.csv")["pair_served"].tolist() == [False, True, True, True]


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_the_exported_model_has_the_same_optimum(seed, cli):
    cli("export", write_json("a.json", spec := random_spec(seed)), "-o", "a.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("a.lp")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(qnetfw.solve(spec)["objective"].item(), rel=2e-4)


def test_exports_have_pairs_routes_and_fibres(cli):
    spec = ring()
    for number, row in enumerate(spec["topology"]["stations"] + spec["topology"]["users"]):
        row |= {"latitude": 60 + number / 1e3, "longitude": 25}
    cli("solve", write_json("a.json", spec))
    for output in ("a.csv", "a.geojson", "a.kml"):
        cli("export", "a.nc", "-o", output)
    cli("plot", "a.nc", "-o", "a.svg")
    assert pd.read_csv("a-routes.csv")["stations"].tolist() == ["s > p > t", "s > q > t", "s"]
    assert pd.read_csv("a-pairs.csv")[["a", "b"]].to_numpy().tolist() == [["x", "y"], ["x", "z"]]
    features = json.loads(Path("a.geojson").read_text())["features"]
    fibres = [each for each in features if each["properties"]["kind"] == "fibre"]
    assert fibres[0]["geometry"] == {"type": "LineString", "coordinates": [[25, 60], [25, 60.002]]}
    assert "<name>s to p</name>" in Path("a.kml").read_text()


def test_the_built_in_relays_conform_and_a_lopsided_one_does_not():
    class Lopsided(Relay):
        kind: Literal["lopsided"] = "lopsided"

        def join(self, junctions):
            quality, first = junctions.quality, junctions.first
            return RouteQuality(
                success_probability=quality.success_probability[first], fidelity=quality.fidelity[first]
            )

    for relay in (Trusted(), Direct(), Swap()):
        check_relay(relay)
    with pytest.raises(AssertionError, match="when its ends are swapped"):
        check_relay(Lopsided())


def test_the_shipped_study_compares_the_schemes_under_each_relay():
    settings = {"study.snapshots": 2, "study.axes.count.values": [2]}
    study = qnetfw.solve(ROOT / "specs" / "pairs-gain.toml", settings, workers=1)
    assert (study["status"] == "optimal").all()
    assert (qnetfw.compare(study, "scheme", "sc")["gain"] > 0).values.ravel().tolist() == [True] * 3


@pytest.mark.parametrize("relay", ["trusted", "swap"])
def test_a_rule_can_ask_for_a_link_that_no_pair_uses(relay):
    @register
    class Either(Rule):
        kind: Literal["either"] = "either"

        def constrain(self, problem):
            return Rows(associated=np.array([[0, 0, 1, 1, 0]]), lower=1)

    links = {"s a": 100, "s b": 100, "s c": 100, "t a": 900, "t b": 900}
    free = qnetfw.solve(spec := network(links, {"a b": 100}, relay=relay, connectivity="sc"))
    ruled = qnetfw.solve(spec, {"strategy.rules.either": {}})
    assert (ruled["status"], ruled["associated"].values.tolist()) == ("optimal", [True, True, True, False, False])
    assert ruled["objective"].item() == pytest.approx(free["objective"].item())


def test_an_impossible_target_gives_what_all_of_a_pairs_links_could():
    spec = network({"s a": 400, "s b": 400, "t a": 400, "t b": 400}, {"a b": 6e4}, availability=0.99)
    cases = {name: {"hours": hours, "channel.visibility_km": km} for name, hours, km in WEATHER}
    reason = qnetfw.solve(spec | {"conditions": {"cases": cases}})["pair_unserved_reason"].item()
    assert "its best 2 routes (s; t) would give 0.95." in reason
