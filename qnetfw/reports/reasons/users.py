"""Why users are not served."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.analysis.alone import best_alone
from qnetfw.errors import apart, figure
from qnetfw.model.arrays import group_top
from qnetfw.model.network import Network
from qnetfw.model.plan import ROUNDING
from qnetfw.model.problem import Problem
from qnetfw.reports.reasons.causes import Cause, Reason
from qnetfw.reports.reasons.obstacles import rules_named, target_missed


def crowded_user(problem: Problem) -> Reason:
    """For a user who could be served alone."""
    words = "could be served alone, but competes with other users for capacity."
    if problem.rules:
        words = f"has good enough links, but no room within the capacities and {rules_named(problem)}."
    if problem.model.targets is not None:
        limits = f"the capacities, {rules_named(problem)}" if problem.rules else "the capacities"
        words = f"cannot keep its target beside the others, within {limits} and the hours to give up."
    return Reason(Cause.CROWDED, words)


def hopeless_users(problem: Problem) -> dict[int, Reason]:
    """For those who cannot be served even alone."""
    network, fidelity, unservable = problem.network, problem.quality.fidelity, ~problem.servable
    links = np.flatnonzero(unservable[network.link_user])
    purest = links[group_top(network.link_user[links], fidelity[links], np.ones(network.user_count, np.intp))]
    purest_of = dict(zip(network.link_user[purest].tolist(), purest.tolist(), strict=True))
    strongest_of: dict[int, list[int]] = {}
    for link in problem.model.strongest[unservable[network.link_user[problem.model.strongest]]].tolist():
        strongest_of.setdefault(int(network.link_user[link]), []).append(link)
    by_weather = unservable & replace(problem, tiers=()).servable if problem.tiers else unservable & False
    reasons = {
        user: _reason(problem, user, purest_of.get(user), strongest_of.get(user, []))
        for user in np.flatnonzero(unservable & ~by_weather).tolist()
    }
    for user, best in best_alone(problem.model, by_weather).items() if by_weather.any() else ():
        reasons[user] = target_missed(problem, user, _best_links(network, best.links.tolist()), best)
    return reasons


def _link_named(network: Network, link: int) -> str:
    station, length = network.station_ids[network.link_station[link]], network.distance_m[link]
    hardware = [] if network.link_hardware is None else [network.hardware[network.link_hardware[link]]]
    return ", ".join([str(station), *hardware, *([] if np.isnan(length) else [f"{figure(length, 3)} m"])])


def _best_links(network: Network, links: list[int]) -> str:
    best = "link" if len(links) == 1 else f"{len(links)} links"
    return f"its best {best} ({'; '.join(_link_named(network, link) for link in links[:4])})"


def _reason(problem: Problem, user: int, purest: int | None, strongest: list[int]) -> Reason:
    network, fidelity = problem.network, problem.quality.fidelity
    demand, needed = network.min_rate[user], network.min_fidelity[user]
    named, units = partial(_link_named, network), problem.demand_units
    if user in network.unlinked:
        return Reason(Cause.NO_LINK, network.unlinked[user])
    if purest is None:
        return Reason(Cause.NO_LINK, f"needs {figure(demand)} {units}, but has no link to any station.")
    if not strongest:
        return Reason(Cause.NO_LINK, f"needs {figure(demand)} {units}, but its link limit is 0.")
    if fidelity[purest] < needed:
        wanted, given = apart(needed, fidelity[purest], 3)
        words = f"needs fidelity {wanted}; its best link ({named(purest)}) gives {given}."
        return Reason(Cause.FIDELITY, words, needed - fidelity[purest])
    links = [link for link in strongest if problem.peak_supply[link] > 0] or [purest]
    if problem.model.needs_standbys and problem.model.reach[user] >= demand * (1 - ROUNDING):
        return Reason(Cause.OUTAGE, _in_outage(problem, user, links))
    wanted, given = apart(demand, problem.model.reach[user], 4)
    words = (
        f"at fidelity {figure(needed, 3)} or more, {_best_links(network, links)} can deliver at most {given} {units}"
    )
    if not problem.model.reach[user] and problem.peak_rate[purest]:
        words = (
            f"its best link ({named(purest)}) has fidelity {figure(fidelity[purest], 3)}, which is too low to give any"
        )
    return Reason(Cause.RATE, f"needs {wanted} {units}; {words}.", 1 - problem.model.reach[user] / demand)


def _in_outage(problem: Problem, user: int, links: list[int]) -> str:
    network, units = problem.network, problem.demand_units
    if problem.limits.max_links[user] == 1:
        return "needs a second link to survive an outage, but its link limit is 1."
    own = np.flatnonzero((network.link_user == user) & (problem.model.normal.peak > 0))
    loses_station = problem.survive is not None and problem.survive.loss == "station"
    if len(links) == 1 or (loses_station and len(set(network.link_station[own])) == 1):
        only = _link_named(network, links[0])
        return f"sees only one station ({only}) at its fidelity, so it cannot survive that outage."
    wanted, given = apart(problem.model.outage_need[user], problem.model.outage_reach[user], 4)
    lost = _link_named(network, max(links, key=lambda link: problem.peak_supply[link]))
    return f"needs {wanted} {units} in an outage; without its best link ({lost}) it can get at most {given} {units}."
