"""Systems of coordinates, and the plane on which lines of sight are drawn."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.model.network import Positions

WGS84 = "EPSG:4326"

_EPSG_CODE = re.compile(
    r"(?i)(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|ESRI)[:/](?:[\d.]*[:/])?(\d{3,6})"
)
_CRS84 = re.compile(r"(?i)[\w:/.]*CRS:?84")


def named_crs(name: str) -> Any:
    """The system with a code such as "EPSG:3067", or None. A definition is no name, since it can refer to files."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    code = _EPSG_CODE.fullmatch(WGS84 if _CRS84.fullmatch(name.strip()) else name.strip())
    try:
        crs = code and CRS.from_authority(code[1].upper(), code[2])
    except CRSError:
        return None
    return crs if crs and (crs.is_geographic or crs.is_projected) else None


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
