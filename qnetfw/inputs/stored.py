"""Stored results as input: opening one, and the positions and the tables' other columns that it carries."""

import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from qnetfw.errors import SpecError
from qnetfw.inputs.tables.table import OtherColumns
from qnetfw.model.network import Backbone, Network, Pairs, Positions, SomeLinks
from qnetfw.version import FORMAT_VERSION

with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # On NumPy's sizes; harmless.
    import netCDF4

_HEADING = "heading"
_LONGEST_NAME = 60


def is_plain_path(path: Path) -> bool:
    """Whether netCDF is sure to take a path as it is. It turns backslashes, and on Windows needs ASCII."""
    text = path.as_posix()
    return "\\" not in text and text.isprintable() and (text.isascii() or sys.platform != "win32")


def memory_store(content: bytes | None = None) -> Any:
    """A netCDF file in memory: one to read that has this content, or a new one."""
    file = netCDF4.Dataset("stored", "w", memory=0) if content is None else netCDF4.Dataset("stored", memory=content)
    return xr.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]


def read_result(source: Path | bytes, place: str) -> xr.Dataset:
    """A whole result from its file or that file's bytes, or a `SpecError` at `place`."""
    try:
        if isinstance(source, Path) and is_plain_path(source.resolve()):
            result = xr.load_dataset(source.resolve(), engine="netcdf4", decode_timedelta=False)
        else:
            content = source.read_bytes() if isinstance(source, Path) else source
            result = xr.load_dataset(memory_store(content), decode_timedelta=False)
    except (OSError, ValueError, RuntimeError, KeyError, AttributeError) as error:
        is_spec = place.rstrip(")").endswith((".toml", ".json"))
        mend = " It looks like a spec: run qnetfw solve on it first." if is_spec else ""
        cause = getattr(error, "strerror", None) or error
        raise SpecError(f"{place}: not a readable netCDF file ({cause}).{mend}") from None
    version = result.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or "status" not in result:
        raise SpecError(f"{place}: not a qnetfw result; it has no format_version and status.")
    if version > FORMAT_VERSION:
        raise SpecError(
            f"{place}: has format version {version}; this qnetfw reads up to {FORMAT_VERSION}. Upgrade qnetfw."
        )
    # With the encodings kept, saving a concatenation of results would cut its longer labels.
    return result.drop_encoding()


def column_variables(network: Network) -> dict[str, xr.Variable]:
    """The other columns that a run has used, under names such as `station_data_cost`."""
    variables: dict[str, xr.Variable] = {}
    tables = {
        "station": network.station_data,
        "user": network.user_data,
        "link": network.link_data,
        "fibre": network.fibre_data,
    }
    for site, data in (tables | ({} if network.pairs is None else {"pair": network.pairs.data})).items():
        source = data.columns if isinstance(data, SomeLinks) else data
        for heading in list(source.used if isinstance(source, OtherColumns) else source):
            letters = "".join(c if c.isascii() and c.isalnum() else "_" for c in heading[:_LONGEST_NAME])
            name = f"{site}_data_{letters}"
            while name in variables:
                name += "_"
            stored = np.array(data[heading])
            stored = stored if stored.dtype.kind in "biuf" else stored.astype(str).astype(object)
            variables[name] = xr.Variable(site, stored, {"long_name": f"the column {heading}", _HEADING: heading})
    return variables


def stored_columns(result: xr.Dataset, site: str) -> dict[str, NDArray[Any]]:
    """What `column_variables` stored for "station", "user", "link" or "pair", by heading."""
    own = [values for values in result.data_vars.values() if values.dims == (site,) and _HEADING in values.attrs]
    return {values.attrs[_HEADING]: values.values for values in own}


def stored_positions(result: xr.Dataset, site: str) -> Positions | None:
    """Those of a plan's "station" or "user", if it has them."""
    names = [field.name for field in fields(Positions) if f"{site}_{field.name}" in result]
    return Positions(**{name: result[f"{site}_{name}"].values for name in names}) if names else None


def stored_pairs(result: xr.Dataset) -> Pairs | None:
    """A plan's pairs, if it has any. A user that the result lacks has the index −1."""
    if "pair_min_rate" not in result:
        return None
    a, b = (result.indexes["user"].get_indexer(result[f"pair_{end}"].values) for end in "ab")
    demands = {name: result[f"pair_{name}"].values for name in ("min_rate", "min_fidelity")}
    return Pairs(a=a, b=b, **demands, data=stored_columns(result, "pair"))


def stored_backbone(result: xr.Dataset) -> Backbone | None:
    """A plan's fibres, in the same way."""
    if "fibre_capacity" not in result:
        return None
    a, b = (result.indexes["station"].get_indexer(result[f"fibre_{end}"].values) for end in "ab")
    length = result["fibre_length"].values if "fibre_length" in result else None
    return Backbone(
        a=a, b=b, capacity=result["fibre_capacity"].values, length_m=length, data=stored_columns(result, "fibre")
    )
