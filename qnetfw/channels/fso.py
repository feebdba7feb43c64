"""The paper's free-space optical channel."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from qnetfw.model.arrays import Floats, Ints
from qnetfw.physics.atmosphere import VisibilityLaw, air_attenuation_db_per_km
from qnetfw.physics.free_space import FreeSpace
from qnetfw.physics.pointing import VALID_WIDTH_RATIO
from qnetfw.plugin import Channel, LinkQuality, Network, link_fidelity

_Size = Annotated[float, Field(ge=1e-6, le=1e6)]
_Jitter = Annotated[float, Field(ge=0, le=1e6)]

_TOO_MANY_PAIRS = (
    "Links in use deliver more pairs than their receivers collect photons: fso's success is the chance that a gain "
    'passes a threshold. For rates that a real link could reach, use channel = "photon".'
)


class Fso(Channel):
    """Free-space optics with path loss, pointing error and Gamma-Gamma turbulence (eqs. 1–5)."""

    kind: Literal["fso"] = "fso"
    alternatives: ClassVar[dict[str, str]] = {
        "visibility_km": "attenuation_db_per_km",
        "jitter_m": "jitter_mrad",
        "fidelity_decay_db_per_km": "fidelity_decay_per_km",
    }
    varies_with_capacity = False
    most_margins = 100

    wavelength_nm: Annotated[float, Field(ge=1, le=1e9)] = 1550.0
    """Wavelength λ of the photons."""
    attenuation_db_per_km: NonNegativeFloat | None = 0.43
    """Attenuation κ of the air."""
    visibility_km: NonNegativeFloat | None = None
    """Gives κ by Kim's model, in place of `attenuation_db_per_km`. Zero blocks every link."""
    visibility_law: VisibilityLaw = "kim"
    """[What `visibility_km` means](model.md#visibility): the range of 2% contrast, the optical range, or a lamp's."""
    rain_mm_per_h: NonNegativeFloat = 0.0
    """Rainfall, whose attenuation adds to κ."""
    aperture_radius_m: _Size = 0.25
    """Radius a of the receiver's aperture."""
    divergence_mrad: _Size = 8.0
    """Divergence θ: the beam's width is θ·d."""
    jitter_mrad: _Jitter | None = 1.0
    """Pointing error as an angle: the displacement σ_s is this times d."""
    jitter_m: _Jitter | None = None
    """Pointing error as a fixed displacement σ_s, in place of `jitter_mrad`."""
    responsivity: NonNegativeFloat = 0.95
    """Responsivity R of the receiver."""
    cn2: Annotated[float, Field(ge=0, le=1e-6)] = 5e-14
    """Turbulence strength Cn², in m^(−2/3)."""
    threshold: NonNegativeFloat = 0.05
    """The channel gain η that a detection needs."""
    scintillation: Literal["standard", "as-printed"] = "standard"
    """The exponent in eqs. 3–4: the literature's 6/5, or the paper's 12/5."""
    fidelity_decay_per_km: NonNegativeFloat | None = 0.2
    """ξ in the fidelity e^(−ξd) at the channel's end."""
    fidelity_decay_db_per_km: NonNegativeFloat | None = None
    """ξ read as decibels, in place of `fidelity_decay_per_km`."""
    coherence_time_ms: PositiveFloat = 2.43
    """Coherence time T_c of the station's memory."""
    processing_time_us: NonNegativeFloat = 4.0
    """Time T_p in memory on top of the photon's flight."""
    method: Literal["fast", "meijer-g"] = "fast"
    """How eq. 5 is evaluated: by a checked interpolant, or link by link in mpmath."""

    def evaluate(self, network: Network) -> LinkQuality:
        distance_m = network.distance_m
        probability = self._free_space().success_probability(distance_m, reference=self.method == "meijer-g")
        valid_from_m = VALID_WIDTH_RATIO * self.aperture_radius_m / self.divergence_mrad * 1e3
        notes: tuple[str, ...] = ()
        if (distance_m < valid_from_m).any():
            notes = (
                f"The pointing formula is approximate on links under {valid_from_m:,.5g} m, where the beam is "
                f"narrower than {VALID_WIDTH_RATIO:g} aperture radii.",
            )
        return LinkQuality(success_probability=probability, fidelity=self._fidelity(distance_m), notes=notes)

    def faded(self, network: Network, further_db: Floats) -> LinkQuality:
        probability = self._free_space().faded_probability(network.distance_m, further_db)
        return LinkQuality(success_probability=probability, fidelity=self._fidelity(network.distance_m))

    def notes_on_use(self, network: Network, quality: LinkQuality, links: Ints) -> tuple[str, ...]:
        collected = self._free_space().mean_transmittance(network.distance_m[links])
        return (_TOO_MANY_PAIRS,) if (quality.success_probability[links] > collected).any() else ()

    def _fidelity(self, distance_m: Floats) -> Floats:
        decay = self.fidelity_decay_per_km or (self.fidelity_decay_db_per_km or 0.0) * (math.log(10) / 10)
        return link_fidelity(
            distance_m,
            decay_per_km=decay,
            coherence_time_ms=self.coherence_time_ms,
            processing_time_us=self.processing_time_us,
        )

    def _free_space(self) -> FreeSpace:
        attenuation = air_attenuation_db_per_km(
            self.attenuation_db_per_km, self.visibility_km, self.visibility_law, self.rain_mm_per_h, self.wavelength_nm
        )
        return FreeSpace(
            wavelength_nm=self.wavelength_nm,
            attenuation_db_per_km=attenuation,
            aperture_radius_m=self.aperture_radius_m,
            divergence_mrad=self.divergence_mrad,
            jitter_mrad=self.jitter_mrad or 0.0,
            jitter_m=self.jitter_m or 0.0,
            responsivity=self.responsivity,
            cn2=self.cn2,
            threshold=self.threshold,
            as_printed=self.scintillation == "as-printed",
        )
