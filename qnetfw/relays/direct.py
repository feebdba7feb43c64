"""One photon of a pair to each user."""

from itertools import product
from typing import Literal

import numpy as np

from qnetfw.channels.photon import Photon
from qnetfw.plugin import Junctions, Relay, RouteQuality, SpecError


class Direct(Relay):
    """A station sends one photon of each pair to each user, and need not be trusted. It needs the `photon` channel."""

    kind: Literal["direct"] = "direct"

    def join(self, junctions: Junctions) -> RouteQuality:
        network, channels = junctions.network, junctions.channels or (junctions.channel,)
        photons = [channel for channel in channels if isinstance(channel, Photon)]
        if others := [channel.kind for channel in channels if not isinstance(channel, Photon)]:
            raise SpecError(
                f"strategy.relay: direct needs a channel that counts photons, and {others[0]} does not. Set "
                'channel = "photon", or take the relay trusted or swap.'
            )
        type_of = np.zeros(network.link_count, np.intp) if network.link_hardware is None else network.link_hardware
        probability, fidelity = np.empty((2, len(junctions.first)))
        for (first_type, first), (second_type, second) in product(enumerate(photons), repeat=2):
            own = np.flatnonzero((type_of[junctions.first] == first_type) & (type_of[junctions.second] == second_type))
            if len(own):
                first_db, second_db = junctions.quality.details["loss_db"][
                    np.c_[junctions.first, junctions.second][own].T
                ]
                capacity = network.capacity[network.link_station[junctions.first[own]]]
                quality = first.between_users(second, first_db, second_db, capacity, junctions.min_fidelity[own])
                probability[own], fidelity[own] = quality.success_probability, quality.fidelity
        return RouteQuality(success_probability=probability, fidelity=fidelity)
