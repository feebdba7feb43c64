"""The photon channel, against reference values, quadrature and a simulation of arrivals."""

import csv
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, PAPER
from scipy.integrate import quad
from scipy.special import j1

import qnetfw
from qnetfw.channels.photon import Photon
from qnetfw.physics import collection
from qnetfw.testing.samples import line_network


def evaluate(distances, capacity=1e7, **options):
    return Photon(**options).evaluate(replace(line_network(distances), capacity=np.full(2, capacity)))


def test_reference_links():
    with (DATA / "photon.csv").open() as file:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 127
    for row in rows:
        expected = [row.pop(name) for name in ("loss_db", "success_probability", "fidelity")]
        quality = evaluate([row.pop("distance_m")], **row)
        found = np.r_[quality.details["loss_db"], quality.success_probability, quality.fidelity]
        assert found == pytest.approx(expected, rel=1e-6)
    assert (
        Photon(**{key: value for key, value in rows[0].items() if key != "capacity"}).model_dump()
        == Photon().model_dump()
    )


def test_still_air_gives_the_gaussian_beams_closed_form():
    distance = np.geomspace(0.1, 1e6, 300)
    loss_db = evaluate(distance, cn2=0, attenuation_db_per_km=0, optics_loss_db=0).details["loss_db"]
    width_squared = 0.03**2 + (distance * 810e-9 / (np.pi * 0.03)) ** 2 + 4 * (5e-6 * distance) ** 2
    assert 10 ** (-loss_db / 10) == pytest.approx(-np.expm1(-2 * 0.1**2 / width_squared), rel=1e-8)


@pytest.mark.parametrize("distance", [300, 1500, 3000, 8000])
def test_turbulence_matches_adaptive_quadrature(distance):
    k, a = 2 * np.pi / 810e-9, 0.1
    width_squared = 0.03**2 + (2 * distance / (k * 0.03)) ** 2 + 4 * (5e-6 * distance) ** 2

    def integrand(u):
        turbulence = 0.5465 * 1e-13 * k**2 * distance * (u * distance / (k * a)) ** (5 / 3)
        return j1(u) * np.exp(-(u**2) * width_squared / (8 * a**2) - turbulence)

    loss_db = evaluate([distance], cn2=1e-13, attenuation_db_per_km=0, optics_loss_db=0).details["loss_db"]
    assert 10 ** (-loss_db / 10) == pytest.approx(quad(integrand, 0, 80, limit=500)[0], rel=1e-7)


def test_a_simulation_of_arrivals_agrees_with_the_counting():
    """Two detectors' clicks over a fifth of a second, paired by their times alone."""
    rng, seconds, pairs_per_s, window_s, fwhm_s, error = np.random.default_rng(7), 0.2, 1e7, 1e-9, 0.8e-9, 0.02
    quality = evaluate([4000], timing_fwhm_ns=0.8, optical_error=error, sky_radiance=100, user_noise_per_s=2e5)
    path = 10 ** (-quality.details["loss_db"][0] / 10)
    sky_per_s = 100 * 1e-3 * np.pi * 50e-6**2 * np.pi * 0.1**2 / (6.62607e-34 * 2.99792e8 / 810e-9) * 10**-0.3 * 0.6
    born = rng.uniform(0, seconds, rng.poisson(pairs_per_s * seconds))
    bits = rng.random(len(born)) < 0.5

    def clicks(efficiency, noise_per_s, spread_s, flips):
        seen = np.flatnonzero(rng.random(len(born)) < efficiency)
        noise = rng.uniform(0, seconds, rng.poisson(noise_per_s * seconds))
        times = np.r_[born[seen] + rng.normal(0, spread_s, len(seen)), noise]
        values = np.r_[bits[seen] ^ (rng.random(len(seen)) < flips), rng.random(len(noise)) < 0.5]
        return np.sort(times), values[np.argsort(times)]

    station, station_bits = clicks(0.2, 1e3, 0, 0)
    user, user_bits = clicks(path * 0.6, 2e5 + sky_per_s, fwhm_s / np.sqrt(8 * np.log(2)), error)
    partner = station.searchsorted(user - window_s / 2).clip(max=len(station) - 1)
    paired = abs(station[partner] - user) <= window_s / 2
    count, qber = paired.sum(), quality.details["qber"][0]
    assert qber > 3 * error
    assert count / (pairs_per_s * seconds) == pytest.approx(quality.success_probability[0], rel=4 / np.sqrt(count))
    assert (station_bits[partner] != user_bits)[paired].mean() == pytest.approx(qber, abs=4 * np.sqrt(qber / count))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"visibility_km": 0},
        {"capacity": 0},
        {"capacity": 1e30, "window_ns": 1e6, "sky_radiance": 1e15},
        {"capacity": 1e-300, "station_noise_per_s": 1e15, "user_noise_per_s": 1e15},
        {"station_efficiency": 0, "station_noise_per_s": 0, "timing_fwhm_ns": 0},
        {"beam_waist_m": 1e-6, "aperture_radius_m": 1e6, "cn2": 0, "jitter_urad": 0, "wavelength_nm": 1},
        {"beam_waist_m": 1e6, "aperture_radius_m": 1e-6, "cn2": 1e-6, "jitter_urad": 1e6, "rain_mm_per_h": 1e300},
    ],
)
def test_any_distance_gives_finite_values_with_no_warning(options):
    with warnings.catch_warnings(action="error"):
        quality = evaluate([0, 1e-300, 1e-3, 1, 1e3, 1e5, 1e8, 1e12, 1e300], **options)
    for values in (quality.success_probability, quality.fidelity, quality.details["qber"]):
        assert ((values >= 0) & (values <= 1)).all()
    assert np.isfinite(quality.details["loss_db"]).all()
    assert (np.diff(quality.details["loss_db"]) >= -1e-8).all()


def test_weather_adds_to_the_loss_as_in_fso():
    def loss(**options):
        return evaluate([1000], wavelength_nm=1550, **options).details["loss_db"][0]

    assert loss(visibility_km=0.5, rain_mm_per_h=25) - loss(attenuation_db_per_km=0) == pytest.approx(43.26, abs=0.01)


def test_many_links_and_capacities_need_few_integrals(monkeypatch):
    integrals, exact = [], collection.Telescopes.log_collected
    monkeypatch.setattr(
        collection.Telescopes, "log_collected", lambda *given: integrals.append(given[1]) or exact(*given)
    )
    topology = {"stations": 100, "users": 500, "side_m": 3000, "distance_m": {"low": 10, "high": 5000}}
    result = qnetfw.solve({"topology": topology, "channel": {"kind": "photon", "cn2": 1.2345e-14}})
    assert result.sizes["link"] == 50_000
    assert 0 < sum(map(len, integrals)) < 2000
    assert result["qber"].values == pytest.approx(2 * (1 - result["fidelity"].values) / 3)


def test_fso_says_when_links_in_use_beat_the_light_collected():
    words = 'use channel = "photon"'
    assert words in qnetfw.solve(PAPER).attrs["notes"]
    assert words in qnetfw.solve(PAPER, {"study.snapshots": 2}, workers=1).attrs["notes"]
    users = [{"x_m": 350, "y_m": 0, "min_fidelity": 0.8}, {"x_m": 150, "y_m": 0, "min_fidelity": 0.999}]
    far = {"kind": "explicit", "stations": [{"x_m": 0, "y_m": 0}], "users": users, "min_rate": 1}
    result = qnetfw.solve({"topology": far, "strategy": {"shortfall": "drop-users"}})
    assert result["served"].values.tolist() == [True, False]
    assert words not in result.attrs["notes"]
