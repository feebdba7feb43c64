"""Attenuation of light by haze, fog and rain."""

import math
from typing import Literal

VisibilityLaw = Literal["kim", "mor", "lights"]

_KIM_PER_OPTICAL = math.log(50) / math.log(20)
"""The range of 2% contrast over that of 5%."""
_KM_PER_MILE = 1.609344


def kim_visibility_km(visibility_km: float, law: VisibilityLaw) -> float:
    """The range of 2% contrast, from a visibility that is that, the optical range at 5%, or the range of a lamp.

    A lamp seen for V miles means an optical range of min(V, (V/1.69)^(1/0.86)), which inverts NOAA's formula.
    """
    if law == "kim":
        return visibility_km
    if law == "lights":
        miles = visibility_km / _KM_PER_MILE
        visibility_km *= min(1, math.pow(miles, 1 / 0.86 - 1) / math.pow(1.69, 1 / 0.86))
    return visibility_km * _KIM_PER_OPTICAL


def visibility_attenuation_db_per_km(visibility_km: float, wavelength_nm: float) -> float:
    """Kim's model: κ = 4.343·(3.91/V)·(λ/550 nm)^(−q). Infinite at zero visibility."""
    if visibility_km == 0:
        return math.inf
    if visibility_km > 50:
        exponent = 1.6
    elif visibility_km > 6:
        exponent = 1.3
    elif visibility_km > 1:
        exponent = 0.16 * visibility_km + 0.34
    else:
        exponent = max(0.0, visibility_km - 0.5)
    return 4.343 * (3.91 / visibility_km) * math.pow(wavelength_nm / 550, -exponent)


def rain_attenuation_db_per_km(rain_mm_per_h: float) -> float:
    """The empirical power law 1.076·rate^0.67, the same at all optical wavelengths."""
    return 1.076 * math.pow(rain_mm_per_h, 0.67)


def air_attenuation_db_per_km(
    given_db_per_km: float | None,
    visibility_km: float | None,
    law: VisibilityLaw,
    rain_mm_per_h: float,
    wavelength_nm: float,
) -> float:
    """That of the visibility if there is one, or else the given one; plus the rain's."""
    dry = given_db_per_km or 0.0
    if visibility_km is not None:
        dry = visibility_attenuation_db_per_km(kim_visibility_km(visibility_km, law), wavelength_nm)
    return dry + rain_attenuation_db_per_km(rain_mm_per_h)
