"""Systems of coordinates, and the plane on which lines of sight are drawn."""

import contextlib
import functools
import importlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.network import Positions

WGS84 = "EPSG:4326"
CRS_EXAMPLE = 'crs = "EPSG:3067"'
CRS_MEND = f"Give its code, as in {CRS_EXAMPLE}."

_TRANSFORMERS_KEPT = 32
_AUTHORITIES = "EPSG", "ESRI"
_CODE = re.compile(
    r"(?i)(?:(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|ESRI)[:/ ]\s*(?:[\d.]*[:/])?)?(\d{3,6})"
)
_REFERS_TO_FILES = re.compile(r"(?i)PARAMETERFILE|grids|\binit\s*=|\bfile\s*=")
_NEARBY_DEG = 5.0
_MODERN_RADIUS_M = 6_378_137.0
"""Datums on such an ellipsoid are centred like WGS84, to a few metres."""
_CLOSE_SHIFT_M = 5.0
_MOST_STRETCH = 0.01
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
        spellings = [f"{authority}:{code[2]}" for authority in ([code[1].upper()] if code[1] else _AUTHORITIES)]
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


def with_vertical(name: str, code: int) -> str:
    """A system together with the vertical one that has this code, as WKT; or alone, if either is unknown."""
    from pyproj import CRS
    from pyproj.crs import CompoundCRS
    from pyproj.exceptions import CRSError

    if (horizontal := named_crs(name)) is not None:
        for authority in _AUTHORITIES:
            with contextlib.suppress(CRSError):
                return CompoundCRS(horizontal.name, [horizontal, CRS.from_authority(authority, code)]).to_wkt()
    return name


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
    with _offline(source, target) as transformer:
        return np.column_stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy())).reshape(-1, 2)


@contextlib.contextmanager
def _offline(source: Any, target: Any) -> Iterator[Any]:
    """A transformer that asks no server for grids, even under PROJ_NETWORK=ON."""
    network: Any = importlib.import_module("pyproj.network")
    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield _transformer(source, target)
    finally:
        network.set_network_enabled(was_enabled)


@functools.lru_cache(maxsize=_TRANSFORMERS_KEPT)
def _transformer(source: Any, target: Any) -> Any:
    """Finding one takes PROJ tens of milliseconds, and a raster asks for it with each batch of beams."""
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def datum_notes(place: str, crs: Any, degrees: Floats) -> list[str]:
    """A note if PROJ knows no good way from a system's datum to WGS84 at these longitudes and latitudes."""
    if not len(degrees):
        return []
    with _offline(WGS84, crs) as transformer:
        transformer.transform(*degrees[0])
        operation = transformer if transformer.operations else transformer.get_last_used_operation()
    subject = f"{place}: its datum, {crs.geodetic_crs.datum.name},"
    mend = 'Give crs as a PROJ definition with the shift in "+towgs84=...", or export it in WGS84.'
    if "ballpark" in operation.description.casefold() and crs.ellipsoid.semi_major_metre != _MODERN_RADIUS_M:
        return [f"{subject} has no known shift to WGS84 here, so positions may be off by hundreds of metres. {mend}"]
    if operation.accuracy > _CLOSE_SHIFT_M:
        return [f"{subject} is shifted to WGS84 only to within {operation.accuracy:g} m. {mend}"]
    return []


def unit_notes(place: str, crs: Any, mend: Callable[[float], str]) -> list[str]:
    """A note on heights without a unit, in a system that is not in metres. `mend` spells the factor's key."""
    if crs is None or not crs.is_projected or (axis := crs.axis_info[0]).unit_conversion_factor == 1:
        return []
    setting = mend(axis.unit_conversion_factor)
    return [f"{place}: its heights were read as metres. If they are in {axis.unit_name} like x and y, set {setting}."]


def planar_misfit(crs: Any, sites: Floats) -> str | None:
    """Why sites with x_m and y_m cannot share a file's system, if its units are not the ground's metres."""
    from pyproj import Geod

    axis, mend = crs.axis_info[0], "Give the sites latitude and longitude"
    if crs.is_geographic or axis.unit_conversion_factor != 1:
        return f"is in {axis.unit_name}, but the sites have x_m and y_m. {mend}."
    if not crs.is_projected:
        return None
    east, north = transformed(sites.mean(axis=0) + np.array([[0, 0], [1, 0], [0, 1]]), crs, WGS84).T
    metres = np.array(Geod(ellps="WGS84").inv(east[[0, 0]], north[[0, 0]], east[1:], north[1:])[2])
    if not (abs(metres - 1) > _MOST_STRETCH).any():
        return None
    code = ":".join(crs.to_authority() or ("...",))
    return (
        f"is in {crs.name}, whose unit is {metres[abs(metres - 1).argmax()]:.3g} m on the ground here, but the sites' "
        f'x and y were taken as metres. {mend}; or in their files, set crs = "{code}".'
    )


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

    def datum_notes(self, place: str, crs: Any) -> list[str]:
        """On a file in this system. Planar sites share its datum."""
        return [] if self.crs is None else datum_notes(place, crs, self.give(np.zeros((1, 2))))

    def spelt(self, points: Floats) -> list[str]:
        """Points of this plane, as a message names them."""
        if self.crs is None:
            return [f"x {x:,.0f}, y {y:,.0f}" for x, y in points.tolist()]
        return [f"latitude {north:.5f}, longitude {east:.5f}" for east, north in self.give(points).tolist()]
