"""Result files. A file is replaced only by a whole new one."""

import contextlib
import itertools
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import SpecError
from qnetfw.inputs.stored import read_result

_CHARACTERS_UP_TO = 64
"""Short texts are stored as arrays of characters, which is far faster. Long ones would be padded."""


def output_problems(path: Path, inputs: Iterable[Path] = (), place: str = "--output") -> list[str]:
    """Why a file could not be written at `path`, or would destroy one of `inputs`."""
    try:
        target = path.resolve()
        if not target.parent.is_dir():
            return [f"{place}: the folder {path.parent} does not exist. Create it, or choose another."]
        if target.exists() and not target.is_file():
            return [f"{place}: {path} is {'a folder' if target.is_dir() else 'not a regular file'}. Name a file."]
        if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
            return [f"{place}: {path} is an input file, and would be overwritten. Choose another name."]
        tempfile.TemporaryFile(dir=target.parent).close()
    except (OSError, ValueError, RuntimeError) as error:
        return [f"{place}: cannot write {path}: {getattr(error, 'strerror', None) or error}."]
    return []


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once all is written."""
    if problems := output_problems(path, place="output"):
        raise SpecError(problems)
    target = path.resolve()
    draft = target.with_name(f".qnetfw-{secrets.token_hex(6)}{path.suffix.lower()[:12]}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF. If that fails, an earlier file stays as it was."""
    stored = result.drop_encoding()
    for name, values in list(stored.variables.items()):
        if values.dtype == object and values.ndim and name not in stored.indexes:
            stored[name] = _as_characters(values)
    with replacing(Path(path)) as draft:
        try:
            stored.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:
            raise OSError(f"cannot write {path}: {error}. Is the disk full?") from error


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


def _as_characters(values: xr.Variable) -> xr.Variable:
    codes, texts = pd.factorize(values.values.ravel())
    if (codes < 0).any() or not all(isinstance(text, str) for text in texts):
        return values
    encoded = np.array([text.encode() for text in texts], bytes)
    if encoded.itemsize > _CHARACTERS_UP_TO:
        return values
    return xr.Variable(values.dims, encoded[codes].reshape(values.shape), values.attrs | {"_Encoding": "utf-8"})


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result file whole, and close it."""
    path = Path(path)
    if not path.is_file():
        raise SpecError(f"{path}: there is no such file.", "The result")
    try:
        return read_result(path, str(path))
    except SpecError as error:
        raise SpecError(error.problems, "The result") from None
