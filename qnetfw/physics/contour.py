"""The success probability of eq. 5 as a contour integral, accurate far into the tail.

With M(z) = Γ(α+z)Γ(β+z)/(Γ(α)Γ(β)(αβ)^z)·γ²/(γ²+z), the moments of the random gain,

    s = (1/2πi) ∫ M(z)·t^(−z)/z dz

along any upward path to the right of zero. Through the saddle point the integrand does not cancel, so
s keeps its relative accuracy however small it is. The path is a hyperbola that leans to the left:
there t^(−z) decays even when turbulence is too weak to damp it, so one fixed trapezoid rule serves
every link.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log1p, loggamma

from qnetfw.model.arrays import Floats

Complexes = NDArray[np.complex128]

LOG_ZERO = -760.0
"""Below this, a probability is 0 in double precision."""

LEAN = np.pi / 8
"""Halfway between the vertical and 45°, beyond which the integrand's Gaussian factor grows."""

PATH_END = 5.6
_STEP = 0.08
_NODES = np.arange(0, PATH_END, _STEP) + 1j * LEAN
_PATH = np.sin(LEAN) + 1j * np.sinh(_NODES)
_WEIGHTS = np.cosh(_NODES) * _STEP / np.pi * np.where(_NODES.real == 0, 0.5, 1)


@dataclass(frozen=True)
class Fading:
    """The arguments of eq. 5 for each link: α, β, γ², and ln t with t = η/(R·g_l·A)."""

    alpha: Floats
    beta: Floats
    gamma_squared: Floats
    log_threshold: Floats


def saddle_point(fading: Fading) -> tuple[Floats, Floats]:
    """Where the path crosses the real axis, and its scale there. Neither needs to be exact."""
    low, high = np.full_like(fading.alpha, -25.0), np.full_like(fading.alpha, 75.0)
    for _ in range(20):
        middle = (low + high) / 2
        z = np.exp(middle)
        slope = -fading.log_threshold - 1 / z - 1 / (fading.gamma_squared + z)
        for shape in (fading.alpha, fading.beta):
            slope += np.log1p(z / shape) - 0.5 / (shape + z)
        low, high = np.where(slope < 0, middle, low), np.where(slope < 0, high, middle)
    curvature = 1 / (fading.alpha + z) + 1 / (fading.beta + z) + z**-2 + (fading.gamma_squared + z) ** -2
    return z, 1.5 / np.sqrt(curvature)


def log_success_probability(fading: Fading) -> Floats:
    """ln s for each link, to about 1e-12. Below `LOG_ZERO` it is only a smooth estimate."""
    centre, scale = saddle_point(fading)
    z = centre[:, None] + scale[:, None] * _PATH
    log_integrand = (
        _log_gamma_moment(fading.alpha, z)
        + _log_gamma_moment(fading.beta, z)
        - np.log((1 + z / fading.gamma_squared[:, None]) * z)
        - z * fading.log_threshold[:, None]
    )
    peak = log_integrand[:, 0].real
    relative = log_integrand - peak[:, None]
    relative[peak < 10 * LOG_ZERO, 1:] = -np.inf  # Only rounding noise is left there.
    with np.errstate(under="ignore"):
        integral = (np.exp(relative) * _WEIGHTS).real.sum(axis=1)
    result: Floats = peak + np.log(scale * integral)
    return result


def _log_gamma_moment(shape: Floats, z: Complexes) -> Complexes:
    """ln(Γ(a+z)/(Γ(a)·a^z)). For large a the three terms cancel, so Stirling's series takes over."""
    result = np.empty_like(z)
    large = shape > 50
    a, near = shape[~large, None], z[~large]
    result[~large] = loggamma(a + near) - loggamma(a) - near * np.log(a)
    a, ratio = shape[large, None], z[large] / shape[large, None]
    log_ratio = log1p(ratio)
    series = ratio**2 * (1 / 2 - ratio * (1 / 6 - ratio * (1 / 12 - ratio * (1 / 20 - ratio / 30))))
    leading = np.where(abs(ratio) < 2e-3, series, (1 + ratio) * log_ratio - ratio)
    result[large] = a * leading - log_ratio / 2 + _stirling_tail(a + z[large]) - _stirling_tail(a + 0j)
    return result


def _stirling_tail(z: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    inverse_square = 1 / z**2
    return (1 / 12 - inverse_square * (1 / 360 - inverse_square / 1260)) / z
