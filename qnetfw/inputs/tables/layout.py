"""What a table is read as."""

from dataclasses import dataclass

from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.positions import SHAPE_HEADINGS

LINE_COLUMN = Column("line", (*SHAPE_HEADINGS, "route", "path"), text=True)
"""Only in files: the line that a row is drawn as."""


@dataclass(frozen=True)
class Implied:
    """An empty cell of a `field` stands for `cell`, in a row whose column `heading` has the `word`."""

    field: str
    heading: str
    word: str
    cell: str
    ends: tuple[str, ...] = ()
    """Words after which the `word` is about something else."""


@dataclass(frozen=True)
class Layout:
    """The table at `key` in a spec."""

    key: str
    columns: tuple[Column, ...]
    max_rows: int
    needed: frozenset[str] = frozenset()
    """A row lacks a value if it has none for one of these, which other rows have."""
    known: frozenset[str] = frozenset()
    """A cell of these may be empty, but a row lacks a value if the cell is marked as unknown."""
    defaulted: frozenset[str] = frozenset()
    """The same, but unless such a row is left out, a default stands in, with a note."""
    implied: tuple[Implied, ...] = ()
    site_ids: frozenset[str] = frozenset()
    """For a table whose first two columns are its rows' ends: the ids that those may have."""
    matrix_of: str | None = None
    """For such a table, the field that a square matrix would hold."""
