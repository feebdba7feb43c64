"""A part of a problem as a problem of its own: some demands and routes, while a plan for the others is held."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, distinct, group_sum, mask_of
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Costs, Goal, LinkLimits, Problem
from qnetfw.model.rows import Constraint, Rows
from qnetfw.model.utilities import Curve


class Part:
    """The `demands` with some of their `routes`, and by default just the stations that those have.

    The `held` plan of other demands takes its part of the rules' limits, and leaves each station a `capacity`.
    Its stations, and the `paid` ones, count as built and cost nothing more.
    """

    def __init__(
        self,
        whole: Problem,
        demands: Bools,
        routes: Ints,
        *,
        held: Draft | None = None,
        capacity: Floats | None = None,
        paid: Bools | None = None,
        stations: Ints | None = None,
    ) -> None:
        network = whole.network
        self._whole, self.routes, self._demands = whole, routes, np.flatnonzero(demands)
        self._held = held or Draft.of_links(np.zeros(network.link_count, np.bool_), np.zeros(len(demands), np.bool_))
        self._paid = whole.built(self._held.associated) | (False if paid is None else paid)
        touched = network.link_station[routes] if len(routes) else np.zeros(1, np.intp)
        self._stations = distinct(touched, network.station_count)[0] if stations is None else stations
        part = self._network(network.capacity if capacity is None else capacity)
        quality, unit = whole.quality, whole.demand_unit
        station_cost = (whole.station_cost * ~self._paid)[self._stations]
        self.problem = replace(
            whole,
            network=part,
            quality=LinkQuality(
                success_probability=quality.success_probability[routes], fidelity=quality.fidelity[routes]
            ),
            limits=LinkLimits(max_links=whole.limits.max_links[self._demands]),
            goal=self._goal(),
            costs=Costs(station=station_cost, link=whole.link_cost[routes]),
            rules=tuple(filter(len, (self._rule(rule, part) for rule in whole.rules))),
            demand_unit=unit and replace(unit, per_pair=unit.per_pair[routes]),
            climate=None if whole.climate is None else whole.climate.of_links(routes),
            tiers=tuple(replace(tier, demands=tier.demands[self._demands]) for tier in whole.tiers),
        )

    def lower(self, draft: Draft) -> Draft:
        """This part of a draft for the whole problem."""
        return Draft(draft.rate[self.routes], draft.associated[self.routes], draft.served[self._demands])

    def lift(self, draft: Draft) -> Draft:
        """A draft for this part, together with the held plan."""
        rate, associated, served = self._held.rate.copy(), self._held.associated.copy(), self._held.served.copy()
        rate[self.routes], associated[self.routes], served[self._demands] = draft.rate, draft.associated, draft.served
        return Draft(rate, associated, served)

    def _network(self, capacity: Floats) -> Network:
        network, users = self._whole.network, self._demands
        return Network(
            station_ids=network.station_ids[self._stations],
            capacity=capacity[self._stations],
            user_ids=network.user_ids[users],
            min_rate=network.min_rate[users],
            min_fidelity=network.min_fidelity[users],
            link_station=self._stations.searchsorted(network.link_station[self.routes]),
            link_user=users.searchsorted(network.link_user[self.routes]),
            distance_m=network.distance_m[self.routes],
        )

    def _goal(self) -> Goal:
        goal = self._whole.goal
        return replace(
            goal,
            worth=goal.worth[self.routes],
            weight=None if goal.weight is None else goal.weight[self._demands],
            utility=self._curve(goal.utility),
            slope=self._curve(goal.slope),
        )

    def _curve(self, curve: Curve | None) -> Curve | None:
        """A curve may differ from one demand to the next, so it is always given every demand's value."""
        if curve is None:
            return None
        count, demands = self._whole.network.user_count, self._demands

        def of_part(values: Floats) -> Floats:
            everyone = np.ones(count)
            everyone[demands] = values
            return np.asarray(curve(everyone))[demands]

        return of_part

    def _rule(self, rule: Constraint, part: Network) -> Constraint:
        """The rows that this part could break, with what is left of their limits."""
        from scipy.sparse import diags_array

        held = self._held
        paid_only = self._paid & ~self._whole.built(held.associated)
        taken = rule.activity(held) + rule.built @ paid_only
        lower, upper = rule.lower - taken, rule.upper - taken
        matrices = {
            "associated": rule.associated[:, self.routes],
            "generation_rate": rule.generation_rate[:, self.routes],
            "built": rule.built[:, self._stations] @ diags_array(1.0 * ~self._paid[self._stations]),
            "served": rule.served[:, self._demands],
        }
        least, most = np.zeros((2, len(rule)))
        for name, matrix in matrices.items():
            entries = matrix.tocoo()
            full = entries.data * (part.capacity[part.link_station[entries.col]] if name == "generation_rate" else 1)
            least += group_sum(entries.row, full.clip(max=0), len(rule))
            most += group_sum(entries.row, full.clip(min=0), len(rule))
        rows = np.flatnonzero((least < most) & ((least < lower) | (most > upper)))
        kept = {name: matrix[rows] for name, matrix in matrices.items()}
        return Constraint.of(rule.name, Rows(**kept, lower=lower[rows], upper=upper[rows]), part)


def without(problem: Problem, draft: Draft, demands: Bools) -> Draft:
    """The draft for all but these demands."""
    others = np.flatnonzero(draft.associated)
    kept = mask_of(others[~demands[problem.routes.demand[others]]], len(draft.associated))
    return Draft(draft.rate * kept, kept, draft.served & ~demands)
