"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs
import re

from qnetfw.errors import SpecError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(
    rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]"
    rb"|(?<![A-Za-z])[\xe2-\xe9][\x80-\xbf]{2}|(?:[\xe2-\xe9][\x80-\xbf]{2}){2}"
)
"""Not a lone three-byte letter after a Latin one: in Windows-1252 that is an accent and punctuation, as in "é »"."""
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xff]{5}")
"""Western words do not have so many accented letters in a row."""


def decode(data: bytes, place: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, with plain line ends, and a note if its encoding had to be assumed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    notes: tuple[str, ...] = ()
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            # Damaged UTF-8, or another code page, would be garbled as Windows-1252.
            if encoding or _UTF8_LETTER.search(data) or _OTHER_SCRIPT.search(data):
                raise
            text = data.decode("cp1252")
            notes = (f"{place} is not UTF-8, and was read as Windows-1252.",)
    except LookupError:
        raise SpecError(f"{place}: {shown(encoding)} is not a known text encoding.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"line {line} is not valid {encoding or 'UTF-8'} text"
        raise SpecError(f"{place}: {cause}. Save the file as UTF-8, or for a table give its encoding.") from None
    if "\0" in text:
        raise SpecError(f"{place}: this is not a text file; it holds zero bytes. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), notes


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:400]
    for name, zeros, letters in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return name
    return None
