"""Brings a greedy plan within rules that it knows nothing about, by reading their rows.

A broken row says which links, rates, stations and users would help it, and which are to blame.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

from qnetfw.solving.heuristics.placing import Placement, Placer

_PASSES = 6
"""Dropping a demand for one row can break another."""
_FRESH_PLACEMENTS = 3


def mend_rules(placer: Placer) -> None:
    """Add to the plan, and move demands, as far as that helps the broken rows."""
    assert placer.sums is not None
    for row in placer.sums.broken():
        _mend(placer, row)


def enforce_rules(placer: Placer) -> None:
    """Mend the broken rows without breaking others. Where that fails, drop the demands that are to blame."""
    sums, placer.lenient = placer.sums, False
    assert sums is not None
    for _ in range(_PASSES):
        mend_rules(placer)
        for row in sums.broken():
            _drop_culprits(placer, row)


def _mend(placer: Placer, row: int) -> None:
    sums = placer.sums
    assert sums is not None

    def helps(demand: int, placement: Placement) -> bool:
        added = placer.change(demand, placement).sums.get(row, 0.0)
        return abs(sums.excess(row, added)) < abs(sums.excess(row))

    for demand, links in _columns(placer, row, -sums.excess(row)):
        for _ in range(placer.problem.limits.max_links[demand] + 1):
            variants = _variants(placer, demand, links, row)
            if not any(helps(demand, each) and placer.take(demand, each) for each in variants):
                break
        if not sums.excess(row):
            return


def _variants(placer: Placer, demand: int, links: set[int], row: int) -> Iterator[Placement]:
    """More for a demand where it is; or a new place, on the helpful links if possible, and more there."""
    assert placer.sums is not None
    if not (excess := placer.sums.excess(row)):
        return
    options = sorted(placer.options.of(demand), key=lambda option: option.route not in links)
    helpful = [option for option in options if option.route in links]
    if demand in placer.placed:
        yield from placer.extensions(demand, placer.placed[demand], helpful, row, excess)
    for placement in islice(placer.placements(demand, options), _FRESH_PLACEMENTS):
        yield placement
        yield from placer.extensions(demand, placement, helpful, row, excess)


def _drop_culprits(placer: Placer, row: int) -> None:
    sums = placer.sums
    assert sums is not None
    served_entries, excess = sums.entries(row, "served"), sums.excess(row)
    for demand, links in _columns(placer, row, excess):
        if sums.excess(row) * excess <= 0:
            return
        if (placement := placer.placed.get(demand)) is None:
            continue
        if served_entries.get(demand, 0) * excess > 0 or any(option.route in links for option in placement.shares):
            placer.drop(demand)


def _columns(placer: Placer, row: int, direction: float) -> list[tuple[int, set[int]]]:
    """The servable demands that can move a row's sum in this direction, each with the links that do."""
    sums, problem = placer.sums, placer.problem
    assert sums is not None

    def moving(part: str) -> list[int]:
        return [column for column, entry in sums.entries(row, part).items() if entry * direction > 0]

    links = moving("associated") + moving("generation_rate")
    if stations := moving("built"):
        links += np.flatnonzero(np.isin(problem.network.link_station, stations)).tolist()
    of_demand = defaultdict(set, {demand: set[int]() for demand in moving("served")})
    for link in sorted(links, key=lambda link: -problem.peak_rate[link]):
        of_demand[int(problem.network.link_user[link])].add(link)
    return [(demand, own) for demand, own in of_demand.items() if problem.servable[demand]]
