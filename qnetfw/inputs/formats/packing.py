"""gzip and ZIP. The limits on size hold for what comes out."""

import contextlib
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from qnetfw import limits
from qnetfw.errors import SpecError, listed
from qnetfw.inputs.formats.content import Content

_DOCUMENTS = (".xlsx", ".json", ".geojson", ".kml", ".gpx", ".shp", ".gpkg")
_TABLES = (".csv", ".tsv", ".epw")
_TEXTS = (".txt", ".dat")
"""Taken only if an archive has nothing else, since they are often its README."""
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_CHUNK_BYTES = 2**24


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
        candidates = self._with_suffix(_DOCUMENTS + _TABLES) or self._with_suffix(_TEXTS)
        if content.sheet in self.names:
            name, sheet = str(content.sheet), None
        elif not candidates:
            raise content.error(f"is a ZIP file with no table or map that qnetfw reads. It has: {listed(self.names)}.")
        elif len(candidates) == 1 or (content.name.lower().endswith(".kmz") and content.sheet is None):
            name, sheet = "doc.kml" if "doc.kml" in candidates else candidates[0], content.sheet
        else:
            name, sheet = content.only(candidates, "file"), None

        def beside(suffix: str) -> bytes | None:
            wanted = str(PurePosixPath(name).with_suffix(suffix)).casefold()
            found = [each for each in self.names if each.casefold() == wanted]
            return self.read(found[:1], limits.MAX_DOCUMENT_BYTES)[found[0]] if found else None

        return replace(content, name=name, data=self.read([name], size_limit(name))[name], sheet=sheet, beside=beside)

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
