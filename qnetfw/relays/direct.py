"""One photon of a pair to each user."""

from typing import Literal

from qnetfw.channels.photon import Photon
from qnetfw.plugin import Junctions, Relay, RouteQuality, SpecError


class Direct(Relay):
    """A station sends one photon of each pair to each user, and need not be trusted. It needs the `photon` channel."""

    kind: Literal["direct"] = "direct"

    def join(self, junctions: Junctions) -> RouteQuality:
        network, channel = junctions.network, junctions.channel
        if not isinstance(channel, Photon):
            raise SpecError(
                f"strategy.relay: direct needs a channel that counts photons, and {channel.kind} does not. Set "
                'channel = "photon", or take the relay trusted or swap.'
            )
        loss_db, capacity = (
            junctions.quality.details["loss_db"],
            network.capacity[network.link_station[junctions.first]],
        )
        quality = channel.between_users(
            loss_db[junctions.first], loss_db[junctions.second], capacity, junctions.min_fidelity
        )
        return RouteQuality(success_probability=quality.success_probability, fidelity=quality.fidelity)
