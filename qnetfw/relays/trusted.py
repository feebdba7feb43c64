"""Key that stations pass on."""

from typing import Literal

import numpy as np

from qnetfw.model.arrays import Bools, Floats, ratio
from qnetfw.plugin import Junctions, Relay, RouteQuality, SpecError


class Trusted(Relay):
    """Each user makes key with a station, and stations pass it on, over the backbone too. They all see the key."""

    kind: Literal["trusted"] = "trusted"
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


def key_by_station(key: Floats, is_one_station: Bools) -> Floats:
    """What each of a route's stations could pass on with all its time, from the key of its two links."""
    shared = ratio(key[:, 0] * key[:, 1], key[:, 0] + key[:, 1])
    return np.where(is_one_station[:, None], shared[:, None], key)
