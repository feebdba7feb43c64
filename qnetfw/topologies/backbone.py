"""The `backbone`: fibres from a table, or between all stations in range."""

import contextlib
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw import limits
from qnetfw.errors import Fault, counted, listed
from qnetfw.geography.distances import GUIDED_DETOUR, distances, links_within
from qnetfw.inputs.files import Files
from qnetfw.inputs.options import either
from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.converting import missing_mend
from qnetfw.inputs.tables.layout import LINE_COLUMN, Layout
from qnetfw.inputs.tables.options import Rows, TableFile, table_type
from qnetfw.inputs.tables.points import is_geometry_text
from qnetfw.inputs.tables.reading import read_table
from qnetfw.inputs.tables.table import OtherColumns, Table
from qnetfw.inputs.units import KEY_RATE
from qnetfw.model.arrays import Floats, Ints, Texts, group_best, group_sum, mask_of
from qnetfw.plugin import Backbone, Options, Positions, SpecError
from qnetfw.topologies.ends import Ends, EndsFile, end_columns, joined, named_ends
from qnetfw.topologies.lines import ends_at_stations, read_lines
from qnetfw.topologies.quantities import Length

BACKBONE_COLUMNS = (
    *end_columns("station"),
    Column("capacity", low=0, high=limits.MAX_RATE, unit=KEY_RATE),
    Column("length_m", low=0, high=limits.MAX_LENGTH_M, unit="m", stems=("length", "distance")),
    LINE_COLUMN,
)


class BackboneFile(EndsFile):
    """A table of fibres in a file."""

    within_m: Length = 25.0
    """If fibres are drawn as lines and name no ends: how near to a station a line must end."""


class InRange(Options):
    """A fibre between every two stations in range."""

    max_distance_m: Length
    """The range."""
    capacity: Annotated[float, Field(ge=0, le=limits.MAX_RATE)] | None = None
    """Of each fibre. By default there is no limit."""


def _backbone_type(value: Any) -> Any:
    is_range = isinstance(value, dict) and "file" not in value and value.keys() & InRange.model_fields.keys()
    return InRange if is_range or isinstance(value, InRange) else table_type(value, BackboneFile)


BackboneSource = Annotated[InRange | str | Rows | BackboneFile | TableFile, either(_backbone_type)]


def read_backbone(
    source: InRange | str | Rows | TableFile,
    ids: Texts,
    positions: Positions | None,
    stations: Table | None,
    files: Files,
    problems: list[str],
    notes: list[str],
) -> Backbone | None:
    """The fibres between the stations with these `ids`. None if there are problems, which are added to the list."""
    known_problems = len(problems)
    try:
        if isinstance(source, InRange):
            return _in_range(source, positions)
        layout = Layout(
            "topology.backbone",
            BACKBONE_COLUMNS,
            limits.MAX_SITES,
            frozenset("ab"),
            frozenset({"capacity"}),
            site_ids=frozenset(ids),
        )
        table = read_table(source, layout, files)
        problems += table.problems
        notes += table.notes
        options = source if isinstance(source, BackboneFile) else BackboneFile(file="")
        sites, drawn_m = _ends_and_lengths(table, options, ids, positions, stations, problems, notes)
    except SpecError as error:
        problems += error.problems
        return None
    ends = joined(table, sites, "capacity", ids, options.repeats, problems)
    is_empty = not len(table) or (table.lines is not None and not _names_ends(table) and not ends.count)
    if table.file is not None and is_empty and len(problems) == known_problems:
        problems.append(table.fault("has no fibres; it needs at least one."))
    notes += _endless_notes(table, ends)
    length = np.where(np.isnan(table.numbers("length_m")), drawn_m, table.numbers("length_m"))
    if options.repeats == "sum" and positions is not None:  # A sum needs each of its parts.
        detours = GUIDED_DETOUR * distances(positions, positions, ends.a, ends.b)
        is_lacking = np.isnan(length[ends.rows]) & (np.bincount(ends.entry)[ends.entry] > 1)
        length[ends.rows[is_lacking]] = detours[is_lacking]
    return _fibres(table, ends, length, adds_up=options.repeats == "sum")


def _in_range(source: InRange, stations: Positions | None) -> Backbone:
    """In the order of the stations."""
    if stations is None or np.isnan(np.asarray(stations.x_m if stations.latitude is None else stations.latitude)).any():
        cause = "needs every station's position. Give those, or list the fibres in a table."
        raise SpecError(Fault("topology.backbone.max_distance_m", cause))
    a, b, _ = links_within(stations, stations, source.max_distance_m, "Set a lower topology.backbone.max_distance_m.")
    capacity = np.inf if source.capacity is None else source.capacity
    return Backbone(a=a[a < b], b=b[a < b], capacity=np.full(np.count_nonzero(a < b), capacity))


def _ends_and_lengths(
    table: Table,
    options: BackboneFile,
    ids: Texts,
    positions: Positions | None,
    stations: Table | None,
    problems: list[str],
    notes: list[str],
) -> tuple[list[Ints], Floats]:
    """Each row's stations, by name or else by where its line ends; and the length of that line, or NaN."""
    has_lines = table.lines is not None and any(map(is_geometry_text, table.lines.tolist()))
    if has_lines and not _names_ends(table):
        if positions is None:
            raise SpecError(
                table.fault("its lines need the stations' positions. Give those, or name the columns a and b.")
            )
        lines = read_lines(table, positions)
        skips = options.gaps == "skip"
        return ends_at_stations(table, lines, ids, options.within_m, skips, problems, notes), lines.length_m
    a, b = named_ends(table, ids, stations, problems, notes)
    if has_lines and positions is not None:
        with contextlib.suppress(SpecError):  # The names suffice, if the lines are in a system that does not fit.
            return [a, b], read_lines(table, positions).lengths_between(a, b, options.within_m)
    return [a, b], np.full(len(table), np.nan)


def _names_ends(table: Table) -> bool:
    """One heading alone, such as `source`, may be about something else."""
    return {"a", "b"} <= table.columns.keys()


def _endless_notes(table: Table, ends: Ends) -> list[str]:
    """A blank among a file's capacities means no limit, but is often one that nobody knew."""
    blank = table.empty("capacity") & mask_of(ends.rows, len(table))
    if table.file is None or "capacity" not in table.columns or not blank.any():
        return []
    rows = f"{table.row_word} {listed(table.row_numbers[blank].tolist(), 5)}"
    return [
        f"{table.place}: capacity is empty for {counted(blank.sum(), 'fibre')}, which means no limit: {rows}. "
        f"If it means unknown, set {missing_mend(table, '')}."
    ]


def _fibres(table: Table, ends: Ends, length_m: Floats, adds_up: bool) -> Backbone:
    """Rows that add up are leased together, so their lengths and prices add up. Otherwise only the largest counts."""
    capacity = np.nan_to_num(table.numbers("capacity"), nan=np.inf)
    largest = group_best(ends.entry, capacity[ends.rows], ends.count)
    largest = largest[ends.entry[largest].argsort()]

    def of_fibres(values: NDArray[Any]) -> NDArray[Any]:
        own = values[ends.rows]
        return group_sum(ends.entry, own, ends.count) if adds_up and own.dtype.kind == "f" else own[largest]

    data = OtherColumns(table, ends.rows[largest], of_fibres)
    return Backbone(
        a=ends.a[largest], b=ends.b[largest], capacity=of_fibres(capacity), length_m=of_fibres(length_m), data=data
    )
