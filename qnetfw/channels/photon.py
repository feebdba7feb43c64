"""A free-space channel that counts photons."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from qnetfw.model.arrays import Floats
from qnetfw.physics.atmosphere import air_attenuation_db_per_km
from qnetfw.physics.collection import Telescopes
from qnetfw.physics.counting import Arm, coincidences, sky_photons_per_s
from qnetfw.plugin import Channel, LinkQuality, Network, Probability

_Size = Annotated[float, Field(ge=1e-6, le=1e6)]
_Level = Annotated[float, Field(ge=0, le=1e15)]

_DARKNESS_DB = 3000.0
"""A higher loss counts as this, which keeps it finite where the air lets nothing through."""
_DENSEST_DB_PER_KM, _SHORTEST_KM = 1e30, 1e-12


class Photon(Channel):
    """Free-space optics that count photons: diffraction, turbulence, jitter, detectors, sky light and accidentals."""

    kind: Literal["photon"] = "photon"
    alternatives: ClassVar[dict[str, str]] = {"visibility_km": "attenuation_db_per_km"}

    wavelength_nm: Annotated[float, Field(ge=1, le=1e9)] = 810.0
    """Wavelength λ of the photons."""
    beam_waist_m: _Size = 0.03
    """Radius w₀ of the collimated beam as it leaves the station."""
    aperture_radius_m: _Size = 0.1
    """Radius a of the receiver's aperture."""
    cn2: Annotated[float, Field(ge=0, le=1e-6)] = 1e-14
    """Turbulence strength Cn², in m^(−2/3)."""
    jitter_urad: Annotated[float, Field(ge=0, le=1e6)] = 5.0
    """Pointing error σ on each axis."""
    attenuation_db_per_km: NonNegativeFloat | None = 0.43
    """Attenuation κ of the air."""
    visibility_km: NonNegativeFloat | None = None
    """Gives κ by Kim's model, in place of `attenuation_db_per_km`. Zero lets no photon through."""
    rain_mm_per_h: NonNegativeFloat = 0.0
    """Rainfall, whose attenuation adds to κ."""
    optics_loss_db: Annotated[float, Field(ge=0, le=1e3)] = 3.0
    """Loss in the telescopes and filters. Sky light suffers it too."""
    station_efficiency: Probability = 0.2
    """The chance that the station detects its own photon of a pair."""
    detector_efficiency: Probability = 0.6
    """The chance that the user detects a photon that has arrived."""
    station_noise_per_s: _Level = 1000.0
    """Dark counts at the station."""
    user_noise_per_s: _Level = 1000.0
    """Dark counts at the user."""
    sky_radiance: _Level = 0.0
    """Radiance H of the sky, in W/(m²·µm·sr). At 850 nm, a sunny sky has about 43; a night's, under 0.001."""
    field_of_view_urad: Annotated[float, Field(ge=0, le=1e7)] = 100.0
    """The receiver's full field of view θ."""
    filter_nm: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """Width Δλ of the receiver's filter."""
    window_ns: _Size = 1.0
    """Full width τ of the coincidence window."""
    timing_fwhm_ns: Annotated[float, Field(ge=0, le=1e6)] = 0.5
    """Spread of the delay between a pair's two detections, as a full width at half maximum."""
    optical_error: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    """The error rate of true coincidences."""

    def evaluate(self, network: Network) -> LinkQuality:
        loss_db, pairs_per_s = self._loss_db(network.distance_m), network.capacity[network.link_station]
        with np.errstate(under="ignore"):
            user = Arm(10 ** (-loss_db / 10) * self.detector_efficiency, self.user_noise_per_s + self._sky_counts())
            station = Arm(self.station_efficiency, self.station_noise_per_s)
            counts = coincidences(
                pairs_per_s, station, user, window_ns=self.window_ns, timing_fwhm_ns=self.timing_fwhm_ns
            )
            counted = np.minimum(counts.true + counts.accidental, pairs_per_s)
            error_rate = counts.error_rate(self.optical_error)
        return LinkQuality(
            success_probability=counted / np.where(pairs_per_s > 0, pairs_per_s, 1),
            fidelity=1 - 1.5 * error_rate,
            details={"loss_db": loss_db, "qber": error_rate},
        )

    @property
    def telescopes(self) -> Telescopes:
        """The options that decide how much of the beam is collected."""
        return Telescopes(
            wavelength_nm=self.wavelength_nm,
            beam_waist_m=self.beam_waist_m,
            aperture_radius_m=self.aperture_radius_m,
            cn2=self.cn2,
            jitter_urad=self.jitter_urad,
        )

    def _loss_db(self, distance_m: Floats) -> Floats:
        air = air_attenuation_db_per_km(
            self.attenuation_db_per_km, self.visibility_km, self.rain_mm_per_h, self.wavelength_nm
        )
        air_db = min(air, _DENSEST_DB_PER_KM) * (distance_m / 1e3).clip(_SHORTEST_KM, 1 / _SHORTEST_KM)
        spreading_db = -10 * np.log10(np.maximum(self.telescopes.collected(distance_m), np.finfo(float).tiny))
        return np.asarray(np.minimum(spreading_db + air_db + self.optics_loss_db, _DARKNESS_DB))

    def _sky_counts(self) -> float:
        photons = sky_photons_per_s(
            self.sky_radiance,
            filter_nm=self.filter_nm,
            field_of_view_urad=self.field_of_view_urad,
            aperture_radius_m=self.aperture_radius_m,
            wavelength_nm=self.wavelength_nm,
        )
        return float(photons * 10 ** (-self.optics_loss_db / 10) * self.detector_efficiency)
