"""Visibilities that are given by the WMO's code table 4377, as in SYNOP reports."""

from dataclasses import replace

import numpy as np

from qnetfw.errors import SpecError
from qnetfw.inputs.tables.converting import missing_mend
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.sensor_limits import VISIBILITY
from qnetfw.model.arrays import Bools, Floats

_KM_OF_CODE = np.r_[
    np.arange(51) / 10, [np.nan] * 5, np.arange(6, 31), np.arange(35, 71, 5), 70, 0, 0.05, 0.2, 0.5, 1, 2, 4, 10, 20, 50
]
"""The low end of each class. The codes 51 to 55 are not used."""


def are_codes(values: Floats) -> Bools:
    """Which numbers the table has."""
    return np.isin(values, np.flatnonzero(~np.isnan(_KM_OF_CODE)))


def decoded(table: Table) -> Table:
    """The table with its visibilities in km."""
    codes, called = table.columns[VISIBILITY], table.found[VISIBILITY].column.called

    def describe(row: int) -> str:
        mark = f"{codes[row]:.9g}"
        return (
            f"{called} is {mark}, which is not in the WMO's code. If it means unknown, set {missing_mend(table, mark)}."
        )

    if problems := table.flag(~are_codes(codes), describe, kinds=codes):
        raise SpecError(problems)
    return replace(table, columns=table.columns | {VISIBILITY: _KM_OF_CODE[codes.astype(np.intp)]})
