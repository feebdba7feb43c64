"""Expected values are worked out by hand."""

import copy
import math

import numpy as np
import pytest
from helpers import EXACT, measured

import qnetfw

ONE_STATION = {"a": 100}, {"near": 1, "far": 1}, {("a", "near"): 0.5, ("a", "far"): 0.1}


@pytest.mark.parametrize("solver", ["highs", "mip", "auto"])
@pytest.mark.parametrize(
    ("objective", "rates", "value", "price"),
    [
        ("total-rate", [45, 1], 46, 0.5),
        ("max-min", [100 / 12, 100 / 12], 100 / 12, 1 / 12),
        ("proportional-fair", [25, 5], math.log(125), 2 / 100),
    ],
)
def test_two_users_share_a_station(solver, objective, rates, value, price):
    result = qnetfw.solve(measured(*ONE_STATION, objective=objective, solver=solver))
    assert result["status"] == "optimal"
    assert result["user_rate"].values == pytest.approx(rates, rel=1e-3)
    assert result["objective"].item() == pytest.approx(value, rel=1e-6)
    assert result["station_price"].item() == pytest.approx(price, rel=1e-3)
    assert result["jain_index"].item() == pytest.approx(sum(rates) ** 2 / (2 * np.square(rates).sum()), rel=1e-3)


@pytest.mark.parametrize("solver", ["highs", "mip"])
def test_max_min_then_raises_the_total(solver):
    links = {("a", "x"): 0.1, ("b", "y"): 0.5, ("c", "y"): 0.9}
    spec = measured(dict.fromkeys("abc", 100), {"x": 0, "y": 0}, links, objective="max-min", connectivity="sc")
    result = qnetfw.solve(spec, {"strategy.solver": solver})
    assert result["user_rate"].values == pytest.approx([10, 90])
    assert result["station_price"].values == pytest.approx([0.1, 0, 0])


@pytest.mark.parametrize("solver", [*EXACT, "ao-mm"])
@pytest.mark.parametrize(("worth", "units"), [("secret-key", "bit/s"), ("distillable", "distillable pairs/s")])
def test_worth_moves_pairs_to_the_purer_link_and_demands_stay_in_pairs(solver, worth, units):
    links = {("a", "noisy"): (0.5, 0.805), ("a", "pure"): (0.1, 0.9)}
    spec = measured({"a": 100}, {"noisy": 10, "pure": 0}, links, objective={"worth": worth}, solver=solver)
    result = qnetfw.solve(spec)
    assert result["user_rate"].values == pytest.approx([10, 8])
    assert result["objective"].item() == pytest.approx(8 * (0.293281 if worth == "secret-key" else 0.372508), rel=1e-5)
    assert result["objective"].attrs["units"] == units


@pytest.mark.parametrize("objective", ["total-rate", "max-min", "proportional-fair"])
def test_a_price_is_the_gain_from_more_capacity(objective):
    links = {("a", "x"): 0.5, ("a", "y"): 0.2, ("b", "y"): 0.3, ("b", "z"): 0.7, ("c", "w"): 0.9}
    spec = measured({"a": 1000, "b": 700, "c": 900}, {"x": 50, "y": 240, "z": 20, "w": 1}, links, objective=objective)
    result = qnetfw.solve(spec)
    for station, price in enumerate(result["station_price"].values):
        richer = copy.deepcopy(spec)
        richer["topology"]["stations"][station]["capacity"] += 1
        assert qnetfw.solve(richer)["objective"] - result["objective"] == pytest.approx(price, rel=5e-3, abs=1e-8)


CROWDED = {"a": 100}, {"big": 90, "small": 10, "tiny": 4}, {("a", "big"): 1, ("a", "small"): 0.2, ("a", "tiny"): 0.1}


@pytest.mark.parametrize("solver", EXACT)
def test_drop_users_serves_the_most_users_before_the_most_pairs(solver):
    result = qnetfw.solve(measured(*CROWDED, shortfall="drop-users", solver=solver))
    assert result["status"] == "optimal"
    assert result["served"].values.tolist() == [False, True, True]
    assert result["user_rate"].values == pytest.approx([0, 12, 4])
    assert result["lowest_user_rate"].item() == pytest.approx(4)


@pytest.mark.parametrize("objective", ["total-rate", "max-min", "proportional-fair"])
def test_serving_nobody_is_a_plan(objective, cli):
    result = qnetfw.solve(
        {"channel": {"visibility_km": 0}, "strategy": {"shortfall": "drop-users", "objective": objective}}
    )
    assert (result["status"], result["total_rate"], result["served_users"]) == ("optimal", 0, 0)
    qnetfw.save_result(result, "nobody.nc")
    assert "0 of 20" in cli("show", "nobody.nc").out


def test_a_joint_shortfall_names_the_stations_the_users_and_the_share(cli):
    capacity, demands, links = CROWDED
    result = qnetfw.solve(measured(capacity | {"b": 100}, demands | {"apart": 5}, links | {("b", "apart"): 1}))
    assert result["status"] == "infeasible"
    assert result["runs_out"].values.tolist() == [True, False]
    assert result["competing"].values.tolist() == [True, True, True, False]
    assert result["demand_share"].item() == pytest.approx(100 / (90 + 50 + 40), rel=1e-5)
    qnetfw.save_result(result, "crowded.nc")
    text = cli("show", "crowded.nc").out
    for words in ("not all together", "a runs out", "big would need 90", "55.56%", "3 of the 4"):
        assert words in text


def test_users_who_fail_alone_are_named_with_the_figures():
    links = {("a", "fussy"): (0.5, 0.79), ("a", "greedy"): 0.5, ("a", "fine"): 0.5}
    result = qnetfw.solve(measured({"a": 100}, {"fussy": 1, "greedy": 60, "alone": 1, "fine": 1}, links))
    fussy, greedy, alone, fine = result["unserved_reason"].values
    assert fussy == "needs fidelity 0.8; its best link (a) gives 0.79."
    assert "needs 60 pairs/s" in greedy
    assert "at most 50 pairs/s" in greedy
    assert "no link" in alone
    assert fine == ""
    assert all(result[name].isnull().all() for name in ("total_rate", "user_rate", "station_load", "generation_rate"))
