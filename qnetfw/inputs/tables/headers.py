"""Which of a file's sheets holds the table, and which of its rows is the header."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice, pairwise, takewhile

from qnetfw.errors import SpecError, counted, did_you_mean, listed, quoted, shown
from qnetfw.inputs.tables.columns import Found, Matcher, spelt_sources
from qnetfw.inputs.tables.layout import Layout
from qnetfw.inputs.tables.matrix import Matrix, find_matrix
from qnetfw.inputs.tables.options import ColumnSource, TableFile
from qnetfw.inputs.tables.sheet import STORED, Row, Sheet
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import split_heading, stated_unit
from qnetfw.model.arrays import Ints

_NUMERIC = re.compile(rf"\s*{STORED}?[+-]?[.,]?\d[\d.,:/TZeE+ -]*")
"""A number or a time."""
_FRACTION_OF_UNIT = re.compile(r"\s*(0[.,]0*1|1/10+|1/|100+ ) *[^\W\d].*")
_COMMA_NUMBER = re.compile(r"[+-]?\d*(,\d+)?")
_UNIT_ROWS = 3
_ROWS_AT_ONCE = 1000
_SURE_SCORE = 2
"""A row that names so many of the expected columns is a header, and no title."""
_UNNAMED_ORDER = "\t;|, "
"""Without headings to go by: a comma may be a decimal mark, and a space part of a cell."""
_EPW_MEND = (
    "An EPW file has no headings. Set header = false and skip_rows = 8, and give columns by number: "
    "visibility in km is 25, and rain in mm is 34."
)


@dataclass(frozen=True, eq=False)
class Body:
    """The table's headings and fields, and the rows below them. The first of those has the number `first_row`."""

    sheet: Sheet
    headings: Row
    found: dict[str, Found]
    rows: Iterator[Row]
    first_row: int
    start: int
    """The index in the sheet of the header, or of the first row if there is none."""
    about: dict[str, str] = field(default_factory=dict)
    """Values that are about the whole table, by name."""
    numbers: Ints | None = None
    """For a matrix, the file's row that each of the rows comes from."""
    titles: tuple[str, ...] = ()
    """The cells above the header."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A sheet's first rows, and the one among them that most looks like a header."""

    sheet: Sheet
    top: list[Row]
    index: int
    score: int
    matrix: Matrix | None = None

    @property
    def header(self) -> Row:
        return self.top[self.index] if self.top else []

    @property
    def usual_width(self) -> tuple[int, int]:
        """The commonest number of cells in a row, and how many rows have it."""
        return next(iter(Counter(len(row) for row in self.top if _filled(row)).most_common()), (0, 0))


def find_body(sheets: list[Sheet], file: TableFile, layout: Layout, matcher: Matcher, table: Table) -> Body:
    """The rows of the table in a file. Adds to the table's notes, or raises a `SpecError`."""
    candidates = [_candidate(sheet, file, matcher) for sheet in sheets]
    if layout.matrix_of is not None and file.header is not False:
        candidates = [_as_matrix(each, file) for each in candidates]
    is_text = sheets and sheets[0].delimiter
    chosen = _delimiter(candidates, file) if is_text else _sheet(candidates, layout.site_ids, table)
    if chosen.matrix is not None:
        return _matrix_body(chosen.sheet, chosen.matrix, file, layout, table)
    sheet, start = chosen.sheet, file.skip_rows
    if not any(map(_filled, chosen.top)):
        raise SpecError(table.fault(f"the file holds no rows{' below skip_rows' if start else ''}."))
    if sheet.headings is not None:
        if start or file.header is False:
            table.note("header and skip_rows have no effect, since this format names its columns.")
        found = {
            name: _with_declared_unit(each, sheet) for name, each in _fields(sheet.headings, matcher, table).items()
        }
        return Body(sheet, sheet.headings, found, sheet.rows(0), 1, 0, dict(sheet.about))
    if file.header is False:
        width = chosen.usual_width[0] if sheet.delimiter else max(map(len, chosen.top))
        numbers = [str(number) for number in range(1, width + 1)]
        return Body(sheet, numbers, _fields(numbers, matcher, table), sheet.rows(start), start + 1, start)
    if file.header is None:
        _refuse_data_as_header(chosen, matcher, table)
    start += chosen.index
    rows = sheet.rows(start)
    headings = next(rows)
    body = Body(sheet, headings, _fields(headings, matcher, table), rows, start + 2, start, _named_above(chosen))
    _check_rows_above(chosen, body, matcher, table)
    titles = tuple(cell for row in chosen.top[: chosen.index] for cell in row if cell.strip())
    body = _below_units(replace(body, titles=titles), file, table)
    return replace(body, rows=chain.from_iterable(_first_table(body, matcher, table)))


def _as_matrix(candidate: _Candidate, file: TableFile) -> _Candidate:
    """A matrix names two ends and a value, as a header would."""
    matrix = find_matrix(candidate.sheet, candidate.top, file.skip_rows)
    return candidate if matrix is None else replace(candidate, matrix=matrix, score=_SURE_SCORE + 1)


def _matrix_body(sheet: Sheet, matrix: Matrix, file: TableFile, layout: Layout, table: Table) -> Body:
    first, second, *others = layout.columns
    value = next(column for column in others if column.name == layout.matrix_of)
    source = file.sources.get(value.name, ColumnSource())
    if unused := [name for name, each in file.sources.items() if name != value.name or each.column is not None]:
        mend = f"Remove columns.{unused[0]}; only the scale, replace and strip of {value.name} apply."
        raise SpecError(table.fault(f"is a matrix, which has no columns to name. {mend}"))
    unit = stated_unit(matrix.caption, value.unit) or split_heading(matrix.caption, value.unit)[1]
    cells = Found(value, 2, matrix.caption, source, unit, is_a_column=False)
    fields = Found(first, 0, "the side"), Found(second, 1, "the top"), cells
    found, (rows, numbers) = {each.column.name: each for each in fields}, matrix.entries(list(map(str, file.missing)))
    return Body(sheet, list(found), found, rows, 0, 0, numbers=numbers)


def _named_above(chosen: _Candidate) -> dict[str, str]:
    """The first two rows, if they stand above the header as names and their values."""
    names, values = chosen.top[:2] if chosen.index >= 2 else ([], [])
    return {name.strip(): value.strip().lstrip(STORED) for name, value in zip(names, values, strict=False)}


def _with_declared_unit(found: Found, sheet: Sheet) -> Found:
    declared = sheet.units.get(found.heading, "")
    unit = stated_unit(declared, found.column.unit)
    return replace(found, subheading=declared) if unit is None else replace(found, unit=unit, is_declared=True)


def _first_table(body: Body, matcher: Matcher, table: Table) -> Iterator[list[Row]]:
    """The rows, some at a time, up to an empty one below which another table's header stands."""
    number = body.first_row
    for is_filled, rows in groupby(body.rows, any):
        batches = _in_batches(rows)
        some = next(batches)
        tops = some[:_UNIT_ROWS] if is_filled and number > body.first_row else []
        for place, header in [(place, row) for place, row in enumerate(tops) if _is_other_header(row, body)][:1]:
            second = f"row {number + place} starts a second table, with {listed([each for each in header if each], 4)}"
            if matcher.score(header) >= matcher.score(body.headings):
                mend = (
                    f"Put all rows under one header; or, for the second, set {table.mend(f'skip_rows = {number - 1}')}"
                )
                raise SpecError(table.fault(f"{second}. {mend}."))
            table.note(f"{second}. It was not read.")
            return
        for batch in chain([some], batches):
            yield batch
            number += len(batch)


def _in_batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        yield batch


def _is_other_header(row: Row, body: Body) -> bool:
    """A row of words that shares a heading with the table's own, but has others where its fields stand."""
    cells, own = [cell.strip() for cell in row], [heading.strip() for heading in body.headings]
    repeats = all(cells[each.position : each.position + 1] == [own[each.position]] for each in body.found.values())
    return not repeats and bool(set(cells) & set(own) - {""}) and not any(map(_NUMERIC.fullmatch, cells))


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def _candidate(sheet: Sheet, file: TableFile, matcher: Matcher) -> _Candidate:
    if sheet.headings is not None:
        return _Candidate(sheet, [sheet.headings], 0, matcher.score(sheet.headings))
    top = sheet.top(file.skip_rows)
    ranks = [(0 if file.header is False else matcher.score(row), _filled(row)) for row in top]
    score, widest = max(ranks, default=(0, 0))
    if score:
        return _Candidate(sheet, top, ranks.index((score, widest)), score)
    return _Candidate(sheet, top, next((i for i, (_, width) in enumerate(ranks) if 2 * width > widest), 0), 0)


def _delimiter(candidates: list[_Candidate], file: TableFile) -> _Candidate:
    """The split that finds the most expected headings or, if none does, the most rows of one length."""
    marked = [each for each in candidates if each.sheet.delimiter != " "]
    if any(each.usual_width[0] > 1 for each in marked):
        candidates = marked
    if file.decimal == ",":
        candidates = [each for each in candidates if not _splits_numbers(each)]
        candidates = sorted(candidates, key=lambda each: each.sheet.delimiter == ",")
    best = max(candidates, key=lambda each: (each.score, each.sheet.delimiter != " ", _filled(each.header)))
    if best.score:
        return best
    candidates = sorted(candidates, key=lambda each: _UNNAMED_ORDER.index(each.sheet.delimiter or ""))
    return max(candidates, key=lambda each: each.usual_width[1] if each.usual_width[0] > 1 else 0)


def _splits_numbers(candidate: _Candidate) -> bool:
    """Whether it cuts a single column of numbers at their decimal commas."""
    rows = candidate.top[1:] or candidate.top
    return candidate.sheet.delimiter == "," and all(_COMMA_NUMBER.fullmatch(",".join(row)) for row in rows)


def _sheet(candidates: list[_Candidate], site_ids: frozenset[str], table: Table) -> _Candidate:
    """The one sheet that could hold the table. A note says so if there are others."""
    if not candidates:
        raise SpecError(table.fault("the file holds no rows."))
    filled = [each for each in candidates if each.top] or candidates
    enough = min(_SURE_SCORE, max(each.score for each in filled))
    if any(each.score >= enough and not each.sheet.is_nested for each in filled):
        filled = [each for each in filled if not each.sheet.is_nested]
    best = max(filled, key=lambda each: each.score)
    has_only_ends = best.score <= _SURE_SCORE
    rivals = [each for each in filled if each.score >= enough or (has_only_ends and _joins_sites(each.sheet, site_ids))]
    if len(rivals) > 1 and best.top:
        names, mend = (
            listed([each.sheet.name for each in rivals]),
            table.mend(f"sheet = {quoted(rivals[0].sheet.name)}"),
        )
        raise SpecError(table.fault(f"several sheets could hold this table: {names}. Name one, as in {mend}."))
    if others := [each.sheet.name for each in filled if each is not best and each.top]:
        table.note(f"read the sheet {shown(best.sheet.name)}, and not {listed(others, 5)}. The key sheet names one.")
    return best


def _joins_sites(sheet: Sheet, site_ids: frozenset[str]) -> bool:
    """Whether two of its columns hold these ids in most rows, whatever their headings."""
    rows = [row for row in sheet.top(0) if _filled(row)] if site_ids else []
    named = Counter(place for row in rows for place, cell in enumerate(row) if cell.strip() in site_ids)
    return sum(2 * count >= len(rows) for count in named.values()) >= 2


def _fields(headings: Row, matcher: Matcher, table: Table) -> dict[str, Found]:
    found, problems = matcher.match(headings)
    if not found and not problems:
        expected = [column.name for column in matcher.columns]
        first_texts = [column.name for column in takewhile(lambda column: column.text, matcher.columns)]
        example = table.mend(spelt_sources(dict.fromkeys(first_texts or expected[:1], "...")))
        mend = did_you_mean(headings[0], expected) * (len(first_texts) < 2) or f" Name them with {example}."
        problems = [f"no row is a header with any of {listed(expected)}; found {listed(headings, 20)}.{mend}"]
    if problems:
        raise SpecError(f"{table.place}: {problem}" for problem in problems)
    return found


def _refuse_data_as_header(chosen: _Candidate, matcher: Matcher, table: Table) -> None:
    """A row of data would be lost as a header, and so would all the rows above it."""
    if chosen.top[0][:1] == ["LOCATION"] and any(row[:1] == ["DATA PERIODS"] for row in chosen.top):
        raise SpecError(table.fault(f"{_EPW_MEND}"))
    header = chosen.header
    numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in header]
    positions = [each.position for each in matcher.match(header)[0].values() if not each.column.text]
    if not positions:
        is_data = not chosen.score and 2 * sum(numeric) >= _filled(header)
    elif not all(numeric[i] for i in positions):
        is_data = False
    else:  # Years and wavelengths are headings too, but no column's number, and have no numbers above them.
        could_be_number = any(header[i].strip().isdecimal() and float(header[i]) <= len(header) for i in positions)
        above = chosen.top[chosen.index - 1] if chosen.index else []
        is_data = not chosen.score or _has_numbers(above, positions) or (could_be_number and numeric[0])
    if is_data:
        headless, headed = table.mend("header = false"), table.mend("header = true")
        raise SpecError(
            f"{table.place}: the row {shown(', '.join(header).replace(STORED, ''))} looks like data, not a header. "
            f"If the file has no header, set {headless}, and give columns by number from 1. Otherwise set {headed}."
        )


def _has_numbers(row: Row, positions: list[int]) -> bool:
    return bool(positions) and all(i < len(row) and _NUMERIC.fullmatch(row[i]) for i in positions)


def _check_rows_above(chosen: _Candidate, body: Body, matcher: Matcher, table: Table) -> None:
    """Titles above the header are passed over. Rows of the table must not be."""
    above = [(index, row) for index, row in enumerate(chosen.top[: chosen.index]) if _filled(row)]
    for (index, row), (_, below) in pairwise(above):
        if not (score := matcher.score(row)):
            continue
        numbers = [each.position for each in matcher.match(row)[0].values() if not each.column.text]
        is_table = _has_numbers(below, numbers[:1]) if numbers else score >= _SURE_SCORE and len(below) == len(row)
        if is_table and score >= min(_SURE_SCORE, chosen.score):
            first = body.start - chosen.index + index + 1
            raise SpecError(
                f"{table.place}: rows {first} and {body.start + 1} are both headers. Put all rows under one; or, to "
                f"read only those under the second, set {table.mend(f'skip_rows = {body.start}')}."
            )
    numbers = [each.position for each in body.found.values() if not each.column.text]
    if above and above[-1][0] == chosen.index - 1 and _has_numbers(above[-1][1], numbers):
        table.note(f"row {body.start} looks like data, but is above the header. The rows up to it were passed over.")


def _below_units(body: Body, file: TableFile, table: Table) -> Body:
    """Rows without a number under the header are more headings, if one of them gives a field's unit."""
    first = list(islice(body.rows, _UNIT_ROWS))
    worded = next((i for i, row in enumerate(first) if _holds_values(row, first[i + 1 :])), len(first))
    not_units = {"M", "S", *map(str, file.missing)}  # These letters are flags far more often.
    units = {
        name: unit
        for name, each in body.found.items()
        for row in reversed(first[:worded])
        if each.position < len(row) and row[each.position].strip() not in not_units
        if (unit := stated_unit(row[each.position], each.column.unit))
    }
    if not units:
        return replace(body, rows=chain(first, body.rows))
    table.note(f"took {counted(worded, 'row')} under the header for units and further headings.")
    below = {
        name: " ".join("".join(row[each.position :][:1]) for row in first[:worded]) for name, each in body.found.items()
    }
    found = {
        name: replace(each, unit=units.get(name, each.unit), subheading=below[name])
        for name, each in body.found.items()
    }
    return replace(body, found=found, rows=chain(first[worded:], body.rows), first_row=body.first_row + worded)


def _holds_values(row: Row, below: list[Row]) -> bool:
    """A cell such as "0.1 km" above a bare number is a unit."""
    bare = {i for i, cell in enumerate(below[0] if below else []) if _NUMERIC.fullmatch(cell)}
    return any(
        _NUMERIC.match(cell) and not (i in bare and _FRACTION_OF_UNIT.fullmatch(cell)) for i, cell in enumerate(row)
    )
