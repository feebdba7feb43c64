"""Which labels of a study's axes are compared, and by what."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.reports.studies.aims import axis_keys, objectives
from qnetfw.results.layout import served_counts, study_axes
from qnetfw.study.statistics import compare

_SOLVER = "strategy.solver"
_PLAIN_TOTAL = 'total-rate {"worth": "pairs"}'


@dataclass(frozen=True)
class Measure:
    """What labels are compared by, and the heading of their difference."""

    title: str
    variable: str = "objective"
    difference: str = "Gain"


_TOTAL_RATE = Measure("Total rate", "total_rate")
_OBJECTIVE = Measure("The objective")
_GEOMETRIC_MEAN = Measure("The objective, as the users' geometric mean,")
_COST = Measure("Cost", difference="Change")
_BY_KIND = {"total-rate": _OBJECTIVE, "max-min": _OBJECTIVE, "proportional-fair": _GEOMETRIC_MEAN, "min-cost": _COST}


@dataclass(frozen=True, eq=False)
class Comparison:
    """An axis of strategies against its natural baseline: SC, or else the first label with a proven run."""

    result: xr.Dataset
    axis: str
    baseline: Any

    def of(self, variable: str) -> xr.Dataset:
        """`compare` for one variable."""
        return compare(self.result, self.axis, self.baseline, variable)

    @property
    def sets_solver(self) -> bool:
        return any(key.startswith(_SOLVER) for key in axis_keys(self.result, self.axis))

    def judgements(self) -> Iterator["Judgement"]:
        """One for each measure that some point of the other axes is judged by."""
        measures = _measures(self.result, self.axis)
        for measure in dict.fromkeys(measures.values.ravel().tolist()):
            values, applies = self.result[measure.variable], measures.copy(data=measures.values == measure)
            if measure is _GEOMETRIC_MEAN:  # A ratio of sums of logarithms would depend on the units.
                served = served_counts(self.result)
                values = np.exp(values.where(applies) / served.where(served > 0))
            statistics = compare(self.result.assign(objective=values), self.axis, self.baseline, "objective")
            yield Judgement(measure, statistics, applies)


@dataclass(frozen=True, eq=False)
class Judgement:
    """`compare`'s statistics by one measure, and the points of the other axes at which it `applies`."""

    measure: Measure
    statistics: xr.Dataset
    applies: xr.DataArray


def _measures(result: xr.Dataset, axis: str) -> xr.DataArray:
    """Labels are judged by their objective if they share one, and else by the total rate."""
    if not has_own_objective(result):
        return xr.DataArray(np.array(_TOTAL_RATE, object))
    aims, units = objectives(result), result["objective"].attrs.get("units", "")
    if axis in aims.dims:
        first = aims.isel({axis: 0}, drop=True)
        aims = first.where((aims == first).all(axis), "")
    return aims.copy(data=np.vectorize(partial(_measure, units), [object])(aims.values))


def _measure(units: str, aim: str) -> Measure:
    """A plugin's objective is known only by the study's units."""
    kind = aim.partition(" ")[0]
    if aim == _PLAIN_TOTAL:
        return _TOTAL_RATE
    if '"weight"' in aim:  # A study does not store the weights, which a geometric mean would need.
        return _OBJECTIVE
    if kind in _BY_KIND:
        return _BY_KIND[kind]
    if not aim or " or " in units:
        return _TOTAL_RATE
    return _GEOMETRIC_MEAN if units.startswith("ln(") else _COST if units == "cost units" else _OBJECTIVE


def has_own_objective(result: xr.Dataset) -> bool:
    """Whether some run's objective is not its total rate."""
    if "objective" not in result.data_vars:
        return False
    return not np.allclose(result["objective"], result["total_rate"], rtol=1e-9, atol=0, equal_nan=True)


def comparisons(result: xr.Dataset) -> Iterator[Comparison]:
    """One for each axis that sets only the strategy."""
    for axis in study_axes(result):
        labels = result[axis].values
        of_strategies = all(key.startswith("strategy") for key in axis_keys(result, axis))
        if len(set(labels)) > 1 and "file" not in result[axis].attrs and of_strategies:
            status = result["status"]
            proven = (status == "optimal").any([name for name in status.dims if name != axis]).values
            single = np.array([str(each).lower() == "sc" for each in labels])
            yield Comparison(result, axis, labels[(single if single.any() else proven).argmax()])
