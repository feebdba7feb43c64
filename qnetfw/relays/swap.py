"""Entanglement swapping in a station's memory."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from qnetfw.model.arrays import ratio
from qnetfw.plugin import Junctions, Relay, RouteQuality


class Swap(Relay):
    """A station entangles itself with each user, and swaps. The memories for this exist only in laboratories."""

    kind: Literal["swap"] = "swap"
    success: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The chance that a Bell measurement succeeds; at most 0.5 with linear optics."""
    coherence_time_ms: PositiveFloat = 2.43
    """Coherence time T_c of the memory."""

    def join(self, junctions: Junctions) -> RouteQuality:
        """The rate is success/(1/R₁ + 1/R₂), and the Werner parameter w₁·w₂·λ/(λ + 1/T_c).

        The slower half is made first, and waits for the faster, whose rate is λ.
        """
        network, quality, links = junctions.network, junctions.quality, np.c_[junctions.first, junctions.second]
        probability = quality.success_probability[links]
        time = ratio(probability[:, ::-1], probability.sum(axis=1, keepdims=True))
        faster = network.capacity[network.link_station[junctions.first]] * probability.max(axis=1)
        kept = faster / (faster + 1e3 / self.coherence_time_ms)
        werner = ((4 * quality.fidelity[links] - 1) / 3).prod(axis=1) * kept
        swapped = self.success * time[:, 0] * probability[:, 0]
        return RouteQuality(success_probability=swapped, fidelity=(3 * werner + 1) / 4, link_time=time)
