"""The footprints and the relief behind a plan's map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from qnetfw.model.arrays import Floats

_FILL, _EDGE = "#e6e1d8", "#b9b2a5"
_VECTORS_UP_TO = 50_000
_SCALE_PLACE = 0.7, 0.975, 0.28, 0.015
"""Left, bottom, width and height, as shares of the map."""


def draw_scenery(result: xr.Dataset, axes: Axes, sites: Floats) -> None:
    """Draw what the result has. `sites` are as drawn: across the date line, their longitudes run past 180."""
    wraps = "station_longitude" in result and sites[:, 0].max() > 180
    if "relief" in result and not wraps:
        east, north = result["relief_east"].values, result["relief_north"].values
        heights = np.ma.masked_invalid(result["relief"].values)
        mesh = axes.pcolormesh(east, north, heights, cmap="YlOrBr", alpha=0.5, zorder=0, rasterized=True)
        mesh.sticky_edges.x.clear()
        mesh.sticky_edges.y.clear()
        axes.figure.colorbar(mesh, cax=axes.inset_axes(_SCALE_PLACE), orientation="horizontal", label="surface (m)")
    if result.sizes.get("corner"):
        corners = np.column_stack([result["outline_east"], result["outline_north"]])
        if wraps:
            corners[:, 0] %= 360
        gap = np.isnan(corners[:, 0])
        codes = np.where(np.roll(gap, 1), Path.MOVETO, Path.LINETO)
        style = {"facecolor": _FILL, "edgecolor": _EDGE, "lw": 0.4, "zorder": 0.5}
        patch = PathPatch(Path(corners[~gap], codes[~gap]), rasterized=len(gap) > _VECTORS_UP_TO, **style)
        axes.add_artist(patch)  # Unlike add_patch, this leaves the map's extent to the sites.
