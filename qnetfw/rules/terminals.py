"""A limit on each station's links."""

from typing import Literal

import numpy as np

from qnetfw.plugin import Amount, Problem, Rows, Rule, amounts


class Terminals(Rule):
    """A station has only so many telescopes, and each associated link needs one."""

    kind: Literal["terminals"] = "terminals"
    most: Amount
    """The most associated links of a station. A fraction is rounded down."""

    def constrain(self, problem: Problem) -> Rows:
        from scipy.sparse import csr_array  # Here, so that a run without rules need not load it.

        network = problem.network
        links = np.arange(network.link_count)
        shape = network.station_count, network.link_count
        links_of_station = csr_array((np.ones(len(links)), (network.link_station, links)), shape)
        return Rows(associated=links_of_station, upper=np.floor(amounts(self.most, network, "station", "most")))
