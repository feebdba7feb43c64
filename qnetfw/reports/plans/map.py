"""What a plan's map shows, for the picture and the page alike."""

from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np
import xarray as xr

from qnetfw.errors import counted, figure
from qnetfw.model.arrays import Bools, Floats, Texts
from qnetfw.model.plan import WITH_PLAN
from qnetfw.reports.colours import BLACK, GREEN, GREY, HARDWARE, ORANGE, PASSED_OVER, RED
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import built_fibres, is_cheapest, is_siting, standby_links
from qnetfw.reports.plans.service import has_service
from qnetfw.reports.text import money, percent
from qnetfw.results.layout import has_pairs, rate_units, stored_currency, stored_hardware, stored_topology
from qnetfw.results.plan_dataset import link_ends, link_types

NAMED_UP_TO = 40
"""More stations, or more users, go without their ids."""

_FRAMES = (("x_m", "y_m", ("x (m)", "y (m)")), ("longitude", "latitude", ("longitude (°E)", "latitude (°N)")))
_FULL_SIZE_UP_TO_SITES = 150
_SMALLEST_SCALE = 0.04
_MOST_STRETCH = 100


@dataclass(frozen=True, eq=False)
class PlanMap:
    """Where to draw the sites. Without `titles` for the axes, they have no positions and stand in two columns."""

    stations: Floats
    users: Floats
    titles: tuple[str, str] | None = None
    stretch: float = 1.0
    """The length of a unit north over that of a unit east."""
    wraps: bool = False
    """Across the date line, longitudes run past 180."""

    @property
    def scale(self) -> float:
        """From 0 to 1: the more sites, the smaller the marks."""
        sites = len(self.stations) + len(self.users)
        return float(np.clip(np.sqrt(_FULL_SIZE_UP_TO_SITES / sites), _SMALLEST_SCALE, 1))

    def points(self, site: str) -> Floats:
        """Those of "station" or of "user"."""
        return self.stations if site == "station" else self.users

    def segments(self, result: xr.Dataset, links: Bools) -> Floats:
        """By link, end and coordinate. NaN for a link whose station or user was selected away."""
        station, user = link_ends(result, links)
        segments = np.stack([self.stations[station], self.users[user]], axis=1)
        segments[(station < 0) | (user < 0)] = np.nan
        return segments

    def fibres(self, result: xr.Dataset) -> Floats:
        """The backbone that the plan has, by fibre, end and coordinate."""
        if "fibre_load" not in result:
            return np.empty((0, 2, 2))
        ends = [result[f"fibre_{end}"].values[built_fibres(result)] for end in "ab"]
        return np.stack([self.places(result, "station", ids) for ids in ends], axis=1)

    def places(self, result: xr.Dataset, site: str, ids: Texts) -> Floats:
        """The points of the stations or users with these ids. NaN for one that the result lacks."""
        with_unknown = np.vstack([self.points(site), [np.nan, np.nan]])
        return np.asarray(with_unknown[result.indexes[site].get_indexer(ids)])

    def outlines(self, result: xr.Dataset) -> Floats | None:
        """The footprints' rings, with NaN after each."""
        if self.titles is None or not result.sizes.get("corner"):
            return None
        east = result["outline_east"].values
        return np.column_stack([east % 360 if self.wraps else east, result["outline_north"]])

    def has_relief(self, result: xr.Dataset) -> bool:
        """Whether there is one to draw."""
        return "relief" in result and self.titles is not None and not self.wraps


@dataclass(frozen=True, eq=False)
class SiteGroup:
    """The stations or users that share a mark."""

    name: str
    site: str
    members: Bools
    shape: Literal["circle", "x", "triangle"]
    colour: str
    area: float
    """In square points, at full size."""
    is_named: bool


@dataclass(frozen=True, eq=False)
class LinkGroup:
    """The working links that share a colour."""

    name: str
    members: Bools
    colour: str


def link_groups(result: xr.Dataset) -> list[LinkGroup]:
    """One for each type of hardware that has a working link. A type keeps its colour from plan to plan."""
    working, types = result["associated"].values & ~standby_links(result), link_types(result)
    groups = [
        LinkGroup(f"{name} link".strip(), working & (types == name), colour)
        for name, colour in zip(stored_hardware(result) or [""], cycle(HARDWARE))
    ]
    return [group for group in groups if group.members.any()]


def plan_map(result: xr.Dataset) -> PlanMap:
    """The sites at their positions if all have one, or else in two columns."""
    for east, north, titles in _FRAMES:
        if f"station_{east}" not in result or f"user_{east}" not in result:
            continue
        stations, users = (
            np.column_stack([result[f"{site}_{east}"], result[f"{site}_{north}"]]) for site in ("station", "user")
        )
        both = np.r_[stations, users]
        if not np.isfinite(both).all():
            break
        if east == "x_m":
            return PlanMap(stations, users, titles)
        wraps = bool(np.ptp(both[:, 0] % 360) < np.ptp(both[:, 0]) - 1)
        if wraps:
            stations[:, 0], users[:, 0] = stations[:, 0] % 360, users[:, 0] % 360
        stretch = 1 / max(np.cos(np.radians(both[:, 1].mean())), 1 / _MOST_STRETCH)
        return PlanMap(stations, users, titles, float(stretch), wraps)
    stations, users = (
        np.column_stack([np.full(count, side, float), 1 - (np.arange(count) + 0.5) / count])
        for side, count in enumerate((result.sizes["station"], result.sizes["user"]))
    )
    return PlanMap(stations, users)


def site_groups(result: xr.Dataset) -> list[SiteGroup]:
    """Those that have members, in the order of drawing. An installed network has no candidates.

    Where pairs have the demands, a user who is in none is left out.
    """
    unserved, runs_out, competing = (
        result["unserved_reason"].values != "",
        result["runs_out"].values,
        result["competing"].values,
    )
    down, topology = np.isin(result["station"].values, stations_down(result)), stored_topology(result)
    is_installed, has_plan = topology["kind"] == "plan", result["status"].item() in WITH_PLAN
    idle = np.zeros_like(down)
    if is_installed:
        idle = ~np.isin(result["station"].values, result["link_station"].values)
        idle &= ~result["built"].values if "built" in result else True
    elif is_siting(result):
        idle = ~result["built"].values
    wanted = np.ones_like(unserved)
    if has_pairs(result):
        wanted = np.isin(result["user"].values, np.r_[result["pair_a"].values, result["pair_b"].values])
    standing, few_users = ~idle & ~down, wanted.sum() <= NAMED_UP_TO
    few_stations, lacking = standing.sum() <= NAMED_UP_TO, "user with a pair" if has_pairs(result) else "user"
    usual = ("user", GREEN) if has_plan else ("user, without a plan", GREY)
    groups = (
        SiteGroup(usual[0], "user", wanted & ~unserved & ~competing, "circle", usual[1], 22, few_users),
        SiteGroup("competing user", "user", competing, "circle", ORANGE, 22, few_users),
        SiteGroup(f"{lacking} not served", "user", wanted & unserved, "x", RED, 26, few_users),
        SiteGroup(
            "candidate not built",
            "station",
            idle & (not is_installed),
            "triangle",
            PASSED_OVER,
            40,
            len(idle) <= NAMED_UP_TO,
        ),
        SiteGroup("station", "station", standing & ~runs_out, "triangle", BLACK, 60, few_stations),
        SiteGroup("station that runs out", "station", runs_out, "triangle", RED, 60, few_stations),
        SiteGroup("station that is down", "station", down, "x", BLACK, 90, down.sum() <= NAMED_UP_TO),
    )
    return [group for group in groups if group.members.any()]


def stations_down(result: xr.Dataset) -> list[str]:
    """Those that an installed network has out of service."""
    topology = stored_topology(result)
    down = topology.get("down", []) if topology["kind"] == "plan" else []
    return [down] if isinstance(down, str) else list(down)


def map_title(result: xr.Dataset) -> str:
    """The status, and then what the plan was asked for. A selection from a plan is called so."""
    title, total = str(result["status"].item()).capitalize(), result["total_rate"].item()
    if np.isnan(total):
        return title
    has_every_end = all((ends >= 0).all() for ends in link_ends(result))
    demands = demands_of(result)
    delivered = demands.rate.sum() if has_pairs(result) else result["delivered_rate"].sum()
    if not (has_every_end and np.isclose(delivered, total)):
        return f"Part of a plan: {counted(result.sizes['station'], 'station')}, {counted(result.sizes['user'], 'user')}"
    whom = f"{demands.served.sum():,} of {len(demands.ids):,} {demands.noun}s"
    cost = money(result["cost"].item(), stored_currency(result)) if "cost" in result else ""
    if is_cheapest(result):
        title += f": cost {cost} for {whom}; {counted(int(result['built'].sum()), 'station')}"
    else:
        title += f": {figure(total)} {rate_units(result)} to {whom}"
        if is_siting(result):
            title += f"; {counted(int(result['built'].sum()), 'station')}, cost {cost}"
    if has_service(result):
        title += f"; up {percent(result['availability'].item(), digits=2)}"
    return title
