"""Writing files safely: a file is replaced only by a whole new one."""

import contextlib
import os
import platform
import re
import secrets
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from qnetfw.errors import SpecError

_SCRATCH = re.compile(r"\.qnetfw-(?:(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-)?[0-9a-f]{12}(?:\..*)?")
_ABANDONED_AFTER_S = 24 * 3600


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
    with scratch_beside(target, path.suffix) as candidate:
        try:
            yield candidate
            with candidate.open("rb+") as file:
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):  # There may be no earlier file, and some mounts refuse chmod.
                shutil.copymode(target, candidate)
            candidate.replace(target)
        except OSError as error:
            if error.errno is None:
                raise
            raise write_error(path, error.strerror) from None


@contextlib.contextmanager
def scratch_beside(path: Path, suffix: str) -> Iterator[Path]:
    """An unused name in the folder of `path`. Its file is removed afterwards, or else by the next write there."""
    _remove_abandoned(path.parent)
    scratch = path.with_name(f".qnetfw-{_machine()}-{os.getpid()}-{secrets.token_hex(6)}{suffix.lower()[:12]}")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


def _remove_abandoned(folder: Path) -> None:
    """A killed process leaves its scratch file. Whether one on another machine lives is not known, so age decides."""
    import psutil

    for path in folder.glob(".qnetfw-*"):
        with contextlib.suppress(OSError):
            if name := _SCRATCH.fullmatch(path.name):
                writer_is_gone = name["machine"] == _machine() and not psutil.pid_exists(int(name["process"]))
                if writer_is_gone or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                    path.unlink()


def write_error(path: Path, cause: object) -> OSError:
    """The error for a file that could not be written whole."""
    return OSError(f"cannot write {path}: {cause}. Any earlier file is as it was.")
