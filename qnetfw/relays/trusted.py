"""Key that stations pass on."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from qnetfw.model.arrays import ratio
from qnetfw.plugin import Junctions, Relay, RouteQuality, SpecError


class Trusted(Relay):
    """Each user makes key with a station, and stations pass it on, over the backbone too. They all see the key."""

    kind: Literal["trusted"] = "trusted"
    shortlist: PositiveInt | None = None
    """Beside its strongest, only so many [promising links](bid.md#large-bids) of each user get routes. By default all
    do, or 24 if that would make over 200,000 routes."""
    uses_backbone = True

    def join(self, junctions: Junctions) -> RouteQuality:
        """Each link spends a bit for each bit. The route counts as the pairs of its weaker link that give its key."""
        if junctions.units != "bit/s":
            raise SpecError(
                f"strategy.relay: trusted passes only key, and the demands are in {junctions.units}. Set "
                'strategy.demand_in = "bbm92", or take the relay direct or swap.'
            )
        network, quality, links = junctions.network, junctions.quality, np.c_[junctions.first, junctions.second]
        key, station = junctions.supply[links], network.link_station[links]
        weaker = links[np.arange(len(links)), key.argmin(axis=1)]
        time = ratio(junctions.supply[weaker][:, None], key)
        time = ratio(time, np.where(station[:, 0] == station[:, 1], time.sum(axis=1), 1)[:, None])
        pairs = network.capacity[network.link_station[weaker]] * quality.success_probability[weaker] * time.max(axis=1)
        probability = ratio(pairs, network.capacity[station[:, 0]])
        return RouteQuality(success_probability=probability, fidelity=quality.fidelity[weaker], link_time=time)
