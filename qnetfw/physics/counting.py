"""Coincidences between a station's detector and a user's, for a source of pairs that runs all the time.

This follows Neumann et al., Phys. Rev. A 104, 022406.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import Planck, speed_of_light

from qnetfw.model.arrays import Floats, Ints
from qnetfw.physics.maximum import highest

_RANDOM_ERROR = 0.5
_NEVER_DETECTED = 1e-200
_DIMMEST = 1e-9
"""As a share of the capacity. Without noise, the purest source would send nothing."""
_NEARLY = 1 - 1e-6
_SECTIONS = 50
"""These find a brightness to 1e-9."""


def sky_photons_per_s(
    radiance: float, *, filter_nm: float, field_of_view_urad: float, aperture_radius_m: float, wavelength_nm: float
) -> float:
    """N = H·Δλ·π(θ/2)²·πa²·λ/hc, for a radiance H in W/(m²·µm·sr) and a full field of view θ."""
    solid_angle = math.pi * (field_of_view_urad * 1e-6 / 2) ** 2
    power_w = radiance * filter_nm * 1e-3 * solid_angle * math.pi * aperture_radius_m**2
    return float(power_w * wavelength_nm * 1e-9 / (Planck * speed_of_light))


@dataclass(frozen=True, eq=False)
class Arm:
    """The chance that a pair's photon is detected at one end, and the counts a second that belong to no pair."""

    efficiency: Floats | float
    noise_per_s: float
    dead_time_ns: float
    """Over the number of detectors that share the photons."""

    def of(self, links: Ints) -> "Arm":
        """The same for some of the links."""
        return replace(self, efficiency=self.efficiency[links]) if isinstance(self.efficiency, np.ndarray) else self

    def singles(self, pairs_per_s: Floats) -> Floats:
        """S = B·η + noise."""
        return pairs_per_s * self.efficiency + self.noise_per_s


@dataclass(frozen=True, eq=False)
class Coincidences:
    """How many are counted in each second, and the share of them that are wrong."""

    per_s: Floats
    error_rate: Floats

    @property
    def fidelity(self) -> Floats:
        """Of the Werner state with this error rate."""
        return 1 - 1.5 * self.error_rate


Merit = Callable[[Coincidences, Floats], Floats]
"""What some coincidences are good for, given the least fidelity that is of use."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Counter:
    """The detectors at the two ends of each link, and their timing."""

    near: Arm
    far: Arm
    window_ns: float
    timing_fwhm_ns: float
    optical_error: float

    def count(self, pairs_per_s: Floats) -> Coincidences:
        """C = B·η_A·η_B·erf(√(ln 2)·τ/FWHM) are true, and A = (1 − e^(−S_A·τ))(1 − e^(−S_B·τ))/τ accidental.

        Q = (C·e + A/2)/(C + A), and that of a coin where nothing is counted. A dead time t leaves 1/(1 + S·t/d)
        of both at each end, with d detectors there.
        """
        window_s, near_dead_s, far_dead_s = (
            1e-9 * ns for ns in (self.window_ns, self.near.dead_time_ns, self.far.dead_time_ns)
        )
        spread = self.timing_fwhm_ns
        in_window = math.erf(math.sqrt(math.log(2)) * self.window_ns / spread) if spread else 1.0
        near, far = self.near.singles(pairs_per_s), self.far.singles(pairs_per_s)
        true = pairs_per_s * self.near.efficiency * self.far.efficiency * in_window
        both = true + np.expm1(-near * window_s) * np.expm1(-far * window_s) / window_s
        true_share = true / np.where(both > 0, both, 1)
        counted = np.minimum(both, pairs_per_s) / ((1 + near * near_dead_s) * (1 + far * far_dead_s))
        return Coincidences(counted, _RANDOM_ERROR + true_share * (self.optical_error - _RANDOM_ERROR))

    def purest(self, most_pairs_per_s: Floats) -> Floats:
        """The brightness with the fewest errors, B = √(n_A·n_B/η_A·η_B). Noise wins below it, and accidentals above."""
        both_detected = np.maximum(self.near.efficiency * self.far.efficiency, _NEVER_DETECTED)
        brightness = np.sqrt(self.near.noise_per_s * self.far.noise_per_s / both_detected)
        return np.asarray(np.clip(brightness, most_pairs_per_s * _DIMMEST, most_pairs_per_s))

    def best_brightness(self, most_pairs_per_s: Floats, merit: Merit, min_fidelity: Floats) -> Floats:
        """The brightness with the highest merit. Where none has any, the purest.

        Below the purest, the rate and the fidelity both fall. Above it, a merit rises and then falls.
        """
        purest = self.purest(most_pairs_per_s)
        at_purest, nearly_full, full = (
            merit(self.count(each), min_fidelity) for each in (purest, most_pairs_per_s * _NEARLY, most_pairs_per_s)
        )
        rises_to_the_end = (full > nearly_full) & (full >= at_purest)
        brightness = np.where(rises_to_the_end, most_pairs_per_s, purest)
        if len(links := np.flatnonzero((at_purest > 0) & ~rises_to_the_end)):
            own, needed = replace(self, near=self.near.of(links), far=self.far.of(links)), min_fidelity[links]
            brightness[links] = highest(
                lambda each: merit(own.count(each), needed), purest[links], most_pairs_per_s[links], _SECTIONS
            )
        return brightness
