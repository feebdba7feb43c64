"""A free-space optical link: path loss, pointing error and turbulence together."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.physics.contour import Fading, log_success_probability
from qnetfw.physics.interpolant import LogInterpolant
from qnetfw.physics.pointing import pointing_gain
from qnetfw.physics.turbulence import gamma_gamma_shapes, rytov_variance

_DISTANCES_M = (1e-9, 1e15)
"""Distances outside this range count as its ends, which keeps every formula finite."""


@dataclass(frozen=True, kw_only=True)
class FreeSpace:
    """The optics and the air. The beam's displacement is σ_s = `jitter_m` + `jitter_mrad`·d."""

    wavelength_nm: float
    attenuation_db_per_km: float
    aperture_radius_m: float
    divergence_mrad: float
    jitter_mrad: float
    jitter_m: float
    responsivity: float
    cn2: float
    threshold: float
    as_printed: bool

    def fading(self, distance_m: Floats) -> Fading:
        """The arguments of eq. 5 at each positive distance."""
        log_collected, gamma_squared = self._pointing(distance_m)
        variance = rytov_variance(distance_m, self.wavelength_nm, self.cn2)
        alpha, beta = gamma_gamma_shapes(variance, self.as_printed)
        log_loss = self._log_loss(distance_m)
        log_threshold = math.log(self.threshold) - math.log(self.responsivity) + log_loss - log_collected
        return Fading(alpha, beta, gamma_squared, np.minimum(log_threshold, 1e3))

    def mean_transmittance(self, distance_m: Floats) -> Floats:
        """The mean of g_l·g_p·g_f: the share of the light that the receiver collects."""
        distance_m = distance_m.clip(*_DISTANCES_M)
        log_collected, gamma_squared = self._pointing(distance_m)
        return np.asarray(np.exp(log_collected - self._log_loss(distance_m)) / (1 + 1 / gamma_squared))

    def _pointing(self, distance_m: Floats) -> tuple[Floats, Floats]:
        return pointing_gain(
            distance_m * self.divergence_mrad / 1e3,
            self.aperture_radius_m,
            self.jitter_m + distance_m * self.jitter_mrad / 1e3,
        )

    def _log_loss(self, distance_m: Floats) -> Floats:
        return min(self.attenuation_db_per_km, 1e30) * math.log(10) / 1e4 * distance_m

    def success_probability(self, distance_m: Floats, *, reference: bool = False) -> Floats:
        """s = Pr(R·g_l·g_p·g_f ≥ η), from the interpolant or, as a `reference`, from mpmath."""
        if self.attenuation_db_per_km == math.inf or self.responsivity == 0:
            return np.zeros(len(distance_m))
        if self.threshold == 0:
            return np.ones(len(distance_m))
        distance_m = distance_m.clip(*_DISTANCES_M)
        if not reference:
            return _interpolant(self)(distance_m)
        from qnetfw.physics import meijer

        distinct, inverse = np.unique(distance_m, return_inverse=True)
        return meijer.success_probability(self.fading(distinct))[inverse]

    def faded_probability(self, distance_m: Floats, further_db: Floats) -> Floats:
        """s with this much more path loss on each link, by the contour integral itself."""
        if self.attenuation_db_per_km == math.inf or not (self.responsivity and self.threshold):
            return self.success_probability(distance_m)
        fading = self.fading(distance_m.clip(*_DISTANCES_M))
        faded = replace(fading, log_threshold=fading.log_threshold + further_db * math.log(10) / 10)
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(np.minimum(log_success_probability(faded), 0)))


@lru_cache(maxsize=4096)
def _interpolant(link: FreeSpace) -> LogInterpolant:
    return LogInterpolant(lambda distance_m: log_success_probability(link.fading(distance_m)))
