"""Beams over flat-topped obstacles, and how far they clear them.

A beam sags, as the Earth curves under it. So over a flat top it is lowest at one of its ends, at the lowest
point of its sag, or where it crosses the top's edge. Only those contacts need be looked at.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_max

EARTH_RADIUS_M = 6_371_000.0
BATCH = 500_000
"""The number of contacts that are held at once."""

_MOST_LIFTS, _LIFT_PRECISION_M = 20, 1e-4
_CONTACT_FIELDS = ("along", "top", "building")


@dataclass(frozen=True, eq=False)
class Beams:
    """Beams from `stations[station]` to `users[user]`, whose rows are x, y and height in metres."""

    stations: Floats
    users: Floats
    station: Ints
    user: Ints

    @cached_property
    def length(self) -> Floats:
        """On the ground."""
        return np.asarray(np.hypot(*(self.users[self.user, :2] - self.stations[self.station, :2]).T))

    @cached_property
    def _profile(self) -> tuple[Floats, Floats, Floats]:
        start = self.stations[self.station, 2]
        return start, self.users[self.user, 2] - start, self.length**2 / (2 * EARTH_RADIUS_M)

    def height(self, beam: Ints, along: Floats) -> Floats:
        """z₀ + t·(z₁ − z₀) − t·(1 − t)·L²/2R, at the fraction t of the way from the station."""
        start, rise, sag = self._profile
        return np.asarray(start[beam] + along * (rise[beam] - (1 - along) * sag[beam]))

    def point(self, beam: Ints, along: Floats) -> Floats:
        """Rows of x and y."""
        start = self.stations[self.station[beam], :2]
        return np.asarray(start + along[:, None] * (self.users[self.user[beam], :2] - start))

    def raised(self, beam: Ints, lift: Floats) -> "Beams":
        """Some of the beams, each with a user of its own that stands higher by its lift."""
        users = self.users[self.user[beam]] + lift[:, None] * (0, 0, 1)
        return Beams(self.stations, users, self.station[beam], np.arange(len(beam)))

    def troughs(self) -> tuple[Ints, Floats]:
        """The beams whose lowest point lies between their ends, and where."""
        _, rise, sag = self._profile
        beam = np.flatnonzero(abs(rise) < sag)
        return beam, (1 - rise[beam] / sag[beam]) / 2


@dataclass(frozen=True, eq=False)
class Contacts:
    """Points at which a `beam`, that far `along`, is over a `top`. That is +∞ if unknown.

    `building` is the index of a footprint, or `GROUND`.
    """

    beam: Ints
    along: Floats
    top: Floats
    building: Ints


GROUND = -1


class Obstacles(Protocol):
    """Flat-topped things on a plane."""

    def tops(self, points: Floats) -> tuple[Ints, Floats, Ints]:
        """Every top at one of these points: which point that is, its height, and its building."""

    def crossings(self, beams: Beams, wanted: Bools) -> Iterator[Contacts]:
        """Where beams cross the tops' edges. The caller may strike beams off `wanted` between batches."""


def highest_tops(obstacles: Sequence[Obstacles], points: Floats) -> tuple[Floats, Ints]:
    """The highest top at each point, and its building."""
    point, top, building = _all_tops(obstacles, points)
    highest, found = group_max(point, top, len(points), -np.inf), np.full(len(points), GROUND)
    is_highest = top == highest[point]
    found[point[is_highest]] = building[is_highest]
    return highest, found


def _all_tops(obstacles: Sequence[Obstacles], points: Floats) -> tuple[Ints, Floats, Ints]:
    """`Obstacles.tops`, over several, in the order of the points."""
    point, top, building = map(np.concatenate, zip(*(each.tops(points) for each in obstacles), strict=True))
    order = np.argsort(point, kind="stable")
    return point[order], top[order], building[order]


def _contacts(obstacles: Sequence[Obstacles], beams: Beams, wanted: Bools, added: Floats | None) -> Iterator[Contacts]:
    """Each building is higher by what is `added` to it, but for the two that a beam's own ends stand on."""
    if added is None:
        yield from _plain_contacts(obstacles, beams, wanted)
        return
    added = np.append(added, 0)  # For the ground.
    first, second = (highest_tops(obstacles, sites[:, :2])[1] for sites in (beams.stations, beams.users))
    for each in _plain_contacts(obstacles, beams, wanted):
        yield replace(each, top=each.top + np.where(_is_own(each, beams, first, second), 0, added[each.building]))


def _is_own(contacts: Contacts, beams: Beams, under_station: Ints, under_user: Ints) -> Bools:
    beam, building = contacts.beam, contacts.building
    return np.asarray((building == under_station[beams.station[beam]]) | (building == under_user[beams.user[beam]]))


def _plain_contacts(obstacles: Sequence[Obstacles], beams: Beams, wanted: Bools) -> Iterator[Contacts]:
    for sites, site, along in ((beams.stations, beams.station, 0.0), (beams.users, beams.user, 1.0)):
        point, top, building = _all_tops(obstacles, sites[:, :2])
        first_top = point.searchsorted(np.arange(len(sites) + 1))
        for beam, under in ranges(first_top[site], np.diff(first_top)[site]):
            yield Contacts(beam, np.full(len(beam), along), top[under], building[under])
    for each in obstacles:
        yield from each.crossings(beams, wanted)
    beam, lowest = beams.troughs()
    beam, lowest = beam[wanted[beam]], lowest[wanted[beam]]
    for first in range(0, len(beam), BATCH):
        batch = beam[first : first + BATCH], lowest[first : first + BATCH]
        point, top, building = _all_tops(obstacles, beams.point(*batch))
        yield Contacts(batch[0][point], batch[1][point], top, building)


def clearances(
    obstacles: Sequence[Obstacles], beams: Beams, least: float = -np.inf, added: Floats | None = None
) -> Floats:
    """Each beam's least height above a top. One that falls below `least` is not followed to its lowest value."""
    clearance, wanted = np.full(len(beams.user), np.inf), np.ones(len(beams.user), np.bool_)
    for contacts in _contacts(obstacles, beams, wanted, added):
        above = beams.height(contacts.beam, contacts.along) - contacts.top
        np.minimum.at(clearance, contacts.beam, above)
        wanted[contacts.beam[above < least]] = False
    return clearance


def closest_of(obstacles: Sequence[Obstacles], beams: Beams, chosen: Bools) -> tuple[Floats, Ints]:
    """Each beam's least height above a chosen building that neither end stands on; and that one, or `GROUND`."""
    least, building = np.full(len(beams.user), np.inf), np.full(len(beams.user), GROUND)
    first, second = (highest_tops(obstacles, sites[:, :2])[1] for sites in (beams.stations, beams.users))
    for each in _plain_contacts(obstacles, beams, np.ones(len(least), np.bool_)):
        counts = np.append(chosen, False)[each.building] & ~_is_own(each, beams, first, second)
        beam, over = each.beam[counts], each.building[counts]
        above = beams.height(beam, each.along[counts]) - each.top[counts]
        np.minimum.at(least, beam, above)
        building[beam[above == least[beam]]] = over[above == least[beam]]
    return least, building


@dataclass(frozen=True, eq=False)
class Lifts:
    """For each beam, how much higher its user would have to stand, and the contact that calls for that."""

    lift: Floats
    along: Floats
    top: Floats
    building: Ints


def lifts(obstacles: Sequence[Obstacles], beams: Beams, least: float, added: Floats | None = None) -> Lifts:
    """What it takes for each beam to clear every top by `least`. A lift moves a beam's trough, which may need more."""
    found = _lifts_at_contacts(obstacles, beams, least, added)
    beam = np.flatnonzero(np.isfinite(found.lift))
    for _ in range(_MOST_LIFTS):
        beam = beam[beams.raised(beam, found.lift[beam]).troughs()[0]]
        more = _lifts_at_contacts(obstacles, beams.raised(beam, found.lift[beam]), least, added)
        found.lift[beam] += more.lift
        short = more.lift > _LIFT_PRECISION_M
        for name in _CONTACT_FIELDS:
            getattr(found, name)[beam[short]] = getattr(more, name)[short]
        if not len(beam := beam[short & np.isfinite(more.lift)]):
            break
    return found


def _lifts_at_contacts(obstacles: Sequence[Obstacles], beams: Beams, least: float, added: Floats | None) -> Lifts:
    """Raising a user by Δ raises its beam by t·Δ."""
    count = len(beams.user)
    found = Lifts(np.zeros(count), np.zeros(count), np.zeros(count), np.full(count, GROUND))
    for contacts in _contacts(obstacles, beams, np.ones(count, np.bool_), added):
        lacking = contacts.top + least - beams.height(contacts.beam, contacts.along)
        low = np.flatnonzero(lacking > 0)
        with np.errstate(divide="ignore"):
            lift = lacking[low] / contacts.along[low]
        np.maximum.at(found.lift, contacts.beam[low], lift)
        worst = low[lift == found.lift[contacts.beam[low]]]
        for name in _CONTACT_FIELDS:
            getattr(found, name)[contacts.beam[worst]] = getattr(contacts, name)[worst]
    return found


def ranges(first: Ints, count: Ints) -> Iterator[tuple[Ints, Ints]]:
    """In batches: for each i, and each of the `count[i]` numbers from `first[i]` on, that i and that number."""
    ends = count.cumsum()
    starts = ends - count
    cuts = ends.searchsorted(np.arange(BATCH, ends[-1] if len(ends) else 0, BATCH))
    for owners in np.split(np.arange(len(count)), np.unique(cuts)):
        owner = np.repeat(owners, count[owners])
        if len(owner):
            yield owner, np.arange(len(owner)) + starts[owner[0]] + (first[owner] - starts[owner])
