"""Brings a greedy plan within rules that it knows nothing about, by reading their rows.

A broken row says which links, rates, stations and users would help it, and which are to blame.
"""

from collections import defaultdict
from itertools import islice

import numpy as np

from qnetfw.model.arrays import mask_of
from qnetfw.solving.heuristics.placing import Placement, Placer
from qnetfw.solving.rule_sums import RuleSums

_PASSES = 6
"""Dropping a demand for one row can break another."""
_FRESH_PLACEMENTS = 3


def mend_rules(placer: Placer, sums: RuleSums) -> None:
    """Add to the plan, and move demands, as far as that helps the broken rows."""
    for row in sums.broken():
        for demand, routes in _movers(placer, sums, row, -sums.excess(row)).items():
            for _ in range(placer.model.demands.most_routes[demand] + 1):
                if not sums.excess(row) or not placer.take_first(demand, _helpful(placer, sums, demand, routes, row)):
                    break


def enforce_rules(placer: Placer, sums: RuleSums) -> None:
    """Mend the broken rows without breaking others. Where that fails, drop the demands that are to blame."""
    placer.lenient = False
    for _ in range(_PASSES):
        mend_rules(placer, sums)
        for row in sums.broken():
            excess = sums.excess(row)
            for demand, routes in _movers(placer, sums, row, excess).items():
                is_to_blame = not routes or any(claim.route in routes for claim in placer.placed.get(demand, ()))
                if sums.excess(row) * excess > 0 and demand in placer.placed and is_to_blame:
                    placer.put(demand, None)


def _helpful(placer: Placer, sums: RuleSums, demand: int, routes: list[int], row: int) -> list[Placement]:
    """The placements that lessen a row's excess: more for a demand where it is, or a new place and more there."""
    held, excess = placer.placed.get(demand), sums.excess(row)
    variants = [] if held is None else list(islice(placer.extensions(held, routes, row, excess), _FRESH_PLACEMENTS))
    placer.hold(held or (), -1)
    options = sorted(placer.options(demand), key=lambda route: route not in routes)
    for fresh in list(islice(placer.placements(demand, options), _FRESH_PLACEMENTS)):
        placer.hold(fresh, 1)
        variants += [fresh, *islice(placer.extensions(fresh, routes, row, excess), _FRESH_PLACEMENTS)]
        placer.hold(fresh, -1)
    placer.hold(held or (), 1)
    added = [placer.change(demand, each).sums.get(row, 0.0) for each in variants]
    return [each for each, more in zip(variants, added, strict=True) if abs(sums.excess(row, more)) < abs(excess)]


def _movers(placer: Placer, sums: RuleSums, row: int, direction: float) -> dict[int, list[int]]:
    """The servable demands that can move a row's sum in this direction, each with its routes that do.

    A demand that does so by being served at all has no routes.
    """
    model, sites = placer.model, placer.model.assets.sites

    def moving(part: str, size: int) -> np.ndarray:
        columns = [column for column, entry in sums.entries(row, part).items() if entry * direction > 0]
        return mask_of(np.array(columns, np.intp), size)

    links = moving("associated", sites.link_count) | moving("generation_rate", sites.link_count)
    links |= moving("built", sites.station_count)[sites.link_station]
    routes = model.permitted[links[model.routes.links[model.permitted]].any(axis=1)]
    movers: dict[int, list[int]] = defaultdict(list)
    for route in routes[np.argsort(-model.normal.peak[routes], kind="stable")].tolist():
        movers[model.routes.demand.item(route)].append(route)
    by_service = model.demands_of(moving("served", sites.user_count)) & model.servable
    return {demand: [] for demand in np.flatnonzero(by_service).tolist()} | movers
