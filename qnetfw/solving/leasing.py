"""Chooses the fibres that a plan leases. Heuristics plan as if all were there, and leave the choice to this."""

from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import constraint_faults
from qnetfw.model.arrays import Bools, Ints, mask_of
from qnetfw.model.fibres import Fibres
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.solving.idle_links import pruned

_HOP = 1e-9
"""The length of a free fibre, as a share of the dearest."""


def with_leases(model: Model, plan: Candidate) -> Candidate:
    """The plan with fibres that carry it, if any do: a cheap tree; or else all among its stations; or else all."""
    assets, allowances, fibres = model.assets, model.allowances, model.routes.fibres
    assert fibres is not None
    allowed = fibres.only(~allowances.forbidden_fibres)
    tree = _cheap_tree(model, allowed, plan, allowances.required_fibres)
    built, unruled = assets.built(plan.associated, tree), replace(model, rules=())
    among_built = tree | (allowed.working & built[fibres.backbone.a] & built[fibres.backbone.b])
    for leased in (tree, among_built, tree | allowed.working):
        if not constraint_faults(unruled, leasing := replace(plan, leased=leased)):
            return _fewest(unruled, leasing, leased & ~allowances.required_fibres & (leased is not tree))
    return replace(plan, leased=tree)


def without_idle_leases(model: Model, plan: Candidate) -> Candidate:
    """A checked plan less the fibres that it can do without."""
    return plan if plan.leased is None else _fewest(model, plan, plan.leased)


def _cheap_tree(model: Model, fibres: Fibres, plan: Candidate, leased: Bools) -> Bools:
    """Joins the two stations of each route that has a rate, always by the path that adds the least."""
    assets, (a, b) = model.assets, (fibres.backbone.a, fibres.backbone.b)
    assert assets.fibre_cost is not None
    near, far = np.unique(model.routes.stations[np.flatnonzero(plan.rate)], axis=0).T
    while True:
        group = fibres.joined_by(leased & fibres.working)
        if not (apart := (group[near] != group[far]) & (fibres.component[near] == fibres.component[far])).any():
            return leased
        unpaid = assets.station_cost * ~assets.built(plan.associated, leased)
        price = assets.fibre_cost * ~leased + (unpaid[a] + unpaid[b]) / 2
        sources, row = np.unique(near[apart], return_inverse=True)
        distance, before = fibres.distances(price + _HOP * (price.max() or 1), sources)
        nearest = int(distance[row, far[apart]].argmin())
        path = fibres.path(before[row[nearest]], int(far[apart][nearest]))
        leased = leased | mask_of(np.array(fibres.along(path), np.intp), len(leased))


def _fewest(model: Model, plan: Candidate, may_go: Bools) -> Candidate:
    """Without those of these fibres that the check lets go, the dearest first."""
    assert model.assets.fibre_cost is not None
    fibres = np.flatnonzero(may_go)

    def without(plan: Candidate, gone: Ints) -> Candidate:
        assert plan.leased is not None
        return replace(plan, leased=plan.leased & ~mask_of(gone, len(may_go)))

    return pruned(model, plan, fibres[np.argsort(-model.assets.fibre_cost[fibres], kind="stable")], without)
