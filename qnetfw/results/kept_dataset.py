"""The variables of `study.keep`, on the ids that any run has."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw import limits
from qnetfw.model.arrays import Ints
from qnetfw.results.layout import variable
from qnetfw.spec.study import KEPT_SITES
from qnetfw.study.keeping import Kept, value_type


def kept_variables(
    parts: list[Kept], dims: tuple[str, ...], runs: Ints, units: Mapping[str, str | None]
) -> dict[str, xr.Variable] | None:
    """With each kind of site's ids. `runs` has the run at each place of `dims`. None if they pass the limit."""
    by_site = {site: [part for part in parts if part.site == site] for site in KEPT_SITES}
    by_site = {site: own for site, own in by_site.items() if own}
    ids = {site: _all_ids(own) for site, own in by_site.items()}
    if runs.size * sum(len(ids[site]) * len(_names(own)) for site, own in by_site.items()) > limits.MAX_KEPT_VALUES:
        return None
    data = {
        name: variable(name, (*dims, site), values[runs], units.get(name))
        for site, own in by_site.items()
        for name, values in _tables(own, ids[site], int(runs.max()) + 1).items()
    }
    return data | {site: variable(site, site, each.to_numpy(object)) for site, each in ids.items()}


def _names(parts: list[Kept]) -> list[str]:
    return [name for name in parts[0].rows.dtype.names or () if name != "run"]


def _distinct_ids(parts: Iterable[Kept]) -> dict[str, list[str]]:
    return {text: json.loads(text) for text in dict.fromkeys(part.ids for part in parts)}


def _all_ids(parts: list[Kept]) -> pd.Index:
    """In the order of the runs, which does not depend on the workers."""
    lists = _distinct_ids(sorted(parts, key=lambda part: part.rows["run"].min()))
    return pd.Index(list(dict.fromkeys(id_ for ids in lists.values() for id_ in ids)), dtype=object)


def _tables(parts: list[Kept], ids: pd.Index, run_count: int) -> dict[str, np.ndarray]:
    """Each variable by run and id: NaN or False where a run lacks the id. If one does, `SITE_present` tells where."""
    shape, names = (run_count, len(ids)), _names(parts)
    tables = {name: np.full(shape, False if value_type(name) is np.bool_ else np.nan) for name in names}
    present = np.zeros(shape, np.bool_)
    columns = {text: ids.get_indexer(own) for text, own in _distinct_ids(parts).items()}
    for part in parts:
        cells = np.ix_(part.rows["run"], columns[part.ids])
        present[cells] = True
        for name in names:
            tables[name][cells] = part.rows[name]
    differ = any(len(own) < len(ids) for own in columns.values())
    return tables | ({f"{parts[0].site}_present": present} if differ else {})
