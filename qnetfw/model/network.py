"""Stations, users, the links between them, and what a channel makes of those links."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Floats, Ints, Texts, freeze
from qnetfw.model.sight import Sight


@dataclass(frozen=True, kw_only=True, eq=False)
class Positions:
    """Where sites stand: `x_m` and `y_m`, or `latitude` and `longitude` in degrees (WGS84)."""

    x_m: Floats | None = None
    y_m: Floats | None = None
    latitude: Floats | None = None
    longitude: Floats | None = None
    height_m: Floats | None = None

    def __post_init__(self) -> None:
        freeze(self, x_m=float, y_m=float, latitude=float, longitude=float, height_m=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Pairs:
    """Users `a` and `b`, by index, who need a rate between them. `data` holds the table's other columns."""

    a: Ints
    b: Ints
    min_rate: Floats
    min_fidelity: Floats
    data: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        freeze(self, a=np.intp, b=np.intp, min_rate=float, min_fidelity=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Backbone:
    """Fibres between stations `a` and `b`, by index. A `capacity` is for both directions, and may be infinite."""

    a: Ints
    b: Ints
    capacity: Floats

    def __post_init__(self) -> None:
        freeze(self, a=np.intp, b=np.intp, capacity=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Stations, users and the list of links that exist. `capacity` is in pairs per second.

    `link_station` and `link_user` index `station_ids` and `user_ids`. `distance_m` is NaN where unknown.
    `station_data`, `user_data` and `link_data` hold the tables' other columns by heading. The links of an
    `installed` network are there already, so a plan associates all that it may. `demand_units` are those that the
    source gives for `min_rate`, if any. With `pairs`, only those have demands.
    """

    station_ids: Texts
    capacity: Floats
    user_ids: Texts
    min_rate: Floats
    min_fidelity: Floats
    link_station: Ints
    link_user: Ints
    distance_m: Floats
    station_positions: Positions | None = None
    user_positions: Positions | None = None
    measured_success_probability: Floats | None = None
    measured_fidelity: Floats | None = None
    notes: tuple[str, ...] = ()
    station_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    user_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    link_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    sight: Sight | None = None
    installed: bool = False
    demand_units: str | None = None
    pairs: Pairs | None = None
    backbone: Backbone | None = None
    user_noun: str = "user"
    unlinked: Mapping[int, str] = field(default_factory=dict)
    """Why some users have no link, by their indices."""

    def __post_init__(self) -> None:
        freeze(self, station_ids=object, capacity=float, user_ids=object, min_rate=float, min_fidelity=float)
        freeze(self, link_station=np.intp, link_user=np.intp, distance_m=float)
        freeze(self, measured_success_probability=float, measured_fidelity=float)

    @property
    def station_count(self) -> int:
        return len(self.station_ids)

    @property
    def user_count(self) -> int:
        return len(self.user_ids)

    @property
    def link_count(self) -> int:
        return len(self.link_user)

    def links_between(self, station: Ints, user: Ints) -> Ints:
        """The index of the link between each station and user, or −1 where there is none."""
        codes, wanted = self.link_station * self.user_count + self.link_user, station * self.user_count + user
        order = np.argsort(codes)
        nearest = np.append(order, -1)[codes[order].searchsorted(wanted)]
        return np.where(np.append(codes, -1)[nearest] == wanted, nearest, -1)

    def link_name(self, link: int) -> str:
        """Such as "s3 to u7"."""
        return f"{self.station_ids[self.link_station[link]]} to {self.user_ids[self.link_user[link]]}"


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkQuality:
    """For each link, the probability that a pair arrives and its fidelity.

    `notes` reach the result, and so do `details`: further values for each link, by name.
    """

    success_probability: Floats
    fidelity: Floats
    notes: tuple[str, ...] = ()
    details: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        freeze(self, success_probability=float, fidelity=float)
