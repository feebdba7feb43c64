"""The one path of a table's file, whatever its format: open, select, clean, leave out gaps, convert and check."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.errors import counted, listed, shown
from qnetfw.inputs.files import Files
from qnetfw.inputs.maps.layer import Layer
from qnetfw.inputs.opening import unpack
from qnetfw.inputs.tables import positions
from qnetfw.inputs.tables.angle_parts import PART_COLUMNS, join_angle_parts
from qnetfw.inputs.tables.beside import check_units_beside, unit_columns
from qnetfw.inputs.tables.cells import Cells, as_number, cleaned, is_missing, marks_of, with_same_numbers
from qnetfw.inputs.tables.collecting import Collected, collect
from qnetfw.inputs.tables.columns import Column, Found, Matcher, positions_of
from qnetfw.inputs.tables.converting import convert, numbers_of
from qnetfw.inputs.tables.describing import describe
from qnetfw.inputs.tables.formats import read_content
from qnetfw.inputs.tables.headers import Body, find_body
from qnetfw.inputs.tables.inline import inline_table
from qnetfw.inputs.tables.layer_sheet import layer_sheet, line_sheet
from qnetfw.inputs.tables.layout import LINE_COLUMN, Implied, Layout
from qnetfw.inputs.tables.options import ColumnSource, Rows, TableFile
from qnetfw.inputs.tables.sheet import STORED, UNCOMPUTED, Sheet
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools

_OTHER = Column("")
"""Stands for a column that is no field."""


def read_table(source: str | Rows | TableFile, layout: Layout, files: Files) -> Table:
    """Raises `SpecError` only if there are no rows to look at; other problems are in the table."""
    if isinstance(source, list):
        columns = [column for column in layout.columns if column is not LINE_COLUMN]
        return inline_table(source, columns, layout.key, {each.heading for each in files.named_columns})
    table = files.cached((repr(source), _stated_scales(source), layout), _Reader(source, layout, files).read)
    assert table.reading is not None
    files.readings[table.place] = table.reading
    return table


def _stated_scales(source: str | TableFile) -> tuple[bool, ...]:
    return () if isinstance(source, str) else tuple(each.states_scale for each in source.sources.values())


def _stands_before(texts: Cells, implied: Implied) -> Bools:
    """Whether each text has the word, and none of the ends before it."""
    place = np.strings.find(texts, implied.word)
    ends = (np.strings.find(texts, end) for end in implied.ends)
    return np.asarray(np.logical_and.reduce([place >= 0, *((end < 0) | (end > place) for end in ends)]))


class _Reader:
    def __init__(self, source: str | TableFile, layout: Layout, files: Files) -> None:
        self._file = TableFile(file=source) if isinstance(source, str) else source
        self._is_bare_path, self._layout, self._files = isinstance(source, str), layout, files
        self._has_positions = positions.POSITION_COLUMNS[0] in layout.columns
        other_forms = (*positions.ONE_CELL_COLUMNS, *PART_COLUMNS) if self._has_positions else ()
        self._matcher = Matcher((*layout.columns, *other_forms), self._file.sources)

    def read(self) -> Table:
        file, table = self._file, self._new_table()
        body = self._open(table)
        named = self._named_others(body)
        implying = [place for each in self._layout.implied for place in positions_of(each.heading, body.headings)]
        wanted = sorted({*self._positions(body), *named.values(), *implying, *unit_columns(body)})
        collected = collect(body, wanted, file, table, self._layout.max_rows)
        table.headings, table.about = tuple(heading.strip() for heading in body.headings), body.about
        table.row_numbers, table.found = collected.row_numbers, self._filled_fields(body, collected)
        table.height_zero, delimiter = body.sheet.height_zero, body.sheet.delimiter
        table.traits = {trait: np.array(rows, np.intp) for trait, rows in body.sheet.traits.items()}
        if "id" in table.found:
            table.ruled_out = np.strings.lstrip(collected.ruled_out[table.found["id"].position], STORED)
        cells = self._cleaned(table, collected, delimiter)
        self._fill_implied(table, cells, collected)
        check_units_beside(table, body, collected)
        used = {each.position for each in table.found.values()}
        used |= {place for heading in file.where for place in positions_of(heading, body.headings)}
        crs = file.crs or body.sheet.crs
        if self._has_positions:
            join_angle_parts(table, cells, body.headings)
            crs = positions.split_one_cell(table, cells, crs)
            positions.in_units_of(crs, table)
            positions.settle_height_zero(table)
        unknown = self._marked_unknown(table, cells, collected)
        if file.gaps == "skip":
            marks = marks_of(ColumnSource(), file.missing)
            others = {
                heading: cleaned(collected.cells[position], marks, "")
                for heading, position in self._needed_others(named).items()
            }
            cells = self._without_gaps(table, cells, others, unknown, collected.short)
        else:
            for name, rows in unknown.items():
                if name in self._layout.known:
                    table.problems += table.flag_alike(rows, f"{name} is unknown. Fill it in.{table.skipping_mend}")
                elif rows.any():
                    where = f"{table.row_word} {listed(table.row_numbers[rows].tolist(), 5)}"
                    table.note(f"{name} is unknown in {where}, so the topology's stands in.{table.skipping_mend}")
        table.crs, table.lines = crs, cells.pop(LINE_COLUMN.name, None)
        convert(table, cells, delimiter, file.decimal, {name: collected.cells[at] for name, at in named.items()})
        if self._has_positions and crs is not None:
            positions.to_degrees(table, crs)
        elif file.crs is not None and table.lines is None:
            table.note("crs has no effect, since this table has no positions.")
        self._offer_others(table, body)
        optional = [
            each.name for each in self._layout.columns if not each.text and self._matcher.named.get(each.name) != ""
        ]
        table.reading = describe(table, body, used, collected.with_numbers, optional)
        return table

    def _new_table(self) -> Table:
        name, marks = self._file.file, tuple(map(str, self._file.missing))
        return Table(self._layout.key, name, np.empty(0, np.intp), is_bare_path=self._is_bare_path, missing=marks)

    def _open(self, table: Table) -> Body:
        file = self._file
        content, form = unpack(file.file, table.key, self._files, file.sheet, file.encoding, self._matcher.headings)
        held = read_content(content, form)
        table.notes += content.notes
        body = find_body(self._sheets(held, table), file, self._layout, self._matcher, table)
        table.row_word = body.sheet.row_word
        if body.sheet.note:
            table.note(body.sheet.note)
        return body

    def _sheets(self, held: list[Sheet] | Layer, table: Table) -> list[Sheet]:
        if not isinstance(held, Layer):
            return held
        has_lines = LINE_COLUMN in self._layout.columns
        return [line_sheet(held) if has_lines else layer_sheet(held, self._file.crs, table.place)]

    def _named_others(self, body: Body) -> dict[str, int]:
        """The other columns that the spec names, such as prices."""
        fields = {each.position for each in body.found.values()}
        named = [each.heading for each in self._files.named_columns if each.table == self._layout.key]
        found = {name: positions_of(name, body.headings) for name in sorted(named)}
        return {name: places[0] for name, places in found.items() if len(places) == 1 and places[0] not in fields}

    def _needed_others(self, named: dict[str, int]) -> dict[str, int]:
        needed = {each.heading for each in self._files.named_columns if not each.may_be_empty}
        return {heading: position for heading, position in named.items() if heading in needed}

    def _positions(self, body: Body) -> list[int]:
        """The fields' columns, and those that would take the place of empty ones."""
        fields = [
            *body.found.values(),
            *self._rematched(body, [each for each in body.found.values() if each.column.text]).values(),
        ]
        return sorted({each.position for each in fields})

    def _rematched(self, body: Body, dropped: list[Found]) -> dict[str, Found]:
        """The text fields that the header would have without these columns."""
        blanked = {each.position for each in dropped if each.source.column is None}
        found = self._matcher.match(["" if i in blanked else cell for i, cell in enumerate(body.headings)])[0]
        return {name: each for name, each in found.items() if each.column.text}

    def _filled_fields(self, body: Body, collected: Collected) -> dict[str, Found]:
        """A text column without any value gives way to the next usual heading, as an empty `id` does to `name`."""
        texts = [each for each in body.found.values() if each.column.text]
        return body.found | self._rematched(
            body, [each for each in texts if (collected.cells[each.position] == "").all()]
        )

    def _cleaned(self, table: Table, collected: Collected, delimiter: str | None) -> dict[str, Cells]:
        """Marks are matched as text first, so that they have no say on the decimal mark; and then as numbers."""
        given = {name: collected.cells[each.position] for name, each in table.found.items()}
        marks = {name: marks_of(each.source, self._file.missing) for name, each in table.found.items()}
        cells = {name: cleaned(given[name], marks[name], each.source.strip) for name, each in table.found.items()}
        if any(not math.isnan(as_number(mark)) for each in marks.values() for mark in each):
            for name, numbers in numbers_of(table, cells, delimiter, self._file.decimal).items():
                cells[name] = with_same_numbers(cells[name], given[name], numbers.values, marks[name])
        return cells

    def _fill_implied(self, table: Table, cells: dict[str, Cells], collected: Collected) -> None:
        for implied in self._layout.implied:
            for place in positions_of(implied.heading, table.headings) if implied.field in cells else ():
                rows = is_missing(cells[implied.field]) & _stands_before(collected.cells[place], implied)
                cells[implied.field] = np.where(rows, implied.cell, cells[implied.field])
                if rows.any():
                    subject = f"{table.found[implied.field].column.called} is empty in {counted(rows.sum(), 'row')}"
                    table.note(
                        f"{subject} with {implied.word} in {shown(implied.heading)}, which means {implied.cell}."
                    )

    def _marked_unknown(self, table: Table, cells: dict[str, Cells], collected: Collected) -> dict[str, Bools]:
        """For each field that must be known, the rows whose cell says that it is not. A blank does only if listed."""
        return {
            name: is_missing(cells[name])
            & ((collected.cells[table.found[name].position] != "") | ("" in table.missing))
            for name in (self._layout.known | self._layout.defaulted) & cells.keys()
        }

    def _without_gaps(
        self, table: Table, cells: dict[str, Cells], others: dict[str, Cells], unknown: dict[str, Bools], short: Bools
    ) -> dict[str, Cells]:
        empty = {
            name: cells[name] == "" if table.found[name].column.text else is_missing(cells[name])
            for name in cells
            if name in self._layout.needed
        }
        needed = [(table.found[name].column.called, rows) for name, rows in empty.items()]
        needed += [(heading, is_missing(column)) for heading, column in others.items()]
        lacking = [(name, rows) for name, rows in needed if rows.any() and not rows.all()]
        lacking += [(name, rows) for name, rows in unknown.items() if rows.any()]
        gap = np.logical_or.reduce([short, *(rows for _, rows in lacking)])
        if gap.any():
            names = list(dict.fromkeys(name for name, _ in lacking)) or ["cells"]
            table.note(
                f"left out {gap.sum():,} of {counted(len(gap), 'row')}, for lack of {' or '.join(names)}: "
                f"{table.row_word} {listed(table.row_numbers[gap].tolist(), 5)}."
            )
        table.left_out = {name: np.strings.lstrip(column[gap], STORED) for name, column in cells.items()}
        table.row_numbers = table.row_numbers[~gap]
        return {name: column[~gap] for name, column in cells.items()}

    def _offer_others(self, table: Table, body: Body) -> None:
        headings = [heading.strip().lstrip(STORED) for heading in body.headings]
        uses, fields = Counter(headings), {each.position for each in table.found.values()}
        named = {each.heading for each in self._files.named_columns} - table.found.keys()
        for position, heading in enumerate(headings):
            if heading and uses[heading] == 1 and (position not in fields or heading in named):
                table.others[heading] = partial(self._other_values, table, position)

    def _other_values(self, table: Table, position: int) -> NDArray[Any]:
        """Numbers if every filled cell is one, and otherwise text. The fields help to settle the decimal mark."""
        again = self._new_table()
        body = self._open(again)
        again.found = body.found | {_OTHER.name: Found(_OTHER, position)}
        wanted = [each.position for each in again.found.values()]
        collected = collect(body, wanted, self._file, again, self._layout.max_rows)
        kept = np.isin(collected.row_numbers, table.row_numbers)
        collected = replace(collected, cells={place: column[kept] for place, column in collected.cells.items()})
        cells = self._cleaned(again, collected, body.sheet.delimiter)
        numbers = numbers_of(again, cells, body.sheet.delimiter, self._file.decimal)[_OTHER.name]
        if (np.isfinite(numbers.values) | numbers.missing).all():
            return numbers.values
        return np.strings.lstrip(cells[_OTHER.name], STORED + UNCOMPUTED).astype(object)
