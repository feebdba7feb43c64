"""What a plan can buy: stations, and the links and fibres that need them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.network import Network


@dataclass(frozen=True, kw_only=True, eq=False)
class Assets:
    """The stations and links of the real `sites`. A station is built, and paid for, if it has a link or a lease."""

    sites: Network
    station_cost: Floats
    link_cost: Floats
    fidelity: Floats
    """Of each link."""
    link_limits: Ints
    """The most links that each user may have (C4)."""
    fibre_cost: Floats | None = None
    """Of each fibre of a backbone to lease. None if the fibres are there already."""

    @cached_property
    def associable(self) -> Bools:
        """The links that have the fidelity that their users need (C2)."""
        return np.asarray(self.fidelity >= self.sites.min_fidelity[self.sites.link_user])

    def built(self, associated: Bools, leased: Bools | None = None) -> Bools:
        """Whether each station has an associated link, or a leased fibre."""
        return self.sites.built(associated, leased)

    def cost(self, associated: Bools, leased: Bools | None = None) -> float:
        """The cost of the associated links, the leased fibres and their stations."""
        leases = 0 if leased is None or self.fibre_cost is None else self.fibre_cost[leased].sum()
        return float(
            self.station_cost[self.built(associated, leased)].sum() + self.link_cost[associated].sum() + leases
        )

    def links_left(self, associated: Bools) -> Ints:
        """How many more links each user may have."""
        return self.link_limits - np.bincount(self.sites.link_user[associated], minlength=self.sites.user_count)
