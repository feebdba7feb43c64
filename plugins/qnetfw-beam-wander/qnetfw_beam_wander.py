"""A Gaussian beam whose centre wanders: Vasylyev, Semenov and Vogel, PRL 108, 220501."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.special import i0e, i1e

from qnetfw.plugin import Channel, LinkQuality, Network, Probability, hookimpl, link_fidelity

Floats = NDArray[np.float64]
_Size = Annotated[float, Field(ge=1e-6, le=1e6)]
_Spread = Annotated[float, Field(ge=0, le=1e6)]

_SERIES_BELOW = 1e-4


def transmittance_law(aperture_radius_m: float, beam_radius_m: Floats) -> tuple[Floats, Floats, Floats]:
    """η0, ℓ and ρ: a beam whose centre is r off the axis has the transmittance η0·exp(−(r/ρ)^ℓ).

    With x = 4a²/W²: η0 = 1 − e^(−x/2), D = 1 − e^(−x)·I0(x), L = ln(2η0/D), ℓ = 2x·e^(−x)·I1(x)/(D·L)
    and ρ = a·L^(−1/ℓ). For a very wide beam D and L cancel, so their limits stand in: ℓ = 2, L = x/2 − x²/8.
    """
    x = 4 * (aperture_radius_m / beam_radius_m) ** 2
    safe = np.maximum(x, _SERIES_BELOW)
    rim = 1 - i0e(safe)
    log_ratio = np.log(-2 * np.expm1(-safe / 2) / rim)
    shape = np.where(x < _SERIES_BELOW, 2, 2 * safe * i1e(safe) / (rim * log_ratio))
    log_ratio = np.where(x < _SERIES_BELOW, x / 2 - x**2 / 8, log_ratio)
    return -np.expm1(-x / 2), shape, aperture_radius_m * log_ratio ** (-1 / shape)


def _mean_fading(shape: Floats, reach: Floats) -> Floats:
    """The mean of exp(−(r/ρ)^ℓ) for Rayleigh r, where `reach` is ρ²/(2σ²).

    It is Pr(r < ρ·E^(1/ℓ)) for an exponential E: a smooth integral over ln E, whatever the shape.
    """
    mean = np.zeros(len(shape))
    for log_e in np.arange(-20, 3.7, 0.35):
        mean -= 0.35 * np.exp(log_e - np.exp(log_e)) * np.expm1(-reach * np.exp(2 * log_e / shape))
    return mean


class BeamWander(Channel):
    """Free-space optics in weak turbulence, where the loss comes from the beam's wandering."""

    kind: Literal["beam-wander"] = "beam-wander"
    aperture_radius_m: _Size = 0.25
    """Radius a of the receiver's aperture."""
    waist_m: _Size = 0.02
    """The beam's radius W0 at the station."""
    divergence_mrad: _Spread = 8.0
    """Half-angle θ: the beam's radius at the receiver is W = √(W0² + (θ·d)²)."""
    wander_mrad: _Spread = 1.0
    """The standard deviation σ of the beam's centre, along each axis, is this times d."""
    attenuation_db_per_km: NonNegativeFloat = 0.43
    """Attenuation of the air."""
    efficiency: Probability = 0.95
    """The share of collected photons that are detected."""
    threshold: Probability | None = None
    """If given, success is the chance that the transmittance reaches it. Otherwise it is the mean transmittance."""
    fidelity_decay_per_km: NonNegativeFloat = 0.2
    """ξ in the fidelity e^(−ξd) at the channel's end."""
    coherence_time_ms: PositiveFloat = 2.43
    """Coherence time of the station's memory."""
    processing_time_us: NonNegativeFloat = 4.0
    """Time in memory on top of the photon's flight."""

    def evaluate(self, network: Network) -> LinkQuality:
        distance_m = network.distance_m
        radius_m = np.hypot(self.waist_m, distance_m * self.divergence_mrad / 1e3)
        peak, shape, scale_m = transmittance_law(self.aperture_radius_m, radius_m)
        with np.errstate(over="ignore", under="ignore"):
            peak = peak * self.efficiency * 10 ** (-self.attenuation_db_per_km * distance_m / 1e4)
            reach = (scale_m / np.maximum(distance_m * self.wander_mrad / 1e3, 1e-100)) ** 2 / 2
            if self.threshold is None:
                probability = peak * _mean_fading(shape, reach)
            elif self.threshold == 0:
                probability = np.ones(len(peak))
            else:
                margin = np.log(np.maximum(peak / self.threshold, 1))
                probability = -np.expm1(-reach * margin ** (2 / shape))
        fidelity = link_fidelity(
            distance_m,
            decay_per_km=self.fidelity_decay_per_km,
            coherence_time_ms=self.coherence_time_ms,
            processing_time_us=self.processing_time_us,
        )
        return LinkQuality(success_probability=probability.clip(0, 1), fidelity=fidelity)


@hookimpl
def qnetfw_channels() -> list[type[Channel]]:
    return [BeamWander]
