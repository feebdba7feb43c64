"""A plan that grows and shrinks by one demand at a time, as far as link limits, capacities, rules and outages allow."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_sum
from qnetfw.model.model import Model
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.rows import NOBODY
from qnetfw.solving.heuristics.prices import Prices
from qnetfw.solving.heuristics.room import Room, Uses, Way
from qnetfw.solving.rule_sums import Change, RuleSums

_WORKING_TRIED, _STANDBYS_TRIED = 5, 4
"""Under `survive`, a demand tries so many routes that have room, and for each outage of one, so many others."""
_OWN_MENDS = 8
"""How many links or rates a demand may add to keep the rules about its own users."""
_LP_LEEWAY = 1 - 1e-7
"""Parts of a need that come from an LP fill their stations only to its tolerance."""


class Claim(NamedTuple):
    """A demand's hold on a route: the `share` of its station in normal running, and the room that it `uses`.

    A standby has no share. It moves its demand's load in one `outage`.
    """

    route: int
    share: float
    uses: Uses
    outage: int | None = None


Placement = tuple[Claim, ...]


class Placer:
    """A link is associated while it has a claim. While `lenient`, a step may break a row that later ones could mend."""

    def __init__(self, model: Model) -> None:
        assets, self.model, self.lenient = model.assets, model, False
        self.room, self.sums = Room(model), RuleSums(model) if model.rules else None
        self.prices = Prices(model)
        self.placed: dict[int, Placement] = {}
        self.served = np.zeros(len(model.demands), np.bool_)
        self.claims_on = np.zeros(model.routes.link_count, np.intp)
        self.links_at = np.zeros(model.routes.station_count, np.intp)
        self.cost = 0.0
        self._links, self._station, self._user = model.routes.links, assets.sites.link_station, assets.sites.link_user
        self._links_left, self._terminals = assets.link_limits.copy(), model.allowances.terminals
        self._waiting_at = np.bincount(model.demands.users.ravel(), minlength=len(self._links_left))
        self._least_shares = model.normal.least_shares(np.arange(len(model.routes)))
        self._by_demand = model.permitted[np.argsort(model.routes.demand[model.permitted], kind="stable")]
        self._first = model.routes.demand[self._by_demand].searchsorted(np.arange(len(model.demands) + 1))
        for link in model.allowances.required.tolist() if self.sums else ():
            if self.sums and model.own_demand[self._user[link]] == NOBODY:
                self.sums.make(self.sums.change({link: 1}))
                self._count_claim(link, 1)

    def candidate(self) -> Candidate:
        """The plan so far."""
        routes, claims = self.model.routes, [claim for placement in self.placed.values() for claim in placement]
        taken, share = np.array([claim.route for claim in claims], np.intp), np.array([claim.share for claim in claims])
        rate = group_sum(taken, share * routes.capacity[routes.station[taken]], len(routes))
        return Candidate(rate, self.claims_on > 0, self.served.copy())

    def routes_of(self, demand: int) -> Ints:
        """Those that the rules permit."""
        return self._by_demand[self._first[demand] : self._first[demand + 1]]

    def may_link(self, links: Ints) -> Bools:
        """Whether each link is there already, or its user and its station could have one more."""
        station = self._station[links]
        has_place = (self._links_left[self._user[links]] > 0) & (self.links_at[station] < self._terminals[station])
        return np.asarray((self.claims_on[links] > 0) | has_place)

    def route_prices(self, routes: Ints, burden: Floats) -> Floats:
        """What each route would now cost in missing links and in room."""
        links = self._links[routes]
        of_links = self.prices.of_links(links, self.links_at) * (self.claims_on[links] == 0)
        return np.asarray(of_links.sum(axis=1) + self.prices.weights.room * burden[routes])

    def options(self, demand: int) -> list[int]:
        """A demand's routes, the cheapest first."""
        routes = self.routes_of(demand)
        return list(routes[np.argsort(self.route_prices(routes, self.room.burden), kind="stable")].tolist())

    def place(self, demands: Iterable[int]) -> None:
        """Give each of these demands that still waits the first placement that is allowed."""
        for demand in demands:
            if demand not in self.placed:
                self.take_first(demand, self.placements(demand, self.options(demand)))

    def placements(self, demand: int, routes: list[int]) -> Iterator[Placement]:
        """The ways to give a demand its need on these routes for which there is room: on each alone, and then split."""
        if not self.model.demands.need[demand]:
            yield ()
            return
        parts = self.room.parts_left(np.array(routes, np.intp)).tolist() if len(routes) > 1 else [1.0] * len(routes)
        singles = filter(None, (self.single(route) for route, part in zip(routes, parts, strict=True) if part >= 1))
        if self.model.outages is not None:
            yield from filter(None, map(self._with_standbys, islice(singles, _WORKING_TRIED)))
            return
        yield from ((claim,) for claim, _ in singles)
        if len(routes) < 2:
            return
        # On the routes that can still carry the most of the need, filling the lightest first.
        roomiest = filter(self._is_allowed, (routes[place] for place in np.argsort(parts)[::-1]))
        chosen = sorted(islice(roomiest, self.model.demands.most_routes[demand]), key=self.room.burden.item)
        if len(chosen) > 1 and (split := self.split(dict.fromkeys(chosen, 1.0))):
            yield split

    def single(self, route: int) -> tuple[Claim, Way] | None:
        """The claim of a whole need on one route, and its way, if there is room."""
        if not self._may_open(route) or (way := self.room.way(route)) is None or not self.room.fits(way.uses):
            return None
        return Claim(route, self._least_shares.item(route), way.uses), way

    def split(self, parts: Mapping[int, float]) -> Placement | None:
        """The placement in which routes carry up to these parts of a need, in turn, if they can carry all of it."""
        claims: list[Claim] = []
        lacking = 1.0
        for route, most in parts.items():
            if lacking > 1 - _LP_LEEWAY and self._may_open(route) and (way := self.room.way(route)) is not None:
                room = min(self.room.free(resource) / share for resource, share in way.uses.items() if share)
                if (part := min(most, lacking, room / _LP_LEEWAY)) > 0:
                    uses = {resource: share * part * _LP_LEEWAY for resource, share in way.uses.items()}
                    claims.append(Claim(route, self._least_shares.item(route) * part, uses))
                    self.hold(claims[-1:], 1)
                    lacking -= part
        self.hold(claims, -1)
        return tuple(claims) if lacking <= 1 - _LP_LEEWAY else None

    def extensions(self, placement: Placement, routes: Iterable[int], row: int, excess: float) -> Iterator[Placement]:
        """A held placement with one more of these routes, or more rate on one, that works against a row's excess."""
        for route in routes if self.sums else ():
            if self.sums is None or not self._is_allowed(route):
                continue
            if self.sums.change(self._missing_links(route)).sums.get(row, 0.0) * excess < 0:
                yield (*placement, Claim(route, 0.0, {}))
            stations = self.model.routes.stations[route].tolist()
            per_share = self.sums.change({}, self._link_rates([Claim(route, 1.0, {})])).sums.get(row, 0.0)
            if per_share * excess < 0 and (free := min(map(self.room.free, stations))) > ROUNDING:
                share = min(free, -excess / per_share)
                yield (*placement, Claim(route, share, dict.fromkeys(stations, share)))

    def take_first(self, demand: int, placements: Iterable[Placement]) -> bool:
        """Take the first of these placements that the rules allow. Returns whether there was one."""
        return any(self.take(demand, placement) for placement in placements)

    def take(self, demand: int, placement: Placement) -> bool:
        """Put a demand in this place, with what the rules about its own users add to that, if all rules allow it."""
        if (sums := self.sums) is None:
            self.put(demand, placement)
            return True
        for _ in range(_OWN_MENDS):
            change = self.change(demand, placement)
            excess = {row: sums.excess(row, change.sums[row]) for row in sums.worsened(change)}
            if not all(sums.can_be_relieved(*each) for each in excess.items()):
                return False
            own = next((row for row in excess if sums.rows.user[row] in self.model.demands.users[demand]), None)
            if own is None:
                break
            self._swap_claims(self.placed.get(demand, ()), placement)
            extended = next(self.extensions(placement, self.options(demand), own, excess[own]), None)
            self._swap_claims(placement, self.placed.get(demand, ()))
            if extended is None:
                return False
            placement = extended
        if own is not None or (excess and not self.lenient):
            return False
        self.put(demand, placement, change)
        return True

    def put(self, demand: int, placement: Placement | None, change: Change | None = None) -> None:
        """Give a demand this place, or none, whatever the rules say."""
        if self.sums is not None:
            self.sums.make(change or self.change(demand, placement))
        self._swap_claims(self.placed.pop(demand, ()), placement or ())
        for user in self.model.demands.users[demand].tolist():
            self._waiting_at[user] -= (placement is not None) - self.served.item(demand)
        self.served[demand] = placement is not None
        if placement is not None:
            self.placed[demand] = placement

    def change(self, demand: int, placement: Placement | None) -> Change:
        """What the rules would see if a demand had this place, or none."""
        if self.sums is None:
            return Change({}, {})
        before, claims = self.placed.get(demand), Counter[int]()
        for sign, each in ((-1, before), (1, placement)):
            for claim in each or ():
                for link in self._links[claim.route].tolist():
                    claims[link] += sign
        had = {link: self.claims_on.item(link) for link in claims}
        links = {link: bool(had[link] + more) - bool(had[link]) for link, more in claims.items()}
        joins = (placement is not None) - (before is not None)
        waiting = {user: self._waiting_at.item(user) for user in self.model.demands.users[demand].tolist()}
        users = {user: (count == joins) - (count == 0) for user, count in waiting.items()}
        rates = self._link_rates(placement or (), less=before or ()) if self.model.allowances.on_rates else None
        return self.sums.change(links, rates, users)

    def hold(self, claims: Iterable[Claim], sign: int) -> None:
        """Take the room and the links of some claims, unseen by the rules. With a sign of −1, give them back."""
        for claim in claims:
            self.room.take(claim.uses, claim.outage, sign)
            for link in self._links[claim.route].tolist():
                self._count_claim(link, sign)

    def _swap_claims(self, old: Placement, new: Placement) -> None:
        self.hold(old, -1)
        self.hold(new, 1)

    def _count_claim(self, link: int, sign: int) -> None:
        """The first claim on a link associates it, and it goes with the last. The same holds for a station's links."""
        self.claims_on[link] = claims = self.claims_on.item(link) + sign
        if claims == (sign > 0):
            station, assets = self._station.item(link), self.model.assets
            self._links_left[self._user.item(link)] -= sign
            self.links_at[station] = links = self.links_at.item(station) + sign
            with_station = links == (sign > 0)
            self.cost += sign * (assets.link_cost.item(link) + with_station * assets.station_cost.item(station))

    def _missing_links(self, route: int) -> dict[int, int]:
        return {link: 1 for link in self._links[route].tolist() if not self.claims_on.item(link)}

    def _may_open(self, route: int) -> bool:
        """`may_link` for one route."""
        for link in self._missing_links(route):
            station, user = self._station.item(link), self._user.item(link)
            if self._links_left.item(user) < 1 or self.links_at.item(station) >= self._terminals.item(station):
                return False
        return True

    def _is_allowed(self, route: int) -> bool:
        """Whether a route's missing links may be added, and break no row beyond repair."""
        if not (may_open := self._may_open(route)) or (sums := self.sums) is None:
            return may_open
        change = sums.change(self._missing_links(route))
        return all(sums.can_be_relieved(row, change.sums[row]) for row in sums.worsened(change))

    def _link_rates(self, claims: Iterable[Claim], less: Iterable[Claim] = ()) -> dict[int, float]:
        routes, rates = self.model.routes, defaultdict[int, float](float)
        for sign, each in ((1, claims), (-1, less)):
            for route, share, _, _ in each:
                for link, rate in zip(routes.links[route].tolist(), routes.link_rates[route].tolist(), strict=True):
                    rates[link] += sign * share * rate * routes.capacity[routes.station[route]]
        return rates

    def _with_standbys(self, working: tuple[Claim, Way]) -> Placement | None:
        """A working claim, and one for each outage that would take it out."""
        assert self.model.survive is not None
        claim, way = working
        claims: list[Claim] = [claim]
        self.hold(claims, 1)
        passes = {"station": way.stations, "link": self._links[claim.route].tolist(), "backbone": way.fibres}
        outages = passes[self.model.survive.loss]
        standby: Claim | None = claim
        for outage in dict.fromkeys([*outages[:1], *outages[-1:], *outages]):  # Those at the ends decide the links.
            freed = Claim(claim.route, 0.0, {resource: -share for resource, share in claim.uses.items()}, outage)
            self.hold([freed], 1)
            claims.append(freed)
            if (standby := self._standby(claim.route, outage)) is None:
                break
            self.hold([standby], 1)
            claims.append(standby)
        self.hold(claims, -1)
        return None if standby is None else tuple(claims)

    def _standby(self, working: int, outage: int) -> Claim | None:
        """Of a few promising routes that the outage spares, the claim on the one that is cheapest in the outage."""
        routes = self.routes_of(self.model.routes.demand.item(working))
        assert self.model.outages is not None
        outages_of = self.model.outages.of_route
        routes = routes[((outages_of[routes] != outage).all(axis=1)) & self.may_link(self._links[routes]).all(axis=1)]
        burden, weight = self.room.standby_burden, self.prices.weights.room
        price = self.route_prices(routes, burden)
        best, least, tried = None, np.inf, 0
        for place in np.argsort(price, kind="stable").tolist():
            route = routes.item(place)
            if price[place] >= least or tried == _STANDBYS_TRIED:  # No way is lighter than the usual one.
                break
            way = self.room.way(route, outage)
            tried += way is None or len(way.stations) > 1
            if way is None or not (self.room.fits(way.uses, outage) and self._is_allowed(route)):
                continue
            if (in_outage := price[place] + weight * (sum(way.uses.values()) - burden[route])) < least:
                best, least = Claim(route, 0.0, way.uses, outage), in_outage
        return best
