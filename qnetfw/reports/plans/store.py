"""What a plan's summary, picture and page say of its store of key."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from qnetfw.model.arrays import Floats
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.reasons.obstacles import store_size
from qnetfw.reports.text import number, percent
from qnetfw.results.layout import stored_strategy

_BYTES_PER_BIT_HOUR = 3600 / 8
_BYTE_UNITS = "B", "kB", "MB", "GB", "TB", "PB"
_SIZES_SHOWN = 0, 2, 6, 12, 24, 72
_MOST_POINTS = 4000


@dataclass(frozen=True, eq=False)
class StoreCurves:
    """A store's lowest `level` from each of the `times` to the next, and the `availability` with other `sizes`."""

    size: float
    times: NDArray[Any]
    zone: str
    level: Floats
    sizes: Floats
    availability: Floats
    target: float | None


def store_curves(result: xr.Dataset) -> StoreCurves | None:
    """Of a plan that has a store. A long record is drawn in spans of rows, so that no dip is lost."""
    if not _has_store(result):
        return None
    order = np.argsort(result["condition"].values, kind="stable")
    starts = np.arange(0, len(order), math.ceil(len(order) / _MOST_POINTS))
    return StoreCurves(
        size=stored_strategy(result)["store_hours"],
        times=result["condition"].values[order][starts],
        zone=result["condition"].attrs.get("time_zone", "as in the file"),
        level=np.minimum.reduceat(result["store_level_hours"].values[order], starts),
        sizes=result["store_size"].values,
        availability=result["availability_by_store"].values,
        target=_target(result),
    )


def _has_store(result: xr.Dataset) -> bool:
    names = "store_level_hours", "availability_by_store"
    has_curves = all(name in result and result[name].ndim == 1 and result[name].size for name in names)
    return has_curves and bool(demands_of(result).served.any())


def _target(result: xr.Dataset) -> float | None:
    targets = demands_of(result).target
    return None if targets is None or not len(targets) else float(targets.max())


def store_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """For the table of totals."""
    if not _has_store(result):
        return []
    size, needed = stored_strategy(result)["store_hours"], result["store_needed_hours"].item()
    aim = "leave no outage" if _target(result) is None else "keep the target"
    enough = "none is enough: over the whole record, this plan makes too little key"
    if math.isfinite(needed):
        enough = f"{store_size(needed)} h would {aim}{_in_bytes(result, needed)}"
    curve = result["availability_by_store"]
    shown = curve.isel(store_size=np.isin(curve["store_size"], _SIZES_SHOWN))
    shares = zip(shown["store_size"].values, shown.values, strict=True)
    return [
        ("Store", f"{number(size)} h{_in_bytes(result, size)}"),
        ("Least store", enough),
        ("Other stores", ", ".join(f"{number(hours)} h: {percent(share, digits=2)}" for hours, share in shares)),
    ]


def _in_bytes(result: xr.Dataset, hours: float) -> str:
    """Such as " (21.6 MB for each user)"."""
    demands = demands_of(result)
    sizes = demands.need[demands.served] * hours * _BYTES_PER_BIT_HOUR
    if not sizes.any():
        return ""
    power = int(np.clip(math.log10(sizes.max()) // 3, 0, len(_BYTE_UNITS) - 1))
    amount = f"{number(sizes.max() / 1000**power, 3)} {_BYTE_UNITS[power]}"
    return f" ({'up to ' * bool(np.ptp(sizes))}{amount} for each {demands.noun})"
