"""Attenuation of light by haze, fog and rain."""

import math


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
    given_db_per_km: float | None, visibility_km: float | None, rain_mm_per_h: float, wavelength_nm: float
) -> float:
    """That of the visibility if there is one, or else the given one; plus the rain's."""
    dry = given_db_per_km or 0.0
    if visibility_km is not None:
        dry = visibility_attenuation_db_per_km(visibility_km, wavelength_nm)
    return dry + rain_attenuation_db_per_km(rain_mm_per_h)
