"""How each table in a file was understood: for `qnetfw check`, and for the notes on what was not used."""

from dataclasses import dataclass

from qnetfw.errors import quoted


@dataclass(frozen=True)
class FieldReading:
    """Where one field came from."""

    name: str
    heading: str
    unit: str
    """In words, with the conversion if there was one. It is empty for text."""
    values: str
    """In words: the range of its numbers, or its first texts."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The table that the spec gives at `key`."""

    key: str
    file: str
    sheet: str = ""
    rows: str
    """Their number, in words."""
    fields: tuple[FieldReading, ...]
    left_over: tuple[str, ...]
    """The headings of the columns that are no field. The spec may still name them elsewhere."""
    with_numbers: frozenset[str] = frozenset()
    """Those of them that hold a number."""
    lacking: frozenset[str] = frozenset()
    """The fields for which the file has no value, unless the spec says to ignore them."""
    is_bare_path: bool = False

    @property
    def place(self) -> str:
        """The table, as a message names it."""
        return f"{self.key} ({self.file})"


def spelt_keys(keys: tuple[str, ...], bare_path: str | None) -> str:
    """Keys to give a table, as a message spells them. One that is a `bare_path` must first become a table."""
    return " and ".join(keys) if bare_path is None else f"{{ file = {quoted(bare_path)}, {', '.join(keys)} }}"
