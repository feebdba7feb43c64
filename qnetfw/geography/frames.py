"""Systems of coordinates, and the plane on which lines of sight are drawn."""

import contextlib
import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.network import Positions

WGS84 = "EPSG:4326"
CRS_MEND = 'Give its code, as in crs = "EPSG:3067".'

_CODE = re.compile(
    r"(?i)(?:(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|ESRI)[:/ ]\s*(?:[\d.]*[:/])?)?(\d{3,6})"
)
_REFERS_TO_FILES = re.compile(r"(?i)PARAMETERFILE|grids|\binit\s*=|\bfile\s*=")
_NEARBY_DEG = 5.0
_CRS84 = re.compile(r"(?i)[\w:/.]*CRS:?84")


def refers_to_files(definition: str) -> bool:
    """Whether PROJ would open files, such as grids, for this definition of a system."""
    return bool(_REFERS_TO_FILES.search(definition.replace("+nadgrids=@null", "")))


@functools.lru_cache(maxsize=16)
def named_crs(name: str) -> Any:
    """The system with a code such as "EPSG:3067", an exact name, or a definition in PROJ or WKT; or else None."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    name = WGS84 if _CRS84.fullmatch(name.strip()) else name.strip()
    code = _CODE.fullmatch(name)
    if code:
        spellings = [f"{authority}:{code[2]}" for authority in ([code[1].upper()] if code[1] else ["EPSG", "ESRI"])]
    else:
        spellings = [] if refers_to_files(name) else [name]
    for spelling in spellings:
        with contextlib.suppress(CRSError, ValueError):
            crs = CRS.from_user_input(spelling)
            # PROJ takes any other text for the name that is most alike.
            is_meant = re.search(r"[:=\[]", spelling) or _letters(crs.name) == _letters(name)
            if is_meant and (crs.is_geographic or crs.is_projected):
                return crs
    return None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_far_outside(crs: Any, degrees: Floats) -> Bools:
    """Which longitudes and latitudes lie well outside the area that a system is meant for."""
    if (area := crs.area_of_use) is None:
        return np.zeros(len(degrees), bool)
    width = area.east - area.west + (360 if area.east < area.west else 0)
    east = (degrees[:, 0] - area.west + _NEARBY_DEG) % 360 > width + 2 * _NEARBY_DEG
    outside: Bools = east | (degrees[:, 1] < area.south - _NEARBY_DEG) | (degrees[:, 1] > area.north + _NEARBY_DEG)
    return outside


def transformed(points: Floats, source: Any, target: Any) -> Floats:
    """Rows of east and north in another system. Points that it cannot hold become infinite."""
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy())).reshape(-1, 2)


def coordinates(positions: Positions) -> Floats:
    """Rows of x and y, or of longitude and latitude."""
    if positions.latitude is None:
        return np.column_stack([np.asarray(positions.x_m), np.asarray(positions.y_m)])
    return np.column_stack([np.asarray(positions.longitude), positions.latitude])


@dataclass(frozen=True)
class Frame:
    """A plane in metres. Planar sites bring their own, whose `crs` is None. Others get one centred on them."""

    crs: Any = None

    @classmethod
    def around(cls, degrees: Floats) -> "Frame":
        """The azimuthal equidistant plane at the middle of these longitudes and latitudes."""
        from pyproj import CRS

        longitude = np.degrees(np.angle(np.exp(1j * np.radians(degrees[:, 0])).mean()))
        return cls(CRS.from_dict({"proj": "aeqd", "lon_0": longitude, "lat_0": degrees[:, 1].mean(), "datum": "WGS84"}))

    def take(self, points: Floats, source: Any = WGS84) -> Floats:
        """Points of another system, on this plane."""
        return points if self.crs is None else transformed(points, source, self.crs)

    def give(self, points: Floats, target: Any = WGS84) -> Floats:
        """Points of this plane, in another system: by default that of the sites."""
        return points if self.crs is None else transformed(points, self.crs, target)

    def spelt(self, points: Floats) -> list[str]:
        """Points of this plane, as a message names them."""
        if self.crs is None:
            return [f"x {x:,.0f}, y {y:,.0f}" for x, y in points.tolist()]
        return [f"latitude {north:.5f}, longitude {east:.5f}" for east, north in self.give(points).tolist()]
