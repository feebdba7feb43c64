from pathlib import Path

import numpy as np
import pytest
from qnetfw_beam_wander import BeamWander, transmittance_law
from scipy.stats import ncx2

import qnetfw
from qnetfw.testing import check_channel

DISTANCE_M = 250


def success_probability(**options):
    sites = {"stations": [{"x_m": 0, "y_m": 0}], "users": [{"x_m": DISTANCE_M, "y_m": 0}]}
    channel = {"kind": "beam-wander", "attenuation_db_per_km": 4, "efficiency": 0.8, **options}
    return qnetfw.solve({"topology": {"kind": "explicit", **sites}, "channel": channel})["success_probability"].item()


@pytest.mark.parametrize("options", [{}, {"threshold": 0.05}, {"wander_mrad": 0}, {"divergence_mrad": 0}])
def test_ready_checks(options):
    check_channel(BeamWander(**options))


def test_check_values_of_the_law():
    peak, shape, scale = transmittance_law(1, np.array([1.1]))
    assert peak * np.exp(-((np.array([0, 0.5, 1]) / scale) ** shape)) == pytest.approx(
        [0.8085, 0.6887, 0.3850], abs=6e-5
    )


@pytest.mark.parametrize(("divergence_mrad", "wander_mrad"), [(0.5, 0.6), (1.1, 0.5), (8, 1), (8, 5), (400, 100)])
def test_against_a_simulated_displaced_beam(divergence_mrad, wander_mrad):
    rng, loss = np.random.default_rng(0), 0.8 * 10**-0.1
    photon_spread = np.hypot(0.02, divergence_mrad * DISTANCE_M / 1e3) / 2  # The intensity is exp(−2r²/W²).
    centres = rng.normal(0, wander_mrad * DISTANCE_M / 1e3, (2, 200_000))
    collected = loss * ncx2.cdf((0.25 / photon_spread) ** 2, 2, (centres**2).sum(axis=0) / photon_spread**2)
    options = {"divergence_mrad": divergence_mrad, "wander_mrad": wander_mrad}
    assert success_probability(**options) == pytest.approx(collected.mean(), rel=0.015)
    assert success_probability(**options, threshold=np.median(collected)) == pytest.approx(0.5, abs=0.03)


def test_against_simulated_photons():
    rng = np.random.default_rng(1)
    hits = rng.normal(0, 0.25, (2, 10**6)) + rng.normal(0, np.hypot(0.02, 0.5) / 2, (2, 10**6))
    expected = 0.8 * 10**-0.1 * np.mean(np.hypot(*hits) < 0.25)
    assert success_probability(divergence_mrad=2, wander_mrad=1) == pytest.approx(expected, rel=0.01)


def test_more_wander_delivers_less_in_the_spec():
    result = qnetfw.solve(Path(__file__).parents[1] / "spec.toml", {"study.snapshots": 2})
    assert (result["total_rate"].diff("wander") < 0).all()
