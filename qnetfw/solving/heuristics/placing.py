"""A plan that grows by one demand at a time, as far as capacities, rules and outages allow."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from qnetfw.model.arrays import Floats, Ints, group_best, mask_of
from qnetfw.model.forms import COST
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem
from qnetfw.solving.rule_sums import Change, RuleSums

_FULL = 1 + ROUNDING
_PAIRED_OPTIONS = 5
"""The number of its routes with room that a demand tries in pairs."""
_OWN_MENDS = 8
"""How many links or rates a demand may add to keep the rules about itself."""


class Option(NamedTuple):
    """A route, and the `share` of its station with which it would meet its demand alone, at the hardest."""

    route: int
    station: int
    share: float


class Options:
    """Each demand's routes in the order to try them: the preferred, the sufficient, the cheap, the strong."""

    def __init__(self, problem: Problem, preference: Floats | None) -> None:
        self._problem, self._routes = problem, problem.candidate_links
        self._demand, self._score = problem.routes.demand[self._routes], problem.hardest.peak[self._routes]
        self.preference = np.zeros(len(problem.routes)) if preference is None else preference
        budget = problem.allowances.budget
        cost = problem.link_cost if problem.criterion is COST else None if budget is None else budget.link
        if preference is not None or cost is not None:
            too_weak = problem.hardest.least_shares(self._routes) > 1
            cost = np.zeros(len(too_weak)) if cost is None else cost[self._routes]
            order = np.lexsort((-self._score, cost, too_weak, -self.preference[self._routes]))
            self._score = -np.argsort(order).astype(float)
        self.first = self._routes[group_best(self._demand, self._score, problem.routes.demand_count)]
        """The first route of each demand that has one."""
        self._first = dict(zip(problem.routes.demand[self.first].tolist(), self._options(self.first), strict=True))

    def of(self, demand: int) -> Iterator[Option]:
        """Most demands take their first option, so the others are looked up only when they are needed."""
        if (first := self._first.get(demand)) is None:
            return
        yield first
        order, starts = self._by_demand
        own = order[starts[demand] : starts[demand + 1]]
        yield from self._options(self._routes[own[np.argsort(-self._score[own], kind="stable")][1:]])

    @cached_property
    def _by_demand(self) -> tuple[Ints, Ints]:
        counts = np.bincount(self._demand, minlength=self._problem.routes.demand_count)
        return np.argsort(self._demand, kind="stable"), np.concatenate([[0], counts.cumsum()])

    def _options(self, routes: Ints) -> Iterator[Option]:
        station, share = self._problem.routes.station[routes], self._problem.hardest.least_shares(routes)
        return map(Option, routes.tolist(), station.tolist(), share.tolist())


class Reserve(NamedTuple):
    """The share of a station that a standby link needs in the outage of its demand's working link."""

    station: int
    outage: int
    share: float


@dataclass(frozen=True, slots=True)
class Placement:
    """A demand's associated routes, each with the share of its station that it takes."""

    shares: dict[Option, float] = field(default_factory=dict)
    reserve: Reserve | None = None


class Placer:
    """Only one outage happens at a time, so a station needs room for its largest reserve.

    While it is `lenient`, a step may break a row of a rule that later steps could mend.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.lenient = problem, options, False
        self.placed: dict[int, Placement] = {}
        self.sums = RuleSums(problem) if problem.rules else None
        stations = problem.routes.station_count
        self._capacity = problem.routes.capacity.tolist()
        self._load, self._largest_reserve, self._links_at = [0.0] * stations, [0.0] * stations, [0] * stations
        self._reserved: dict[tuple[int, int], float] = defaultdict(float)
        self._outage_share = 0.0 if problem.survive is None else problem.survive.share
        self._prefers_built = problem.is_siting

    def draft(self) -> Draft:
        """The plan so far."""
        routes = self.problem.routes
        taken = [(option.route, share) for each in self.placed.values() for option, share in each.shares.items()]
        chosen, share = np.array(taken).reshape(-1, 2).T
        served = mask_of(np.array(list(self.placed), np.intp), routes.demand_count)
        draft = routes.draft(chosen.astype(np.intp), share, served)
        return replace(draft, associated=mask_of(chosen.astype(np.intp), len(routes)))

    def place(self, demands: Iterable[int], may_split: bool = True) -> None:
        """Give each of these demands that still waits the first placement that is allowed."""
        for demand in demands:
            if demand not in self.placed:
                any(self.take(demand, each) for each in self.placements(demand, self._options_of(demand), may_split))

    def placements(self, demand: int, options: Iterable[Option], may_split: bool = True) -> Iterator[Placement]:
        """The ways to give a demand its need on these options for which there is room."""
        if not self.problem.normal.need[demand]:
            yield Placement()
        elif self._outage_share:
            yield from filter(None, (self._pair(*pair) for pair in permutations(self._allowed(options), 2)))
        else:
            tried = []
            for option in options:
                tried.append(option)
                if option.share <= self.room(option.station):
                    yield Placement({option: option.share})
            if may_split and (split := self._split(tried, self.problem.limits.max_links[demand])):
                yield split

    def extensions(
        self, demand: int, placement: Placement, options: Iterable[Option], row: int, excess: float
    ) -> Iterator[Placement]:
        """The placement with one more of these options, or a higher rate on one, that works against a row's excess."""
        assert self.sums is not None
        has_place = len(placement.shares) < self.problem.limits.max_links[demand]
        for option in options:
            if option not in placement.shares and not (has_place and self._is_allowed(option)):
                continue
            share = placement.shares.get(option, 0.0)
            if option not in placement.shares and self._effect({}, {option.route: 0.0}, row) * excess < 0:
                yield replace(placement, shares=placement.shares | {option: 0.0})
            per_share = self._effect({option.route: 0.0}, {option.route: self._capacity[option.station]}, row)
            room = self.room(option.station) - share + self._share_in_use(demand, option)
            if per_share * excess < 0 and room > ROUNDING:
                yield replace(placement, shares=placement.shares | {option: share + min(room, -excess / per_share)})

    def take(self, demand: int, placement: Placement) -> bool:
        """Put a demand in this place, with what the rules about itself add to that, if the other rules allow it."""
        if (sums := self.sums) is None:
            self._put(demand, placement)
            return True
        for _ in range(_OWN_MENDS):
            change = self.change(demand, placement)
            excess = {row: sums.excess(row, change.sums[row]) for row in sums.worsened(change)}
            if not all(sums.can_be_relieved(*each) for each in excess.items()):
                return False
            if (own := next((row for row in excess if sums.rows.user[row] == demand), None)) is None:
                break
            extensions = self.extensions(demand, placement, self._options_of(demand), own, excess[own])
            if (extended := next(extensions, None)) is None:
                return False
            placement = extended
        if own is not None or (excess and not self.lenient):
            return False
        sums.make(change)
        self._put(demand, placement)
        return True

    def drop(self, demand: int) -> None:
        """Stop serving a demand, whatever the rules say. Its reserve stays."""
        if self.sums is not None:
            self.sums.make(self.change(demand, None))
        self._put(demand, Placement())
        del self.placed[demand]

    def change(self, demand: int, placement: Placement | None) -> Change:
        """What the rules would see if a demand had this place, or none."""
        assert self.sums is not None
        before = self.placed.get(demand)
        joins = (placement is not None) - (before is not None)
        return self.sums.change(self._rates(before), self._rates(placement), (demand, joins))

    def room(self, station: int) -> float:
        """The share that a working link may take, in normal running and beside the reserves."""
        load = self._load[station]
        if not self._outage_share:
            return _FULL - load
        return min(_FULL - load, (_FULL - self._largest_reserve[station]) / self._outage_share - load)

    def _options_of(self, demand: int) -> Iterable[Option]:
        """Where stations cost, one that is neither built nor preferred comes last."""
        options, preference = self.options.of(demand), self.options.preference
        if not self._prefers_built:
            return options
        return sorted(options, key=lambda option: not (self._links_at[option.station] or preference[option.route]))

    def _allowed(self, options: Iterable[Option]) -> list[Option]:
        """The first few options that have room, and that no rule forbids by themselves."""
        with_room = (option for option in options if self.room(option.station) > ROUNDING)
        return list(islice(filter(self._is_allowed, with_room), _PAIRED_OPTIONS))

    def _is_allowed(self, option: Option) -> bool:
        if (sums := self.sums) is None:
            return True
        change = sums.change({}, {option.route: 0.0})
        return all(sums.can_be_relieved(row, change.sums[row]) for row in sums.worsened(change))

    def _split(self, options: list[Option], most_links: int) -> Placement | None:
        """On the routes that can still carry the most of the need, filling the strongest first."""
        if most_links < 2:
            return None
        options = sorted(options, key=lambda option: -self.room(option.station) / option.share)
        shares, lacking = {}, 1.0
        for option in sorted(islice(filter(self._is_allowed, options), most_links), key=lambda option: option.share):
            part = min(lacking, max(self.room(option.station), 0) / option.share)
            shares[option] = part * option.share
            if (lacking := lacking - part) <= 0:
                return Placement(shares)
        return None

    def _pair(self, working: Option, standby: Option) -> Placement | None:
        assert self.problem.outages is not None
        outage = int(self.problem.outages.of_route[working.route])
        reserve = Reserve(standby.station, outage, self._standby_shares[standby.route])
        in_outage = self._load[standby.station] * self._outage_share + self._reserved[reserve[:2]] + reserve.share
        fits = working.share <= self.room(working.station) and in_outage <= _FULL
        return Placement({working: working.share, standby: 0.0}, reserve) if fits else None

    @cached_property
    def _standby_shares(self) -> Floats:
        assert self.problem.outages is not None
        return self.problem.outages.intact.least_shares(np.arange(len(self.problem.routes)))

    def _effect(self, before: dict[int, float], after: dict[int, float], row: int) -> float:
        assert self.sums is not None
        return self.sums.change(before, after).sums.get(row, 0.0)

    def _share_in_use(self, demand: int, option: Option) -> float:
        return self.placed.get(demand, Placement()).shares.get(option, 0.0)

    def _rates(self, placement: Placement | None) -> dict[int, float]:
        shares = {} if placement is None else placement.shares
        return {option.route: share * self._capacity[option.station] for option, share in shares.items()}

    def _put(self, demand: int, placement: Placement) -> None:
        before = self.placed.get(demand)
        for sign, each in ((-1, before), (1, placement)):
            for option, share in each.shares.items() if each else ():
                self._load[option.station] += sign * share
                self._links_at[option.station] += sign
        if (reserve := placement.reserve) and not (before and before.reserve is reserve):
            self._reserved[reserve[:2]] += reserve.share
            largest = max(self._largest_reserve[reserve.station], self._reserved[reserve[:2]])
            self._largest_reserve[reserve.station] = largest
        self.placed[demand] = placement
