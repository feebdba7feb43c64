"""Werner states: their fidelity after a link, and what a pair is worth."""

import numpy as np
from scipy.special import entr

from qnetfw.model.arrays import Floats

LIGHT_SPEED_M_PER_S = 3e8
"""Rounded, as in the paper's Table I."""
SIFTING, CORRECTION = 0.5, 1.1
"""The share of pairs that both ends measure in the same basis, and error correction's cost over Shannon's limit."""


def link_fidelity(
    distance_m: Floats,
    *,
    decay_per_km: float,
    coherence_time_ms: float,
    processing_time_us: float,
    speed_m_per_s: float = LIGHT_SPEED_M_PER_S,
) -> Floats:
    """F = (3W+1)/4, with W = max(0, (4F0−1)/3)·e^(−(d/c+T_p)/T_c) and F0 = e^(−ξd) (section II-C)."""
    with np.errstate(over="ignore", under="ignore"):
        werner = np.maximum(0, (4 * np.exp(distance_m * (-decay_per_km / 1000)) - 1) / 3)
        storage_ms = distance_m * (1e3 / speed_m_per_s) + processing_time_us / 1e3
        fidelity: Floats = (3 * werner * np.exp(-storage_ms / coherence_time_ms) + 1) / 4
    return fidelity


def error_rate(fidelity: Floats) -> Floats:
    """Q = 2(1−F)/3, and that of a coin at most."""
    return np.minimum(2 * (1 - fidelity) / 3, 0.5)


def bbm92_bits_per_pair(fidelity: Floats, sifting: float = SIFTING, correction: float = CORRECTION) -> Floats:
    """sifting·max(0, 1 − (1 + correction)·h(Q)): BBM92 with an endless key."""
    error = error_rate(fidelity)
    bits: Floats = sifting * np.maximum(0, 1 - (1 + correction) * (entr(error) + entr(1 - error)) / np.log(2))
    return bits


def secret_bits_per_pair(fidelity: Floats) -> Floats:
    """max(0, 1 − 2h(Q)): BBM92 before sifting, and with ideal error correction."""
    return bbm92_bits_per_pair(fidelity, sifting=1.0, correction=1.0)


def distillable_pairs_per_pair(fidelity: Floats) -> Floats:
    """max(0, 1 + F·log2 F + (1−F)·log2((1−F)/3)): the yield of hashing."""
    pairs: Floats = np.maximum(0, 1 - (entr(fidelity) + 3 * entr((1 - fidelity) / 3)) / np.log(2))
    return pairs
