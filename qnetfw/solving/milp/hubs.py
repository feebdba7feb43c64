"""Where a user with many pairs can have its links, in a plan that serves a given number of pairs.

A hub's few links reach only so many of its partners. So if nearly as many pairs are to be served as all hubs could
reach, each hub has few sets of places to choose from. A place is a station, or a group of stations that fibres join.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qnetfw.model.arrays import Bools, Ints

_LEAST_PAIRS = 3
"""With fewer, nearly any set of places will do."""
_MOST_LISTED = 5000
"""Sets of one hub. Two links among a hundred places have this many."""


@dataclass(frozen=True, eq=False)
class Hub:
    """A `user` with some of its `pairs`. Each of its sets `holds` some of the `places`, and `reaches` some pairs."""

    user: int
    pairs: Ints
    places: Ints
    holds: Bools
    reaches: Bools

    @property
    def least_missed(self) -> int:
        """How many of its pairs no plan can serve."""
        return int(self._missed.min())

    @property
    def _missed(self) -> Ints:
        return np.asarray((~self.reaches).sum(axis=1))

    def within(self, spare: int) -> "Hub":
        """With the sets that miss at most so many more pairs than the best."""
        kept = self._missed <= self.least_missed + spare
        return replace(self, holds=self.holds[kept], reaches=self.reaches[kept])


def find_hubs(ends: Ints, link_limits: Ints, pair: Ints, place: Ints, unserved: int) -> list[Hub]:
    """The hubs, with the sets that a plan can have if it leaves at most `unserved` of the pairs named in `pair` out.

    `ends` has each pair's two users, and each `pair` can meet at its `place`. A pair counts for its busier user alone.
    """
    pairs, which = np.unique(pair, return_inverse=True)
    first, second = ends[pairs].T
    degree = np.bincount(ends[pairs].ravel(), minlength=len(link_limits))
    busier = np.where(degree[first] >= degree[second], first, second)
    users, owner = np.flatnonzero(np.bincount(busier) >= _LEAST_PAIRS).tolist(), busier[which]
    listed = (_hub(user, link_limits[user], pair[owner == user], place[owner == user]) for user in users)
    hubs = [hub for hub in listed if hub is not None]
    spare = unserved - sum(hub.least_missed for hub in hubs)
    return [hub.within(spare) for hub in hubs]


def _hub(user: int, most_links: int, pair: Ints, place: Ints) -> Hub | None:
    """None if it has no sets, or too many."""
    pairs, places = np.unique(pair), np.unique(place)
    sizes = range(1, min(most_links, len(places)) + 1)
    if not 0 < sum(math.comb(len(places), size) for size in sizes) <= _MOST_LISTED:
        return None
    alone = np.eye(len(places), dtype=np.bool_)
    holds = np.vstack([alone[np.array(list(combinations(range(len(places)), size)))].any(axis=1) for size in sizes])
    meets = np.zeros((len(places), len(pairs)), np.bool_)
    meets[places.searchsorted(place), pairs.searchsorted(pair)] = True
    return Hub(user, pairs, places, holds, holds @ meets)
