"""A file's bytes, out of any gzip or ZIP. The limits on size hold for what comes out."""

import contextlib
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

from qnetfw import limits
from qnetfw.errors import Fault, SpecError, did_you_mean, listed, quoted, shown
from qnetfw.inputs.text import decode

_DOCUMENTS = (".xlsx", ".json", ".geojson", ".geojsonl", ".geojsons", ".kml", ".gpx", ".shp", ".gpkg")
_TABLES = (".csv", ".tsv", ".epw")
_TEXTS = (".txt", ".dat")
"""Taken only if an archive has nothing else, since they are often its README."""
_ABOUT = re.compile("(?i)read.?me|licen[cs]e|meta|copying")
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_CHUNK_BYTES = 2**24
START_BYTES = 2**14


@dataclass(frozen=True, kw_only=True, eq=False)
class Content:
    """A file's bytes, with what the spec says about it. A reader may add to `notes`."""

    name: str
    data: bytes
    key: str
    file: str
    """As the spec names it. `name` is that of the member, once it is unpacked."""
    beside: Callable[[str], bytes | None]
    """Gives the file of the same name with another suffix, if there is one."""
    sheet: str | None = None
    encoding: str | None = None
    headings: tuple[str, ...] = ()
    """Those that its table should have."""
    notes: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        """The file, as a message names it."""
        return f"{self.key} ({self.file})"

    def text(self, declared: str | None = None) -> str:
        """The bytes as text: in the spec's encoding, or else the one that the file has `declared`."""
        text, notes = decode(self.data, self.place, self.encoding or declared)
        self.notes.extend(notes)
        return text

    def error(self, cause: str) -> SpecError:
        """An error about the whole file."""
        return SpecError(Fault(self.key, cause, self.file))

    def wanted(self, names: Sequence[str], noun: str) -> list[str]:
        """Of the file's sheets, layers or members: the one that the spec names, or else all."""
        if self.sheet is None:
            return list(names)
        if self.sheet not in names:
            mend = f"{did_you_mean(self.sheet, names)} It has: {listed(names)}."
            raise self.error(f"has no {noun} {shown(self.sheet)}.{mend}")
        return [self.sheet]

    def only(self, names: Sequence[str], noun: str) -> str:
        """Like `wanted`, but the spec must choose among several."""
        first, *others = self.wanted(names, noun)
        if others:
            raise self.error(f"has several {noun}s: {listed(names)}. Name one, as in sheet = {quoted(first)}.")
        return first


def size_limit(name: str) -> int:
    """The most bytes that a file of this name may have."""
    is_document = PurePosixPath(name).suffix.lower() in _DOCUMENTS
    return limits.MAX_DOCUMENT_BYTES if is_document else limits.MAX_TABLE_BYTES


def gunzipped(content: Content) -> Content:
    """The file inside a gzip file."""
    name = content.name[:-3] if content.name.lower().endswith(".gz") else content.name
    limit, unpacked = size_limit(name), io.BytesIO()
    with _unpacking(content), gzip.GzipFile(fileobj=io.BytesIO(content.data)) as file:
        while chunk := file.read(_CHUNK_BYTES):
            unpacked.write(chunk)
            _check_size(content, unpacked.tell(), limit)
    return replace(content, name=name, data=unpacked.getvalue())


class Archive:
    """A ZIP file."""

    def __init__(self, content: Content) -> None:
        self._content = content
        with _unpacking(content):
            self._file = zipfile.ZipFile(io.BytesIO(content.data))
        self.names = [name for name in self._file.namelist() if not name.startswith("__MACOSX/") and name[-1:] != "/"]

    def read(self, names: Sequence[str], limit: int) -> dict[str, bytes]:
        """Some members, which together may have `limit` bytes. zipfile gives no more than a member declares."""
        members = [self._file.getinfo(name) for name in names]
        _check_size(self._content, sum(member.file_size for member in members), limit)
        if any(member.compress_type not in _BOUNDED_METHODS or member.flag_bits & 1 for member in members):
            raise self._content.error("is encrypted, or packed by a method other than Deflate. Unpack it first.")
        with _unpacking(self._content):
            return {member.filename: self._file.open(member).read(member.file_size + 1) for member in members}

    def member(self) -> Content:
        """The one file in it that holds a table or a map, or the one that `sheet` names."""
        content = self._content
        name, sheet = self._choice()

        def beside(suffix: str) -> bytes | None:
            wanted = str(PurePosixPath(name).with_suffix(suffix)).casefold()
            found = [each for each in self.names if each.casefold() == wanted]
            return self.read(found[:1], limits.MAX_DOCUMENT_BYTES)[found[0]] if found else None

        return replace(content, name=name, data=self.read([name], size_limit(name))[name], sheet=sheet, beside=beside)

    def _choice(self) -> tuple[str, str | None]:
        """The member, and the `sheet` that is still to be found in it."""
        content, maps = self._content, self._with_suffix((".kml",))
        if content.sheet in self.names:
            return str(content.sheet), None
        if len(in_folders := [name for name in self.names if PurePosixPath(name).name == content.sheet]) == 1:
            return in_folders[0], None
        if content.name.lower().endswith(".kmz") and maps and content.sheet is None:
            return "doc.kml" if "doc.kml" in maps else maps[0], None
        candidates = self._with_suffix(_DOCUMENTS + _TABLES) or self._with_suffix(_TEXTS)
        if not candidates:
            raise content.error(f"is a ZIP file with no table or map that qnetfw reads. It has: {listed(self.names)}.")
        if len(candidates) > 1:
            return content.only(sorted(candidates, key=self._headings_in, reverse=True), "file"), None
        if texts := [name for name in self._with_suffix(_TEXTS) if name not in candidates and not _ABOUT.search(name)]:
            content.notes.append(f"{content.place}: read {candidates[0]}. For another, set sheet = {quoted(texts[0])}.")
        return candidates[0], content.sheet

    def _headings_in(self, name: str) -> int:
        """How many of the wanted headings stand near a member's start."""
        member = self._file.getinfo(name)
        if member.compress_type not in _BOUNDED_METHODS or member.flag_bits & 1:
            return 0
        with _unpacking(self._content), self._file.open(member) as file:
            start = file.read(START_BYTES).replace(b"\0", b"").decode(errors="ignore").casefold()
        return sum(
            bool(re.search(rf"(?<!\w){re.escape(each.casefold())}(?!\w)", start)) for each in self._content.headings
        )

    def _with_suffix(self, suffixes: tuple[str, ...]) -> list[str]:
        return [name for name in self.names if name.lower().endswith(suffixes)]


def _check_size(content: Content, size: int, limit: int) -> None:
    if size > limit:
        raise content.error(f"unpacks to more than the limit of {limit >> 20:,} MiB.")


@contextlib.contextmanager
def _unpacking(content: Content) -> Iterator[None]:
    try:
        yield
    except SpecError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        raise content.error(f"is packed, and damaged or cut short ({error}). Download or save it again.") from None
