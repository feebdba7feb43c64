"""A part of a model as a model of its own: some demands and routes, while the others go unserved."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, distinct, group_sum, mask_of
from qnetfw.model.assets import Assets
from qnetfw.model.demands import Demands
from qnetfw.model.model import Model
from qnetfw.model.network import Network
from qnetfw.model.plan import Candidate
from qnetfw.model.routes import Routes
from qnetfw.model.rows import Constraint, Rows
from qnetfw.model.utilities import Curve


class Part:
    """The `demands` with some of their `routes`, and just the links, users and stations that those need.

    The `paid` stations count as built, and cost nothing more.
    """

    def __init__(self, whole: Model, demands: Bools, routes: Ints, *, paid: Bools | None = None) -> None:
        sites = whole.assets.sites
        self._whole, self._routes, self._demands = whole, routes, np.flatnonzero(demands)
        self._paid = np.zeros(sites.station_count, np.bool_) if paid is None else paid
        asked_for = np.r_[whole.spare_links, whole.allowances.required]
        self._links = distinct(np.r_[whole.routes.links[routes].ravel(), asked_for], sites.link_count)[0]
        self._users = np.union1d(whole.demands.users[demands], sites.link_user[self._links])
        self._stations = distinct(sites.link_station[self._links], sites.station_count)[0]
        if whole.routes.fibres is not None or not len(self._stations):  # Any station may pass key on.
            self._stations = np.arange(sites.station_count)
        assets = self._own_assets()
        self.model = replace(
            whole,
            assets=assets,
            routes=self._own_routes(assets.sites),
            demands=self._own_demands(),
            rules=tuple(filter(len, (self._own_rows(rule, assets.sites) for rule in whole.rules))),
            climate=None if whole.climate is None else whole.climate.of_links(routes),
            tiers=tuple(replace(tier, demands=tier.demands[self._demands]) for tier in whole.tiers),
        )

    def lower(self, plan: Candidate) -> Candidate:
        """This part of a plan for the whole model."""
        return Candidate(plan.rate[self._routes], plan.associated[self._links], plan.served[self._demands], plan.leased)

    def lift(self, plan: Candidate) -> Candidate:
        """A plan for this part as one for the whole model."""
        routes = self._whole.routes
        rate, associated = np.zeros(len(routes)), np.zeros(routes.link_count, np.bool_)
        served = np.zeros(routes.demand_count, np.bool_)
        rate[self._routes], associated[self._links], served[self._demands] = plan.rate, plan.associated, plan.served
        return Candidate(rate, associated, served, plan.leased)

    def _own_assets(self) -> Assets:
        assets, sites, links, users = self._whole.assets, self._whole.assets.sites, self._links, self._users
        own_sites = Network(
            station_ids=sites.station_ids[self._stations],
            capacity=sites.capacity[self._stations],
            user_ids=sites.user_ids[users],
            min_rate=sites.min_rate[users],
            min_fidelity=sites.min_fidelity[users],
            link_station=self._stations.searchsorted(sites.link_station[links]),
            link_user=users.searchsorted(sites.link_user[links]),
            distance_m=sites.distance_m[links],
            backbone=sites.backbone,
            hardware=sites.hardware,
            link_hardware=None if sites.link_hardware is None else sites.link_hardware[links],
        )
        return Assets(
            sites=own_sites,
            station_cost=(assets.station_cost * ~self._paid)[self._stations],
            link_cost=assets.link_cost[links],
            fidelity=assets.fidelity[links],
            link_limits=assets.link_limits[users],
            fibre_cost=assets.fibre_cost,
        )

    def _own_routes(self, sites: Network) -> Routes:
        routes = self._whole.routes.only(self._routes)
        return replace(
            routes,
            demand=self._demands.searchsorted(routes.demand),
            links=self._links.searchsorted(routes.links),
            station=self._stations.searchsorted(routes.station),
            capacity=sites.capacity,
            demand_count=len(self._demands),
            link_count=sites.link_count,
        )

    def _own_demands(self) -> Demands:
        demands, own = self._whole.demands, self._demands
        return replace(
            demands,
            **{name: getattr(demands, name)[own] for name in ("ids", "need", "most_routes", "must_serve", "weight")},
            users=self._users.searchsorted(demands.users[own]),
            utility=demands.utility and self._own_curve(demands.utility),
            slope=demands.slope and self._own_curve(demands.slope),
        )

    def _own_curve(self, curve: Curve) -> Curve:
        """A curve may differ from one demand to the next, so it is always given every demand's value."""
        count, demands = len(self._whole.demands), self._demands

        def of_part(values: Floats) -> Floats:
            everyone = np.ones(count)
            everyone[demands] = values
            return np.asarray(curve(everyone))[demands]

        return of_part

    def _own_rows(self, rule: Constraint, sites: Network) -> Constraint:
        """The rows of a rule that this part could break, with what is left of their limits."""
        from scipy.sparse import diags_array

        whole = self._whole
        served_outside = ~whole.users_of(np.ones(len(whole.demands), np.bool_))  # They have no demand.
        served_outside[self._users] = False
        taken = rule.built @ (1.0 * self._paid) + rule.served @ (1.0 * served_outside)
        lower, upper = rule.lower - taken, rule.upper - taken
        could_be_served = ~whole.users_of(~mask_of(self._demands, len(whole.demands)))
        matrices = {
            "associated": rule.associated[:, self._links],
            "generation_rate": rule.generation_rate[:, self._links],
            "built": rule.built[:, self._stations] @ diags_array(1.0 * ~self._paid[self._stations]),
            "served": rule.served[:, self._users] @ diags_array(1.0 * could_be_served[self._users]),
            "leased": rule.leased,
        }
        least, most = np.zeros((2, len(rule)))
        for name, matrix in matrices.items():
            entries = matrix.tocoo()
            full = entries.data * (sites.capacity[sites.link_station[entries.col]] if name == "generation_rate" else 1)
            least += group_sum(entries.row, full.clip(max=0), len(rule))
            most += group_sum(entries.row, full.clip(min=0), len(rule))
        rows = np.flatnonzero((least < most) & ((least < lower) | (most > upper)))
        kept = {name: matrix[rows] for name, matrix in matrices.items()}
        return Constraint.of(rule.name, Rows(**kept, lower=lower[rows], upper=upper[rows]), sites)


def all_served(model: Model) -> Model:
    """The model in which no demand may be dropped. A part of it has to serve just its own."""
    return replace(model, drop_users=False, demands=replace(model.demands, must_serve=model.demands.must_serve | True))
