"""What a plan can buy: stations, and the links that need them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, mask_of
from qnetfw.model.network import Network


@dataclass(frozen=True, kw_only=True, eq=False)
class Assets:
    """The stations and links of the real `sites`. A station is built, and paid for, if it has an associated link."""

    sites: Network
    station_cost: Floats
    link_cost: Floats
    fidelity: Floats
    """Of each link."""
    link_limits: Ints
    """The most links that each user may have (C4)."""

    @cached_property
    def associable(self) -> Bools:
        """The links that have the fidelity that their users need (C2)."""
        return np.asarray(self.fidelity >= self.sites.min_fidelity[self.sites.link_user])

    def built(self, associated: Bools) -> Bools:
        """Whether each station has an associated link."""
        return mask_of(self.sites.link_station[associated], self.sites.station_count)

    def cost(self, associated: Bools) -> float:
        """The cost of the associated links and their stations."""
        return float(self.station_cost[self.built(associated)].sum() + self.link_cost[associated].sum())

    def links_left(self, associated: Bools) -> Ints:
        """How many more links each user may have."""
        return self.link_limits - np.bincount(self.sites.link_user[associated], minlength=self.sites.user_count)
