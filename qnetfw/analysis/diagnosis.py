"""Why demands cannot be met: users who fail even alone, and users who compete for capacity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.engines.milp import Deadline
from qnetfw.errors import counted, figure, listed, printable
from qnetfw.model.arrays import Bools, Floats, Ints, Texts, group_top, mask_of
from qnetfw.model.problem import Goal, Problem
from qnetfw.optimization.contested import HIGHS, serve_most, solve_contested
from qnetfw.optimization.search import Search

_SECONDS = 10.0
"""For each of the two searches that explain a competition. What they leave unproven is called a minimum."""
_STATIONS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What could be done in an infeasible network. `lines` say it in words."""

    lines: list[str]
    runs_out: Bools
    competing: Bools
    demand_share: float = math.nan


def unserved_reasons(problem: Problem, dropped: Bools) -> Texts:
    """For each user, why it cannot be served even alone, or else why it was dropped, or else nothing."""
    network, fidelity = problem.network, problem.quality.fidelity
    reasons = np.full(network.user_count, "", object)
    reasons[dropped] = "could be served alone, but competes with other users for capacity."
    links = np.flatnonzero(~problem.servable[network.link_user])
    purest = links[group_top(network.link_user[links], fidelity[links], np.ones(network.user_count, np.intp))]
    purest_of = dict(zip(network.link_user[purest].tolist(), purest.tolist(), strict=True))
    strongest_of: dict[int, list[int]] = {}
    for link in problem.strongest_links[~problem.servable[network.link_user[problem.strongest_links]]].tolist():
        strongest_of.setdefault(int(network.link_user[link]), []).append(link)
    for user in np.flatnonzero(~problem.servable).tolist():
        reasons[user] = _reason(problem, user, purest_of.get(user), strongest_of.get(user, []))
    return reasons


def _reason(problem: Problem, user: int, purest: int | None, strongest: list[int]) -> str:
    network, fidelity = problem.network, problem.quality.fidelity
    demand, needed = network.min_rate[user], network.min_fidelity[user]

    def named(link: int) -> str:
        length = network.distance_m[link]
        return str(network.station_ids[network.link_station[link]]) + (
            "" if np.isnan(length) else f", {figure(length, 3)} m"
        )

    if purest is None:
        return f"needs {figure(demand)} pairs/s, but has no link to any station."
    if not strongest:
        return f"needs {figure(demand)} pairs/s, but its link limit is 0."
    if fidelity[purest] < needed:
        wanted, given = _apart(needed, fidelity[purest], 3)
        return f"needs fidelity {wanted}; its best link ({named(purest)}) gives {given}."
    wanted, given = _apart(demand, problem.reach[user], 4)
    links = [link for link in strongest if problem.peak_rate[link] > 0] or [purest]
    best = "link" if len(links) == 1 else f"{len(links)} links"
    return (
        f"needs {wanted} pairs/s; at fidelity {figure(needed, 3)} or more, its best {best} "
        f"({'; '.join(map(named, links[:4]))}) can deliver at most {given} pairs/s."
    )


def _apart(first: float, second: float, digits: int) -> tuple[str, str]:
    """Two numbers, with as many digits as tell them apart."""
    while digits < 17 and figure(first, digits) == figure(second, digits):
        digits += 1
    return figure(first, digits), figure(second, digits)


def diagnose(problem: Problem) -> Diagnosis:
    """Explain a problem that is proven infeasible."""
    network, servable = problem.network, problem.servable
    serving = serve_most(replace(problem, drop_users=True), Deadline(_SECONDS))
    most, dropped = int(serving.served.sum()), servable & ~serving.served
    at_least = "" if serving.proven else "at least "
    whom = f"{at_least}{most:,} of the {network.user_count:,}" if dropped.any() else f"the other {most:,}"
    advice = [f"To serve {whom}, add --set strategy.shortfall=drop-users."] if most else []
    if serving.rate is None or not dropped.any() or not (serving.proven or servable.all()):
        return Diagnosis(advice, np.zeros(network.station_count, bool), np.zeros(network.user_count, bool))
    links = _contested_links(problem, serving.rate, dropped)
    runs_out = mask_of(network.link_station[links], network.station_count)
    lines = [_station_line(problem, station, links) for station in np.flatnonzero(runs_out)[:_STATIONS_SHOWN]]
    if (more := int(runs_out.sum()) - _STATIONS_SHOWN) > 0:
        lines.append(f"  So do {counted(more, 'more station')}; the result's variable runs_out marks them all.")
    share = math.nan
    if not servable.all():
        lines.insert(0, "The others could each be served alone, but not all together.")
    elif (found := _demand_share(problem)) is not None:
        share, proven = found
        percent = _apart(100 * share, 100, 4)[0]
        lines.append(f"Every user could have {'' if proven else 'at least '}{percent}% of its demand at once.")
    return Diagnosis(
        [*map(printable, lines), *advice], runs_out, mask_of(network.link_user[links], network.user_count), share
    )


def _contested_links(problem: Problem, rate: Floats, dropped: Bools) -> Ints:
    """The links over which users compete, given rates that serve all but the dropped users.

    A user cannot do without one of its key links: those that could carry 1/k of its demand. The dropped
    users' key stations run out. A user that draws on one of those competes for it, unless it could move
    to a station with room; and then its own key stations run out too.
    """
    network = problem.network
    station, user, demand = network.link_station, network.link_user, network.min_rate[network.link_user]
    key = problem.usable_mask() & (demand > 0) & (problem.peak_rate * problem.limits.max_links[user] >= demand * 0.999)
    room = (network.capacity - problem.station_loads(rate))[station] + rate
    fits = key & (room * problem.quality.success_probability >= demand)
    competing = dropped
    while True:
        runs_out = mask_of(station[key & competing[user]], network.station_count)[station]
        can_move = mask_of(user[fits & ~runs_out], network.user_count)
        joining = mask_of(user[runs_out & (rate > 0)], network.user_count) & ~can_move & ~competing
        if not joining.any():
            return np.flatnonzero(competing[user] & runs_out & (key | (rate > 0)))
        competing = competing | joining


def _station_line(problem: Problem, station: int, links: Ints) -> str:
    network = problem.network
    links = links[network.link_station[links] == station]
    users = network.link_user[links]
    needs = network.min_rate[users] / problem.quality.success_probability[links]
    claims = [f"{network.user_ids[users[i]]} would need {figure(needs[i])}" for i in np.argsort(-needs, kind="stable")]
    capacity = figure(network.capacity[station])
    return f"  {network.station_ids[station]} runs out: of its {capacity} pairs/s, {listed(claims)}."


def _demand_share(problem: Problem) -> tuple[float, bool] | None:
    """The largest share of its demand that every user can have at once, and whether that is proven."""
    deadline = Deadline(_SECONDS)

    def solve(part: Problem) -> tuple[Floats | None, Bools, bool]:
        network = part.network
        shares = replace(
            part,
            network=replace(network, min_rate=np.zeros(network.user_count)),
            goal=Goal(worth=1 / network.min_rate[network.link_user]),
            form="max-min",
        )
        search = Search(shares, HIGHS, 1e-6, deadline)
        search.maximise_level(deadline)
        plan, everyone = search.plan(), np.ones(network.user_count, bool)
        return plan.generation_rate, everyone, plan.status == "optimal"

    serving = solve_contested(problem, solve, problem.peak_rate > 0)
    if serving.rate is None:
        return None
    demand = problem.network.min_rate
    return float((problem.user_rates(serving.rate)[demand > 0] / demand[demand > 0]).min()), serving.proven
