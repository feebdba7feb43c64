"""Coincidences between a station's detector and a user's, for a source of pairs that runs all the time.

This follows Neumann et al., Phys. Rev. A 104, 022406. It leaves out detectors' dead time.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import Planck, speed_of_light

from qnetfw.model.arrays import Floats

_RANDOM_ERROR = 0.5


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


@dataclass(frozen=True, eq=False)
class Coincidences:
    """The true and the accidental ones in each second."""

    true: Floats
    accidental: Floats

    def error_rate(self, optical_error: float) -> Floats:
        """Q = (C·e + A/2)/(C + A); that of a coin where nothing is counted."""
        counted = self.true + self.accidental
        true_share = np.divide(self.true, counted, out=np.zeros(len(counted)), where=counted > 0)
        return _RANDOM_ERROR + true_share * (optical_error - _RANDOM_ERROR)


def coincidences(
    pairs_per_s: Floats, station: Arm, user: Arm, *, window_ns: float, timing_fwhm_ns: float
) -> Coincidences:
    """C = B·η_A·η_B·erf(√(ln 2)·τ/FWHM) and A = (1 − e^(−S_A·τ))(1 − e^(−S_B·τ))/τ, with singles S = B·η + noise."""
    window_s = window_ns * 1e-9
    in_window = math.erf(math.sqrt(math.log(2)) * window_ns / timing_fwhm_ns) if timing_fwhm_ns else 1.0
    clicks = [-np.expm1(-(pairs_per_s * arm.efficiency + arm.noise_per_s) * window_s) for arm in (station, user)]
    return Coincidences(
        pairs_per_s * station.efficiency * user.efficiency * in_window, clicks[0] * clicks[1] / window_s
    )
