"""A problem's MILP as an LP or MPS file that maximises the objective in physical units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import highspy

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine, new_highs
from qnetfw.errors import SpecError
from qnetfw.model.arrays import Ints
from qnetfw.model.problem import Problem
from qnetfw.optimization.first_plans import improve_objective
from qnetfw.optimization.formulation import Formulation, Stage
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.search import first_stage, prove
from qnetfw.results.store import replacing
from qnetfw.solvers.structured.counting import serve_most
from qnetfw.solvers.structured.solver import optimise

_LINK_BLOCKS = ("share", "associated", "needs_association")
_SINGLE_BLOCKS = ("lowest", "served_count")


def write_model(problem: Problem, path: Path, gap: float, time_limit_s: float | None) -> None:
    """Write the model in the format of the path's suffix, `.lp` or `.mps`."""
    model = _main_model(problem, gap, time_limit_s)
    highs = new_highs(replace(model.milp, cost=-model.milp.cost * model.stage.unit + 0.0), infinite_cost=1e300)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    lp = highs.getLp()
    lp.col_names_, lp.row_names_ = (_names(problem, b) for b in (model.builder.column_blocks, model.builder.row_blocks))
    highs.passModel(lp)
    with replacing(path) as draft:
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise OSError(f"cannot write {path}")


def _main_model(problem: Problem, gap: float, time_limit_s: float | None) -> Formulation:
    """A sum is one model. The others depend on a search: for the count served, the scale and the tangents."""
    if problem.form == "sum" and not problem.drop_users:
        return Formulation(problem, Stage(maximise="sum"))
    deadline, ledger = Deadline(time_limit_s), Ledger(problem, gap)
    serve_most(ledger, deadline)
    if problem.drop_users and not ledger.proven(Aim.COUNT):
        raise SpecError("strategy.solver.time_limit_s: the number of users to serve was not settled in time. Raise it.")
    if problem.form == "log-sum":
        # Only the MILP's own search finds the tangents that make it tight.
        improve_objective(ledger, deadline)
        return Formulation(problem, replace(prove(ledger, Aim.OBJECTIVE, highs_engine, deadline), excluded=()))
    if problem.form == "max-min" and ledger.best is not None:
        optimise(ledger, Aim.OBJECTIVE, deadline)
    return Formulation(problem, first_stage(ledger, Aim.OBJECTIVE))


def _names(problem: Problem, blocks: list[tuple[str, Ints]]) -> list[str]:
    network = problem.network
    stations, users = (_distinct(map(_plain, ids)) for ids in (network.station_ids, network.user_ids))
    names = []
    for block, of in blocks:
        if block.startswith(_LINK_BLOCKS):
            ends = zip(network.link_station[of].tolist(), network.link_user[of].tolist(), strict=True)
            names += [f"{block}({stations[station]},{users[user]})" for station, user in ends]
        elif block in _SINGLE_BLOCKS:
            names.append(block)
        else:
            names += [f"{block}({(stations if block == 'capacity' else users)[i]})" for i in of.tolist()]
    return _distinct(names)


def _plain(id_: str) -> str:
    """An id in the characters that every reader of these formats accepts."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", id_) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]", "_", letters)[:30]


def _distinct(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return result
