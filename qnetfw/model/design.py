"""What a network's design adds to the paper's problem: costs, and outages to survive."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnetfw.model.arrays import Floats, Ints, freeze
from qnetfw.model.network import Network

Loss = Literal["station", "link"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """What each station costs if it is built, and each link if it is associated."""

    station: Floats
    link: Floats

    def __post_init__(self) -> None:
        freeze(self, station=float, link=float)


@dataclass(frozen=True, kw_only=True)
class Survival:
    """After the loss of any one station or link, every served user can still get `share` of its demand."""

    loss: Loss
    share: float


def outage_of_links(network: Network, loss: Loss) -> Ints:
    """For each link, the outage that takes it out. An outage has the index of the station or link that is lost."""
    return network.link_station if loss == "station" else np.arange(network.link_count)


def outage_name(network: Network, loss: Loss, outage: int) -> str:
    """Such as "s3", or "the link s3 to u7"."""
    return str(network.station_ids[outage]) if loss == "station" else f"the link {network.link_name(outage)}"
