"""The `stations`, `users` and `links` tables: their columns, and the checks on each."""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from qnetfw import limits
from qnetfw.errors import did_you_mean, listed, shown
from qnetfw.inputs.tables.columns import Column, spelt_columns
from qnetfw.inputs.tables.positions import GEOGRAPHIC, PLANAR, POSITION_COLUMNS
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import DEMAND, PAIR_RATE
from qnetfw.model.arrays import Bools, Ints, Texts
from qnetfw.plugin import Positions


@lru_cache(maxsize=4)
def numbered_ids(prefix: str, count: int) -> Texts:
    """Such as u0, u1, u2."""
    ids = np.array([f"{prefix}{number}" for number in range(count)], object)
    ids.setflags(write=False)
    return ids


def _site_columns(site: str, *others: Column) -> tuple[Column, ...]:
    names = (
        f"{site}_id",
        "site_id",
        site,
        "site",
        f"{site}_name",
        "site_name",
        "name",
        "label",
        "feature_id",
    )
    mast = Column(
        "mast_m", ("mast_height_m",), low=0, high=limits.MAX_LENGTH_M, unit="m", stems=("mast", "mast_height")
    )
    return Column("id", names, text=True), *POSITION_COLUMNS, mast, *others


# A Shapefile cuts its headings to ten letters.
STATION_COLUMNS = _site_columns(
    "station", Column("capacity", ("capacity_pairs_s",), low=0, high=limits.MAX_RATE, unit=PAIR_RATE)
)
DEMAND_COLUMNS = (
    Column("min_rate", ("minimum_rate", "min_rate_pairs_s"), low=0, high=limits.MAX_RATE, unit=DEMAND),
    Column("min_fidelity", ("minimum_fidelity", "min_fideli"), low=0, high=1, unit="share"),
)
USER_COLUMNS = _site_columns("user", *DEMAND_COLUMNS)
LINK_COLUMNS = (
    Column("station", ("station_id",), text=True),
    Column("user", ("user_id",), text=True),
    Column("distance_m", ("distance", "length_m"), low=0, high=limits.MAX_LENGTH_M, unit="m"),
    Column("success_probability", ("success_pr",), low=0, high=1, unit="share"),
    Column("fidelity", low=0, high=1, unit="share"),
)


@dataclass(frozen=True)
class Sites:
    """A table of stations or users. `pair` names its position columns, and `placed` marks rows that have them."""

    table: Table
    ids: Texts
    pair: tuple[str, str] | None
    placed: Bools
    positions: Positions | None


def read_sites(table: Table, prefix: str, problems: list[str]) -> Sites:
    """Ids and positions. A row without an id is numbered from 0, after `prefix`."""
    if not len(table) and not table.problems:
        problems.append(table.fault("has no rows; it needs at least one."))
    given = table.columns.get("id", np.full(len(table), ""))
    ids = given.astype(object)
    if (blank := given == "").any():
        ids[blank] = numbered_ids(prefix, len(table))[blank]
    first = first_occurrences(ids)
    repeated = first != np.arange(len(ids))
    mend = _ids_mend(table) if repeated.any() and table.file else ""
    problems += table.flag(
        repeated,
        lambda i: (
            f"duplicate id {shown(ids[i])}, as in {table.row_word} {table.row_numbers[first[i]]}. "
            f"Ids must differ.{mend}"
        ),
    )
    pairs = [pair for pair in (PLANAR, GEOGRAPHIC) if not (table.empty(pair[0]) & table.empty(pair[1])).all()]
    if len(pairs) == 2:
        rows = [int(np.argmin(table.empty(pair[0]) & table.empty(pair[1]))) for pair in pairs]
        problems.append(
            f"{table.row_place(max(rows))}: mixed kinds of position: the table has both x_m, y_m and latitude, "
            'longitude. Use one kind; in a file, columns = { x_m = "", y_m = "" } ignores the other.'
        )
    if len(pairs) != 1:
        return Sites(table, ids, None, np.full(len(table), bool(pairs)), None)
    pair = pairs[0]
    lacks = table.empty(pair[0]), table.empty(pair[1])
    problems += table.flag(
        lacks[0] != lacks[1],
        lambda i: (
            f"{pair[int(lacks[1][i])]} is missing; a position needs both {pair[0]} and {pair[1]}.{table.skipping_mend}"
        ),
    )
    columns = {name: table.numbers(name) for name in pair}
    if not (level := table.empty("height_m")).all():
        columns["height_m"] = np.where(level, 0.0, table.columns["height_m"])
    return Sites(table, ids, pair, ~(lacks[0] & lacks[1]), Positions(**columns))


def _ids_mend(table: Table) -> str:
    for heading, values in table.first_others():
        is_code = values.dtype == object or (values == values.round()).all()
        if is_code and (first_occurrences(values) == np.arange(len(table))).all():
            return f" To take them from another column, set {table.mend(spelt_columns('id', heading))}."
    return f" To number the rows instead, set {table.mend(spelt_columns('id', ''))}."


def first_occurrences(values: Texts | Ints) -> Ints:
    """For each entry, the index of the first that equals it."""
    import pandas as pd

    codes = pd.factorize(values)[0]
    first = np.full(len(values), len(values))
    np.minimum.at(first, codes, np.arange(len(values)))
    return np.asarray(first[codes])


def _indices(ids: Texts, named: Texts) -> Ints:
    first = first_occurrences(np.concatenate([ids, named]))[len(ids) :]
    return np.where(first < len(ids), first, -1)


def _naming_mend(table: Table, name: str) -> str:
    if table.file is None or not table.others:
        return ""
    return (
        f" Name it, as in {table.mend(spelt_columns(name, '...'))}. The others are: {listed(list(table.others), 20)}."
    )


def link_ends(links: Table, name: str, ids: Texts, source: Table | None, problems: list[str]) -> Ints:
    """The index of the site that each row names in the column `name`; −1 if it is unknown or was left out."""
    if name not in links.columns:
        problems += [links.fault(f"has no column {name}.{_naming_mend(links, name)}")] if len(links) else []
        return np.full(len(links), -1)
    noun = name if name in ("station", "user") else "id"
    named = links.columns[name].astype(object)
    index = _indices(ids, named)
    if (unknown := index < 0).any():  # Some systems store an accent apart from its letter.
        composed = np.vectorize(partial(unicodedata.normalize, "NFC"), [object])
        index[unknown] = _indices(composed(ids), composed(named[unknown]))
    skipped = [] if source is None else [*source.left_out.get("id", ()), *source.ruled_out]
    left_out = _indices(np.array(skipped, object), named) >= 0
    mend = (
        f" The ids are {listed(ids[:100].tolist(), 3)}." if source is None else f" It must be an id in {source.place}."
    )
    problems += links.flag(named == "", lambda _: f"{name} is missing.{links.skipping_mend}")
    problems += links.flag(
        (index < 0) & (named != "") & ~left_out,
        lambda i: f"unknown {noun} {shown(named[i])}." + (did_you_mean(named[i], ids[:5000]) or mend),
    )
    return index
