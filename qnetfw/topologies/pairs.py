"""The `pairs` of users: from a table or a matrix, or drawn at random."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw import limits
from qnetfw.errors import counted
from qnetfw.inputs.files import Files
from qnetfw.inputs.options import either
from qnetfw.inputs.tables.layout import Layout
from qnetfw.inputs.tables.options import Rows, TableFile, table_type
from qnetfw.inputs.tables.reading import read_table
from qnetfw.inputs.tables.table import OtherColumns, Table
from qnetfw.model.arrays import Texts, group_sum
from qnetfw.plugin import Network, Pairs, SpecError
from qnetfw.topologies import sites
from qnetfw.topologies.ends import Ends, EndsFile, Repeats, end_columns, joined, named_ends
from qnetfw.topologies.quantities import Range, draw

_Count = Annotated[int, Field(ge=1, le=limits.MAX_SITES)]
PairsSource = Annotated[
    _Count | str | Rows | EndsFile | TableFile,
    either(lambda value: _Count if isinstance(value, int | float) else table_type(value, EndsFile)),
]
PAIR_COLUMNS = (*end_columns("user"), *sites.DEMAND_COLUMNS)
Demands = tuple[float | Range, float | Range]
"""The `min_rate` and the `min_fidelity` of pairs that have none of their own."""


@dataclass(frozen=True, eq=False)
class PairTable:
    """A table of pairs, whose empty cells are still to be filled in."""

    table: Table
    ends: Ends
    repeats: Repeats | None

    def pairs(self, demands: Demands, rng: np.random.Generator) -> Pairs:
        """Rows with the same ends add their rates, or take the highest. Of all else, they take the highest."""
        table, ends, firsts = self.table, self.ends, self.ends.firsts

        def highest(values: NDArray[Any]) -> NDArray[Any]:
            if values.dtype.kind != "f" or ends.count == len(values):
                return values[firsts]
            best = np.full(ends.count, np.nan)
            np.fmax.at(best, ends.entry, values)
            return best

        given = [table.numbers(name)[ends.rows] for name in ("min_rate", "min_fidelity")]
        rate, fidelity = (
            np.where(np.isnan(own), draw(default, len(own), rng), own)
            for own, default in zip(given, demands, strict=True)
        )
        return Pairs(
            a=ends.a[firsts],
            b=ends.b[firsts],
            min_rate=group_sum(ends.entry, rate, ends.count) if self.repeats == "sum" else highest(rate),
            min_fidelity=highest(fidelity),
            data=OtherColumns(table, ends.rows[firsts], lambda values: highest(values[ends.rows])),
        )


def read_pairs(
    source: str | Rows | TableFile, ids: Texts, users: Table | None, files: Files, problems: list[str], notes: list[str]
) -> PairTable | None:
    """The pairs among the users with these `ids`. None if the table cannot be read; problems are added to the list."""
    layout = Layout(
        "topology.pairs",
        PAIR_COLUMNS,
        limits.MAX_SITES,
        frozenset("ab"),
        defaulted=frozenset({"min_rate"}),
        site_ids=frozenset(ids),
        matrix_of="min_rate",
    )
    try:
        table = read_table(source, layout, files)
    except SpecError as error:
        problems += error.problems
        return None
    problems += table.problems
    notes += table.notes
    repeats = source.repeats if isinstance(source, EndsFile) else None
    ends = joined(table, named_ends(table, ids, users, problems, notes), "min_rate", ids, repeats, problems)
    if not ends.count and not problems:
        problems.append(table.fault("has no rows; it needs at least one."))
    return PairTable(table, ends, repeats)


def with_pairs(network: Network, source: PairTable | int | None, demands: Demands, rng: np.random.Generator) -> Network:
    """With a table's pairs, or so many random ones. Users then have no demands.

    The draws come from a stream of their own, so that a seed's sites stay as they are.
    """
    if source is None:
        return network
    (rng,) = rng.spawn(1)
    pairs = _drawn(source, network.user_count, demands, rng) if isinstance(source, int) else source.pairs(demands, rng)
    units = network.demand_units if isinstance(source, int) else source.table.demand_units
    return replace(network, pairs=pairs, min_rate=np.zeros(network.user_count), demand_units=units)


def _drawn(count: int, users: int, demands: Demands, rng: np.random.Generator) -> Pairs:
    if count > (possible := users * (users - 1) // 2):
        raise SpecError(f"topology.pairs: is {count:,}; {counted(users, 'user')} can form at most {possible:,}.")
    number = np.sort(rng.choice(possible, count, replace=False))
    before = np.arange(users) * (np.arange(users) - 1) // 2
    b = before.searchsorted(number, "right") - 1
    rate, fidelity = (draw(each, count, rng) for each in demands)
    return Pairs(a=number - before[b], b=b, min_rate=rate, min_fidelity=fidelity)
