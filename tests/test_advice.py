"""What a diagnosis advises works when it is followed, under the spec's own `survive` and target."""

import re
import shlex
from pathlib import Path

import pytest
import shapely
from helpers import write_json

import qnetfw

USERS = 12


def foggy(**strategy):
    """A ring of users around two stations. Fog takes the air away for 3 of 96 hours."""
    rows = "".join(f"2026-01-0{1 + h // 24} {h % 24:02}:00Z,{0.02 if 30 <= h < 33 else 20}\n" for h in range(96))
    Path("w.csv").write_text(f"time,km\n{rows}")
    topology = {
        "kind": "explicit",
        "stations": [{"id": "s", "x_m": 0, "y_m": 0}, {"id": "t", "x_m": 50, "y_m": 0}],
        "users": [{"id": f"u{i}", "x_m": 30 * i - 150, "y_m": 200} for i in range(USERS)],
        "pairs": [{"a": f"u{i}", "b": f"u{(i + 1) % USERS}", "min_rate": 200} for i in range(USERS)],
        "backbone": [{"a": "s", "b": "t"}],
        "min_fidelity": 0.85,
    }
    conditions = {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "km"}}
    strategy |= {"relay": "trusted", "demand_in": "bbm92", "objective": "min-cost", "availability": 0.999}
    return {"channel": "photon", "topology": topology, "conditions": conditions, "strategy": strategy}


@pytest.mark.parametrize("strategy", [{}, {"survive": {"loss": "station"}}])
def test_the_diagnosis_is_short_and_each_advice_serves_what_it_says(cli, strategy):
    text = cli("solve", write_json("a.json", foggy(**strategy)), status=3).out
    assert text.startswith("Infeasible: 12 of 12 pairs cannot be served.\n  12 cannot keep the target even alone")
    assert len(text.split()) < 200
    assert all(qnetfw.load_result("a.nc")["pair_unserved_reason"].values)
    advice = re.findall(r"^(A store|Fibre|A target).*(?:all 12 pairs|keep the target): add (.*)\.$", text, re.MULTILINE)
    assert [kind for kind, _ in advice] == ["A store", "Fibre", "A target"]
    for _, flags in advice:
        cli("solve", "a.json", *shlex.split(flags), "-o", "b.nc")
        assert qnetfw.load_result("b.nc")["served_pairs"] == USERS


def walled():
    """The user sees `near` over a low wall from 10 m up, and `far` over a high one only from higher."""
    walls = [(shapely.box(40, -10, 50, 10), 10), (shapely.box(-50, -10, -40, 10), 20)]
    features = [
        {"type": "Feature", "properties": {"height": height}, "geometry": shapely.geometry.mapping(shape)}
        for shape, height in walls
    ]
    write_json("walls.geojson", {"type": "FeatureCollection", "features": features})
    stations = [{"id": name, "x_m": x, "y_m": 0, "height_m": 10} for name, x in (("near", 200), ("far", -200))]
    topology = {"kind": "explicit", "stations": stations, "users": [{"id": "u", "x_m": 0, "y_m": 0, "height_m": 2}]}
    topology |= {"buildings": "walls.geojson", "min_rate": 100, "min_fidelity": 0.85}
    return {"channel": "photon", "topology": topology, "strategy": {"shortfall": "drop-users"}}


@pytest.mark.parametrize(("survive", "least_m"), [(None, 10), ({"loss": "station"}, 20 + 10 * 50 / 150)])
def test_a_mast_clears_the_way_to_as_many_stations_as_are_needed(survive, least_m):
    spec, settings = walled(), {"strategy.survive": survive}
    reason = qnetfw.solve(spec, settings)["unserved_reason"].item()
    (height,) = map(float, re.findall(r"height_m = ([\d.]+)", reason))
    assert least_m <= height < least_m + 0.3
    assert qnetfw.solve(spec, settings | {"topology.users.0.height_m": height})["served"].item()


def test_no_mast_is_said_to_serve_through_a_forbidden_station():
    settings = {"strategy.rules.forbid.stations": ["near"]}
    assert qnetfw.solve(walled(), settings)["unserved_reason"].item().endswith("would clear the way to far.")
    settings["strategy.survive.loss"] = "station"
    assert qnetfw.solve(walled(), settings)["unserved_reason"].item().endswith("That alone would not serve it.")


def test_a_pair_without_a_route_is_told_the_fibre_that_would_do():
    stations = [{"id": name, "x_m": x, "y_m": 0} for name, x in (("w", 0), ("m", 1000), ("e", 2500))]
    users = [{"id": "a", "x_m": 0, "y_m": 200}, {"id": "b", "x_m": 2500, "y_m": 200}]
    topology = {"kind": "explicit", "stations": stations, "users": users, "max_distance_m": 400, "min_fidelity": 0.85}
    topology |= {"pairs": [{"a": "a", "b": "b", "min_rate": 100}], "backbone": [{"a": "w", "b": "m"}]}
    spec = {"channel": "photon", "topology": topology, "strategy": {"relay": "trusted", "demand_in": "bbm92"}}
    reason = qnetfw.solve(spec)["pair_unserved_reason"].item()
    assert reason == "has no route: b sees only e, which has no fibre. A fibre from m to e would serve it alone."
    one_cut = qnetfw.solve(spec, {"strategy.survive.loss": "backbone"})["pair_unserved_reason"].item()
    assert "A fibre" not in one_cut, "no single fibre survives its own cut"
    topology["backbone"].append({"a": "m", "b": "e"})
    assert qnetfw.solve(spec)["status"] == "optimal"
