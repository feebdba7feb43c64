"""A problem's MILP as an LP or MPS file that has the objective in physical units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np

from qnetfw import limits
from qnetfw.checks.survival import Failure
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine, new_highs
from qnetfw.errors import SpecError
from qnetfw.model.arrays import Ints
from qnetfw.model.design import outage_of_links
from qnetfw.model.problem import Problem
from qnetfw.optimization.design_rows import OUTAGE_BLOCK, RULE_BLOCK
from qnetfw.optimization.first_plans import improve_objective
from qnetfw.optimization.formulation import Formulation, Stage
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.search import first_stage, prove
from qnetfw.results.store import replacing
from qnetfw.solvers.structured.counting import serve_most
from qnetfw.solvers.structured.designs import serve_design
from qnetfw.solvers.structured.solver import optimise

_LINK_BLOCKS = ("share", "carried", "associated", "needs_association", "needs_station")
_STATION_BLOCKS = ("capacity", "built", "station_in_use")
_SINGLE_BLOCKS = ("lowest", "served_count")


def write_model(problem: Problem, path: Path, gap: float, time_limit_s: float | None) -> None:
    """Write the model in the format of the path's suffix, `.lp` or `.mps`."""
    outages = _every_outage(problem)
    model = Formulation(problem, replace(_main_stage(problem, gap, time_limit_s), excluded=(), outages=outages))
    sense = highspy.ObjSense.kMinimize if problem.form == "cost" else highspy.ObjSense.kMaximize
    cost = int(sense) * model.milp.cost * model.stage.unit + 0.0
    highs = new_highs(replace(model.milp, cost=cost), infinite_cost=1e300)
    highs.changeObjectiveSense(sense)
    lp = highs.getLp()
    lp.col_names_, lp.row_names_ = (_names(problem, b) for b in (model.builder.column_blocks, model.builder.row_blocks))
    highs.passModel(lp)
    with replacing(path) as draft:
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise OSError(f"cannot write {path}")


def _every_outage(problem: Problem) -> tuple[Failure, ...]:
    """A solver adds an outage's rows only when it must, but a file needs them all."""
    if problem.survive is None:
        return ()
    links = problem.usable_links
    outages = np.unique(outage_of_links(problem.network, problem.survive.loss)[links])
    if (size := len(outages) * len(links)) > limits.MAX_OUTAGE_COLUMNS:
        raise SpecError(
            f"strategy.survive: a copy of the rates for each outage makes {size:,} columns; the limit for an exported "
            f"model is {limits.MAX_OUTAGE_COLUMNS:,}. Export a smaller network, or one without survive."
        )
    everyone = np.arange(problem.network.user_count)
    return tuple(Failure(outage, everyone) for outage in outages.tolist())


def _main_stage(problem: Problem, gap: float, time_limit_s: float | None) -> Stage:
    """A sum or a cost is one model. The others depend on a search: for the count served, the scale and the tangents."""
    deadline, ledger = Deadline(time_limit_s), Ledger(problem, gap)
    if problem.drop_users or problem.form in ("max-min", "log-sum"):
        (serve_design if problem.is_design else serve_most)(ledger, deadline)
    if problem.drop_users and not (ledger.proven(Aim.COUNT) or ledger.infeasible):
        raise SpecError("strategy.solver.time_limit_s: the number of users to serve was not settled in time. Raise it.")
    count = None if ledger.best is None else ledger.count
    if problem.form == "sum" or (count == 0 and problem.form != "cost"):
        return Stage(maximise="sum", served_count=count)
    if problem.form == "cost":
        return Stage(maximise="cost", scale=problem.cost(problem.pure_enough) or 1.0, served_count=count)
    if problem.form == "max-min" and not problem.is_design and ledger.best is not None:
        optimise(ledger, Aim.OBJECTIVE, deadline)
        return first_stage(ledger, Aim.OBJECTIVE)
    if not problem.is_design:
        improve_objective(ledger, deadline)
    # Only the MILP's own search finds the tangents that make it tight.
    stage = prove(ledger, Aim.OBJECTIVE, highs_engine, deadline)
    return stage if problem.form == "log-sum" else first_stage(ledger, Aim.OBJECTIVE)


def _names(problem: Problem, blocks: list[tuple[str, Ints]]) -> list[str]:
    network = problem.network
    stations, users = (_distinct(map(_plain, ids)) for ids in (network.station_ids, network.user_ids))

    def link_names(links: Ints) -> list[str]:
        ends = zip(network.link_station[links].tolist(), network.link_user[links].tolist(), strict=True)
        return [f"{stations[station]},{users[user]}" for station, user in ends]

    def labelled(block: str, of: Ints) -> list[str]:
        if block.startswith(RULE_BLOCK):
            rule = next(rule for rule in problem.rules if RULE_BLOCK + rule.name == block)
            name, subjects = f"rule_{_plain(rule.name)}", rule.subjects(stations, users)
            return [f"{name}({subject.replace(' ', '_')})" if subject else name for subject in subjects]
        if block.startswith(OUTAGE_BLOCK) and problem.survive is not None:
            outage, job = block.removeprefix(OUTAGE_BLOCK).split(":")
            by_station = problem.survive.loss == "station"
            lost = stations[int(outage)] if by_station else link_names(np.array([int(outage)]))[0]
            return [f"without({lost})_{name}" for name in labelled(job, of)]
        if block.startswith(_LINK_BLOCKS):
            return [f"{block}({ends})" for ends in link_names(of)]
        if block in _SINGLE_BLOCKS:
            return [block]
        return [f"{block}({(stations if block in _STATION_BLOCKS else users)[i]})" for i in of.tolist()]

    return _distinct(name for block, of in blocks for name in labelled(block, of))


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
