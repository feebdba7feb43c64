"""Chooses the fibres that a plan leases. Heuristics plan as if all were there, and leave the choice to this."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnetfw.checks.plans import constraint_faults
from qnetfw.model.arrays import Bools, Ints, mask_of
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.routes import Routes
from qnetfw.solving.idle_links import pruned

_HOP = 1e-9
"""The length of a free fibre, as a share of the dearest."""


def with_leases(model: Model, plan: Candidate) -> Candidate:
    """The plan with cheap fibres that join its stations. If those cannot carry it, with what it needs of more."""
    joining, unruled = _Joining(model, plan), replace(model, rules=())
    cheap, allowed = joining.path_by_path(), joining.allowed
    built = model.assets.built(plan.associated, cheap)
    if not (allowed.may_fill and constraint_faults(unruled, replace(plan, leased=cheap))):
        return replace(plan, leased=cheap)
    for more in (allowed.working & built[allowed.backbone.a] & built[allowed.backbone.b], allowed.working):
        if not constraint_faults(unruled, ample := replace(plan, leased=cheap | more)):
            return _fewest(unruled, ample, (cheap | more) & ~joining.required)
    return replace(plan, leased=cheap)


def without_idle_leases(model: Model, plan: Candidate) -> Candidate:
    """A checked plan less the fibres that it can do without."""
    return plan if plan.leased is None else _fewest(model, plan, plan.leased)


def _fewest(model: Model, plan: Candidate, may_go: Bools) -> Candidate:
    """Without those of these fibres that the check lets go, the dearest first."""
    joining = _Joining(model, plan)

    def without(plan: Candidate, gone: Ints) -> Candidate:
        assert plan.leased is not None
        return replace(plan, leased=plan.leased & ~mask_of(gone, len(may_go)))

    assert plan.leased is not None
    spare = [fibre for fibre in joining.dearest_first(may_go) if joining.joins(_less(plan.leased, fibre))]
    return pruned(model, plan, np.array(spare, np.intp), without)


def _less(leased: Bools, fibre: int) -> Bools:
    return np.asarray(leased & (np.arange(len(leased)) != fibre))


def _are_apart(routes: Routes, own: Ints, fibres: Iterable[list[int]]) -> Bools:
    """Whether these few fibres leave each route's stations unjoined. A sparse graph would take ten times as long."""
    group = np.arange(routes.station_count)
    for a, b in fibres:
        group[group == group[a]] = group[b]
    near, far = group[routes.stations[own]].T
    return np.asarray(near != far)


class _Gap(NamedTuple):
    """The `routes` of the demands that are cut off once this is `lost`, or in normal running."""

    lost: int | None
    routes: Ints


class _Joining:
    """Fibres that join the ends of each route with a rate, and in each outage those of some route of each demand.

    It leaves their capacities out.
    """

    def __init__(self, model: Model, plan: Candidate) -> None:
        routes, self._assets, self._plan = model.routes, model.assets, plan
        assert routes.fibres is not None and self._assets.fibre_cost is not None
        self._cost, self.required = self._assets.fibre_cost, model.allowances.required_fibres
        self.allowed = routes.fibres.only(~model.allowances.forbidden_fibres)
        self._outages, self._routes, self._loss = (
            model.outages,
            routes,
            None if model.survive is None else model.survive.loss,
        )
        self._working, self._open = np.flatnonzero(plan.rate), routes.open_to(plan)
        self._open = self._open[model.demands.need[routes.demand[self._open]] > 0]

    def path_by_path(self) -> Bools:
        return self._lean(self._repaired(self.required))

    def dearest_first(self, leased: Bools) -> list[int]:
        fibres = np.flatnonzero(leased)
        return list(fibres[np.argsort(-self._cost[fibres], kind="stable")].tolist())

    def joins(self, leased: Bools) -> bool:
        return next(self._gaps(leased), None) is None

    def _lean(self, leased: Bools) -> Bools:
        for fibre in self.dearest_first(leased & ~self.required):
            leased = fewer if self.joins(fewer := _less(leased, fibre)) else leased
        return leased

    def _gaps(self, leased: Bools) -> Iterator[_Gap]:
        routes, backbone, fibres = self._routes, self.allowed.backbone, np.flatnonzero(leased & self.allowed.working)
        ends = dict(zip(fibres.tolist(), np.c_[backbone.a, backbone.b][fibres].tolist(), strict=True))
        if (apart := _are_apart(routes, self._working, ends.values())).any():
            yield _Gap(None, self._working[apart])
        if (outages := self._outages) is None:
            return
        passed = {"station": self._assets.built(self._plan.associated, leased), "link": self._plan.associated}
        for lost in np.flatnonzero(passed.get(outages.loss, leased)).tolist():
            gone = {"station": [fibre for fibre, both in ends.items() if lost in both], "backbone": [lost], "link": []}
            left = self._open[(outages.of_route[self._open] != lost).all(axis=1)]
            apart = _are_apart(routes, left, (both for fibre, both in ends.items() if fibre not in gone[outages.loss]))
            is_joined = mask_of(routes.demand[left[~apart]], routes.demand_count)
            if len(cut_off := left[~is_joined[routes.demand[left]]]):
                yield _Gap(lost, cut_off)

    def _repaired(self, leased: Bools) -> Bools:
        """With the cheapest path across each gap in turn, as far as there is one."""
        allowed = self.allowed
        a, b = allowed.backbone.a, allowed.backbone.b
        while (gap := next(self._gaps(leased), None)) is not None:
            fibres = allowed if gap.lost is None or self._loss is None else allowed.after(self._loss, gap.lost)
            near, far = np.unique(self._routes.stations[gap.routes], axis=0).T
            unpaid = self._assets.station_cost * ~self._assets.built(self._plan.associated, leased)
            price = self._cost * ~leased + (unpaid[a] + unpaid[b]) / 2
            sources, row = np.unique(near, return_inverse=True)
            distance, before = fibres.distances(price + _HOP * (price.max(initial=0) or 1), sources)
            if np.isinf(distance[row, far].min()):
                break
            nearest = int(distance[row, far].argmin())
            path = fibres.path(before[row[nearest]], int(far[nearest]))
            leased = leased | mask_of(np.array(fibres.along(path), np.intp), len(leased))
        return leased
