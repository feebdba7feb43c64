"""LP and MPS files that HiGHS writes, checked and put in the dialect that CBC, GLPK and SCIP read too."""

import filecmp
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from qnetfw.engines.highs import new_highs
from qnetfw.engines.milp import Milp
from qnetfw.results.writing import replacing, scratch_beside, write_error

_LAST_WORD = {".lp": b"end", ".mps": b"ENDATA"}
_TAIL_BYTES = 16
_LP_HEADINGS = {
    "max": "Maximize",
    "min": "Minimize",
    "st": "Subject To",
    "bounds": "Bounds",
    "bin": "Binaries",
    "gen": "Generals",
    "end": "End",
}
_NEGATED = "* The objective is negated, since readers of MPS minimise.\n"


@dataclass(frozen=True, kw_only=True, eq=False)
class NamedModel:
    """A program to minimise. If `negated`, its cost is the negative of an objective to maximise."""

    milp: Milp
    columns: list[str]
    rows: list[str]
    negated: bool


def write_model_text(model: NamedModel, path: Path) -> None:
    """Write the format of the path's suffix."""
    suffix = path.suffix.lower()
    highs = _loaded(_without_empty_sums(model), maximise=model.negated and suffix == ".lp")
    with replacing(path) as candidate, scratch_beside(candidate, suffix) as raw:
        # HiGHS checks no write. A cut file lacks its last word, and one with a piece missing differs from a second.
        whole = all(_write_to_the_end(highs, each) for each in (raw, candidate)) and filecmp.cmp(
            raw, candidate, shallow=False
        )
        if not whole:
            raise write_error(path, "it was cut short; the disk may be full")
        with raw.open(encoding="ascii") as lines, candidate.open("w", encoding="ascii", newline="\n") as file:
            file.writelines(_lp_lines(lines) if suffix == ".lp" else _mps_lines(lines, model.negated))


def _without_empty_sums(model: NamedModel) -> NamedModel:
    """GLPK refuses a row or an objective without a term, so those get a column that is fixed at 0."""
    milp = model.milp
    empty, aimless = np.diff(milp.matrix.indptr) == 0, not milp.cost.any()
    if not empty.any() and not aimless:
        return model
    padded = replace(
        milp,
        cost=np.append(milp.cost, float(aimless)),
        lower=np.append(milp.lower, 0.0),
        upper=np.append(milp.upper, 0.0),
        integer=np.append(milp.integer, False),
        matrix=sparse.hstack([milp.matrix, sparse.csr_array(empty[:, None].astype(float))], "csr"),
    )
    return replace(model, milp=padded, columns=[*model.columns, "zero"])


def _loaded(model: NamedModel, maximise: bool) -> Any:
    cost = (-model.milp.cost if maximise else model.milp.cost) + 0.0  # No negative zeros.
    highs = new_highs(replace(model.milp, cost=cost), infinite_cost=1e300)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if maximise else highspy.ObjSense.kMinimize)
    lp = highs.getLp()
    lp.col_names_, lp.row_names_ = model.columns, model.rows
    highs.passModel(lp)
    return highs


def _write_to_the_end(highs: Any, path: Path) -> bool:
    if highs.writeModel(os.fsencode(path)) == highspy.HighsStatus.kError:
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        return file.read().split()[-1:] == [_LAST_WORD[path.suffix]]


def _lp_lines(lines: Iterable[str]) -> Iterator[str]:
    """CBC takes the short headings `bin` and `gen` for names, and so drops the integers. No model is `semi`."""
    for line in lines:
        word = line.rstrip()
        if word != "semi":
            yield f"{_LP_HEADINGS[word]}\n" if word in _LP_HEADINGS else line


def _mps_lines(lines: Iterable[str], negated: bool) -> Iterator[str]:
    """CBC ignores OBJSENSE and GLPK refuses it, so MPS minimises. FREE tells CBC that names may be long."""
    if negated:
        yield _NEGATED
    for line in lines:
        yield "NAME qnetfw FREE\n" if line.startswith("NAME") else line
