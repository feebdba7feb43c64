"""Summaries and tables claim only what was checked. The specs are in data/words."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA

import qnetfw
from qnetfw.reports.text import money_decimals, rounded_to_sum


@pytest.fixture
def solved(cli):
    """A spec's result, and its summary with single spaces."""

    def solve(folder, *settings):
        flags = [word for setting in settings for word in ("--set", setting)]
        text = cli("solve", DATA / "words" / folder / "spec.toml", *flags, "-o", "a.nc").out
        return qnetfw.load_result("a.nc"), re.sub(" +", " ", text)

    return solve


def exported(cli, table):
    cli("export", "a.nc", "--table", table, "-o", f"{table}.csv")
    return pd.read_csv(f"{table}.csv", keep_default_na=False)


def test_a_station_that_sees_key_and_is_not_billed_is_named(solved, cli):
    _, text = solved("transit-station-free")
    assert "neither builds nor bills: middle (100,000). To pay for those, set strategy.costs.backbone" in text
    assert exported(cli, "key").query("not built")[["station", "pair"]].values.tolist() == [["middle", "bank - clinic"]]
    billed, text = solved("transit-station-free", "strategy.costs.backbone=0")
    assert billed["cost"] == 380_000
    assert "neither builds" not in text


@pytest.mark.parametrize("solver", ["auto", "highs", "mip"])
def test_forbid_keeps_key_off_a_station(solved, solver):
    settings = "strategy.shortfall=drop-users", f"strategy.solver={solver}"
    result, text = solved("transit-station-free", 'strategy.rules.forbid.stations=["middle"]', *settings)
    assert result["pair_served"].values.tolist() == [True, False, True]
    assert "middle" not in result["route_stations"].values
    assert "only through a forbidden station" in text


def test_surviving_a_link_says_that_it_leaves_out_the_backbone(solved):
    assert "any one link; that leaves out the fibres of the backbone" in solved("survive-link-ignores-fibre")[1]


def test_surviving_is_in_clear_air_and_an_outage_has_its_own_availability(solved):
    result, text = solved("survive-not-in-fog", "report.outages=station")
    assert "the loss of any one station, in clear air only" in text
    shares = result["outage_availability"].where(result["built"], drop=True).values
    assert shares == pytest.approx([8500 / 8760, 8720 / 8760])
    assert "at worst 97.03% available while one station is down" in text


@pytest.mark.parametrize("store", [None, 2])
def test_an_outage_that_cuts_a_user_off_leaves_no_availability(store):
    rows = "".join(f"2026-01-01 {hour:02}:00Z,{0.02 if hour == 3 else 10}\n" for hour in range(12))
    Path("w.csv").write_text(f"time,km\n{rows}")
    sites = {"stations": [{"id": "s", "x_m": 0, "y_m": 0}], "users": [{"id": "u", "x_m": 200, "y_m": 0}]}
    spec = {
        "channel": "photon",
        "topology": {"kind": "explicit", "min_rate": 100, "min_fidelity": 0.85, **sites},
        "conditions": {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "km"}},
        "strategy": {"demand_in": "bbm92", "store_hours": store},
        "report": {"outages": "station"},
    }
    result = qnetfw.solve(spec)
    assert result["availability"] == pytest.approx(1 if store else 11 / 12)
    assert result["outage_availability"].values.tolist() == [0]


def test_spare_key_takes_no_further_route(solved):
    result, _ = solved("surplus-key-widens-trust")
    assert result["pair_key_seen_by"].values.tolist() == ["west", "west, east", "east"]
    assert result["fibre_load"].values[(result["fibre_a"] == "middle") | (result["fibre_b"] == "middle")].sum() == 0


def test_the_route_on_which_survival_rests_is_listed(solved, cli):
    result, _ = solved("listed-routes-share-a-station")
    routes = [set(route) - {""} for route in result["route_stations"].values]
    assert not set.intersection(*routes)
    standby = exported(cli, "key").query("when == 'on standby'")["station"]
    assert {"x", "y", "z"} <= set(standby)


def test_a_user_without_a_pair_has_no_demand(solved, cli):
    result, _ = solved("users-without-pair-served")
    assert result["served_users"] == 2
    users = exported(cli, "users")
    assert users["served"].tolist() == [True, True, False]
    assert users["unserved_reason"].tolist() == ["", "", "has no demand: it is in no pair."]


def test_serving_nobody_shows_no_availability(solved, cli):
    assert "100.00%" not in solved("nobody-served-100-percent")[1]
    assert "100.00%" not in cli("diff", "a.nc", "a.nc").out
    axis = 'study.axes.target={key="strategy.availability", values=[0.99, 0.999]}'
    cli(
        "solve",
        DATA / "words" / "nobody-served-100-percent" / "spec.toml",
        "--set",
        axis,
        "--workers",
        "1",
        "-o",
        "b.nc",
    )
    text = cli("show", "b.nc").out
    assert "99.54%" in text
    assert "100.00%" not in text


def test_the_cheapest_plan_leads_with_its_cost_in_its_currency(solved, cli):
    _, text = solved("bill-rounds", "strategy.costs.currency=EUR")
    assert text.startswith("Cost 235,997 EUR\nUsers served 4 of 4\n")
    assert not re.search("Jain|Total rate|100.0%", text)
    assert set(exported(cli, "materials")["currency"]) == {"EUR"}


@pytest.mark.parametrize("seed", range(9))
def test_rounded_amounts_add_up_to_their_rounded_sum(seed):
    amounts = np.random.default_rng(seed).uniform(0, 10.0 ** (seed - 2), 40)
    shown, decimals = rounded_to_sum(amounts), money_decimals(np.array([amounts.sum()]))
    assert shown.round(decimals).sum() == pytest.approx(round(amounts.sum(), decimals), rel=1e-12)
    assert abs(shown - amounts).max() < 10.0**-decimals
