"""The part of a GeoTIFF that lies under the sites and their beams."""

import re
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from qnetfw import limits
from qnetfw.errors import SpecError, shown
from qnetfw.geography.frames import Frame, named_crs
from qnetfw.geography.surface import Surface
from qnetfw.inputs.files import Files
from qnetfw.inputs.options import Options
from qnetfw.model.arrays import Floats

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ALIAS = "surface.tif"
_GDAL_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_REFERS_TO_FILES = re.compile(r"(?i)PARAMETERFILE|grids|\+init|\+file")
_MARGIN_CELLS = 2
_LOWEST, _HIGHEST = -999.0, 30_000.0
"""No ground lies at or beyond these, in metres or feet. Such values mark missing data, declared or not."""


class SurfaceFile(Options):
    """A raster of heights. Each cell has a flat top."""

    file: str
    """Path of a GeoTIFF file, relative to the spec's folder."""
    scale: PositiveFloat = 1.0
    """Multiplies each height: 0.3048 for feet."""
    crs: str | None = None
    """The system of its coordinates, such as "EPSG:3067", if the file names none."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """Finds cells. `to_cells` is the affine map from the raster's own system, which is None for planar sites."""

    frame: Frame
    crs: Any
    to_cells: Floats

    def locate(self, points: Floats) -> Floats:
        own = np.nan_to_num(self.frame.give(points, self.crs), posinf=1e30, neginf=-1e30)
        return np.asarray(own @ self.to_cells[:, :2].T + self.to_cells[:, 2])


def read_surface(source: SurfaceFile, frame: Frame, points: Floats, files: Files) -> Surface:
    """The cells in the box around these points on the frame, as far as the raster goes."""
    key = repr(source), str(frame.crs), points.tobytes()
    cells, grid = files.extract(source.file, "topology.surface", key, partial(_read, source, frame, points))
    return Surface(cells, grid.locate)


def _read(source: SurfaceFile, frame: Frame, points: Floats, path: Path) -> tuple[NDArray[np.floating], _Grid]:
    place = f"topology.surface ({source.file})"
    try:
        import rasterio
    except ImportError:
        raise SpecError(
            f"{place}: reading a raster needs the extra gis. Install it: pip install 'qnetfw[gis]'."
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
            return _window(raster, source, frame, points, place)
    except SpecError:
        raise
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        cause = re.sub(r"\S*" + _ALIAS, source.file.replace("\\", "/"), str(error.__cause__ or error))
        raise SpecError(f"{place}: cannot be read, and may be damaged: {cause}") from None


def _window(
    raster: Any, source: SurfaceFile, frame: Frame, points: Floats, place: str
) -> tuple[NDArray[np.floating], _Grid]:
    if raster.count != 1 or raster.dtypes[0].startswith("complex"):
        raise SpecError(f"{place}: has {raster.count} bands of {raster.dtypes[0]}; a surface is one band of heights.")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise SpecError(f"{place}: does not say where it lies. Export it as a GeoTIFF with its georeference inside.")
    grid = _Grid(frame, _system(raster, source, frame, place), np.reshape(~raster.transform, (3, 3))[:2])
    located, size = grid.locate(points), (raster.width, raster.height)
    first = np.clip(np.floor(located.min(axis=0)) - _MARGIN_CELLS, 0, np.subtract(size, 1)).astype(int)
    end = np.clip(np.ceil(located.max(axis=0)) + _MARGIN_CELLS, first + 1, size).astype(int)
    block_rows, block_columns = raster.block_shapes[0]
    if (count := max(float(np.prod(end - first, dtype=float)), block_rows * block_columns)) > limits.MAX_CELLS:
        raise SpecError(
            f"{place}: {count:,.0f} of its cells must be read for these sites; the limit is {limits.MAX_CELLS:,}. "
            "Resample it to larger cells, taking the highest of each, and store it in tiles."
        )
    stored = raster.read(1, window=((first[1], end[1]), (first[0], end[0])), masked=True)
    with np.errstate(over="ignore", invalid="ignore"):
        cells = stored.data.astype(np.result_type(stored.dtype, np.float32))
        cells *= raster.scales[0]
        cells += raster.offsets[0]
        unknown = np.ma.getmaskarray(stored) | ~((cells > _LOWEST) & (cells < _HIGHEST))
        cells *= source.scale
    cells[unknown] = np.inf
    return cells, _Grid(frame, grid.crs, grid.to_cells - np.c_[np.zeros((2, 2)), first])


def _system(raster: Any, source: SurfaceFile, frame: Frame, place: str) -> Any:
    from pyproj import CRS

    crs = None
    if source.crs is not None:
        if (crs := named_crs(source.crs)) is None:
            raise SpecError(
                f'{place}: its crs, {shown(source.crs)}, is no known system. Give a code such as "EPSG:3067".'
            )
    elif raster.crs and not _REFERS_TO_FILES.search(definition := raster.crs.to_wkt()):
        crs = CRS.from_wkt(definition)
    if frame.crs is not None and (crs is None or not (crs.is_geographic or crs.is_projected)):
        raise SpecError(f'{place}: names no system of coordinates that can be used. Give one, as in crs = "EPSG:3067".')
    if frame.crs is None and crs is not None and (crs.is_geographic or crs.axis_info[0].unit_conversion_factor != 1):
        raise SpecError(
            f"{place}: is in units of {crs.axis_info[0].unit_name}, but the sites have x_m and y_m. Give the sites "
            "latitude and longitude."
        )
    return crs
