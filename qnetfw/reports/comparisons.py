"""Which labels of a study's axes are compared, and by what."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.results.layout import study_axes
from qnetfw.spec.overrides import overridden
from qnetfw.spec.study import CasesAxis, Study, ValuesAxis
from qnetfw.study.axes import listed_settings
from qnetfw.study.statistics import compare

_SOLVER = "strategy.solver"


@dataclass(frozen=True, eq=False)
class Comparison:
    """An axis of strategies against its natural baseline: SC, an exact solver, or the first label."""

    result: xr.Dataset
    axis: str
    baseline: Any

    def of(self, variable: str) -> xr.Dataset:
        """`compare` for one variable."""
        return compare(self.result, self.axis, self.baseline, variable)

    @property
    def sets_solver(self) -> bool:
        return any(key.startswith(_SOLVER) for key in _keys(self.result, self.axis))

    def by_aim(self) -> tuple[str, xr.Dataset]:
        """What to judge the labels by: the objective if they share one, and else the total rate."""
        result = self.result
        if not has_own_objective(result) or not self._shares_objective():
            return "Total rate", self.of("total_rate")
        units = result["objective"].attrs.get("units", "")
        if units.startswith("ln(") and " or " not in units:
            # A ratio of sums of logarithms would depend on the units.
            geometric = np.exp(result["objective"] / result["served_users"].where(result["served_users"] > 0))
            statistics = compare(result.assign(objective=geometric), self.axis, self.baseline, "objective")
            return "The objective, as the users' geometric mean,", statistics
        return "Cost" if units == "cost units" else "The objective", self.of("objective")

    def _shares_objective(self) -> bool:
        spec = json.loads(self.result.attrs["spec"])
        table = Study.model_validate(spec.get("study") or {}).axes.get(self.axis)
        if not isinstance(table, ValuesAxis | CasesAxis):
            return False
        objectives = [overridden(spec, each)["strategy"].get("objective") for each in listed_settings(table)]
        return all(each == objectives[0] for each in objectives)


def has_own_objective(result: xr.Dataset) -> bool:
    """Whether some run's objective is not its total rate."""
    if "objective" not in result.data_vars:
        return False
    return not np.allclose(result["objective"], result["total_rate"], rtol=1e-9, atol=0, equal_nan=True)


def comparisons(result: xr.Dataset) -> Iterator[Comparison]:
    """One for each axis that sets only the strategy."""
    for axis in study_axes(result):
        labels = result[axis].values
        of_strategies = all(key.startswith("strategy") for key in _keys(result, axis))
        if len(set(labels)) > 1 and "file" not in result[axis].attrs and of_strategies:
            status = result["status"]
            proven = (status == "optimal").any([name for name in status.dims if name != axis]).values
            single = np.array([str(each).lower() == "sc" for each in labels])
            yield Comparison(result, axis, labels[(single if single.any() else proven).argmax()])


def _keys(result: xr.Dataset, axis: str) -> list[str]:
    return list(json.loads(result[axis].attrs.get("keys", '[""]')))
