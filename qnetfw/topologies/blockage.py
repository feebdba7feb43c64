"""Why a user sees no station, and the mast that would change that."""

import math
from dataclasses import replace

import numpy as np

from qnetfw.errors import figure
from qnetfw.geography.beams import Beams, Lifts, clearances, highest_tops, lifts
from qnetfw.model.arrays import Bools, Ints, Texts, group_max, group_top, mask_of
from qnetfw.model.sight import Mast
from qnetfw.topologies.landscape import ROUNDING_M, Landscape

_FIRST_CANDIDATES = 8
_TALLEST_MAST_M = 1000.0
_MAST_STEP_M, _MAST_MARGIN_M = 0.1, 0.01


def blocked_users(
    landscape: Landscape, station: Ints, user: Ints, clear: Bools, station_ids: Texts, range_m: float
) -> dict[int, str]:
    """The reason of each user whose links are all blocked. Its best candidate is the one that needs the least mast."""
    users, least = len(landscape.users), landscape.clearance_m
    blocked = ~mask_of(user[clear], users)[user]
    beams = _promising(landscape, landscape.beams(station[blocked], user[blocked]), range_m)
    needed = _lifts_in_range(landscape, beams, range_m)
    best = group_top(beams.user, -np.minimum(needed.lift, np.finfo(float).max), np.ones(users, np.intp))
    places = landscape.frame.spelt(beams.point(best, needed.along[best]))
    roof, own_building = highest_tops(landscape.obstacles, landscape.users[:, :2])
    reasons, with_error = {}, "" if landscape.height_error_m is None else ", with any height_error_m"
    for beam, place in zip(best.tolist(), places, strict=True):
        who = int(beams.user[beam])
        height, base = landscape.users[who, 2], roof[who] if np.isfinite(roof[who]) else 0.0
        candidate = f"its best candidate, {station_ids[beams.station[beam]]} ({figure(beams.length[beam], 3)} m away)"
        obstacle = f"{landscape.named(needed.building[beam])} (top at {figure(needed.top[beam])} m{with_error})"
        if height - roof[who] < least - ROUNDING_M:
            where = "below" if height < roof[who] else "less than clearance_m above"
            own = landscape.named(own_building[who])
            cause = f"it stands at {figure(height)} m, {where} the roof of {own} ({figure(roof[who])} m)"
        elif needed.top[beam] == np.inf:
            cause = f"the beam from {candidate} crosses cells without data at {place}"
        elif needed.along[beam] == 0:
            cause = f"{candidate}, itself stands too low on {obstacle}"
        else:
            distance = figure((1 - needed.along[beam]) * beams.length[beam], 3)
            cause = f"{candidate}, is blocked by {obstacle}, {distance} m from the user at {place}"
        reasons[who] = f"sees no station: {cause}."
        if math.isfinite(enough := height + needed.lift[beam]):
            reasons[who] += f"{_mast(enough, base, beams.station[[beam]]).words(station_ids)}."
    return reasons


def _promising(landscape: Landscape, beams: Beams, range_m: float) -> Beams:
    """Each user's nearest beams, and the others that the least mast for those would clear too."""
    users, every, least = len(landscape.users), np.arange(len(beams.user)), landscape.clearance_m
    nearest = group_top(beams.user, -beams.length, np.full(users, _FIRST_CANDIDATES))
    first = _lifts_in_range(landscape, landscape.beams(beams.station[nearest], beams.user[nearest]), range_m)
    enough = -group_max(beams.user[nearest], -first.lift, users, -_TALLEST_MAST_M)
    raised = replace(beams, users=beams.users + enough[:, None] * (0, 0, 1))
    cleared = clearances(landscape.obstacles, raised, least, landscape.height_error_m) >= least
    kept = np.concatenate([nearest, np.setdiff1d(every[cleared], nearest)])
    return landscape.beams(beams.station[kept], beams.user[kept])


def _lifts_in_range(landscape: Landscape, beams: Beams, range_m: float) -> Lifts:
    """A mast that takes a link past the longest distance is of no use."""
    needed = lifts(landscape.obstacles, beams, landscape.clearance_m, landscape.height_error_m)
    rise = beams.users[beams.user, 2] + needed.lift + 2 * _MAST_STEP_M - beams.stations[beams.station, 2]
    return replace(needed, lift=np.where(np.hypot(beams.length, rise) <= range_m, needed.lift, np.inf))


def _mast(height: float, base: float, stations: Ints) -> Mast:
    """In whole steps, and a little above this height."""
    length = math.ceil((height - base + _MAST_MARGIN_M) / _MAST_STEP_M) * _MAST_STEP_M
    return Mast(length, math.ceil((base + length) / _MAST_MARGIN_M - ROUNDING_M) * _MAST_MARGIN_M, stations)


def taller_masts(landscape: Landscape, blocked: Beams, range_m: float, users: Ints, most: int) -> dict[int, list[Mast]]:
    """For each of these users, the shortest masts that clear one of its `blocked` beams, two of them, and so on."""
    own = np.isin(blocked.user, users)
    beams = landscape.beams(blocked.station[own], blocked.user[own])
    lift = _lifts_in_range(landscape, beams, range_m).lift
    roofs = highest_tops(landscape.obstacles, landscape.users[users, :2])[0]
    masts = {}
    for user, base in zip(users.tolist(), np.nan_to_num(roofs, neginf=0).tolist(), strict=True):
        order = np.flatnonzero((beams.user == user) & (lift < _TALLEST_MAST_M))
        order = order[np.argsort(lift[order], kind="stable")][:most]
        heights = landscape.users[user, 2] + lift[order]
        masts[user] = [_mast(height, base, beams.station[order[: i + 1]]) for i, height in enumerate(heights.tolist())]
    return masts
