"""The mean share of a Gaussian beam that an aperture collects, after diffraction, jitter and turbulence.

By the extended Huygens–Fresnel principle for Kolmogorov turbulence, it is c = ∫₀^∞ J₁(u)·f(u) du, with
f = exp(−αu² − βu^(5/3)). Both integrals below are trapezoid sums over ln u, which converge geometrically.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import hankel1, j1

from qnetfw.model.arrays import Floats
from qnetfw.physics.interpolant import LogInterpolant

_DISTANCES_M = (1e-9, 1e15)
"""Distances outside this range count as its ends, which keeps every formula finite."""
_STRUCTURE = 0.5465
"""Half of a spherical wave's structure constant, 1.093."""
_POWER = 5 / 3
_NARROW_BELOW = 0.5
_STEP = 0.05
_WIDE_NODES = np.exp(np.arange(-18, 2.5, _STEP))
_NARROW_NODES = np.exp(np.arange(-22, 4.7, _STEP) + 1j * np.pi / 8)
_NARROW_WEIGHTS = _STEP * hankel1(0, _NARROW_NODES)


@dataclass(frozen=True, kw_only=True)
class Telescopes:
    """A collimated beam, the air's turbulence, and the receiver's aperture. Jitter is on each axis."""

    wavelength_nm: float
    beam_waist_m: float
    aperture_radius_m: float
    cn2: float
    jitter_urad: float

    def collected(self, distance_m: Floats) -> Floats:
        """c at each distance, from an interpolant."""
        return _interpolant(self)(distance_m.clip(*_DISTANCES_M))

    def log_collected(self, distance_m: Floats) -> Floats:
        """ln c, with α = W²/8a², W² = w₀² + (2d/kw₀)² + 4(σd)² and β = 0.5465·Cn²·k²·d·(d/ka)^(5/3)."""
        wave_number, waist, aperture = 2e9 * np.pi / self.wavelength_nm, self.beam_waist_m, self.aperture_radius_m
        diffraction, jitter = 2 * distance_m / (wave_number * waist), 2e-6 * self.jitter_urad * distance_m
        alpha = (waist**2 + diffraction**2 + jitter**2) / (8 * aperture**2)
        beta = _STRUCTURE * self.cn2 * wave_number**2 * distance_m * (distance_m / (wave_number * aperture)) ** _POWER
        width = np.maximum(np.sqrt(alpha), beta ** (1 / _POWER))
        narrow, share = width < _NARROW_BELOW, np.empty(len(distance_m))
        share[narrow] = _narrow_beam(alpha[narrow, None], beta[narrow, None])
        share[~narrow] = _wide_beam(alpha[~narrow, None], beta[~narrow, None], width[~narrow, None])
        return np.log(share)


def _wide_beam(alpha: Floats, beta: Floats, width: Floats) -> Floats:
    """f dies away before J₁ has oscillated much."""
    u = _WIDE_NODES / width
    return np.asarray(_STEP * (u * j1(u) * np.exp(-alpha * u**2 - beta * u**_POWER)).sum(axis=1))


def _narrow_beam(alpha: Floats, beta: Floats) -> Floats:
    """By parts, 1 − c = −∫ J₀·f′ du. J₀ is the real part of a Hankel function, which decays along a slanted ray."""
    gaussian, turbulent = alpha * _NARROW_NODES**2, beta * _NARROW_NODES**_POWER
    missed = _NARROW_WEIGHTS * (2 * gaussian + _POWER * turbulent) * np.exp(-gaussian - turbulent)
    return np.asarray(1 - missed.real.sum(axis=1))


@lru_cache(maxsize=4096)
def _interpolant(telescopes: Telescopes) -> LogInterpolant:
    return LogInterpolant(telescopes.log_collected)
