"""The part of a GeoTIFF that lies under the sites and their beams."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from qnetfw import limits
from qnetfw.errors import SpecError, shown
from qnetfw.geography.frames import Frame, named_crs, planar_misfit, refers_to_files, unit_notes
from qnetfw.geography.surface import Surface
from qnetfw.inputs.files import Files
from qnetfw.inputs.tables.options import Scaled
from qnetfw.inputs.units import FOOT_M, Unit, spelt_unit
from qnetfw.model.arrays import Floats

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ALIAS = "surface.tif"
_GDAL_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_MARGIN_CELLS = 2
_LOWEST_M, _HIGHEST_M = -11_000.0, 9_000.0
_NODATA_MARKS = (-999, -9999, -99999, -32767, -32768, 32767, 65535)
"""These mark missing data in a file that declares no mark. So does any height that the Earth does not have."""
_LOWEST_LAND_M = -450.0
_SIDE_FILES = (".aux.xml", ".msk")
_OUTLINE_STEPS = 32
_SEAM_JUMP = 8
"""A step round the sites that is this many times as long as the usual one crosses the edge of the raster's world."""


class SurfaceFile(Scaled):
    """A raster of heights. Each cell has a flat top."""

    file: str
    """Path of a GeoTIFF file, relative to the spec's folder."""
    scale: PositiveFloat = 1.0
    """Multiplies each height: 0.3048 for feet. Without it, a unit that the file declares is converted."""
    crs: str | None = None
    """The system of its coordinates, such as "EPSG:3067", if the file names none."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """Finds cells. `to_cells` is the affine map from the raster's own system, which is None for planar sites.

    In a system of degrees, longitudes are counted to within half a turn of `middle_longitude`.
    """

    frame: Frame
    crs: Any
    to_cells: Floats
    middle_longitude: float

    def locate(self, points: Floats) -> Floats:
        own = np.nan_to_num(self.frame.give(points, self.crs), posinf=1e30, neginf=-1e30)
        if self.frame.crs is not None and self.crs.is_geographic:
            own[:, 0] -= 360 * np.round((own[:, 0] - self.middle_longitude) / 360)
        return np.asarray(own @ self.to_cells[:, :2].T + self.to_cells[:, 2])


@dataclass(frozen=True, eq=False)
class _Window:
    cells: NDArray[np.floating]
    grid: _Grid
    notes: tuple[str, ...]


def read_surface(source: SurfaceFile, frame: Frame, points: Floats, files: Files) -> tuple[Surface, tuple[str, ...]]:
    """The cells in the box around these points on the frame, as far as the raster goes; and notes."""
    key = repr(source), source.states_scale, str(frame.crs), points.tobytes()
    window = files.extract(source.file, "topology.surface", key, partial(_read, source, frame, points))
    return Surface(window.cells, window.grid.locate), window.notes


def _read(source: SurfaceFile, frame: Frame, points: Floats, path: Path) -> _Window:
    place = f"topology.surface ({source.file})"
    try:
        import rasterio
    except ImportError:
        raise SpecError(
            f"{place}: reading a raster needs the extra gis. In a clone of qnetfw, run: pip install '.[gis]'"
        ) from None
    with path.open("rb") as file:
        if not file.read(4).startswith(_TIFF_STARTS):
            raise SpecError(f"{place}: not a GeoTIFF file. Convert it, as with gdal_translate -of GTiff.")

    def open_only_this(name: str, mode: str = "rb") -> IO[bytes]:
        """GDAL would follow names inside a file, and look for others beside it."""
        if name != _ALIAS:
            raise FileNotFoundError(name)
        return path.open("rb")

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(**_GDAL_OPTIONS),
            rasterio.open(_ALIAS, driver="GTiff", opener=open_only_this) as raster,
        ):
            window = _window(raster, source, frame, points, place)
    except SpecError:
        raise
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        cause = re.sub(r"\S*" + _ALIAS, source.file.replace("\\", "/"), str(error.__cause__ or error))
        raise SpecError(f"{place}: cannot be read, and may be damaged: {cause}") from None
    beside = [path.name + ending for ending in _SIDE_FILES if path.with_name(path.name + ending).exists()]
    notes = (
        f"{place}: {name} is not read. Cells that it marks as no data pass for ground. For a scale in it, set scale."
        for name in beside
    )
    return replace(window, notes=(*window.notes, *notes))


def _window(raster: Any, source: SurfaceFile, frame: Frame, points: Floats, place: str) -> _Window:
    if raster.count != 1 or raster.dtypes[0].startswith("complex"):
        raise SpecError(f"{place}: has {raster.count} bands of {raster.dtypes[0]}; a surface is one band of heights.")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise SpecError(f"{place}: does not say where it lies. Export it as a GeoTIFF with its georeference inside.")
    to_cells = np.reshape(~raster.transform, (3, 3))[:2]
    crs = _system(raster, source, frame, points, place)
    grid = _Grid(frame, crs, to_cells, (raster.bounds.left + raster.bounds.right) / 2)
    located, size = _outline(grid, points, place), (raster.width, raster.height)
    first = np.clip(np.floor(located.min(axis=0)) - _MARGIN_CELLS, 0, np.subtract(size, 1)).astype(int)
    end = np.clip(np.ceil(located.max(axis=0)) + _MARGIN_CELLS, first + 1, size).astype(int)
    block_rows, block_columns = raster.block_shapes[0]
    if (count := max(float(np.prod(end - first, dtype=float)), block_rows * block_columns)) > limits.MAX_CELLS:
        raise SpecError(
            f"{place}: {count:,.0f} of its cells must be read for these sites; the limit is {limits.MAX_CELLS:,}. "
            "Resample it to larger cells, taking the highest of each, and store it in tiles."
        )
    stored = raster.read(1, window=((first[1], end[1]), (first[0], end[0])), masked=True)
    metres, notes = _height_unit(raster, crs, source, place)
    with np.errstate(over="ignore", invalid="ignore"):
        cells = stored.data.astype(np.result_type(stored.dtype, np.float32))
        marked = np.isin(cells, _NODATA_MARKS)
        cells *= raster.scales[0]
        cells += raster.offsets[0]
        cells *= metres
    unknown = np.ma.getmaskarray(stored) | ~((cells > _LOWEST_M) & (cells < _HIGHEST_M))
    unknown |= marked & (cells < _LOWEST_LAND_M)
    if raster.nodata is None and (guessed := marked & ~unknown).any():
        notes.append(
            f"{place}: cells of {stored.data[guessed][0]:g} count as without data, since it declares no other mark. "
            "If they are heights, declare its nodata, as with gdal_translate -a_nodata."
        )
        unknown |= guessed
    cells[unknown] = np.inf
    notes += frame.datum_notes(place, crs)
    return _Window(cells, replace(grid, to_cells=to_cells - np.c_[np.zeros((2, 2)), first]), tuple(notes))


def _height_unit(raster: Any, crs: Any, source: SurfaceFile, place: str) -> tuple[float, list[str]]:
    """Metres for each unit: by the spec, or the band, or the vertical axis of the system. And notes."""
    if source.scale != 1:
        return source.scale, []
    tags = {name.casefold(): value for name, value in (raster.tags() | raster.tags(1)).items()}
    declared, axes = raster.units[0] or tags.get("units"), [] if crs is None else crs.axis_info
    unit = spelt_unit(declared, "m") if declared else None
    if unit is None and len(axes) > 2:
        unit = Unit(axes[2].unit_name, axes[2].unit_conversion_factor)
    if unit is not None:
        name = "feet" if round(unit.factor, 4) == FOOT_M else unit.spelt
        return unit.factor, [f"{place}: its heights are in {name}, and were turned into metres."] * (unit.factor != 1)
    if source.states_scale:
        return 1, []
    if declared:
        return 1, [f"{place}: its unit, {shown(declared)}, is unknown, and was read as metres. Otherwise set scale."]
    return 1, unit_notes(place, crs, "scale = {:.9g}".format)


def _outline(grid: _Grid, points: Floats, place: str) -> Floats:
    """The box around the points, as columns and rows. Every beam stays within it, however it bends on the raster."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    corners = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    sides = np.array([grid.locate(np.linspace(start, end, _OUTLINE_STEPS)) for start, end in pairwise(corners)])
    steps = abs(np.diff(sides, axis=1)).max(axis=2)
    if (steps.max(axis=1) > _SEAM_JUMP * np.median(steps, axis=1) + 1).any():
        raise SpecError(
            f"{place}: the sites lie on both sides of where its system wraps round, or far off it. Use a raster "
            "around the sites, in a local system such as their UTM zone."
        )
    return sides.reshape(-1, 2)


def _system(raster: Any, source: SurfaceFile, frame: Frame, points: Floats, place: str) -> Any:
    from pyproj import CRS

    crs = None
    if source.crs is not None:
        if (crs := named_crs(source.crs)) is None:
            raise SpecError(
                f'{place}: its crs, {shown(source.crs)}, is no known system. Give a code such as "EPSG:3067".'
            )
    elif raster.crs and not refers_to_files(raster.crs.to_wkt()):
        crs = CRS.from_wkt(raster.crs.to_wkt())
    if frame.crs is not None and (crs is None or not (crs.is_geographic or crs.is_projected)):
        raise SpecError(f'{place}: names no system of coordinates that can be used. Give one, as in crs = "EPSG:3067".')
    if frame.crs is None and crs is not None and (misfit := planar_misfit(crs, points)):
        raise SpecError(f"{place}: {misfit}")
    return crs
