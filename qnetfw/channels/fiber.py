"""Optical fibre, to compare with free space."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from qnetfw.model.arrays import Floats
from qnetfw.plugin import Channel, LinkQuality, Network, Probability, link_fidelity

_SPEED_IN_GLASS_M_PER_S = 2e8


class Fiber(Channel):
    """Fibre with a constant loss per kilometre, as long as the link's distance."""

    kind: Literal["fiber"] = "fiber"
    varies_with_capacity = False
    most_margins = 100_000
    guided = True

    attenuation_db_per_km: NonNegativeFloat = 0.2
    """Loss of the fibre; about 0.2 at 1550 nm."""
    efficiency: Probability = 1.0
    """The share of photons that survive coupling and detection."""
    fidelity_decay_per_km: NonNegativeFloat = 0.0
    """ξ in the fidelity e^(−ξd) at the fibre's end."""
    coherence_time_ms: PositiveFloat = 2.43
    """Coherence time of the station's memory."""
    processing_time_us: NonNegativeFloat = 4.0
    """Time in memory on top of the photon's flight."""

    def evaluate(self, network: Network) -> LinkQuality:
        return self.faded(network, np.zeros(network.link_count))

    def faded(self, network: Network, further_db: Floats) -> LinkQuality:
        with np.errstate(over="ignore", under="ignore"):
            transmittance = 10 ** -(self.attenuation_db_per_km * network.distance_m / 1e4 + further_db / 10).clip(0)
        fidelity = link_fidelity(
            network.distance_m,
            decay_per_km=self.fidelity_decay_per_km,
            coherence_time_ms=self.coherence_time_ms,
            processing_time_us=self.processing_time_us,
            speed_m_per_s=_SPEED_IN_GLASS_M_PER_S,
        )
        return LinkQuality(success_probability=self.efficiency * transmittance, fidelity=fidelity)
