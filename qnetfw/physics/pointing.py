"""A Gaussian beam that jitters over a circular aperture (eq. 1).

This is the approximation of Farid and Hranilovic (2007), made for beams wider than about
`VALID_WIDTH_RATIO` aperture radii.
"""

import numpy as np
from scipy.special import erf

from qnetfw.model.arrays import Floats

VALID_WIDTH_RATIO = 6.0


def pointing_gain(beam_width_m: Floats, aperture_radius_m: float, displacement_m: Floats) -> tuple[Floats, Floats]:
    """ln A and γ²: the gain g_p is at most A, and g_p/A has the CDF x^(γ²).

    With v = √(π/2)·a/w: A = erf(v)², w_eq² = w²·√π·erf(v)/(2v·e^(−v²)) and γ = w_eq/(2σ_s).
    The work is done in logarithms, since e^(−v²) underflows on links of a few metres.
    """
    v = np.sqrt(np.pi / 2) * aperture_radius_m / beam_width_m
    log_erf = np.log(erf(v))
    log_equivalent_width_squared = 2 * np.log(beam_width_m) + log_erf + np.log(np.sqrt(np.pi) / (2 * v)) + v**2
    log_exponent = log_equivalent_width_squared - 2 * np.log(np.maximum(2 * displacement_m, 1e-300))
    return 2 * log_erf, np.exp(np.clip(log_exponent, -200, 200))
