"""A small MILP for pairs over a backbone, which leaves out every capacity."""

import numpy as np

from qnetfw.model.arrays import Bools
from qnetfw.model.conditions import Condition
from qnetfw.solving.milp.formulation import Formulation
from qnetfw.solving.milp.shares import Shares


class Reach(Formulation):
    """A pair needs only a link from each of its users into one group of stations that fibres join.

    Every plan has that, so the optimum is a bound. A column for each group stands for all of a pair's routes there.
    """

    def _add_normal_running(self, only_needs: bool) -> None:
        problem, wiring, fibres = self.problem, self.problem.wiring, self.problem.routes.fibres
        assert only_needs and wiring is not None and fibres is not None
        self.shares = Shares.up_to_need(self, problem.normal, self.routes[:0])
        routes = self.routes[problem.normal.covers(self.routes) > 0]
        pair, group = wiring.pair[routes], fibres.component[wiring.stations[routes, 0]]
        _, first, way = np.unique(pair * fibres.stations + group, return_index=True, return_inverse=True)
        ways, reached = (
            self.columns("way", routes[first], 0, 1),
            self._demand_rows("reached", problem.normal.need > 0, lower=0),
        )
        self.add(reached[pair[first]], ways, 1)
        self.add(reached, self.served, -1)
        for links in wiring.links[routes].T:
            rows, (own_way, link) = self.rows("way_needs_link", routes[first], upper=0), np.unique([way, links], axis=1)
            self.add(rows, ways, 1)
            self.add(rows[own_way], self._associated[self._links.searchsorted(link)], -1)

    def _add_carrying(self, condition: Condition, shares: Shares, equal: Bools | bool = False) -> None:
        """There are no rates to carry."""
