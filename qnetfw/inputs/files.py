"""The input files of one run or study."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Set
from pathlib import Path
from typing import Any, TypeVar, cast

from qnetfw import limits
from qnetfw.errors import SpecError, did_you_mean

T = TypeVar("T")

WINDOWS_PATH_MEND = "If this is a Windows path, write it with forward slashes, or in TOML's single quotes."
_KEPT_RESULTS = 12
_OUTPUTS = (".nc", ".checkpoint", ".png", ".svg", ".pdf", ".lp", ".mps")
"""Such files are named after their spec, but are no mend for a missing input."""


def read_bytes(path: Path, limit: int, place: str) -> bytes:
    """A file's bytes, or a `SpecError` at `place`."""
    try:
        with path.open("rb") as file:
            # Pipes and devices report no size, so the read is bounded too.
            data = None if path.stat().st_size > limit else file.read(limit + 1)
    except FileNotFoundError:
        raise SpecError(f"{place}: there is no file {path}.{_missing_file_mend(path)}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SpecError(f"{place}: cannot read {path}: {cause}.") from None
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


class Files:
    """Reads files relative to the spec's folder.

    Each is read once and kept, so the hash in the result is that of the bytes that were used, and
    workers need no shared file system. `named_columns` are those that the spec names in `{ column = ... }`,
    which inline rows may then have as keys.
    """

    def __init__(
        self, folder: Path, contents: dict[str, bytes] | None = None, named_columns: Set[str] = frozenset()
    ) -> None:
        self.named_columns = named_columns
        self._folder = folder
        self._contents = contents or {}
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Files, (self._folder, self._contents, self.named_columns)

    def read(self, name: str, place: str, limit: int = limits.MAX_TABLE_BYTES) -> bytes:
        """The bytes of the file that the spec calls `name`. `place` is that key, for error messages."""
        if name not in self._contents:
            self._contents[name] = read_bytes(self._path(name), limit, place)
        return self._contents[name]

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
        return {name: hashlib.sha256(data).hexdigest() for name, data in sorted(self._contents.items())}

    def paths(self) -> list[Path]:
        """Where the files read so far are."""
        return [self._path(name) for name in self._contents]

    def _path(self, name: str) -> Path:
        name = name.replace("\\", "/")
        return Path.home() / name[2:] if name.startswith("~/") else self._folder / name
