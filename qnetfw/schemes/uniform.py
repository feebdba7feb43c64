"""Schemes that give every user the same link limit."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from qnetfw.plugin import LinkLimits, Network, Scheme


def _same_for_all(network: Network, limit: int) -> LinkLimits:
    possible = network.station_count * max(len(network.hardware), 1)
    return LinkLimits(max_links=np.full(network.user_count, min(limit, possible)))


class SingleConnectivity(Scheme):
    """Each user has at most one station."""

    kind: Literal["sc"] = "sc"

    def limit(self, network: Network) -> LinkLimits:
        return _same_for_all(network, 1)


class DualConnectivity(Scheme):
    """Each user has at most two stations."""

    kind: Literal["dc"] = "dc"

    def limit(self, network: Network) -> LinkLimits:
        return _same_for_all(network, 2)


class MultiConnectivity(Scheme):
    """Each user has at most k stations."""

    kind: Literal["k"] = "k"
    k: PositiveInt = 2
    """The most stations that serve one user."""

    def limit(self, network: Network) -> LinkLimits:
        return _same_for_all(network, self.k)
