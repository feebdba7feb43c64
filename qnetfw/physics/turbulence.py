"""Gamma-Gamma fading of a plane wave on a horizontal path (eqs. 2–4)."""

import numpy as np

from qnetfw.model.arrays import Floats


def rytov_variance(distance_m: Floats, wavelength_nm: float, cn2: float) -> Floats:
    """σ_R² = 1.23·Cn²·(2π/λ)^(7/6)·d^(11/6)."""
    wave_number = 2 * np.pi / (wavelength_nm * 1e-9)
    variance: Floats = 1.23 * cn2 * wave_number ** (7 / 6) * distance_m ** (11 / 6)
    return variance


def gamma_gamma_shapes(variance: Floats, as_printed: bool = False) -> tuple[Floats, Floats]:
    """The shapes α and β for a Rytov variance. They are capped at 1e24, where fading has vanished.

    The literature has (σ_R²)^(6/5) in the denominators; the paper prints (σ_R²)^(12/5).
    """
    power = variance ** (12 / 5 if as_printed else 6 / 5)
    large_scale = np.expm1(0.49 * variance / (1 + 1.11 * power) ** (7 / 6))
    small_scale = np.expm1(0.51 * variance / (1 + 0.69 * power) ** (5 / 6))
    return 1 / np.maximum(large_scale, 1e-24), 1 / np.maximum(small_scale, 1e-24)
