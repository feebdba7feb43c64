"""Rates that need no LP: cut down to what is needed, or raised by the stations' spare time."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import group_best, group_sum, group_top, mask_of, ratio, water_fill
from qnetfw.model.forms import FORMS
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate


def trimmed(model: Model, plan: Candidate) -> Candidate:
    """The plan with its rates cut down to the needs."""
    need, supplied = model.sufficient.need, model.sufficient.supplies(plan)
    kept = np.where(supplied > 0, ratio(need, supplied), need > 0)
    return replace(plan, rate=plan.rate * np.minimum(kept, 1)[model.routes.demand])


def with_spare_links(model: Model, plan: Candidate) -> Candidate:
    """The plan's links and, where a served demand may have more, its most valuable others. A design has no more."""
    if model.is_design:
        return plan
    routes, opened = model.routes, model.routes.opened_by(plan.associated)
    places = model.demands.most_routes - np.bincount(routes.demand[opened], minlength=routes.demand_count)
    others = model.usable[~mask_of(opened, len(routes))[model.usable]]
    spare = others[group_top(routes.demand[others], routes.value[others], places * plan.served)]
    return replace(plan, associated=plan.associated | mask_of(routes.links[spare], routes.link_count))


def spend_spare(model: Model, plan: Candidate) -> Candidate:
    """Spend each station's spare time as the objective would, on routes that need no other station. No rate falls."""
    routes, form, plan = model.routes, FORMS[model.form], with_spare_links(model, plan)
    opened = routes.open_to(plan)
    opened = opened[(routes.value[opened] > 0) & (routes.stations[opened, -1] == routes.station[opened])]
    spare = np.maximum(routes.capacity - model.station_loads(plan.rate), 0)
    rate = plan.rate.copy()
    firsts = opened[group_best(routes.demand[opened], routes.value[opened], routes.demand_count)]
    if (claims := form.claims(model, firsts)) is not None:
        station = routes.station[firsts]
        room = spare + group_sum(station, rate[firsts], routes.station_count)
        rate[firsts] = water_fill(station, rate[firsts], claims, room)
        spare[station] = 0
    station = routes.station[opened]
    best = group_best(station, form.gains(model)[opened], routes.station_count)
    rate[opened[best]] += spare[station[best]]
    return replace(plan, rate=rate)
