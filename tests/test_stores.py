"""Stores of key, against reference optima, brute force, hand calculations and a simulation in bits."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from helpers import force_large_steps, problems, references, solve_problem, write_json
from scipy.optimize import linprog

import qnetfw
from qnetfw import registry
from qnetfw.analysis.availability import judge_service
from qnetfw.checks.sharing import Sharing
from qnetfw.components import EVERY_FEATURE
from qnetfw.model.climate import Climate
from qnetfw.model.parts import Part
from qnetfw.model.record import Record
from qnetfw.pipeline.outcome import checked_outcome
from qnetfw.plugin import Channel, LinkQuality, Plan, Solver
from qnetfw.solving.milp import formulation
from qnetfw.testing.brute_force import brute_force
from qnetfw.testing.checks import judge
from qnetfw.testing.sample_designs import random_store

SOLVERS = ("auto", "highs", "mip", "scip")


@pytest.mark.parametrize("kind", SOLVERS)
def test_reference_networks(kind, share_of):
    assert len(references("stores")) == 80
    for case in share_of(references("stores"), kind, SOLVERS):
        for name, text in case.get("files", {}).items():
            Path(name).write_text(text)
        result, strategy = qnetfw.solve(case["spec"], {"strategy.solver": kind}), case["spec"]["strategy"]
        assert result["status"] == case["status"], case["name"]
        if case["status"] == "optimal":
            assert result["served_pairs" if "relay" in strategy else "served_users"] == case["served"], case["name"]
            assert result["objective"].item() == pytest.approx(case["objective"], rel=1e-4), case["name"]
        if case["status"] == "optimal" and "store_hours" in strategy:
            assert result["availability"] >= strategy["availability"] - 2e-9, case["name"]
            assert result["store_needed_hours"] <= strategy["store_hours"] + 1e-6, case["name"]


@pytest.mark.parametrize("seed", range(100, 120))
def test_stores_match_brute_force_on_the_small_and_the_large_route(seed, monkeypatch):
    problem, solver = random_store(seed), registry.find("solver", "structured").component()
    optimum = brute_force(problem)
    judge(solver, solve_problem("structured", problem), optimum)
    force_large_steps(monkeypatch)
    monkeypatch.setattr(formulation, "MOST_STORE_COLUMNS", 0)
    monkeypatch.setattr(formulation, "_FEWEST_REFILLS", 3)
    judge(solver, solve_problem("structured", problem, patience="inf"), optimum)


def test_the_stand_ins_are_sufficient_and_necessary():
    """Of random links that hold in normal running."""
    seen = set()
    for seed in range(40):
        model, rng = replace(random_store(seed, 3, 4), survive=None).model, np.random.default_rng(seed)
        for _ in range(4):
            plan = model.routes.using(1.0 * (rng.random(len(model.routes)) < 0.8), rng.random(4) < 0.6)
            kept = judge_service(model, plan).hours_out.sum() <= model.tiers[0].allowance
            for role, conditions in (("sufficient", [model.sufficient]), ("necessary", model.necessary)):
                for each in conditions:
                    seen.add((role, Sharing(each, model.routes.open_to(plan)).lightest(plan.served) is not None, kept))
    assert {("sufficient", True, True), ("necessary", False, False), ("necessary", True, True)} <= seen
    assert not {("sufficient", True, False), ("necessary", False, True)} & seen


class Dimmed(Channel):
    """Perfect pairs, of which each link passes a `share`."""

    kind: Literal["dimmed"] = "dimmed"
    share: float = 1.0

    def evaluate(self, network):
        ones = np.ones(network.link_count)
        return LinkQuality(success_probability=self.share * ones, fidelity=ones)


def one_link(factors, times=None, users=1, **strategy):
    """Users who need 1,000 bit/s in all from a station that gives these multiples of that, an hour each."""
    qnetfw.register(Dimmed)
    times = pd.date_range("2025", periods=len(factors), freq="h") if times is None else times
    pd.DataFrame({"time": times, "light": np.divide(factors, 10)}).to_csv("record.csv", index=False)
    sites = {"stations": [{"id": "s", "x_m": 0, "y_m": 0}], "users": [{"x_m": 9, "y_m": 0}] * users}
    return {
        "topology": {"kind": "explicit", **sites, "capacity": 1e4, "min_rate": 1e3 / users, "min_fidelity": 0.5},
        "channel": "dimmed",
        "conditions": {"file": "record.csv", "label": "time", "columns": {"channel.share": "light"}},
        "strategy": {"demand_in": "secret-key", **strategy},
    }


NIGHT_OF_FOG = [0, 0.5, 3, 3, 1.5, 3, 3, 3, 0, 0]
"""One spell across the record's end, which lacks 3.5 hours of key."""


def test_a_spell_by_hand():
    result = qnetfw.solve(one_link(NIGHT_OF_FOG, store_hours=1.5))
    assert result["supply_factor"].values == pytest.approx(NIGHT_OF_FOG)
    assert result["store_level_hours"].values == pytest.approx([0, 0, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 0.5, 0])
    assert result["hours_short"].values == pytest.approx([1, 0.5, 0, 0, 0, 0, 0, 0, 0, 0.5])
    assert result["users_out"].values.tolist() == [1, 1, 0, 0, 0, 0, 0, 0, 0, 1]
    assert result["share"].values == pytest.approx(np.divide(NIGHT_OF_FOG, 10))
    figures = [result[name].item() for name in ("availability", "longest_outage_hours", "store_needed_hours")]
    assert figures == pytest.approx([0.8, 2, 3.5])
    assert result["availability_by_store"].sel(store_size=[0, 1, 3, 4]).values == pytest.approx([0.65, 0.75, 0.95, 1])
    without = qnetfw.solve(one_link(NIGHT_OF_FOG))
    assert (without["availability"], without["longest_outage_hours"]) == (0.6, 4)
    assert "store_needed_hours" not in without


def test_the_least_store_just_keeps_the_target(cli):
    spec = write_json("spec.json", one_link(NIGHT_OF_FOG, store_hours=8, availability=0.9))
    text = cli("solve", spec).out
    assert "8 h (3.6 MB for each user)" in text
    assert "2.5 h would keep the target (1.12 MB for each user)" in text
    cli("solve", spec, "--set", "strategy.store_hours=2.5")
    cli("solve", spec, "--set", "strategy.store_hours=2.49", status=3)


def test_rows_are_taken_by_their_times_and_unknown_time_is_passed_over():
    hours = np.r_[0:5, 500:505]
    times, order = np.datetime64("2025-01-01T00") + hours, np.random.default_rng(0).permutation(10)
    result = qnetfw.solve(one_link(np.take(NIGHT_OF_FOG, order), times[order].astype("M8[s]"), store_hours=1.5))
    assert (result["availability"].item(), result["longest_outage_hours"].item()) == pytest.approx((0.8, 2))
    assert result["store_level_hours"].sortby("condition").values[-3:] == pytest.approx([1.5, 0.5, 0])


def judged(seed, size, change=lambda rows: rows):
    """The service of one plan for a random network, with a store of this size and a changed record."""
    problem = replace(random_store(seed, 3, 5), form="sum", rules=(), survive=None, drop_users=True, tiers=())
    plan, old = solve_problem("auto", problem).candidate, problem.climate
    climate = Climate(old.hours, problem.network.link_count, old.yields, old.name, change(old.record))
    return judge_service(replace(problem, climate=climate, store_hours=size).model, plan)


@pytest.mark.parametrize("seed", range(12))
def test_more_store_never_lowers_availability(seed):
    services = [judged(seed, size) for size in (0, 0.5, 2, 6, 72)]
    shares = np.array([[each.share, *each.of_user] for each in services])
    assert (np.diff(shares, axis=0) >= -1e-12).all()
    assert judged(seed, None).share <= shares[0, 0] + 1e-12
    curve = services[0].store
    assert curve.availability[np.isin(curve.sizes, (0, 0.5, 2, 6, 72))] == pytest.approx(shares[:, 0])


@pytest.mark.parametrize("seed", range(12))
def test_turning_the_record_round_changes_nothing(seed):
    def turned(rows):
        return Record(np.roll(rows.condition, 1 + seed % 9), np.roll(rows.hours, 1 + seed % 9), rows.order)

    before, after = judged(seed, 2), judged(seed, 2, turned)
    for service in (before, after):
        assert 0 <= service.longest_outage <= service.hours_out.sum() + 1e-12
    figures = [[each.share, each.longest_outage, each.store.needed, *each.of_user] for each in (before, after)]
    assert figures[1] == pytest.approx(figures[0])
    assert after.hours_out == pytest.approx(np.roll(before.hours_out, 1 + seed % 9))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [50, 1e12])
@pytest.mark.sampled(3)
def test_a_large_store_hides_no_chronic_deficit(seed, size):
    factors = np.random.default_rng(seed).uniform(0, 2, 30)
    factors *= 0.97 / factors.mean()
    result = qnetfw.solve(one_link(factors, store_hours=size))
    assert (result["availability"].item(), result["store_needed_hours"]) == (pytest.approx(0.97), np.inf)
    refused = qnetfw.solve(one_link(factors, users=2, store_hours=size, availability=0.975))
    assert refused["status"] == "infeasible"
    assert "No store, however large, would keep the target." in refused.attrs["diagnosis"]


def fairest_supplies(peak, station, user, need):
    """Each user's bits a second, where stations share their time so that all get one multiple of their needs."""
    stations, users = np.unique(station)[:, None], np.unique(user)[:, None]
    rows = np.block([[station == stations, 0 * stations], [-peak * (user == users) / need[users], 1 + 0 * users]])
    sides = np.r_[np.ones(len(stations)), np.zeros(len(users))]
    return need[users[:, 0]] * linprog(np.r_[0 * peak, -1], rows, sides).x[-1]


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 8, 9])
def test_the_walk_agrees_with_a_simulation_in_bits(seed):
    """Minute by minute, from half-full stores, until the record has repeated often enough."""
    problem = replace(random_store(seed, 3, 5), form="sum", rules=(), survive=None, drop_users=True, tiers=())
    problem, network, rows = replace(problem, store_hours=2), problem.network, problem.climate.record
    outcome = solve_problem("auto", problem)
    links = np.flatnonzero(outcome.associated & (network.min_rate > 0)[network.link_user])
    station, user = network.link_station[links], network.link_user[links]
    peaks = [network.capacity[station] * problem.climate.yields(each)[links] for each in range(len(problem.climate))]
    made = [60 * fairest_supplies(peak, station, user, network.min_rate) for peak in peaks]
    used = 60 * network.min_rate[np.unique(user)]
    bits = 60 * used
    for _ in range(4):
        lacking = 0 * used
        for condition in np.repeat(rows.condition, (60 * rows.hours).astype(int)):
            bits = bits + made[condition] - used
            lacking, bits = lacking + np.maximum(-bits, 0), bits.clip(0, 120 * used)
    share = judge_service(problem.model, outcome.candidate).share
    assert share < 1
    assert 1 - lacking / (used * 60 * rows.hours.sum()) == pytest.approx(share, abs=1e-6)


def two_streets():
    """Fog takes the far user's key for three hours, and leaves the near one's, at another station."""
    fog = {"time": pd.date_range("2025", periods=20, freq="h"), "km": [0.15] * 3 + [20] * 17}
    pd.DataFrame(fog).to_csv("fog.csv", index=False)
    sites = {
        "stations": [{"id": "a"}, {"id": "b"}],
        "users": [{"id": "near"}, {"id": "far"}],
        "links": [
            {"station": "a", "user": "near", "distance_m": 40},
            {"station": "b", "user": "far", "distance_m": 900},
        ],
    }
    return {
        "channel": "photon",
        "topology": {"kind": "explicit", **sites, "capacity": 1e7, "min_rate": 2000, "min_fidelity": 0.85},
        "conditions": {"file": "fog.csv", "label": "time", "columns": {"channel.visibility_km": "km"}},
        "strategy": {"demand_in": "bbm92", "objective": "min-cost"},
    }


def test_users_who_share_nothing_have_their_own_walks():
    result = qnetfw.solve(two_streets(), {"strategy.store_hours": 1})
    assert result["user_availability"].values == pytest.approx([1, 0.9])
    assert result["users_out"].values[:4].tolist() == [0, 1, 1, 0]


def test_a_fibre_limits_how_fast_a_pairs_store_refills():
    spec = two_streets()
    spec["topology"] |= {"pairs": [{"a": "near", "b": "far"}], "backbone": [{"a": "a", "b": "b", "capacity": 2200}]}
    spec["strategy"] |= {"relay": "trusted", "store_hours": 24}
    result = qnetfw.solve(spec)
    assert result["supply_factor"].values[2:4] == pytest.approx([0, 1.1])
    assert result["pair_availability"].item() == pytest.approx(17 * 1.1 / 20)
    assert qnetfw.solve(spec, {"strategy.availability": 0.93})["status"] == "optimal"
    assert qnetfw.solve(spec, {"strategy.availability": 0.94})["status"] == "infeasible"


@pytest.mark.parametrize("store", [{}, {"strategy.store_hours": 1}])
def test_the_diagnosis_names_a_store_that_keeps_the_target(store):
    settings = {"strategy.availability": 0.99} | store
    result = qnetfw.solve(two_streets(), settings)
    assert "with no one to share with, a store of 2.8 h would do." in result["unserved_reason"].sel(user="far").item()
    assert "A store of 2.8 h would keep the target: add --set strategy.store_hours=2.8." in result.attrs["diagnosis"]
    assert qnetfw.solve(two_streets(), settings | {"strategy.store_hours": 2.8})["status"] == "optimal"


def test_advice_for_only_some_users_lets_the_others_go(cli):
    spec = two_streets()
    spec["topology"]["users"].append({"id": "unseen"})
    spec["strategy"]["availability"] = 0.99
    advice = cli("solve", write_json("spec.json", spec), status=3).out.partition("for 2 of the 3 users: add ")[2]
    assert "2 of 3" in cli("solve", "spec.json", *advice.partition(".\n")[0].split()).out


def test_a_part_without_demands_has_stand_ins():
    part = Part(random_store(0).model, np.zeros(3, np.bool_), np.empty(0, np.intp)).model
    assert (part.servable.size, part.sufficient.peak.size, part.necessary) == (0, 0, ())


def test_and_so_it_does_where_users_compete():
    diagnosis = qnetfw.solve(one_link([0.6, 0.6, 3, 3], users=2, availability=1)).attrs["diagnosis"]
    assert "strategy.availability stands in the way" in diagnosis
    assert "A store of 0.8 h would keep the target" in diagnosis


def test_a_store_as_an_axis_and_on_an_installed_plan(cli):
    axis = {"study.axes.store": {"key": "strategy.store_hours", "values": [0, 1, 3]}}
    study = qnetfw.solve(two_streets(), axis, workers=1).isel(snapshot=0)
    assert study["availability"].values == pytest.approx([0.85, 0.9, 1])
    assert study["longest_outage_hours"].values == pytest.approx([3, 2, 0])
    assert study["store_needed_hours"].values == pytest.approx([3, 3, 3])
    qnetfw.save_result(qnetfw.solve(two_streets(), {"strategy.store_hours": 3, "strategy.availability": 1}), "plan.nc")
    installed = {"topology": {"kind": "plan", "file": "plan.nc", "inherit": True}}
    assert qnetfw.solve(installed)["status"] == "optimal"
    assert qnetfw.solve(installed | {"conditions": two_streets()["conditions"]})["availability"] == 1
    cli("plot", "plan.nc", "-o", "plan.svg")
    cli("plot", "plan.nc", "-o", "plan.html")
    assert all("Key in the store" in Path(name).read_text("utf-8") for name in ("plan.svg", "plan.html"))
    assert json.loads(cli("show", "plan.nc", "--json").out)["store_needed_hours"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"strategy.demand_in": "pairs"}, "only key can be stored"),
        ({"strategy.demand_in": "distillable"}, "only key can be stored"),
        ({"conditions": {"cases": {"clear": {"hours": 1}}}}, "named cases have no order"),
        ({"conditions": {"file": "fog.csv", "columns": {"channel.visibility_km": "km"}}}, "this one has none"),
        ({"conditions": None}, "needs the weather"),
        ({"strategy.store_hours": -1}, "-1"),
        (
            {
                "topology.users": [{"id": "near", "sla": 0.9}, {"id": "far", "sla": 0}],
                "strategy.availability": {"column": "sla"},
            },
            "one target for all",
        ),
        ({"study.axes.unit": {"key": "strategy.demand_in", "values": ["bbm92", "pairs"]}}, "only key can be stored"),
    ],
)
def test_what_cannot_have_a_store_is_refused_with_the_cause(settings, words):
    text = problems(two_streets(), {"strategy.store_hours": 1} | settings)
    assert "strategy.store_hours" in text
    assert words in text


def test_a_solver_must_declare_stores_and_its_plan_is_checked():
    @qnetfw.register
    class Earlier(Solver):
        kind: Literal["earlier"] = "earlier"
        supports = EVERY_FEATURE - {"store_hours"}

        def solve(self, problem):
            return Plan(status="no-plan")

    spec = one_link(NIGHT_OF_FOG, store_hours=1, availability=0.9)
    assert "earlier does not support store_hours" in problems(spec, {"strategy.solver": "earlier"})
    problem = qnetfw.preflight.prepare(spec, [], 0).problem()
    with pytest.raises(qnetfw.PluginError, match="the store runs dry"):
        checked_outcome(Earlier(), problem, Plan(status="feasible", generation_rate=np.array([1e4])), 0)
