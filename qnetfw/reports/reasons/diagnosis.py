"""An infeasible network in words: what stands in the way, and what would help."""

import numpy as np

from qnetfw.advice.remedies import Remedy
from qnetfw.analysis.diagnosis import Diagnosis, Reached
from qnetfw.errors import apart, counted, figure, listed, printable
from qnetfw.model.arrays import Ints
from qnetfw.model.problem import Problem
from qnetfw.reports.reasons.obstacles import obstacle_lines, store_line
from qnetfw.reports.reasons.pairs import crowded_pairs
from qnetfw.spec.models import Strategy

_SHOWN = 8


def diagnosis_lines(problem: Problem, diagnosis: Diagnosis, remedies: list[Remedy], strategy: Strategy) -> list[str]:
    """The advice comes last: first what keeps the spec's promises, and last what drops demands."""
    links = diagnosis.contested_links
    stations = np.unique(problem.network.link_station[links])
    lines = []
    if len(links) and not problem.servable.all():
        lines.append("The others could each be served alone, but not all together.")
    lines += [_station_line(problem, station, links) for station in stations[:_SHOWN]]
    if (more := len(stations) - _SHOWN) > 0:
        lines.append(f"  So do {counted(more, 'more station')}; the result's variable runs_out marks them all.")
    if diagnosis.fullest is not None:
        left_out = list(crowded_pairs(problem, diagnosis.fullest).items())
        lines.append("In a plan that serves the most pairs:")
        lines += [f"  {problem.network.user_ids[pair]} {reason.words}" for pair, reason in left_out[:_SHOWN]]
        lines += [f"  So are {counted(len(left_out) - _SHOWN, 'more pair')}."] * (len(left_out) > _SHOWN)
    if (share := diagnosis.demand_share) is not None:
        percent = apart(100 * share.value, 100, 4)[0]
        lines.append(f"Every user could have {_at_least(share)}{percent}% of its demand at once.")
    lines += obstacle_lines(problem, diagnosis.obstacles)
    if diagnosis.store is not None:
        lines.append(store_line(problem, diagnosis.store))
    lines += [_remedy_line(problem, remedy) for remedy in remedies]
    if diagnosis.served is not None and diagnosis.served.value:
        lines.append(_dropping_line(problem, diagnosis.served, strategy))
    return [printable(line) for line in lines]


def _at_least(reached: Reached) -> str:
    return "" if reached.proven else "at least "


def _remedy_line(problem: Problem, remedy: Remedy) -> str:
    network, settings = problem.network, list(remedy.settings)
    whom = f"all {counted(network.user_count, network.user_noun)}"
    if remedy.demands < network.user_count:
        whom = f"{remedy.demands:,} of the {counted(network.user_count, network.user_noun)}"
        settings += [("strategy.shortfall", "drop-users")] * (not problem.drop_users)
    flags = " ".join(f"--set {key}={value}" for key, value in settings)
    if remedy.kind == "fibre":
        return f"Fibre, which is free until you set its cost and cost_per_m, would serve {whom}: add {flags}."
    return f"A target of {100 * settings[0][1]:.6g}% would serve {whom}: add {flags}."


def _dropping_line(problem: Problem, served: Reached, strategy: Strategy) -> str:
    whom = f"the other {served.value:,}"
    if served.value < problem.servable.sum():
        whom = f"{_at_least(served)}{served.value:,} of the {problem.network.user_count:,}"
    settings = "--set strategy.shortfall=drop-users"
    if "drop-users" not in strategy.solver.supports:
        settings += " --set strategy.solver=auto"
    return f"To serve {whom}, add {settings}."


def _station_line(problem: Problem, station: int, links: Ints) -> str:
    network = problem.network
    links = links[network.link_station[links] == station]
    users = network.link_user[links]
    needs = network.min_rate[users] / problem.supplied(problem.quality.success_probability)[links]
    claims = [f"{network.user_ids[users[i]]} would need {figure(needs[i])}" for i in np.argsort(-needs, kind="stable")]
    capacity = figure(network.capacity[station])
    return f"  {network.station_ids[station]} runs out: of its {capacity} pairs/s, {listed(claims, _SHOWN)}."
