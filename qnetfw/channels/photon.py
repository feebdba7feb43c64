"""A channel that counts photons."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from qnetfw.errors import figure
from qnetfw.model.arrays import Floats, Ints, mask_of
from qnetfw.physics.atmosphere import VisibilityLaw, air_attenuation_db_per_km
from qnetfw.physics.collection import Telescopes
from qnetfw.physics.counting import Arm, Coincidences, Counter, sky_photons_per_s
from qnetfw.physics.werner import bbm92_bits_per_pair
from qnetfw.plugin import Channel, LinkQuality, Network, Probability

_Size = Annotated[float, Field(ge=1e-6, le=1e6)]
_Level = Annotated[float, Field(ge=0, le=1e15)]

_DARKNESS_DB = 3000.0
"""A higher loss counts as this, which keeps it finite where the air lets nothing through."""
_DENSEST_DB_PER_KM, _SHORTEST_KM = 1e30, 1e-12
_SHARED = "window_ns", "timing_fwhm_ns", "optical_error"
_DIMMINGS = "off", "fidelity", "key"
_NEAR_SATURATION = 0.5
"""Singles times dead time. A detector then misses a third of its photons."""
_USUAL_DEAD_TIME_NS = 50.0
_TOO_BRIGHT = (
    "A source is too bright for some users: its accidental coincidences put all their links below min_fidelity. "
    'To run it below its capacity where that helps, set channel.dimming = "key" or "fidelity".'
)


class Photon(Channel):
    """Counts photons in air or in fibre: diffraction, turbulence, jitter, detectors, sky light and accidentals."""

    kind: Literal["photon"] = "photon"
    alternatives: ClassVar[dict[str, str]] = {"visibility_km": "attenuation_db_per_km"}
    most_margins = 100_000

    medium: Literal["air", "fiber"] = "air"
    """In fibre there is no beam, weather or sky light, and a link needs no line of sight."""
    fiber_db_per_km: Annotated[float, Field(ge=0, le=1e6)] = 3.0
    """Loss of the fibre: about 3 at 810 nm, 0.4 at 1310 and 0.2 at 1550."""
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
    visibility_law: VisibilityLaw = "kim"
    """[What `visibility_km` means](model.md#visibility): the range of 2% contrast, the optical range, or a lamp's."""
    rain_mm_per_h: NonNegativeFloat = 0.0
    """Rainfall, whose attenuation adds to κ."""
    optics_loss_db: Annotated[float, Field(ge=0, le=1e3)] = 3.0
    """Loss in the telescopes and filters. Sky light suffers it too."""
    excess_loss_db: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    """Further loss of the signal alone, as from poor coupling or alignment. Sky light and noise stay."""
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
    dead_time_ns: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    """How long a detector is blind after each count."""
    detectors: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    """How many share the photons at each end, and so the loss from their dead time."""
    dimming: Literal["off", "fidelity", "key"] = "off"
    """Runs the source below its capacity: for each link's most pairs, or most endless key, at its user's fidelity."""

    @property
    def guided(self) -> bool:  # type: ignore[override]
        return self.medium == "fiber"

    def evaluate(self, network: Network) -> LinkQuality:
        quality = self.faded(network, np.zeros(network.link_count))
        return replace(quality, notes=self._brightness_notes(network, quality))

    def faded(self, network: Network, further_db: Floats) -> LinkQuality:
        loss_db = (self._loss_db(network.distance_m) + further_db).clip(0)
        capacity, needed = network.capacity[network.link_station], network.min_fidelity[network.link_user]
        quality = self._counted(self._counter(loss_db), capacity, needed)
        return replace(quality, details={"loss_db": loss_db, **quality.details})

    def between_users(
        self, other: "Photon", first_db: Floats, second_db: Floats, capacity: Floats, min_fidelity: Floats
    ) -> LinkQuality:
        """Of sources that send one photon of each pair over a link of this channel, and one over a link of the other.

        The window, the timing spread and the optical error are the larger of the two. The source dims if either does.
        """
        first, second = self._counter(first_db), other._counter(second_db)
        larger = {name: max(getattr(first, name), getattr(second, name)) for name in _SHARED}
        source = max(self, other, key=lambda channel: _DIMMINGS.index(channel.dimming))
        return source._counted(Counter(near=first.far, far=second.far, **larger), capacity, min_fidelity)

    def _counted(self, counter: Counter, capacity: Floats, min_fidelity: Floats) -> LinkQuality:
        details = {}
        with np.errstate(under="ignore"):
            if self.dimming != "off":
                details["brightness_hz"] = counter.best_brightness(capacity, self._merit, min_fidelity)
            counts = counter.count(details.get("brightness_hz", capacity))
            probability = counts.per_s / np.where(capacity > 0, capacity, 1)
        details["qber"] = counts.error_rate
        return LinkQuality(success_probability=probability, fidelity=counts.fidelity, details=details)

    def notes_on_use(self, network: Network, quality: LinkQuality, links: Ints) -> tuple[str, ...]:
        brightness = quality.details.get("brightness_hz", network.capacity[network.link_station])[links]
        counter = self._counter(self._loss_db(network.distance_m[links]))
        singles = np.maximum(counter.near.singles(brightness), counter.far.singles(brightness)).max()
        singles /= self.detectors
        if (dead_share := singles * (self.dead_time_ns or _USUAL_DEAD_TIME_NS) * 1e-9) < _NEAR_SATURATION:
            return ()
        note = f"A detector is near saturation, with {figure(singles, 2)} photons a second"
        if not self.dead_time_ns:
            return (f"{note}. Real ones miss many of those: set channel.dead_time_ns, such as to 50.",)
        mend = ' A dimmer source may give more key: set channel.dimming = "key".' * (self.dimming == "off")
        return (f"{note}: its dead time loses {dead_share / (1 + dead_share):.0%} of them.{mend}",)

    def _counter(self, loss_db: Floats) -> Counter:
        with np.errstate(under="ignore"):
            detected = 10 ** (-loss_db / 10) * self.detector_efficiency
        return Counter(
            near=Arm(self.station_efficiency, self.station_noise_per_s, self.dead_time_ns / self.detectors),
            far=Arm(detected, self.user_noise_per_s + self._sky_counts(), self.dead_time_ns / self.detectors),
            window_ns=self.window_ns,
            timing_fwhm_ns=self.timing_fwhm_ns,
            optical_error=self.optical_error,
        )

    def _merit(self, counts: Coincidences, min_fidelity: Floats) -> Floats:
        fidelity = counts.fidelity
        pure_pairs = counts.per_s * (fidelity >= min_fidelity)
        return pure_pairs * bbm92_bits_per_pair(fidelity) if self.dimming == "key" else pure_pairs

    def _brightness_notes(self, network: Network, quality: LinkQuality) -> tuple[str, ...]:
        """Whether dimming would give a user its first link that is pure enough."""
        user, needed = network.link_user, network.min_fidelity[network.link_user]
        lacking = ~mask_of(user[quality.fidelity >= needed], network.user_count)[user]
        if self.dimming != "off" or not lacking.any():
            return ()
        counter = self._counter(quality.details["loss_db"][lacking])
        with np.errstate(under="ignore"):
            purest = counter.count(counter.purest(network.capacity[network.link_station[lacking]]))
        return (_TOO_BRIGHT,) if (purest.fidelity >= needed[lacking]).any() else ()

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
        return np.asarray(np.minimum(sum(self.losses_db(distance_m).values()), _DARKNESS_DB))

    def losses_db(self, distance_m: Floats) -> dict[str, Floats | float]:
        """By cause: the beam that misses the aperture, the air or the fibre, the optics, and any excess."""
        inside = {"optics": self.optics_loss_db} | ({"excess": self.excess_loss_db} if self.excess_loss_db else {})
        if self.guided:
            return {"fiber": self.fiber_db_per_km * distance_m / 1e3, **inside}
        air = air_attenuation_db_per_km(
            self.attenuation_db_per_km, self.visibility_km, self.visibility_law, self.rain_mm_per_h, self.wavelength_nm
        )
        air_db = min(air, _DENSEST_DB_PER_KM) * (distance_m / 1e3).clip(_SHORTEST_KM, 1 / _SHORTEST_KM)
        spreading_db = -10 * np.log10(np.maximum(self.telescopes.collected(distance_m), np.finfo(float).tiny))
        return {"beam": spreading_db, "air": air_db, **inside}

    def _sky_counts(self) -> float:
        if self.guided:
            return 0.0
        photons = sky_photons_per_s(
            self.sky_radiance,
            filter_nm=self.filter_nm,
            field_of_view_urad=self.field_of_view_urad,
            aperture_radius_m=self.aperture_radius_m,
            wavelength_nm=self.wavelength_nm,
        )
        return float(photons * 10 ** (-self.optics_loss_db / 10) * self.detector_efficiency)
