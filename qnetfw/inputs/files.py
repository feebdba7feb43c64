"""The input files of one run or study."""

import contextlib
import hashlib
import io
import threading
from collections.abc import Callable, Hashable, Iterator, Set
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from qnetfw import limits
from qnetfw.errors import SpecError, did_you_mean
from qnetfw.inputs.readings import Reading

T = TypeVar("T")

WINDOWS_PATH_MEND = "If this is a Windows path, write it with forward slashes, or in TOML's single quotes."
_KEPT_RESULTS = 12
_OUTPUTS = (".nc", ".checkpoint", ".png", ".svg", ".pdf", ".lp", ".mps")
"""Such files are named after their spec, but are no mend for a missing input."""


@contextlib.contextmanager
def _opened(path: Path, place: str) -> Iterator[io.BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except SpecError:
        raise
    except FileNotFoundError:
        raise SpecError(f"{place}: there is no file {path}.{_missing_file_mend(path)}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SpecError(f"{place}: cannot read {path}: {cause}.") from None


def read_bytes(path: Path, limit: int, place: str) -> bytes:
    """A file's bytes, or a `SpecError` at `place`."""
    with _opened(path, place) as file:
        # Pipes and devices report no size, so the read is bounded too.
        data = None if path.stat().st_size > limit else file.read(limit + 1)
    if data is None or len(data) > limit:
        raise SpecError(f"{place}: {path.name} is larger than the limit of {limit // 2**20:,} MiB.")
    return data


def _missing_file_mend(path: Path) -> str:
    if any(character in str(path) for character in "\b\t\n\f\r\x1b"):
        return f" In double quotes, a backslash starts an escape. {WINDOWS_PATH_MEND}"
    try:
        return did_you_mean(path.name, [other.name for other in path.parent.iterdir() if other.suffix not in _OUTPUTS])
    except OSError:
        return ""


class NamedColumn(NamedTuple):
    """A `heading` that the spec names in `{ column = ... }`, and the key of a `table` in which it may stand."""

    table: str
    heading: str
    may_be_empty: bool = False


class Files:
    """Reads files relative to the spec's folder.

    Each is read once and kept, so the hash in the result is that of the bytes that were used, and
    workers need no shared file system. Inline rows may have the `named_columns` as keys.
    """

    def __init__(self, folder: Path, named_columns: Set[NamedColumn] = frozenset()) -> None:
        self.named_columns = named_columns
        self.readings: dict[str, Reading] = {}
        """Of each table that has been read from a file, by its place."""
        self._folder = folder
        self._contents: dict[str, bytes] = {}
        self._large_hashes: dict[str, str] = {}
        self._extracts: dict[Hashable, Any] = {}
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        kept = {name: getattr(self, name) for name in ("_contents", "_large_hashes", "_extracts")}
        return Files, (self._folder, self.named_columns), kept

    def read(self, name: str, place: str, limit: int = limits.MAX_TABLE_BYTES) -> bytes:
        """The bytes of the file that the spec calls `name`. `place` is that key, for error messages."""
        if name not in self._contents:
            self._contents[name] = read_bytes(self._path(name), limit, place)
        return self._contents[name]

    def read_beside(self, name: str, place: str, suffix: str) -> bytes | None:
        """The bytes of the file with the same name but for its suffix, in either case, if there is one."""
        stem = name.rpartition(".")[0]
        names = [stem + suffix, stem + suffix.upper()]
        known = [each for each in names if each in self._contents] or [
            each for each in names if self._path(each).exists()
        ]
        return self.read(known[0], place, limits.MAX_DOCUMENT_BYTES) if known else None

    def extract(self, name: str, place: str, key: Hashable, compute: Callable[[Path], T]) -> T:
        """A part of a file that may be too large to hold. Only the part is kept, and the whole file's hash."""
        if (name, key) not in self._extracts:
            path = self._path(name)
            with _opened(path, place) as file:
                if not path.is_file():
                    raise SpecError(f"{place}: {path} is not a regular file.")
                if name not in self._large_hashes:
                    self._large_hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
            self._extracts[name, key] = compute(path)
        return cast(T, self._extracts[name, key])

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep something derived from the files, so that each snapshot need not derive it again."""
        with self._lock:
            result = self._results.pop(key) if key in self._results else compute()
            self._results[key] = result
            if len(self._results) > _KEPT_RESULTS:
                del self._results[next(iter(self._results))]
        return cast(T, result)

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file read so far."""
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in self._contents.items()}
        return dict(sorted((hashes | self._large_hashes).items()))

    def paths(self) -> list[Path]:
        """Where the files read so far are."""
        return [self._path(name) for name in (*self._contents, *self._large_hashes)]

    def _path(self, name: str) -> Path:
        name = name.replace("\\", "/")
        return Path.home() / name[2:] if name.startswith("~/") else self._folder / name
