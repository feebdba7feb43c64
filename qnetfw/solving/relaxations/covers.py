"""The rows that a set of built stations must keep, whatever its links.

At any prices of the users' needs, the stations together must be able to supply what those needs are worth. Where a
set falls short, the duals of its assignment LP are prices whose row it breaks (Benders).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.model.arrays import Bools, Floats, ratio
from qnetfw.model.plan import Candidate
from qnetfw.solving.relaxations.assignment import Assignment
from qnetfw.solving.relaxations.siting import Siting

_LINK_PREFERENCE = 1e-4
"""What the dearest link costs in a guide, where a missing link costs 1."""
_BESIDE_COSTS = 1e-2
"""What a whole station's time counts for beside the dearest link, where links differ in cost."""
SHORT = 1e-7
"""A row that is missed by less than this is kept."""
_SMALLEST_ENTRY = 1e-6


def _meeting_rows(siting: Siting) -> Iterator[tuple[Any, Floats]]:
    """Where a link serves only some of its user's demands: each demand needs stations that are on its own routes."""
    from scipy.sparse import csr_array

    model, routes = siting.model, siting.model.usable_by(siting.demands)
    for links in () if model.routes.are_independent else model.routes.links[routes].T:
        places = model.routes.demand[routes], model.assets.sites.link_station[links]
        on_routes = csr_array((np.ones(len(routes)), places), (len(model.demands), len(siting.station_cost)))
        yield (on_routes > 0).astype(float), (model.fewest_routes * siting.demands).astype(float)


class Covers:
    """Rows `matrix`·b ≥ `least` on the built stations: at first each user's cover, and more whenever a set falls short.

    The `others` are the same demands in other conditions, of which only the covers count. A station that the rules
    require has a row of its own.
    """

    def __init__(self, siting: Siting, *others: Siting) -> None:
        from scipy.sparse import eye_array, vstack

        self.siting, self.others = siting, others
        required = eye_array(len(siting.station_cost), format="csr")[siting.model.allowances.required_stations]
        rows = [*((each.cover_matrix, each.needed) for each in (siting, *others)), *_meeting_rows(siting)]
        self.matrix = vstack([*(matrix for matrix, _ in rows), required], format="csr")
        self.least = np.concatenate([*(least for _, least in rows), np.ones(required.shape[0])])
        self._assignment = Assignment(siting, np.zeros(len(siting.links)))

    def tightened(self, load: float, refused: Bools) -> "Covers":
        """For a higher load, and with a station that the `refused` set lacks. The rows found so far still hold."""
        covers = Covers(replace(self.siting, load=load), *self.others)
        covers.matrix, covers.least = self.matrix, self.least
        covers._append(np.where(refused, 0.0, 1.0), 1.0)
        return covers

    def holds(self, built: Bools, deadline: Deadline) -> bool:
        """Whether these stations can serve the demands, as far as the rows tell once this has added any that it can."""
        if (self.matrix @ built < self.least - SHORT).any() or not self._assign(built, deadline):
            return False
        if self._assignment.missing_links < SHORT:
            return True
        price = self._assignment.need_prices
        return not (price > SHORT).any() or not self.add_row(price * (price > SHORT), built)

    def guide(self, built: Bools, deadline: Deadline) -> Candidate | None:
        """The users' assignment to cheap and strong links at these stations. It may split some users."""
        if not self._assign(built, deadline):
            return None
        siting, links = self.siting, self._assignment.links
        dearness = ratio(siting.link_cost[links], np.array(siting.link_cost[links].max(initial=0)))
        lightness = 1 if siting.links_cost_alike else _BESIDE_COSTS
        part = self._assignment.parts_at(_LINK_PREFERENCE * (dearness + lightness * siting.size[links]) / 2, deadline)
        return None if part is None else siting.guide(links[part > SHORT], part[part > SHORT], siting.demands)

    def _assign(self, built: Bools, deadline: Deadline) -> bool:
        self._assignment.admit(np.flatnonzero(built[self.siting.station]))
        return self._assignment.solve(built, deadline)

    def add_row(self, price: Floats, built: Bools) -> bool:
        """Add the row of these prices if the stations break it. No station counts for more than all that is needed."""
        siting, price = self.siting, price / price.max()
        least = float(price @ siting.needed)
        worth = siting.best_use(price[siting.user] * siting.cover)[0]
        row = np.where(worth > 0, worth.clip(_SMALLEST_ENTRY * least, least), 0)
        if broken := bool(row @ built < least - 2 * SHORT):
            self._append(row, least)
        return broken

    def _append(self, row: Floats, least: float) -> None:
        from scipy.sparse import csr_array, vstack

        self.matrix = vstack([self.matrix, csr_array(row[None])], format="csr")
        self.least = np.append(self.least, least)
