"""Rates that need no LP: cut down to what is needed, or raised by the stations' spare time."""

from dataclasses import replace

import numpy as np

from qnetfw.model.arrays import Floats, group_best, group_sum, group_top, mask_of, ratio, water_fill
from qnetfw.model.plan import Draft
from qnetfw.model.problem import Problem


def trimmed(problem: Problem, draft: Draft, enough: Floats | None = None) -> Draft:
    """The draft with its rates cut down to the needs, or to the values that are `enough` where those are more."""
    need, supplied = problem.hardest.need, problem.hardest.supplies(draft)
    kept = np.where(supplied > 0, ratio(need, supplied), need > 0)
    if enough is not None:
        kept = np.maximum(kept, ratio(np.minimum(enough, problem.value_reach), problem.user_values(draft.rate)))
    return replace(draft, rate=draft.rate * np.minimum(kept, 1)[problem.routes.demand])


def within_capacities(problem: Problem, draft: Draft) -> Draft:
    """The draft with each overloaded station's rates scaled down."""
    routes = problem.routes
    overload = np.maximum(ratio(problem.station_loads(draft.rate), routes.capacity), 1)
    return replace(draft, rate=draft.rate / overload[routes.station])


def with_spare_links(problem: Problem, draft: Draft) -> Draft:
    """The draft's links and, where a served user may have more, its most valuable others. A design has no more."""
    if problem.is_design:
        return draft
    routes, associated = problem.routes, draft.associated
    places = problem.limits.max_links - np.bincount(routes.demand[associated], minlength=routes.demand_count)
    others = routes.usable[~associated[routes.usable]]
    spare = others[group_top(routes.demand[others], routes.value[others], places * draft.served)]
    return replace(draft, associated=associated | mask_of(spare, len(associated)))


def spend_spare(problem: Problem, draft: Draft) -> Draft:
    """Spend each station's spare capacity as the objective would. No rate falls."""
    routes, form, draft = problem.routes, problem.criterion, with_spare_links(problem, draft)
    candidates = routes.open_to(draft)
    candidates = candidates[routes.value[candidates] > 0]
    spare = np.maximum(routes.capacity - problem.station_loads(draft.rate), 0)
    rate = draft.rate.copy()
    firsts = candidates[group_best(routes.demand[candidates], routes.value[candidates], routes.demand_count)]
    if (claims := form.claims(problem, firsts)) is not None:
        station = routes.station[firsts]
        room = spare + group_sum(station, rate[firsts], routes.station_count)
        rate[firsts] = water_fill(station, rate[firsts], claims, room)
        spare[station] = 0
    station = routes.station[candidates]
    best = group_best(station, form.gains(problem)[candidates], routes.station_count)
    rate[candidates[best]] += spare[station[best]]
    return replace(draft, rate=rate)
