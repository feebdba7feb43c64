"""Specs that mislead a careless solver. Each least value is that of a plan found by other means."""

import math

import pytest
from helpers import DATA, EXACT, RIVALS, measured, write_json

import qnetfw

HARD = DATA / "hard"


def solve(name, **solver):
    return qnetfw.solve(HARD / name, {f"strategy.solver.{key}": value for key, value in solver.items()})


@pytest.mark.parametrize("kind", [*EXACT, "scip"])
@pytest.mark.parametrize(
    ("name", "least_total"),
    [
        ("max-min-idle.json", 21_562_117),
        ("max-min-idle-small.json", 8_153_361),
        ("max-min-order-a.json", 14_446_735),
        ("max-min-order-b.json", 14_446_735),
    ],
)
def test_max_min_leaves_no_station_idle(name, least_total, kind):
    result = solve(name, kind=kind)
    assert result["total_rate"] >= least_total
    assert result["status"] == "optimal"


def test_max_mins_total_does_not_depend_on_the_order_of_rows():
    totals = [solve(f"max-min-order-{order}.json", kind=kind)["total_rate"].item() for order in "ab" for kind in EXACT]
    assert totals == pytest.approx([totals[0]] * len(totals), rel=1e-5)


@pytest.mark.parametrize("kind", EXACT)
def test_a_level_far_below_its_scale_is_not_capped(kind):
    reachable = 9.6358e-14  # By a plan that was checked in rational arithmetic.
    result = solve("max-min-tiny-level.json", kind=kind)
    assert result["bound"] >= reachable
    assert result["objective"] >= reachable


@pytest.mark.parametrize("seconds", [0.2, 0.3, 0.45, 0.6, 2])
@pytest.mark.sampled(2)
def test_a_stopped_cbc_proves_nothing(seconds):
    optimum = 3_288_804.8
    result = solve("cbc-stopped.json", time_limit_s=seconds)
    assert result["bound"] >= optimum * (1 - 1e-6)
    assert result["objective"] <= optimum * (1 + 1e-6)
    is_proven = result["gap"] <= 1e-6 and "not proven" not in result.attrs["notes"]
    assert (result["status"] == "optimal") == is_proven


@pytest.mark.parametrize("kind", EXACT)
def test_a_dropped_user_does_not_hold_a_price_down(kind):
    assert solve("price.json", kind=kind)["station_price"].max().item() == pytest.approx(0.5)


def test_a_user_who_gets_nothing_of_worth_is_named():
    result = solve("worthless-link.json")
    assert result["objective"] == -math.inf
    assert "receive nothing of worth: U0." in result.attrs["notes"]


def test_users_who_all_fit_are_all_served():
    assert solve("drop-users-180.json", time_limit_s=30)["served_users"] == 180


@pytest.mark.parametrize("kind", EXACT)
def test_a_crowd_is_served_at_once(kind, cli):
    result = solve("drop-users-600.json", kind=kind, time_limit_s=1)
    served, most = int(result["served_users"]), int(result["served_bound"])
    assert 535 <= served <= most
    assert result["status"] == "feasible"
    qnetfw.save_result(result, "crowd.nc")
    text = cli("show", "crowd.nc").out
    assert (f"{served} of 600; no plan serves more than {most}" in text) == (most > served)
    assert (f"among the plans that serve {served}" in text) == (most > served)


def test_the_advice_for_a_crowd_counts_a_good_plan():
    advice = solve("advice.json", time_limit_s=4).attrs["diagnosis"].splitlines()[-1]
    assert int(advice.removeprefix("To serve ").removeprefix("at least ").split()[0]) >= 535


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("name", ["fair-no-plan.json", "fair-overrun.json"])
def test_a_large_fair_problem_has_a_plan_however_short_the_time(name, kind):
    result = solve(name, kind=kind, time_limit_s=0.2)
    assert 0.9 * result["bound"] <= result["objective"] <= result["bound"]


def test_equal_links_are_no_obstacle():
    result = solve("equal-links.toml")
    assert result["status"] == "optimal"
    assert result["total_rate"].item() == pytest.approx(2_900_974_639, rel=1e-6)


def test_the_advice_to_a_heuristic_works(cli):
    capacity, demands, links = RIVALS
    spec = write_json("a.json", measured(capacity, demands | {"y": 60}, links, solver="ao-mm"))
    advice = cli("solve", spec, status=3).out.partition(", add ")[2].partition(".\n")[0]
    assert "1 of 2" in cli("solve", spec, *advice.split()).out
