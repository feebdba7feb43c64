"""Finite keys, and the losses of a real link."""

import math

import numpy as np
import pytest
from helpers import problems
from scipy.optimize import minimize
from scipy.stats import entropy

import qnetfw
from qnetfw.channels.fso import Fso
from qnetfw.channels.photon import Photon
from qnetfw.inputs.rate_units import Bbm92
from qnetfw.reports.exports.tables import table
from qnetfw.testing.samples import line_network

MILE_KM = 1.609344


def bits_per_pair(error_rates, **options):
    return Bbm92(kind="bbm92", **options).bits_per_pair(1 - 1.5 * np.array(error_rates))


def test_finite_keys_match_independent_values():
    """The last is that of Sidhu's program; 6 bits are published for the Micius satellite's block."""
    errors = 0.01, 0.02, 0.05, 0.08
    assert bits_per_pair(errors, block_bits=1e4) == pytest.approx([0.144638, 0.109300, 0.028337, 0], abs=1e-6)
    assert bits_per_pair(errors, block_bits=1e6) == pytest.approx([0.336472, 0.282513, 0.150480, 0.046804], abs=1e-6)
    for block, bits in ((3100, 6.08), (5000, 224.06)):
        share = bits_per_pair([0.0455], block_bits=block, correction=1.19, epsilon=1e-6, sifting=1)
        assert block * share == pytest.approx([bits], abs=0.006)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sampled(3)
def test_no_other_choice_of_the_parameters_gives_more_key(seed):
    """Against a general search over k, ξ and ν in the formula as it is written."""
    rng = np.random.default_rng(seed)
    m, q, epsilon = 10 ** rng.uniform(4.5, 10), rng.uniform(0, 0.05), 10 ** -rng.uniform(4, 15)

    def lost(logs):
        k, xi = min(math.exp(logs[0]), m / 2), math.exp(logs[1])
        n, nu = m - k, xi + math.exp(logs[2])
        gamma = 1 / (m * (q + xi) + 1) + 1 / (m - m * (q + xi) + 1)
        terms = math.exp(-2 * m * k * xi**2 / (n + 1)) + math.exp(-2 * gamma * (n**2 * (nu - xi) ** 2 - 1))
        if (left := 0.99 * epsilon - 2 * math.sqrt(terms)) <= 0 or q + nu > 0.5:
            return 1.0
        secret = 1 - entropy([q + nu, 1 - q - nu], base=2) - 1.1 * entropy([q, 1 - q], base=2)
        return -(n * secret - math.log2(100 / epsilon) + 2 * math.log2(2 * left)) / m

    start = np.log([m / 10, math.sqrt(500 / m), math.sqrt(50 / m)])
    for _ in range(3):
        start = minimize(lost, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
    assert bits_per_pair([q], block_bits=m, epsilon=epsilon, sifting=1) == pytest.approx([-lost(start)], abs=2e-6)


def test_key_rises_with_the_block_up_to_the_endless_one():
    errors = np.linspace(0, 2 / 3, 500)
    keys = np.array([bits_per_pair(errors, block_bits=block) for block in (10, 1e3, 1e5, 1e9, 1e18, None)])
    assert (np.diff(keys, axis=0) >= -1e-6).all() and (np.diff(keys, axis=1) <= 0).all()
    assert not keys[0].any()
    assert keys[-2] == pytest.approx(keys[-1], abs=2e-4)


def street(relay=None, **strategy):
    sites = {"stations": [{"x_m": 0, "y_m": 0}], "users": [{"id": "a", "x_m": 200, "y_m": 0}]}
    if relay is not None:
        sites["users"].append({"id": "b", "x_m": 0, "y_m": 500})
        sites["pairs"], strategy["relay"] = [{"a": "a", "b": "b"}], relay
    topology = {"kind": "explicit", **sites, "capacity": 1e7, "min_rate": 100, "min_fidelity": 0.8}
    return {"channel": "photon", "topology": topology, "strategy": strategy}


FINITE = {"kind": "bbm92", "block_bits": 1e6}


@pytest.mark.parametrize("strategy", [{"demand_in": FINITE}, {"objective": {"worth": FINITE}}])
def test_the_budget_has_the_time_to_fill_a_block(strategy):
    result = qnetfw.solve(street(**strategy))
    pairs = result["delivered_rate"].item()
    assert result["objective"].item() == pytest.approx(pairs * bits_per_pair(result["qber"].values, block_bits=1e6)[0])
    assert table(result, "budgets")["block_time_s"].tolist() == pytest.approx([1e6 / (pairs / 2)])
    assert "block_time_s" not in table(qnetfw.solve(street(demand_in="bbm92")), "budgets")


@pytest.mark.parametrize("relay", ["direct", "swap", "trusted"])
def test_a_pairs_block_fills_with_its_own_coincidences_unless_stations_make_the_key(relay):
    result = qnetfw.solve(street(relay, demand_in=FINITE))
    pairs = result["delivered_rate"].values if relay == "trusted" else np.full(2, result["total_rate"].item())
    assert table(result, "budgets")["block_time_s"].values == pytest.approx(2e6 / pairs)


def test_bad_and_idle_options():
    assert "block_bits" in problems(street(demand_in=FINITE | {"block_bits": 0}))
    assert "epsilon" in problems(street(demand_in=FINITE | {"epsilon": 1}))
    assert "epsilon has no effect" in qnetfw.solve(street(demand_in={"kind": "bbm92", "epsilon": 1e-6})).attrs["notes"]


def test_excess_loss_weakens_the_signal_and_not_the_sky():
    """Half the light lost in the optics, under twice the sky, is the same link."""
    network, half = line_network([100, 1700]), 10 * math.log10(2)
    excess = Photon(sky_radiance=40, excess_loss_db=half).evaluate(network)
    optics = Photon(sky_radiance=80, optics_loss_db=3 + half).evaluate(network)
    assert excess.success_probability == pytest.approx(optics.success_probability)
    assert excess.fidelity == pytest.approx(optics.fidelity)
    budget = table(qnetfw.solve(street(), {"channel.excess_loss_db": 6}), "budgets").iloc[0]
    assert budget["excess_loss_db"] == 6
    assert sum(budget[f"{cause}_loss_db"] for cause in ("beam", "air", "optics", "excess")) == pytest.approx(
        budget["loss_db"]
    )


def test_four_detectors_lose_what_one_with_a_quarter_of_the_dead_time_does():
    network = line_network([100, 1700])
    four, one, slow = (
        Photon(dead_time_ns=ns, detectors=count).evaluate(network) for ns, count in ((80, 4), (20, 1), (80, 1))
    )
    assert four.success_probability == pytest.approx(one.success_probability)
    assert (four.success_probability > slow.success_probability).all()


@pytest.mark.parametrize(
    ("law", "miles", "db_per_km"),
    [("kim", 0.5, 18.8), ("lights", 0.5, 33.2), ("mor", 0.2, 40.4), ("lights", 0, math.inf)],
)
def test_a_visibility_means_what_its_law_says(law, miles, db_per_km):
    air = Photon(visibility_km=miles * MILE_KM, visibility_law=law).losses_db(np.array([1000.0]))["air"]
    assert air.item() == pytest.approx(min(db_per_km, 1e30), abs=0.1)


def test_the_laws_on_fso_and_in_clear_air():
    network = line_network([300])
    mor, kim = Fso(visibility_km=2, visibility_law="mor"), Fso(visibility_km=2 * math.log(50) / math.log(20))
    assert mor.evaluate(network).success_probability == pytest.approx(kim.evaluate(network).success_probability)
    far = [Photon(visibility_km=80, visibility_law=law).losses_db(np.ones(1))["air"] for law in ("lights", "mor")]
    assert far[0] == far[1]
