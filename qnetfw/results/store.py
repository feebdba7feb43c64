"""Results as netCDF files."""

import contextlib
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import SpecError
from qnetfw.inputs.stored import is_plain_path, memory_store, read_result
from qnetfw.results.layout import lost_dimension, missing_parts
from qnetfw.results.writing import replacing, write_error

_SHORT_TEXT_BYTES = 64
_MOST_PADDED_BYTES = 2**27
"""Texts are stored as arrays of characters, which is far faster, unless padding long ones would take more."""


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF. If that fails, an earlier file stays as it was."""
    stored = result.drop_encoding()
    for name, values in list(stored.variables.items()):
        if values.dtype.kind in "OU" and (characters := _as_characters(str(name), values)) is not None:
            stored[name] = characters
    with replacing(Path(path)) as candidate:
        try:
            _write(stored, candidate)
        except RuntimeError as error:
            raise write_error(Path(path), f"{error}; the disk may be full") from None


def _write(stored: xr.Dataset, path: Path) -> None:
    if is_plain_path(path):
        stored.to_netcdf(path, engine="netcdf4")
    elif is_plain_path(Path(tempfile.gettempdir())):
        with tempfile.TemporaryDirectory() as folder:
            stored.to_netcdf(Path(folder, "result.nc"), engine="netcdf4")
            shutil.copyfile(Path(folder, "result.nc"), path)
    else:  # The last resort, since it sorts the variables by name.
        store = memory_store()
        stored.dump_to_store(store)
        path.write_bytes(store.ds.close())


def save_beside(result: xr.Dataset, path: Path, tag: str) -> Path:
    """Write a result under a name like that of `path` which no file has yet, and return that."""
    for number in itertools.count(1):
        free = path.with_name(f"{path.stem}-{tag}.nc" if number == 1 else f"{path.stem}-{tag}-{number}.nc")
        with contextlib.suppress(FileExistsError):
            free.touch(exist_ok=False)
            break
    try:
        save_result(result, free)
    except BaseException:
        free.unlink()
        raise
    return free


def _as_characters(name: str, values: xr.Variable) -> xr.Variable | None:
    """xarray remembers the width of netCDF's own strings, and cuts longer ones to it when a concatenation is saved."""
    codes, texts = pd.factorize(values.values.ravel().astype(object, copy=False))
    if not len(texts) or (codes < 0).any() or not all(isinstance(text, str) for text in texts):
        return None
    encoded = [text.encode() for text in texts]
    width = max(map(len, encoded))
    if width > _SHORT_TEXT_BYTES and width * len(codes) > _MOST_PADDED_BYTES:
        return None
    # xarray would call this dimension `string10`, as an axis may be called. No axis has a dot in its name.
    encoding = {"dtype": "S1", "char_dim_name": f"string.{max(width, 1)}", "zlib": width > _SHORT_TEXT_BYTES}
    if values.dims == (name,):  # An index must stay text, so xarray encodes it.
        return xr.Variable(values.dims, values.values, values.attrs, encoding)
    cells = np.array(encoded, bytes)[codes].reshape(values.shape)
    return xr.Variable(values.dims, cells, values.attrs | {"_Encoding": "utf-8"}, encoding)


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result file whole, and close it."""
    path = Path(path)
    if not path.is_file():
        raise SpecError(f"{path}: there is no such file.", "The result")
    try:
        return read_result(path, str(path))
    except SpecError as error:
        raise SpecError(error.problems, "The result") from None


def whole_result(source: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A result, or that of a file, if it still has the variables that summaries, plots and exports need."""
    result = source if isinstance(source, xr.Dataset) else load_result(source)
    place = "result" if source is result else source
    if lost := lost_dimension(result):
        mend = f"Select with a list that is not empty, as in isel({lost}=[0])."
        raise SpecError(f"{place}: a selection has removed its dimension {lost}. {mend}", "The result")
    if missing := missing_parts(result):
        raise SpecError(f"{place}: not a whole plan or study; it lacks {', '.join(missing[:8])}.", "The result")
    return result
