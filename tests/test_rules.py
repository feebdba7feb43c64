"""Rules as plugins, the columns that they read, and what is said when a design is infeasible or faulty."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import jsonschema
import numpy as np
import pytest
from helpers import PAPER, measured, problems, references, write_json
from scipy.sparse import csr_array

import qnetfw
from qnetfw.plugin import Channel, LinkQuality, Plan, Rows, Rule, Solver, best_rates
from qnetfw.spec.schema import spec_schema
from qnetfw.testing import check_rule

PAIR = {"a": 100}, {"near": 1, "far": 1}, {("a", "near"): 0.5, ("a", "far"): 0.1}


def rule_of(make_rows):
    class Own(Rule):
        kind: Literal["own"] = "own"

        def constrain(self, problem):
            return make_rows(problem)

    return qnetfw.register(Own)


@pytest.mark.parametrize("solver", ["auto", "mip"])
@pytest.mark.parametrize(
    ("objective", "rates", "price"),
    [
        ("total-rate", [5, 9], 0.1),
        ("max-min", [5, 9], 0),
        ("proportional-fair", [5, 9], 1 / 90),
        ("min-cost", [5, 9], 0),
    ],
)
def test_a_rule_on_rates_binds_every_objective_and_the_prices(objective, rates, price, solver):
    rule_of(lambda problem: Rows(generation_rate=csr_array([[1.0, 0]]), upper=10))
    result = qnetfw.solve(measured(*PAIR, objective=objective, solver=solver, rules={"cap": "own"}))
    assert result["status"] == "optimal"
    assert result["user_rate"].values == pytest.approx(rates, rel=1e-3)
    assert result["station_price"].item() == pytest.approx(price, rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (Rows(associated=np.ones((1, 3)), upper=1), "associated has shape (1, 3); it must have shape (rows, 2)"),
        (Rows(built=np.ones(1), upper=1), "a column for each station"),
        (Rows(served=csr_array([[1, np.nan]]), upper=1), "served[0, 1] is NaN; it must be finite"),
        (Rows(served=np.eye(2), associated=np.ones((1, 2)), upper=1), "equally many rows"),
        (Rows(served=np.eye(2), upper=[1, np.nan]), "upper holds NaN"),
        (Rows(served=np.eye(2), lower=[1, 1, 1]), "one for each of the 2 rows"),
        (Rows(served=np.eye(2), lower=[0, 3], upper=2), "row 1 has lower 3 above upper 2"),
        (Rows(served=np.eye(2)), "no bound"),
        (Rows(served="all", upper=1), "SciPy sparse matrix"),
        (Rows(upper=1), "no matrix"),
        (None, "not a Rows"),
    ],
)
def test_faulty_rows_are_refused_with_their_place(rows, words, cli):
    rule_of(lambda problem: rows)
    message = cli("solve", write_json("a.json", measured(*PAIR, rules={"mine": "own"})), status=1).err
    assert "strategy.rules.mine" in message
    assert words in message
    assert not Path("a.nc").exists()


@pytest.mark.parametrize("solver", ["auto", "mip"])
@pytest.mark.parametrize("part", ["served", "generation_rate"])
def test_a_bound_that_is_far_out_of_reach_is_infeasible(part, solver):
    rule_of(lambda problem: Rows(**{part: np.eye(2)}, lower=1e25))
    assert qnetfw.solve(measured(*PAIR, solver=solver, rules={"own": {}}))["status"] == "infeasible"


def test_the_ready_check_finds_a_rule_that_varies():
    rng = np.random.default_rng(0)
    with pytest.raises(AssertionError, match="different results"):
        check_rule(rule_of(lambda problem: Rows(built=rng.random((1, 3)), upper=1))())


def careless(claims):
    class Careless(Solver):
        kind: Literal["careless"] = "careless"
        supports = frozenset({"sum", *claims})

        def solve(self, problem):
            plain = replace(problem, survive=None, rules=())
            return Plan(status="feasible", generation_rate=best_rates(plain, np.ones(plain.network.link_count, bool)))

    qnetfw.register(Careless)
    links = {("a", "x"): 0.5, ("a", "y"): 0.5, ("b", "y"): 0.4, ("b", "x"): 0.1}
    return measured({"a": 100, "b": 100}, {"x": 1, "y": 1}, links, solver="careless")


@pytest.mark.parametrize(
    ("setting", "refusal", "fault"),
    [
        ({"strategy.rules.few": {"kind": "terminals", "most": 0}}, "rules", "the rule few is broken at a: "),
        ({"strategy.survive": {}}, "survive", "survive: after the loss of a, "),
    ],
)
def test_a_solver_refuses_a_design_or_is_held_to_it(setting, refusal, fault):
    assert f"careless does not support {refusal}. These do: auto" in problems(careless([]), setting)
    with pytest.raises(qnetfw.PluginError, match=fault):
        qnetfw.solve(careless([refusal]), setting)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"strategy.costs.station": -1}, "strategy.costs.station: is -1; it must be at least 0"),
        ({"strategy.costs.link": "price"}, '{ column = "price" }'),
        ({"strategy.costs.link.column": "price"}, 'strategy.costs.link: the links have no column "price"'),
        ({"strategy.rules.terminals.most.column": "mounts"}, "strategy.rules.terminals.most: the stations have no col"),
        ({"strategy.rules.terminal.most": 1}, "Did you mean terminals?"),
        ({"strategy.rules.budget": {}}, "strategy.rules.budget.most: is missing"),
        ({"strategy.survive.share": 0}, "strategy.survive.share: is 0; it must be more than 0"),
        ({"strategy.survive": {}, "strategy.connectivity": "sc"}, 'Set strategy.connectivity = "dc"'),
        ({"strategy.objective": "min-cost", "strategy.solver": "ao-mm"}, "does not support the objective min-cost"),
        ({"report.outages": "user"}, "report.outages: is \"user\"; it must be 'station', 'link' or 'backbone'"),
    ],
)
def test_bad_designs_are_refused(settings, words):
    assert words in problems(PAPER, settings)


def with_stations(text, **strategy):
    Path("s.csv").write_text(text)
    users = [{"x_m": 0, "y_m": 100}]
    topology = {"kind": "explicit", "stations": "s.csv", "users": users, "capacity": 1e6, "min_fidelity": 0.5}
    return {"topology": topology, "strategy": strategy}


PRICED = {"objective": "min-cost", "costs": {"station": {"column": "cost"}}}


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("-5", "cost of b, in topology.stations (s.csv, row 3), is -5; it must be a number from 0"),
        ("", "cost of b, in topology.stations (s.csv, row 3), is missing. Fill it in"),
        ("cheap", 'cost of b, in topology.stations (s.csv, row 3), is "cheap"; it must be a number'),
        ('"20,000"', 'decimal = "."'),
    ],
)
def test_a_faulty_cost_is_named_with_its_row_and_harms_no_other_spec(cell, words):
    table = f"id,x,y,cost\na,0,0,7\nb,10,0,{cell}\n"
    assert words in problems(with_stations(table, **PRICED))
    assert qnetfw.solve(with_stations(table))["status"] == "optimal"


def test_a_column_is_read_like_the_fields_and_is_covered_by_the_hash():
    spec = with_stations("id;x;y;Cost;note;note\na;0,5;0;1.250;;\n\nb;10;0;1.000,5\n", **PRICED)
    result = qnetfw.solve(spec)
    assert result["station_data_Cost"].values.tolist() == [1250, 1000.5]
    assert result["cost"] == 1000.5
    Path("s.csv").write_text("id;x;y;Cost;note;note\na;0,5;0;1;;\n\nb;10;0;1.000,5\n")
    assert "s.csv has changed" in problems(json.loads(result.attrs["spec"]))


def test_an_inline_key_is_a_column_only_if_something_names_it():
    spec = measured(*PAIR)
    spec["topology"]["stations"][0]["price"] = 3
    assert "price: unknown key" in problems(spec)
    assert qnetfw.solve(spec, {"strategy.costs.station.column": "price"})["cost"] == 3
    axis = {"key": "strategy.costs.station.column", "values": ["price"]}
    study = qnetfw.solve(spec, {"study.axes.cost": axis}, workers=1)
    assert study["plan_cost"].item() == 3


def test_columns_reach_a_channel_and_its_details_reach_the_exports(cli):
    @qnetfw.register
    class Lens(Channel):
        kind: Literal["lens"] = "lens"

        def evaluate(self, network):
            assert network.station_data["maker"].tolist() == ["=Acme", ""]
            collected = network.station_data["lens_m"][network.link_station]
            details = {"loss_db": -10 * np.log10(collected), "fidelity": collected}
            return LinkQuality(success_probability=collected, fidelity=np.ones(len(collected)), details=details)

    spec = with_stations("x,y,lens_m,maker\n0,0,0.1,=Acme\n9,0,0.01,\n") | {"channel": "lens"}
    cli("solve", write_json("a.json", spec))
    result = qnetfw.load_result("a.nc")
    assert (result["loss_db"].values.tolist(), result["loss_db"].attrs["units"]) == ([10, 20], "dB")
    assert (result["fidelity"].values.tolist(), result["channel_fidelity"].values.tolist()) == ([1, 1], [0.1, 0.01])
    cli("export", "a.nc", "-o", "a.csv")
    assert "loss_db" in Path("a-links.csv").read_text()
    assert "'=Acme" in Path("a-stations.csv").read_text()


def test_the_schema_knows_rules():
    validator = jsonschema.Draft202012Validator(spec_schema())
    good = {"terminals": {"most": {"column": "mounts"}}, "cap": {"kind": "budget", "most": 3}}
    assert validator.is_valid({"strategy": {"rules": good}})
    for bad in ({"terminals": {"moost": 1}}, {"cap": {"most": 3}}, {"cap": {"kind": "budget"}}):
        assert not validator.is_valid({"strategy": {"rules": bad}})


def followed(spec, diagnosis):
    """The spec with every change that the diagnosis names."""
    strategy = spec["strategy"] | {"rules": dict(spec["strategy"]["rules"])}
    stations = [dict(row) for row in spec["topology"]["stations"]]
    if "strategy.survive stands in the way" in diagnosis:
        del strategy["survive"]
    if budget := re.search(r"budget stands.* to ([\d,.]+)\. That is the least", diagnosis):
        strategy["rules"]["budget"] = {"most": float(budget[1].replace(",", ""))}
    if raised := dict(re.findall(r"at (s\d+) from \d+ to (\d+)", diagnosis)):
        for row in stations:
            row["mounts"] = int(raised.get(row["id"], row.get("mounts", strategy["rules"]["terminals"]["most"])))
        strategy["rules"]["terminals"] = {"most": {"column": "mounts"}}
    return spec | {"strategy": strategy, "topology": spec["topology"] | {"stations": stations}}


def test_all_advice_on_the_infeasible_reference_designs_works():
    seen = set()
    for case in [case for case in references("designs") if case["status"] == "infeasible"]:
        result = qnetfw.solve(case["spec"])
        diagnosis = result.attrs["diagnosis"]
        assert "stands in the way" in diagnosis or result["unserved_reason"].any() or result["runs_out"].any()
        seen |= set(re.findall(r"(\w+) stands in the way", diagnosis))
        if "stands in the way" in diagnosis:
            mended = followed(case["spec"], diagnosis)
            assert qnetfw.solve(mended)["status"] == "optimal", case["name"]
            if "budget stands" in diagnosis:
                less = mended["strategy"]["rules"]["budget"]["most"] - 0.01
                assert qnetfw.solve(mended, {"strategy.rules.budget.most": less})["status"] == "infeasible"
        if count := re.search(r"To serve (?:the other )?(\d+)", diagnosis):
            assert qnetfw.solve(case["spec"], {"strategy.shortfall": "drop-users"})["served_users"] == int(count[1])
    assert seen == {"terminals", "budget", "survive"}


def test_a_user_whom_a_rule_shuts_out_is_not_said_to_be_servable_alone():
    result = qnetfw.solve(measured(*PAIR, rules={"budget": {"most": 0.5}}, shortfall="drop-users"))
    assert result["served_users"] == 0
    assert set(result["unserved_reason"].values) == {
        "has good enough links, but no room within the capacities and the rule budget."
    }


def test_the_outage_and_the_lonely_user_are_named():
    links = {(station, user): 0.5 for station in "ab" for user in "xy"}
    spec = measured({"a": 200, "b": 100}, {"x": 30, "y": 30}, links, survive={})
    assert "fail with the loss of a." in qnetfw.solve(spec).attrs["diagnosis"]
    del links["b", "y"]
    reasons = qnetfw.solve(measured({"a": 200, "b": 100}, {"x": 30, "y": 30}, links, survive={}))["unserved_reason"]
    assert reasons.values[1].startswith("sees only one station (a)")
