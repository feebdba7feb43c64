"""Demands in key bits, a dimmed source, dead time, margins and prices."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import measured, write_json

import qnetfw
from qnetfw.channels.photon import Photon
from qnetfw.plugin import LinkQuality, goal_in
from qnetfw.testing.samples import line_network


def key_per_pair(fidelity):
    fidelity = np.atleast_1d(fidelity)
    return goal_in("bbm92", LinkQuality(success_probability=fidelity, fidelity=fidelity)).worth


def one_link(distance_m=500, capacity=1e7, min_rate=2000, min_fidelity=0.85, **channel):
    sites = {"stations": [{"id": "roof", "x_m": 0, "y_m": 0}], "users": [{"id": "bank", "x_m": distance_m, "y_m": 0}]}
    return {
        "topology": {"kind": "explicit", "capacity": capacity, "min_rate": min_rate, "min_fidelity": min_fidelity}
        | sites,
        "channel": {"kind": "photon"} | channel,
        "strategy": {"demand_in": "bbm92"},
    }


def test_bbm92s_bits_for_a_pair():
    assert key_per_pair([0.95, 0.9, 0.846575]) == pytest.approx([0.278616, 0.128973, 0], abs=5e-7)
    assert key_per_pair(0.846577) > 0


def test_a_demand_in_key_takes_the_link_that_gives_key(cli):
    spec = measured(
        {"a": 1000, "b": 1000}, {"x": 50}, {("a", "x"): (0.9, 0.82), ("b", "x"): (0.2, 0.95)}, connectivity="sc"
    )
    text = cli("solve", write_json("a.json", spec), "--set", "strategy.demand_in=bbm92").out
    result = qnetfw.load_result("a.nc")
    assert result["associated"].values.tolist() == [False, True]
    assert result["user_rate"].item() == result["total_rate"].item() == pytest.approx(200)
    for name in ("user_supply", "user_value", "objective", "total_supply"):
        assert (result[name].item(), result[name].attrs["units"]) == (pytest.approx(55.7232, rel=1e-5), "bit/s")
    assert "Total rate    55.72 bit/s" in text and "Gets (bit/s)" in text
    assert "55.72 bit/s" in qnetfw.plot(result).axes[0].get_title()
    ideal = {
        "strategy.demand_in": {"kind": "bbm92", "sifting": 1, "correction": 1},
        "strategy.objective.worth": "pairs",
    }
    result = qnetfw.solve(spec, ideal)
    assert result["user_value"].item() == pytest.approx(200)
    assert result["user_supply"] == qnetfw.solve(spec, {"strategy.demand_in": "secret-key"})["user_supply"]


def test_the_worth_follows_an_axis_over_the_demands_unit():
    axes = {"unit": {"key": "strategy.demand_in", "values": ["pairs", "bbm92"]}}
    study = qnetfw.solve(one_link() | {"study": {"axes": axes}}, workers=1)
    assert study["objective"].values == pytest.approx(study["total_supply"].values)
    assert (study["total_supply"] < study["total_rate"] / 2).values.ravel().tolist() == [False, True]


def test_a_served_user_without_key_gets_a_note_whose_advice_refuses_it():
    spec = one_link(190, min_fidelity=0.8, visibility_km=0.402, sky_radiance=43)
    spec["strategy"] = {"objective": {"kind": "min-cost", "worth": "secret-key"}}
    result = qnetfw.solve(spec)
    assert result["served"].all() and result["user_value"] == 0
    assert "get none: bank." in result.attrs["notes"] and 'strategy.demand_in = "bbm92"' in result.attrs["notes"]
    result = qnetfw.solve(spec, {"strategy.demand_in": "bbm92"})
    assert result["status"] == "infeasible"
    assert (
        "needs 2,000 bit/s" in result["unserved_reason"].item()
        and "too low to give any" in result["unserved_reason"].item()
    )


def test_a_heading_in_bits_is_converted_and_held_against_the_unit():
    Path("users.csv").write_text("id,x_m,y_m,min_rate (kbit/s)\nbank,500,0,2\n")
    spec = one_link(min_rate=None)
    spec["topology"]["users"] = {"file": "users.csv", "columns": {"min_rate": "min_rate (kbit/s)"}}
    result = qnetfw.solve(spec)
    assert result["min_rate"] == 2000 and "counts as" not in result.attrs["notes"]
    notes = qnetfw.solve(spec, {"strategy.demand_in": "pairs"}).attrs["notes"]
    assert "min_rate is given in bit/s, but counts as pairs/s" in notes


def quality_at(distances, capacity, min_fidelity, **options):
    network = line_network(distances)
    network = replace(network, capacity=np.full(2, capacity), min_fidelity=np.full(len(distances), min_fidelity))
    return Photon(**options).evaluate(network)


@pytest.mark.parametrize(
    ("options", "min_fidelity", "brightness", "pairs", "fidelity", "key", "precision"),
    [
        ({}, 0.85, 5e8, 40_758_025, 0.756293, 0, 2e-6),
        ({"dimming": "fidelity"}, 0.95, 4.96602e7, 2_927_892, 0.95, 815_756, 2e-6),
        ({"dimming": "key"}, 0.85, 1.104e8, 6.877e6, 0.9125, 1_121_252, 5e-4),
        ({"dimming": "key", "dead_time_ns": 50}, 0.85, 4.384e7, 1.098e6, 0.9539, 320_685, 5e-4),
    ],
)
def test_dimming_and_dead_time(options, min_fidelity, brightness, pairs, fidelity, key, precision):
    quality = quality_at([500], 5e8, min_fidelity, **options)
    counted = 5e8 * quality.success_probability
    found = np.r_[quality.details.get("brightness_hz", 5e8), counted, quality.fidelity]
    assert found == pytest.approx([brightness, pairs, fidelity], rel=precision)
    assert counted * key_per_pair(quality.fidelity) == pytest.approx(key, rel=2e-6)
    assert (quality.fidelity >= min_fidelity) == bool(options)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(2)
def test_no_fixed_brightness_beats_dimming(seed):
    rng, distances = np.random.default_rng(seed), np.geomspace(50, 2e4, 25)
    options = {
        "sky_radiance": rng.choice([0, 43]),
        "dead_time_ns": rng.choice([0, 50, 1000]),
        "station_noise_per_s": 1e5,
    }
    options, needed = {key: float(value) for key, value in options.items()}, rng.uniform(0.8, 0.94)
    dimming = ("key", "fidelity")[seed % 2]

    def merit(capacity, **more):
        quality = quality_at(distances, capacity, needed, **options, **more)
        pure = capacity * quality.success_probability * (quality.fidelity >= needed)
        return pure * key_per_pair(quality.fidelity) if dimming == "key" else pure

    on_a_grid, dimmed = (
        np.max([merit(each) for each in np.geomspace(1e3, 1e9, 300)], axis=0),
        merit(1e9, dimming=dimming),
    )
    assert on_a_grid.any() and (dimmed >= on_a_grid * (1 - 1e-8)).all()
    assert (dimmed <= 1.1 * on_a_grid)[on_a_grid > 0].all()


def test_a_source_that_is_too_bright_is_told_to_dim_and_a_busy_detector_is_named():
    result = qnetfw.solve(one_link(capacity=5e8))
    assert result["status"] == "infeasible" and 'channel.dimming = "key"' in result.attrs["notes"]
    result = qnetfw.solve(one_link(capacity=5e8, dimming="key"))
    assert result["status"] == "optimal" and "near saturation" in result.attrs["notes"]
    assert "loses 50%" in qnetfw.solve(one_link(capacity=1e8, dead_time_ns=50, optics_loss_db=10)).attrs["notes"]
    assert "saturation" not in qnetfw.solve(one_link(dead_time_ns=50)).attrs["notes"]


@pytest.mark.parametrize(("sky", "margin"), [(0, 20.34), (43, 6.59)])
def test_the_fade_margin(sky, margin):
    assert qnetfw.solve(one_link(sky_radiance=sky))["fade_margin_db"].item() == pytest.approx(margin, abs=0.005)


@pytest.mark.parametrize("channel", [{"kind": "fso"}, {"kind": "fiber"}, {"kind": "photon", "dimming": "key"}])
def test_a_link_fails_just_beyond_its_margin(channel):
    spec = one_link(200, capacity=1e8) | {"channel": channel}
    margin = qnetfw.solve(spec, {"channel.attenuation_db_per_km": 0})["fade_margin_db"].item()
    for more, status in ((-0.01, "optimal"), (0.01, "infeasible")):
        result = qnetfw.solve(spec, {"channel.attenuation_db_per_km": (margin + more) / 0.2})
        assert (result["status"], result["fade_margin_db"].item()) == (status, pytest.approx(-more, abs=0.003))


def test_a_station_needs_less_than_it_uses():
    links = {("a", "x"): 0.5, ("a", "y"): 0.4, ("b", "y"): 0.25}
    result = qnetfw.solve(measured({"a": 100, "b": 100}, {"x": 10, "y": 40}, links))
    assert result["station_load"].values == pytest.approx([100, 100])
    assert result["station_need"].values == pytest.approx([1, 8 / 25], rel=1e-4)
    assert np.isnan(result["fade_margin_db"]).all()


@pytest.mark.parametrize("objective", ["total-rate", "max-min", "proportional-fair"])
@pytest.mark.parametrize(("capacity", "dimming", "sign"), [(1e7, "off", 1), (1.6e8, "off", -1), (5e8, "key", 0)])
@pytest.mark.sampled(2)
def test_a_price_is_what_a_brighter_source_gains(objective, capacity, dimming, sign):
    spec = one_link(capacity=capacity, min_rate=5e4, dimming=dimming)
    spec["topology"]["users"].append({"id": "clinic", "x_m": 1500, "y_m": 0})
    spec["strategy"] |= {"objective": objective, "solver": {"gap": 1e-8}}
    result, step = qnetfw.solve(spec), 0.002 * capacity
    less, more = (
        qnetfw.solve(spec, {"topology.capacity": capacity + each})["objective"].item() for each in (-step, step)
    )
    price = result["station_price"].item()
    assert np.sign(price) == sign
    assert price == pytest.approx((more - less) / (2 * step), rel=5e-3, abs=1e-5 * abs(more) / capacity)
