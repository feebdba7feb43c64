"""The objective at each point of a study, from its stored spec."""

import json
from typing import Any

import numpy as np
import xarray as xr

from qnetfw.inputs.axis import Settings
from qnetfw.results.layout import study_axes
from qnetfw.spec.overrides import overridden, tables_first
from qnetfw.spec.study import CasesAxis, Study, ValuesAxis
from qnetfw.study.axes import listed_settings, value_labels

_OBJECTIVE = "strategy.objective"


def axis_keys(result: xr.Dataset, axis: str) -> list[str]:
    """The keys of the spec that an axis sets."""
    return list(json.loads(result[axis].attrs.get("keys", '[""]')))


def objectives(result: xr.Dataset) -> xr.DataArray:
    """A text for each point of the axes that set the objective: its kind, a space, and what else defines it.

    It is empty where the result does not tell, as for a table's rows.
    """
    spec = json.loads(result.attrs["spec"])
    tables = Study.model_validate(spec.get("study") or {}).axes
    axes = [axis for axis in study_axes(result) if any(map(_sets_objective, axis_keys(result, axis)))]
    settings = [_settings(tables.get(axis), result[axis].values.tolist()) for axis in axes]
    texts = np.full([len(each) for each in settings], "", object)
    for index in np.ndindex(texts.shape):
        chosen = [each[i] for each, i in zip(settings, index, strict=True)]
        if None not in chosen:
            point = overridden(spec, tables_first(one for each in chosen for one in each or ()))
            texts[index] = _spelt(point["strategy"].get("objective", "total-rate"))
    return xr.DataArray(texts, dims=axes)


def _sets_objective(key: str) -> bool:
    return key == "strategy" or key.startswith(_OBJECTIVE)


def _settings(table: Any, labels: list[Any]) -> list[Settings | None]:
    if not isinstance(table, ValuesAxis | CasesAxis):
        return [None] * len(labels)
    names = list(table.cases) if isinstance(table, CasesAxis) else value_labels(table.values).tolist()
    by_label = dict(zip(names, listed_settings(table), strict=True))
    return [by_label.get(label) for label in labels]


def _spelt(objective: str | dict[str, Any]) -> str:
    table = {"worth": "pairs"} | ({"kind": objective} if isinstance(objective, str) else objective)
    table = {key: value for key, value in table.items() if key != "tolerance" and value is not None}
    return f"{table.pop('kind', 'total-rate')} {json.dumps(table, sort_keys=True)}"
