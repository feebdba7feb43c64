"""The columns that hold links' rates, as shares of their stations' capacities.

Engines accept x = 1e-9 as zero. On a link that could deliver a billion times its user's demand, such a
sliver would meet the demand without an association. So no coefficient exceeds `_STEP`, and such a link
has further columns for finer shares, each `_STEP` times smaller than the last and bounded by x itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.problem import Problem

_STEP_DIGITS = 4
_STEP = 10.0**_STEP_DIGITS
_NOISE = 1e-14
"""A column below this holds only rounding errors."""
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Need:
    """What each link of a model gives with its station's whole capacity, and how much of that each user wants."""

    amount: Floats
    wanted: Floats


def ratio(amount: Floats, wanted: Floats) -> Floats:
    """amount/wanted, and 0 where nothing is wanted."""
    with np.errstate(over="ignore"):
        return np.minimum(amount / np.where(wanted > 0, wanted, np.inf), _HUGE)


def least_sizes(need: Need, user: Ints) -> Floats:
    """The share of its station with which each link would meet its user's need alone, or else the whole."""
    wanted = need.wanted[user]
    return ratio(wanted, np.maximum(need.amount, wanted))


class Shares:
    """For each of its `columns`: the `link` among the model's, and the `size` of the share that 1 stands for.

    With `sizes`, no link takes more than that share, and each has one column.
    """

    def __init__(
        self,
        builder: MilpBuilder,
        problem: Problem,
        links: Ints,
        needs: Sequence[Need],
        largest: float,
        sizes: Floats | None = None,
    ) -> None:
        network = problem.network
        self._network, self._links = network, links
        owner = network.link_user[links]
        if sizes is None:
            surplus = np.max([ratio(need.amount, need.wanted[owner]) for need in needs], axis=0)
            self._add_ever_finer(builder, surplus, largest)
        else:
            self.columns, self.link, self.size = builder.columns("carried", links, 0, 1), np.arange(len(links)), sizes
        self.network_link = links[self.link]
        self.user, self.station = owner[self.link], network.link_station[self.network_link]

    def _add_ever_finer(self, builder: MilpBuilder, surplus: Floats, largest: float) -> None:
        links = self._links
        columns, link, sizes = [builder.columns("share", links, 0, largest)], [np.arange(len(links))], [1.0]
        while len(finer := np.flatnonzero(surplus * sizes[-1] > _STEP)):
            columns.append(builder.columns(f"share_e{_STEP_DIGITS * len(sizes)}", links[finer], 0, 1))
            link.append(finer)
            sizes.append(sizes[-1] / _STEP)
        self.columns, self.link = np.concatenate(columns), np.concatenate(link)
        self.size = np.repeat(sizes, [len(each) for each in link])

    def per_column(self, per_link: Floats) -> Floats:
        """What each column gives at 1, from what each link gives with a whole station."""
        return np.asarray(per_link[self.link] * self.size)

    def coverage(self, need: Need) -> Floats:
        """How many times over each column, at 1, meets its user's need."""
        return np.asarray(np.minimum(ratio(need.amount[self.link], need.wanted[self.user]) * self.size, _STEP))

    def rates(self, values: Floats) -> Floats:
        """The generation rate of every link of the network, in a solution."""
        network, held = self._network, values[self.columns]
        share = np.where(held > _NOISE, held, 0) * self.size
        return group_sum(self.network_link, share * network.capacity[self.station], network.link_count)
