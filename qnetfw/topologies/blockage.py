"""Why a user sees no station, and the mast that would change that."""

import math

import numpy as np

from qnetfw.errors import figure
from qnetfw.geography.beams import highest_tops, lifts
from qnetfw.model.arrays import Bools, Ints, Texts, group_top, mask_of
from qnetfw.topologies.landscape import ROUNDING_M, Landscape

_CANDIDATES = 24
"""The number of its nearest stations among which a user's best candidate is sought."""
_MAST_STEP_M, _MAST_MARGIN_M = 0.1, 0.01


def blocked_users(landscape: Landscape, station: Ints, user: Ints, clear: Bools, station_ids: Texts) -> dict[int, str]:
    """The reason of each user whose links are all blocked. Its best candidate is the one that needs the least mast."""
    users, least = len(landscape.users), landscape.clearance_m
    blocked = np.flatnonzero(~mask_of(user[clear], users)[user])
    length = landscape.beams(station[blocked], user[blocked]).length
    nearest = blocked[group_top(user[blocked], -length, np.full(users, _CANDIDATES))]
    beams = landscape.beams(station[nearest], user[nearest])
    needed = lifts(landscape.obstacles, beams, least)
    best = group_top(beams.user, -np.minimum(needed.lift, np.finfo(float).max), np.ones(users, np.intp))
    places = landscape.frame.spelt(beams.point(best, needed.along[best]))
    roof, own_building = highest_tops(landscape.obstacles, landscape.users[:, :2])
    reasons = {}
    for beam, place in zip(best.tolist(), places, strict=True):
        who = int(beams.user[beam])
        height, base = landscape.users[who, 2], roof[who] if np.isfinite(roof[who]) else 0.0
        candidate = f"its best candidate, {station_ids[beams.station[beam]]} ({figure(beams.length[beam], 3)} m away)"
        obstacle = f"{landscape.named(needed.building[beam])} (top at {figure(needed.top[beam])} m)"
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
        reasons[who] = (
            f"sees no station: {cause}.{_mend(height + needed.lift[beam], base, station_ids[beams.station[beam]])}"
        )
    return reasons


def _mend(height: float, base: float, station: str) -> str:
    if not math.isfinite(height):
        return ""
    mast = math.ceil((height - base + _MAST_MARGIN_M) / _MAST_STEP_M) * _MAST_STEP_M
    enough = math.ceil((base + mast) / _MAST_MARGIN_M - ROUNDING_M) * _MAST_MARGIN_M
    return f" A mast of {mast:,.1f} m (height_m = {enough:.10g}) would clear the way to {station}."
