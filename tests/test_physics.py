import csv
import math

import numpy as np
import pytest
from helpers import DATA
from scipy.special import erf

from qnetfw.channels import Fiber, Fso
from qnetfw.physics import atmosphere, turbulence, werner
from qnetfw.testing.samples import line_network


def quality(distances_m, **options):
    return Fso(**options).evaluate(line_network(distances_m))


@pytest.mark.parametrize("method", ["fast", "meijer-g"])
def test_reference_links(method, share_of):
    with (DATA / "links.csv").open() as file:
        rows = [{k: v if k == "scintillation" else float(v) for k, v in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 357
    for row in rows if method == "fast" else share_of(rows, method, ["fast", "meijer-g"]):
        distance, probability, fidelity = (row.pop(key) for key in ("distance_m", "success_probability", "fidelity"))
        found = quality([distance], method=method, **row)
        assert found.success_probability[0] == pytest.approx(probability, rel=1e-7, abs=0), (distance, row)
        assert found.fidelity[0] == pytest.approx(fidelity, abs=1e-9), (distance, row)


@pytest.mark.parametrize(
    ("distance_m", "cn2", "jitter_m"), [(170, 5e-14, None), (200, 5e-14, 0.35), (260, 2e-12, None)]
)
def test_simulated_gains_agree_with_eq_5(distance_m, cn2, jitter_m):
    rng, count = np.random.default_rng(1), 1_000_000
    width = 8e-3 * distance_m
    v = math.sqrt(math.pi / 2) * 0.25 / width
    equivalent_squared = width**2 * math.sqrt(math.pi) * erf(v) / (2 * v * math.exp(-(v**2)))
    offsets = rng.normal(0, jitter_m or 1e-3 * distance_m, (2, count))
    pointing = erf(v) ** 2 * np.exp(-2 * (offsets**2).sum(axis=0) / equivalent_squared)
    variance = 1.23 * cn2 * (2 * math.pi / 1550e-9) ** (7 / 6) * distance_m ** (11 / 6)
    alpha = 1 / math.expm1(0.49 * variance / (1 + 1.11 * variance**1.2) ** (7 / 6))
    beta = 1 / math.expm1(0.51 * variance / (1 + 0.69 * variance**1.2) ** (5 / 6))
    fading = rng.gamma(alpha, 1 / alpha, count) * rng.gamma(beta, 1 / beta, count)
    share = np.mean(0.95 * 10 ** (-0.43 * distance_m / 1e4) * pointing * fading >= 0.05)
    found = quality([distance_m], cn2=cn2, jitter_m=jitter_m).success_probability[0]
    assert 0.01 < share < 0.99
    assert found == pytest.approx(share, abs=4 * math.sqrt(share * (1 - share) / count))


def random_options(seed):
    rng = np.random.default_rng(seed)
    spans = {"cn2": (-17, -12), "divergence_mrad": (-1, 1.3), "jitter_mrad": (-1.5, 0.7), "threshold": (-5, -0.5)}
    return {key: 10 ** rng.uniform(*span) for key, span in spans.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [{}, {"cn2": 0}, {"jitter_mrad": 0}, {"jitter_m": 3}, {"scintillation": "as-printed"}, random_options(0)],
)
def test_any_distance_gives_a_probability(options):
    found = quality([0, 5e-324, *np.geomspace(1e-6, 1e7, 200), 1e300], **options)
    for values in (found.success_probability, found.fidelity):
        assert ((values >= 0) & (values <= 1)).all()
    assert found.success_probability[-1] == 0
    assert found.fidelity[-1] == 0.25


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(2)
def test_fast_path_agrees_with_mpmath_on_other_channels(seed):
    distances = 10 ** np.random.default_rng(seed).uniform(1, 3.5, 6)
    fast, slow = (quality(distances, method=m, **random_options(seed)) for m in ("fast", "meijer-g"))
    np.testing.assert_allclose(fast.success_probability, slow.success_probability, rtol=1e-7, atol=1e-290)


def test_a_link_does_not_depend_on_the_others():
    alone = quality([333.0], cn2=3.3e-14).success_probability[0]
    assert quality([2.0, 333.0, 9e3], cn2=3.3e-14).success_probability[1] == alone


def test_decay_in_decibels():
    found = quality([1000], fidelity_decay_db_per_km=0.2, coherence_time_ms=1e12)
    assert found.fidelity[0] == pytest.approx(10**-0.02)


def test_short_links_get_a_note_on_the_pointing_formula():
    assert "187.5 m" in quality([187]).notes[0]
    assert quality([188]).notes == ()


def test_fiber():
    found = Fiber(efficiency=0.5).evaluate(line_network([50e3]))
    assert found.success_probability[0] == pytest.approx(0.05)
    assert found.fidelity[0] == pytest.approx((3 * math.exp(-(250e-6 + 4e-6) / 2.43e-3) + 1) / 4)


@pytest.mark.parametrize(
    ("visibility_km", "expected", "digits"),
    [(0.05, 340, 0), (0.2, 85, 0), (0.5, 34, 0), (1, 10, 0), (2, 4, 0), (4, 2, 0), (10, 0.4, 1), (23, 0.2, 1)],
)
def test_kim_attenuation(visibility_km, expected, digits):
    assert round(atmosphere.visibility_attenuation_db_per_km(visibility_km, 1550), digits) == expected


def test_rain_adds_to_either_attenuation():
    assert atmosphere.rain_attenuation_db_per_km(25) == pytest.approx(9.30, abs=0.005)
    for air, attenuation in (({}, 0.43), ({"visibility_km": 0.5}, 4.343 * 3.91 / 0.5)):
        wet = quality([160], rain_mm_per_h=1, **air).success_probability
        np.testing.assert_allclose(wet, quality([160], attenuation_db_per_km=attenuation + 1.076).success_probability)


def test_zero_visibility_blocks_every_link():
    assert not quality([0, 1, 200], visibility_km=0).success_probability.any()


@pytest.mark.parametrize(("cn2", "depth_db"), [(1e-16, 0.39), (1e-14, 3.87), (1e-13, 12.25)])
def test_rytov_variance_gives_the_itu_fade_depths(cn2, depth_db):
    variance = turbulence.rytov_variance(np.array([1e3]), 1550, cn2)[0]
    assert 2 * math.sqrt(variance * 23.17 / 1.23) == pytest.approx(depth_db, abs=0.006)


def test_gamma_gamma_shapes():
    shapes = turbulence.gamma_gamma_shapes(np.array([0.2, 1.6, 3.5]))
    np.testing.assert_allclose(shapes, [[11.651, 4.027, 4.226], [10.122, 1.911, 1.362]], atol=6e-4)


@pytest.mark.parametrize(
    ("worth", "at_09", "zero_below"),
    [(werner.secret_bits_per_pair, 0.293281, 0.834958), (werner.distillable_pairs_per_pair, 0.372508, 0.810710)],
)
def test_worth_of_a_pair(worth, at_09, zero_below):
    assert worth(np.array([0.9, 1])) == pytest.approx([at_09, 1], abs=1e-6)
    assert not worth(np.linspace(0, zero_below - 1e-6, 50)).any()
    assert worth(np.array([zero_below + 1e-6]))[0] > 0
