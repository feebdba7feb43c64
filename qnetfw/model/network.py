"""Stations, users, the links between them, and what a channel makes of those links."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Bools, Floats, Ints, Texts, freeze, mask_of
from qnetfw.model.sight import Sight

_LINK_ARRAYS = (
    *("link_station", "link_user", "distance_m", "link_hardware", "hardware_cost"),
    *("measured_success_probability", "measured_fidelity"),
)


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
    length_m: Floats | None = None
    """NaN where it is not given."""
    data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The table's other columns."""

    def __post_init__(self) -> None:
        freeze(self, a=np.intp, b=np.intp, capacity=float, length_m=float)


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
    max_distance_m: float = math.inf
    """The topology's range, if it has one."""
    hardware: tuple[str, ...] = ()
    """The names of the types of hardware. Only with those can several links have the same ends."""
    link_hardware: Ints | None = None
    hardware_cost: Floats | None = None
    """What each link's type adds to its cost."""

    def __post_init__(self) -> None:
        freeze(self, station_ids=object, capacity=float, user_ids=object, min_rate=float, min_fidelity=float)
        freeze(self, link_station=np.intp, link_user=np.intp, distance_m=float)
        freeze(
            self,
            measured_success_probability=float,
            measured_fidelity=float,
            link_hardware=np.intp,
            hardware_cost=float,
        )

    @property
    def station_count(self) -> int:
        return len(self.station_ids)

    @property
    def user_count(self) -> int:
        return len(self.user_ids)

    @property
    def link_count(self) -> int:
        return len(self.link_user)

    @property
    def fibre_count(self) -> int:
        return 0 if self.backbone is None else len(self.backbone.a)

    @property
    def fibre_data(self) -> Mapping[str, NDArray[Any]]:
        return {} if self.backbone is None else self.backbone.data

    def fibre_name(self, fibre: int) -> str:
        """Such as "s3 to s4"."""
        assert self.backbone is not None
        return link_name(self.station_ids[self.backbone.a[fibre]], self.station_ids[self.backbone.b[fibre]])

    def fibres_between(self, first: Ints, second: Ints) -> Ints:
        """The index of the fibre between each two stations, or −1 where there is none."""
        ends = () if self.backbone is None else zip(self.backbone.a.tolist(), self.backbone.b.tolist(), strict=True)
        index = {frozenset(each): fibre for fibre, each in enumerate(ends)}
        wanted = zip(first.tolist(), second.tolist(), strict=True)
        return np.array([index.get(frozenset(each), -1) for each in wanted], np.intp)

    def built(self, associated: Bools, leased: Bools | None = None) -> Bools:
        """Whether each station has one of these links, or one of these leased fibres."""
        stations = self.link_station[associated]
        if leased is not None and self.backbone is not None:
            stations = np.r_[stations, self.backbone.a[leased], self.backbone.b[leased]]
        return mask_of(stations, self.station_count)

    @cached_property
    def link_span(self) -> Ints:
        """A number from 0 for each link's two ends. Links of several types between them have the same."""
        if len(self.hardware) < 2:
            return np.arange(self.link_count)
        return np.unique(self.link_station * self.user_count + self.link_user, return_inverse=True)[1]

    @cached_property
    def links_by_type(self) -> list[Ints]:
        """For each type of hardware."""
        return [np.flatnonzero(self.link_hardware == number) for number in range(len(self.hardware))]

    def with_links(self, links: Ints) -> "Network":
        """The same sites with just these links, which may repeat, and without what is known of their sight."""
        arrays = {name: values[links] for name in _LINK_ARRAYS if (values := getattr(self, name)) is not None}
        return replace(self, **arrays, link_data=SomeLinks(self.link_data, links), sight=None)

    def links_between(self, station: Ints, user: Ints, hardware: Ints | None = None) -> Ints:
        """The index of the link between each station and user, or −1 where there is none.

        It is of the given type of `hardware`, or else of the first type that they have.
        """
        codes, wanted = self.link_station * self.user_count + self.link_user, station * self.user_count + user
        if hardware is not None and self.link_hardware is not None:
            codes, wanted = codes * len(self.hardware) + self.link_hardware, wanted * len(self.hardware) + hardware
        order = np.argsort(codes, kind="stable")
        nearest = np.append(order, -1)[codes[order].searchsorted(wanted)]
        return np.where(np.append(codes, -1)[nearest] == wanted, nearest, -1)

    def link_name(self, link: int) -> str:
        """Such as "s3 to u7", or "s3 to u7 (fibre)"."""
        hardware = "" if self.link_hardware is None else self.hardware[self.link_hardware[link]]
        return link_name(self.station_ids[self.link_station[link]], self.user_ids[self.link_user[link]], hardware)


def link_name(station: str, user: str, hardware: str = "") -> str:
    """A link as messages name it."""
    return f"{station} to {user} ({hardware})" if hardware else f"{station} to {user}"


class SomeLinks(Mapping[str, Any]):
    """Some rows of the links' `columns`. A column is read only when it is asked for."""

    def __init__(self, columns: Mapping[str, Any], links: Ints) -> None:
        self.columns, self._links = columns, links

    def __getitem__(self, heading: str) -> Any:
        return np.asarray(self.columns[heading])[self._links]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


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

    def of_links(self, links: Ints) -> "LinkQuality":
        """The same for some links, less the details that none of them has."""
        details = {name: own for name, values in self.details.items() if not np.isnan(own := values[links]).all()}
        arrays = {name: getattr(self, name)[links] for name in ("success_probability", "fidelity")}
        return replace(self, **arrays, details=details)
