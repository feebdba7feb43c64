"""A result's tables, and their CSV files."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.reports.exports.bill import materials, quantities
from qnetfw.reports.exports.budgets import budgets
from qnetfw.reports.exports.pointing import pointing
from qnetfw.reports.plans.exposure import exposure
from qnetfw.reports.plans.service import spells
from qnetfw.results.layout import is_study, kept_dimensions
from qnetfw.results.plan_dataset import link_labels
from qnetfw.results.writing import replacing

_SITES = ("station", "user")
_PLAN_ROWS = (*_SITES, "link", "pair", "route", "fibre", "condition")
PAPERS = {"materials": materials, "quantities": quantities, "budgets": budgets, "key": exposure, "spells": spells}
"""Tables that are written only when they are asked for."""
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def table_names(result: xr.Dataset) -> list[str]:
    """A plan has stations, users and links, and may have more. A study has runs, and the sites that it kept."""
    rows = ["run", *kept_dimensions(result)] if is_study(result) else [row for row in _PLAN_ROWS if row in result.dims]
    return [f"{row}s" for row in rows]


def table(result: xr.Dataset, name: str) -> pd.DataFrame:
    """The table of one of `table_names`, or of a plan's `PAPERS`."""
    if name in PAPERS:
        return PAPERS[name](result)
    if is_study(result):
        return _study_table(result, name.removesuffix("s"))
    site = name.removesuffix("s")
    columns = {str(key): values.values for key, values in result.items() if values.dims == (site,)}
    if site == "link":
        return pd.DataFrame(link_labels(result) | columns | pointing(result))
    labels = {str(key): values.values for key, values in result.coords.items() if values.dims == (site,)}
    if site == "route":
        labels["stations"] = np.array(
            [" > ".join(filter(None, row)) for row in result["route_stations"].values], object
        )
    columns = dict(sorted(labels.items(), key=lambda label: label[0] != site)) | columns
    return pd.DataFrame({key.removeprefix(f"{site}_"): values for key, values in columns.items()})


def _study_table(result: xr.Dataset, row: str) -> pd.DataFrame:
    dims = result["status"].dims
    if row == "run":
        return result.drop_dims(kept_dimensions(result)).to_dataframe(dim_order=dims).reset_index()
    kept = result[["status", *(name for name, values in result.items() if row in values.dims)]]
    frame = kept.to_dataframe(dim_order=(*dims, row)).reset_index()
    return frame[frame.pop(f"{row}_present")] if f"{row}_present" in kept.data_vars else frame


def write_csv(result: xr.Dataset, paths: Mapping[str, Path]) -> None:
    """Write each named table, or none. The files are UTF-8 with a byte-order mark, which spreadsheets need."""
    with contextlib.ExitStack() as candidates:
        for name, path in paths.items():
            candidate = candidates.enter_context(replacing(path))
            _without_formulas(table(result, name)).to_csv(
                candidate, index=False, encoding="utf-8-sig", lineterminator="\r\n"
            )


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run gets a leading '."""
    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind in "OUT":
            codes, texts = pd.factorize(column)
            safe[name] = np.array([*(_as_text(str(text)) for text in texts), ""], object)[codes]
    return safe


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n")) else cell
