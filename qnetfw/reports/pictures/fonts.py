"""Users' text in a figure: never read as mathematics, and set in an installed font that has its letters."""

import contextlib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from qnetfw.errors import listed

_PLACEHOLDER_FONTS = ("Last Resort", "LastResort", "Adobe Blank")
"""They claim every letter."""
_UNSEEN = ("Cc", "Cf", "Zs")
_REGULAR_WEIGHTS = (400, "normal", "regular")


def set_as_plain_text(artists: Iterable[Artist]) -> None:
    """Settle the texts among the artists. Letters that no installed font has get a warning."""
    texts = [text for text in artists if isinstance(text, Text) and text.get_text()]
    for text in texts:
        text.set_usetex(False)
        if "$" in text.get_text():
            text.set_parse_math(False)
    letters = {c for text in texts for c in text.get_text() if unicodedata.category(c) not in _UNSEEN}
    for family in font_manager.FontProperties().get_family():
        with contextlib.suppress(ValueError):
            properties = font_manager.FontProperties(family=[family])
            letters -= _covered(letters, font_manager.findfont(properties, fallback_to_default=False))
    fallbacks, lacking = _fallbacks(letters)
    for text in texts:
        if letters & set(text.get_text()):
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
    if lacking:
        warnings.warn(
            f"No installed font has {listed(sorted(lacking))}, so the picture shows boxes for them. Install one, "
            "such as Noto Sans for that script, or write an HTML report.",
            stacklevel=3,
        )


def _covered(letters: set[str], path: str) -> set[str]:
    font = font_manager.get_font(path)
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _fallbacks(letters: set[str]) -> tuple[list[str], set[str]]:
    """The families that have some of the letters, and the letters that none has."""
    families: list[str] = []
    for entry in _installed_fonts() if letters else ():
        with contextlib.suppress(OSError, RuntimeError):  # A font that was removed or is damaged.
            if found := _covered(letters, entry.fname):
                families.append(entry.name)
                letters = letters - found
        if not letters:
            break
    return families, letters


def _installed_fonts() -> Iterator[font_manager.FontEntry]:
    """Plain faces first. matplotlib's list lacks the fonts that were installed after it was first used."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}):
        with contextlib.suppress(Exception):  # It cannot load them all, such as those of bitmaps.
            manager.addfont(path)

    def rank(entry: font_manager.FontEntry) -> tuple[bool, bool, bool, bool, str]:
        is_true_type = Path(entry.fname).suffix.lower() == ".ttf"
        is_plain = entry.style == "normal" and entry.weight in _REGULAR_WEIGHTS
        return not is_plain, not is_true_type, "Sans" not in entry.name, "Mono" in entry.name, entry.name

    return (entry for entry in sorted(manager.ttflist, key=rank) if not entry.name.startswith(_PLACEHOLDER_FONTS))
