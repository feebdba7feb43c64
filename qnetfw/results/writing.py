"""Writing files safely: a file is replaced only by a whole new one."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from qnetfw.errors import SpecError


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
    with scratch_beside(target, path.suffix) as draft:
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):  # There may be no earlier file, and some mounts refuse chmod.
                shutil.copymode(target, draft)
            draft.replace(target)
        except OSError as error:
            if error.errno is None:
                raise
            raise write_error(path, error.strerror) from None


@contextlib.contextmanager
def scratch_beside(path: Path, suffix: str) -> Iterator[Path]:
    """An unused name in the folder of `path`. Its file is removed afterwards."""
    scratch = path.with_name(f".qnetfw-{secrets.token_hex(6)}{suffix.lower()[:12]}")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def write_error(path: Path, cause: object) -> OSError:
    """The error for a file that could not be written whole."""
    return OSError(f"cannot write {path}: {cause}. Any earlier file is as it was.")
