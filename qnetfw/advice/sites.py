"""The mast or the fibre that would let a demand be served, where its users see too few stations or none that join."""

from dataclasses import dataclass, field, replace

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.geography.distances import distances
from qnetfw.model.arrays import Ints, mask_of
from qnetfw.model.forms import COUNT
from qnetfw.model.model import Model
from qnetfw.model.network import Backbone, Network
from qnetfw.model.parts import Part
from qnetfw.model.plan import TOLERANCE
from qnetfw.model.problem import Problem
from qnetfw.model.sight import Mast
from qnetfw.pipeline.equipping import equip
from qnetfw.pipeline.medium import Medium, draw_network
from qnetfw.pipeline.posing import pose_problem
from qnetfw.preflight import Single
from qnetfw.rules.choices import Forbid
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.schedule import settle
from qnetfw.spec.design import CostOptions
from qnetfw.spec.models import equipment

_DEMANDS_TRIED, _MASTS_TRIED, _FIBRES_TRIED, _ROUNDS = 100, 6, 8, 2


@dataclass(frozen=True)
class Raised:
    """With these `masts`, by user, a demand could be served alone in all but the weather; and perhaps in that too."""

    masts: dict[int, Mast]
    keeps_target: bool


@dataclass(frozen=True)
class SiteAdvice:
    """By demand. A fibre is given as its two stations. None stands for masts that were tried in vain."""

    masts: dict[int, Raised | None] = field(default_factory=dict)
    fibres: dict[int, tuple[int, int]] = field(default_factory=dict)


def advise_sites(work: Single, problem: Problem, deadline: Deadline) -> SiteAdvice:
    """For the first of the demands that could not be served alone even without a target."""
    if problem.servable.all() or problem.sites.installed or problem.sites.station_positions is None:
        return SiteAdvice()
    demands = np.flatnonzero(~replace(problem.model, tiers=()).servable)[:_DEMANDS_TRIED]
    if not len(demands):
        return SiteAdvice()
    trials = _Trials(work, problem, demands)
    return SiteAdvice(trials.masts(deadline), trials.fibres(deadline))


def _is_served_alone(model: Model, demand: int, deadline: Deadline) -> bool:
    """Whether a checked plan for just this demand is found."""
    if not model.servable[demand]:
        return False
    alone = Part(model, mask_of(np.array([demand]), len(model.demands)), np.flatnonzero(model.routes.demand == demand))
    ledger = settle(Ledger(alone.model, TOLERANCE), (COUNT,), deadline, _ROUNDS)
    return ledger.incumbent is not None and ledger.count == 1


class _Trials:
    """Poses the spec again with only the links of some demands' users, to see which could then be served alone."""

    def __init__(self, work: Single, problem: Problem, demands: Ints) -> None:
        self._work, self._problem, self._demands = work, problem, demands
        self._ends = problem.model.demands.users[demands]
        drawn = draw_network(work.spec.topology, work.spec.seed, work.snapshot, work.files)
        self._sight = drawn.sight
        self._network = drawn.with_links(np.flatnonzero(np.isin(drawn.link_user, self._ends)))
        strategy = work.spec.strategy
        rules = {name: rule for name, rule in strategy.rules.items() if isinstance(rule, Forbid)}
        closed = {name: Forbid(stations=rule.stations) for name, rule in rules.items()}
        changes = {"rules": closed, "costs": CostOptions(), "existing": None, "start": None}
        self._strategy = strategy.model_copy(update=changes)
        self._closed = np.isin(drawn.station_ids, [id_ for rule in rules.values() for id_ in rule.stations])

    def _model(self, network: Network) -> Model:
        """With every rule that forbids a station, and no other."""
        own, is_open = equipment(self._work.spec), ~self._closed[network.link_station]
        medium = Medium(own, equip(network.with_links(np.flatnonzero(is_open)), own), self._work.conditions)
        return replace(pose_problem(self._strategy, medium, self._work.files), form="sum", drop_users=True).model

    def masts(self, deadline: Deadline) -> dict[int, Raised | None]:
        """Of each demand's users, those who see the fewest stations get ever taller masts."""
        if self._sight is None or self._sight.masts is None or self._sight.relink is None:
            return {}
        seen = np.bincount(self._network.link_user, minlength=self._network.user_count)[self._ends]
        needed = 1 + self._problem.model.needs_standbys
        is_raised = (seen < needed) | (seen == seen.min(axis=1, keepdims=True))
        ladders = self._sight.masts(np.unique(self._ends[is_raised]), _MASTS_TRIED)
        found: dict[int, Raised | None] = {}
        for step in range(max(map(len, ladders.values()), default=0)):
            masts = {
                user: self._opened(ladder[min(step, len(ladder) - 1)]) for user, ladder in ladders.items() if ladder
            }
            model = self._model(self._raised(masts))
            in_any_weather = replace(model, tiers=())
            for demand, ends in zip(self._demands.tolist(), self._ends.tolist(), strict=True):
                own = {user: masts[user] for user in ends if user in masts and len(masts[user].stations)}
                if not deadline.left:
                    return found
                if (best := found.setdefault(demand, None)) is not None and best.keeps_target:
                    continue
                if own and _is_served_alone(model, demand, deadline):
                    found[demand] = Raised(own, keeps_target=True)
                elif own and best is None and model.tiers and _is_served_alone(in_any_weather, demand, deadline):
                    found[demand] = Raised(own, keeps_target=False)
            if all(each is not None and each.keeps_target for each in found.values()):
                break
        return found

    def _opened(self, mast: Mast) -> Mast:
        """Without the stations that are forbidden."""
        return replace(mast, stations=mast.stations[~self._closed[mast.stations]])

    def _raised(self, masts: dict[int, Mast]) -> Network:
        network, stations, users = self._network, self._network.station_positions, self._network.user_positions
        assert stations is not None and users is not None and users.height_m is not None
        heights = users.height_m.copy()
        heights[list(masts)] = [mast.height_m for mast in masts.values()]
        users = replace(users, height_m=heights)
        station = np.concatenate([network.link_station, *(mast.stations for mast in masts.values())])
        user = np.concatenate([network.link_user, *(np.full(len(mast.stations), who) for who, mast in masts.items())])
        near = (length := distances(stations, users, station, user)) <= network.max_distance_m
        return replace(
            network,
            user_positions=users,
            link_station=station[near],
            link_user=user[near],
            distance_m=length[near],
            link_data={},
        )

    def fibres(self, deadline: Deadline) -> dict[int, tuple[int, int]]:
        """For a pair whose stations no fibres join: the shortest fibre that would, if the pair could then be served."""
        fibres, found = self._problem.model.routes.fibres, dict[int, tuple[int, int]]()
        if fibres is None:
            return found
        cut_off = ~mask_of(self._problem.model.routes.demand, len(self._problem.servable))[self._demands]
        shortest = (self._shortest_fibre(fibres.component, ends) for ends in self._ends[cut_off])
        for ends in list(dict.fromkeys(filter(None, shortest)))[:_FIBRES_TRIED]:
            if not deadline.left:
                break
            old = fibres.backbone
            more = Backbone(a=np.r_[old.a, ends[0]], b=np.r_[old.b, ends[1]], capacity=np.r_[old.capacity, np.inf])
            model = self._model(replace(self._network, backbone=more))
            waiting = (demand for demand in self._demands[cut_off].tolist() if demand not in found)
            found |= {demand: ends for demand in waiting if _is_served_alone(model, demand, deadline)}
        return found

    def _shortest_fibre(self, component: Ints, ends: Ints) -> tuple[int, int] | None:
        network, positions = self._network, self._network.station_positions
        assert positions is not None
        own, other = (
            np.flatnonzero(
                np.isin(component, component[network.link_station[network.link_user == end]]) & ~self._closed
            )
            for end in ends
        )
        near, far = np.repeat(own, len(other)), np.tile(other, len(own))
        is_new = (near != far) & (network.fibres_between(near, far) < 0)
        if not is_new.any():
            return None
        best = np.nan_to_num(distances(positions, positions, near[is_new], far[is_new]), nan=np.inf).argmin()
        return int(near[is_new][best]), int(far[is_new][best])
