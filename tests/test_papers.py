"""What a plan hands over: link budgets, the bill of materials, and the buildings to survey."""

import json
import math

import pandas as pd
import pytest
from helpers import PAPER, write_json

import qnetfw


@pytest.fixture
def district(cli):
    cli("init", "district", "-o", "district.toml")
    cli("solve", "district.toml", "--set", "strategy.demand_in=bbm92")
    return qnetfw.load_result("district.nc")


def exported(cli, result, table):
    cli("export", result, "-o", "table.csv", "--table", table)
    return pd.read_csv("table.csv")


def test_a_links_losses_add_up_and_its_key_follows_from_its_errors(district, cli):
    budgets, used = exported(cli, "district.nc", "budgets"), district.isel(link=district["associated"].values)
    assert budgets["user"].tolist() == used["link_user"].values.tolist()
    causes = budgets.filter(like="_loss_db")
    assert causes.shape[1] >= 3
    assert causes.sum(axis=1).tolist() == pytest.approx(used["loss_db"].values)
    for link in budgets.itertuples():
        entropy = -sum(each * math.log2(each) for each in (link.qber, 1 - link.qber))
        assert link.key_bit_per_s == pytest.approx(link.pairs_per_s * (1 - 2.1 * entropy) / 2)
    assert budgets["fade_margin_db"].tolist() == pytest.approx(used["fade_margin_db"].values)
    assert budgets[["clearance_m", "station_azimuth_deg", "user_elevation_deg"]].notna().all(axis=None)


def test_the_bill_sums_to_the_plans_cost(district, cli):
    bill = exported(cli, "district.nc", "materials")
    assert bill["cost"].sum() == district["cost"]
    assert bill["item"].value_counts().to_dict() == {
        "link": district["associated"].sum(),
        "station": district["built"].sum(),
    }
    assert bill["terminals"].sum() == district["associated"].sum()


def test_a_plan_without_costs_has_papers_too(cli):
    cli("solve", PAPER, "-o", "paper.nc")
    result = qnetfw.load_result("paper.nc")
    assert exported(cli, "paper.nc", "materials")["cost"].sum() == result["cost"]
    assert exported(cli, "paper.nc", "budgets")["pairs_per_s"].sum() == pytest.approx(result["total_rate"].item())


def test_a_study_has_no_bill_and_no_difference(cli):
    cli("solve", write_json("a.json", {"study": {"snapshots": 2}}))
    assert "study" in cli("export", "a.nc", "-o", "bill.csv", "--table", "materials", status=2).err
    assert "plan" in cli("diff", "a.nc", "a.nc", status=2).err


def over_two_blocks(**buildings):
    """Level beams at 20 m: east over a block of six levels, and north over one that was measured at 19 m."""

    def block(x, y, **properties):
        ring = [[x - 10, y - 10], [x + 10, y - 10], [x + 10, y + 10], [x - 10, y + 10], [x - 10, y - 10]]
        return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    features = [block(100, 0, name="Guessed", **{"building:levels": 6}), block(0, 100, name="Measured", height=19)]
    file = write_json("blocks.geojson", {"type": "FeatureCollection", "features": features})
    users = [
        {"id": "east", "x_m": 200, "y_m": 0, "height_m": 20},
        {"id": "north", "x_m": 0, "y_m": 200, "height_m": 20},
    ]
    topology = {
        "kind": "explicit",
        "stations": [{"id": "roof", "x_m": 0, "y_m": 0, "height_m": 20}],
        "users": users,
        "buildings": {"file": file} | buildings,
        "clearance_m": 0.5,
        "min_rate": 1,
    }
    return qnetfw.solve({"channel": "photon", "topology": topology, "strategy": {"shortfall": "drop-users"}})


def test_a_plan_says_which_links_rest_on_assumed_heights():
    result = over_two_blocks()
    assert "1 of 2 links in use rest on assumed heights" in result.attrs["notes"]
    assert "Survey these first: Guessed (1 link, from 2 m above it)." in result.attrs["notes"]
    assert result["assumed_clearance"].values == pytest.approx([2, math.inf], abs=1e-2)


@pytest.mark.parametrize(("error_m", "served"), [(1.4, [True, True]), (1.6, [False, True])])
def test_a_height_error_is_added_to_assumed_heights_alone(error_m, served):
    result = over_two_blocks(height_error_m=error_m)
    assert result["served"].values.tolist() == served
    assert result["clearance"].values[-1] == pytest.approx(1, abs=1e-2)


def test_an_assumed_height_counts_beneath_the_towers_that_a_beam_joins():
    def block(west, east, **properties):
        ring = [[west, -9], [east, -9], [east, 9], [west, 9], [west, -9]]
        return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    features = [block(-50, 250, **{"building:levels": 6}), block(-5, 5, height=19), block(195, 205, height=20)]
    buildings = {"file": write_json("blocks.geojson", {"type": "FeatureCollection", "features": features})}
    sites = {"stations": [{"x_m": 0, "y_m": 0}], "users": [{"x_m": 200, "y_m": 0}], "mast_m": 1, "min_rate": 1}
    spec = {"channel": "photon", "topology": {"kind": "explicit", "buildings": buildings} | sites}
    assert qnetfw.solve(spec)["assumed_clearance"].item() == pytest.approx(2)
    assert qnetfw.solve(spec, {"topology.buildings.height_error_m": 3})["status"] == "infeasible"


@pytest.mark.parametrize("relay", ["direct", "trusted", "swap"])
def test_a_links_budget_has_what_its_pairs_get_from_end_to_end(relay, cli):
    users = [{"id": name, "x_m": x, "y_m": 50} for name, x in zip("abc", (0, 100, 200), strict=True)]
    topology = {
        "kind": "explicit",
        "stations": [{"x_m": 90, "y_m": 0}],
        "users": users,
        "min_rate": 500,
        "capacity": 1e7,
    }
    strategy = {"relay": relay, "demand_in": "bbm92", "objective": "max-min"}
    for name, pairs in (("one", ("ab", "cb")), ("other", ("ba", "bc"))):
        own = {"pairs": [{"a": a, "b": b} for a, b in pairs], "min_fidelity": 0.85}
        cli(
            "solve", write_json(f"{name}.json", {"channel": "photon", "topology": topology | own, "strategy": strategy})
        )
    first, second = qnetfw.load_result("one.nc")["pair_rate"].values
    assert exported(cli, "one.nc", "budgets")["key_bit_per_s"].tolist() == pytest.approx(
        [first, first + second, second]
    )
    assert "Nothing is added, removed or changed." in cli("diff", "one.nc", "other.nc").out


def test_a_difference_tells_pairs_apart_whose_names_would_read_alike(cli):
    users = [{"id": name, "x_m": 50 * i, "y_m": 50} for i, name in enumerate(("a - b", "c", "a", "b - c"))]
    topology = {"kind": "explicit", "stations": [{"x_m": 90, "y_m": 0}], "users": users, "min_rate": 1}
    for name, (a, b) in (("one", ("a - b", "c")), ("other", ("a", "b - c"))):
        own = topology | {"pairs": [{"a": a, "b": b}], "min_fidelity": 0.85}
        cli(
            "solve", write_json(f"{name}.json", {"channel": "photon", "topology": own, "strategy": {"relay": "direct"}})
        )
    served = json.loads(cli("diff", "one.nc", "other.nc", "--json").out)["served"]
    assert (served["removed"], served["added"]) == (['"a - b" - c'], ['a - "b - c"'])
