"""Where each link's two telescopes point."""

import numpy as np
import xarray as xr

from qnetfw.geography.bearings import bearings
from qnetfw.inputs.stored import stored_positions
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.network import Positions
from qnetfw.results.plan_dataset import link_ends

_SITES = ("station", "user")


def pointing(result: xr.Dataset) -> dict[str, Floats]:
    """The azimuth and the elevation of the telescope at each end, if both ends have the same kind of position."""
    if not any(all(f"{site}_{name}" in result for site in _SITES) for name in ("latitude", "x_m")):
        return {}
    stations, users = (_positions(result, site, index) for site, index in zip(_SITES, link_ends(result), strict=True))
    columns: dict[str, Floats] = {}
    for site, seen in (("station", bearings(stations, users)), ("user", bearings(users, stations))):
        columns |= {f"{site}_azimuth_deg": seen.azimuth, f"{site}_elevation_deg": seen.elevation}
    return columns


def _positions(result: xr.Dataset, site: str, index: Ints) -> Positions:
    """One for each link. NaN where its end was selected away."""
    stored = {name: values for name, values in vars(stored_positions(result, site)).items() if values is not None}
    return Positions(**{name: np.where(index < 0, np.nan, values[index]) for name, values in stored.items()})
