"""The optimisation problem (eq. 6) that a solver receives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetfw.model import forms
from qnetfw.model.arrays import Bools, Floats, Ints, freeze, group_sum
from qnetfw.model.assets import Assets
from qnetfw.model.climate import Climate, Tier
from qnetfw.model.conditions import Survival
from qnetfw.model.demands import Demands
from qnetfw.model.model import FormName as FormName
from qnetfw.model.model import Model
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import Candidate, Start
from qnetfw.model.routes import Routes
from qnetfw.model.rows import Constraint
from qnetfw.model.shortlist import Shortlist
from qnetfw.model.utilities import Curve
from qnetfw.model.wiring import Wiring, pure_links


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkLimits:
    """For each user, the most stations that it may use (C4)."""

    max_links: Ints

    def __post_init__(self) -> None:
        freeze(self, max_links=np.intp)


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    """What pairs are worth. A user's value is the sum over its links of `worth` times the delivered rate.

    `tolerance` is a relative gap that counts as optimal, whatever the solver's `gap`. `weight` is each user's
    priority. The form "concave" needs a rising concave `utility` of the users' values, and its `slope`.
    """

    worth: Floats
    units: str = "pairs/s"
    tolerance: float = 0.0
    weight: Floats | None = None
    utility: Curve | None = None
    slope: Curve | None = None

    def __post_init__(self) -> None:
        freeze(self, worth=float, weight=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """What each station costs if it is built, and each link if it is associated."""

    station: Floats
    link: Floats
    backbone: Floats | None = None
    """Of each fibre, if they are to be leased."""

    def __post_init__(self) -> None:
        freeze(self, station=float, link=float, backbone=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Existing:
    """The real stations and links that an earlier phase has built, and notes on those that cannot be kept."""

    stations: Bools
    links: Bools
    notes: tuple[str, ...]
    pairs: Bools | None = None
    """Those that stay served. A user needs no such mark, since only a served one can have a link."""
    fibres: Bools | None = None
    """Those that it has leased."""


@dataclass(frozen=True, eq=False)
class DemandUnit:
    """What each link's delivered pairs supply, where demands are not in pairs."""

    per_pair: Floats
    symbol: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A network with its link qualities, link limits and goal.

    `form` says what to maximise over the served users' values: their sum; the lowest, then the sum; or the sum
    of their logarithms or utilities. The form "cost" minimises the plan's cost instead. With `drop_users`, as
    many users as possible are served in full first, and the others get nothing. The `tiers` are
    the availability targets in the `climate`, which a store of `store_hours` may help to keep. With a `wiring`, the
    network's users are pairs and its links routes.
    """

    network: Network
    quality: LinkQuality
    limits: LinkLimits
    goal: Goal
    form: FormName = "sum"
    drop_users: bool = False
    costs: Costs | None = None
    survive: Survival | None = None
    rules: tuple[Constraint, ...] = ()
    demand_unit: DemandUnit | None = None
    climate: Climate | None = None
    tiers: tuple[Tier, ...] = ()
    wiring: Wiring | None = None
    existing: Existing | None = None
    store_hours: float | None = None
    shortlist: Shortlist | None = None
    start: Start | None = None

    @cached_property
    def model(self) -> Model:
        """The same problem for the solving code, to which users and pairs are alike."""
        return Model(
            assets=self._assets(),
            routes=self._routes(),
            demands=self._demands(),
            form=self.form,
            drop_users=self.drop_users,
            rules=self.rules,
            survive=self.survive,
            climate=self.climate,
            tiers=self.tiers,
            store_hours=self.store_hours,
        )

    def _assets(self) -> Assets:
        return Assets(
            sites=self.sites,
            station_cost=self.station_cost,
            link_cost=self.link_cost,
            fidelity=self.link_quality.fidelity,
            link_limits=self.limits.max_links if self.wiring is None else self.wiring.max_links,
            fibre_cost=self.fibre_cost,
        )

    def _routes(self) -> Routes:
        network, wiring, count = self.network, self.wiring, self.network.link_count
        yields = self.supplied(self.quality.success_probability)
        return Routes(
            demand=network.link_user,
            links=wiring.links if wiring else np.arange(count)[:, None],
            link_rates=wiring.link_rates() if wiring else np.broadcast_to(1.0, (count, 1)),
            station=network.link_station,
            far_station=wiring.stations[:, 1] if wiring and wiring.fibres else None,
            pure=self.pure_enough,
            yields=wiring.by_station(yields) if wiring else yields,
            worth=self.quality.success_probability * self.goal.worth,
            capacity=network.capacity,
            fibres=wiring.fibres if wiring else None,
            demand_count=network.user_count,
            link_count=self.sites.link_count,
        )

    def _demands(self) -> Demands:
        network, wiring, goal, count = self.network, self.wiring, self.goal, self.network.user_count
        kept = self.existing.pairs if self.drop_users and self.existing else None
        return Demands(
            ids=network.user_ids,
            users=np.c_[wiring.pairs.a, wiring.pairs.b] if wiring else np.arange(count)[:, None],
            need=network.min_rate,
            units=self.demand_units,
            most_routes=self.limits.max_links,
            must_serve=np.full(count, not self.drop_users) if kept is None else kept,
            weight=np.ones(count) if goal.weight is None else goal.weight,
            utility=goal.utility,
            slope=goal.slope,
        )

    @property
    def criterion(self) -> forms.Form:
        """The form that `form` names."""
        return forms.FORMS[self.form]

    @property
    def sites(self) -> Network:
        """The real stations, users and links."""
        return self.network if self.wiring is None else self.wiring.network

    @property
    def link_quality(self) -> LinkQuality:
        """Of the real links."""
        return self.quality if self.wiring is None else self.wiring.quality

    @cached_property
    def station_cost(self) -> Floats:
        """What each station costs if it is built."""
        return np.ones(self.network.station_count) if self.costs is None else self.costs.station

    @cached_property
    def link_cost(self) -> Floats:
        """What each link costs if it is associated."""
        return np.zeros(self.sites.link_count) if self.costs is None else self.costs.link

    @property
    def fibre_cost(self) -> Floats | None:
        """What each fibre costs if it is leased. None if the fibres are there already."""
        return None if self.costs is None else self.costs.backbone

    @cached_property
    def pure_enough(self) -> Bools:
        """Whether each link has the fidelity that its user needs (C2)."""
        return pure_links(self.network, self.quality)

    @cached_property
    def peak_rate(self) -> Floats:
        """What each link delivers with its station's whole capacity; 0 if its fidelity is too low (C2)."""
        return self.model.routes.strength(self.quality.success_probability)

    @property
    def peak_supply(self) -> Floats:
        """`peak_rate` in the demands' unit."""
        return self.model.normal.peak

    @property
    def usable_links(self) -> Ints:
        """Indices of the links that can deliver in some plan."""
        return self.model.usable

    @property
    def servable(self) -> Bools:
        """Whether each user's demand could be met if it were the only one."""
        return self.model.servable

    def supplied(self, delivered: Floats) -> Floats:
        """Pairs that each link delivers, in the demands' unit."""
        return delivered if self.demand_unit is None else delivered * self.demand_unit.per_pair

    @property
    def demand_units(self) -> str:
        """Those of `min_rate`."""
        return "pairs/s" if self.demand_unit is None else self.demand_unit.symbol

    @property
    def objective_units(self) -> str:
        """The units of `objective`."""
        return self.criterion.units(self.goal.units)

    def user_rates(self, generation_rate: Floats) -> Floats:
        """Pairs per second that each user receives."""
        delivered = generation_rate * self.quality.success_probability
        return group_sum(self.network.link_user, delivered, self.network.user_count)

    def user_supplies(self, generation_rate: Floats) -> Floats:
        """What each user receives, in the demands' unit."""
        return self.user_rates(self.supplied(generation_rate))

    def user_values(self, generation_rate: Floats) -> Floats:
        """What each user receives, counted in the goal's worth."""
        return self.model.routes.values(generation_rate)

    def objective(
        self, generation_rate: Floats, served: Bools, associated: Bools | None = None, leased: Bools | None = None
    ) -> float:
        """The goal's value. A log-sum leaves out users to whom no link is worth anything."""
        if associated is None:
            associated = self.model.routes.using(generation_rate, served).associated
        plan = Candidate(generation_rate, associated, served, leased)
        return self.criterion.sign * self.criterion.score(self.model, plan, self.user_values(generation_rate))

    def gap(self, objective: float, bound: float, served: Bools) -> float:
        """How far `bound` lies beyond `objective`, relatively. A log-sum compares geometric means."""
        form = self.criterion
        return form.gap(self.model, form.sign * objective, form.sign * bound, served)
