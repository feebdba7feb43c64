"""Why pairs are not served, in the words that a result stores."""

from dataclasses import replace

import numpy as np

from qnetfw.analysis.alone import best_alone
from qnetfw.analysis.crowding import Crowding, find_crowding
from qnetfw.errors import apart, counted, figure, listed
from qnetfw.model.arrays import Bools, Ints, Texts, group_max
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.problem import Problem
from qnetfw.model.wiring import Wiring
from qnetfw.reports.reasons.obstacles import rules_named, target_missed


def hopeless_reasons(problem: Problem) -> Texts:
    """For each pair, why it cannot be served even alone, or else nothing."""
    wiring, unservable = problem.wiring, ~problem.servable
    assert wiring is not None
    reasons, faults = np.full(len(unservable), "", object), _user_faults(wiring)
    by_weather = unservable & replace(problem, tiers=()).servable if problem.tiers else unservable & False
    first = wiring.pair.searchsorted(np.arange(len(unservable) + 1))
    for pair in np.flatnonzero(unservable & ~by_weather).tolist():
        own = [faults[end] for end in (wiring.pairs.a[pair], wiring.pairs.b[pair]) if end in faults]
        routes = np.arange(first[pair], first[pair + 1])
        reasons[pair] = f"has no route: {' '.join(own)}" if own else _route_fault(problem, wiring, pair, routes)
    for pair, best in best_alone(problem.model, by_weather).items() if by_weather.any() else ():
        reasons[pair] = target_missed(problem, pair, _best_routes(wiring, best.links), best)
    return reasons


def _user_faults(wiring: Wiring) -> dict[int, str]:
    """For the users who can have no link at all."""
    network, faults = wiring.network, {}
    purest = group_max(network.link_user, wiring.quality.fidelity, network.user_count, -1)
    for user in np.flatnonzero((purest < network.min_fidelity) | (wiring.max_links == 0)).tolist():
        wanted, given = apart(network.min_fidelity[user], purest[user], 3)
        fault = f"needs fidelity {wanted}; its best link gives {given}."
        if user in network.unlinked:
            fault = network.unlinked[user]
        elif purest[user] < 0:
            fault = "has no link to any station."
        elif not wiring.max_links[user]:
            fault = "has a link limit of 0."
        faults[user] = f"{network.user_ids[user]} {fault}"
    return faults


def _route_named(wiring: Wiring, route: int) -> str:
    return " to ".join(dict.fromkeys(wiring.network.station_ids[wiring.stations[route]]))


def _best_routes(wiring: Wiring, routes: Ints) -> str:
    best = "route" if len(routes) == 1 else f"{len(routes)} routes"
    return f"its best {best} ({'; '.join(_route_named(wiring, route) for route in routes[:4])})"


def _route_fault(problem: Problem, wiring: Wiring, pair: int, routes: Ints) -> str:
    units, demand, fidelity = problem.demand_units, problem.network.min_rate[pair], problem.quality.fidelity
    if not len(routes):
        no_path = ", and no path over the backbone between their stations" * (wiring.fibres is not None)
        return f"has no station in common on links of enough fidelity{no_path}."
    purest = routes[[fidelity[routes].argmax()]]
    if wiring.fibres is None and fidelity[purest[0]] < wiring.pairs.min_fidelity[pair]:
        wanted, given = apart(wiring.pairs.min_fidelity[pair], fidelity[purest[0]], 3)
        return f"needs fidelity {wanted}; {_best_routes(wiring, purest)} gives {given}."
    wanted, given = apart(demand, problem.model.reach[pair], 4)
    if not problem.model.reach[pair] and problem.peak_rate[purest[0]]:
        too_low = f"has fidelity {figure(fidelity[purest[0]], 3)}, which is too low to give any"
        return f"needs {wanted} {units}; {_best_routes(wiring, purest)} {too_low}."
    if problem.model.reach[pair] < demand * (1 - ROUNDING):
        strongest = np.intersect1d(problem.model.strongest, routes[problem.peak_supply[routes] > 0])
        best = _best_routes(wiring, strongest if len(strongest) else purest)
        return f"needs {wanted} {units}; {best} can deliver at most {given} {units}."
    if problem.model.outage_reach[pair] and problem.model.outage_reach[pair] < problem.model.outage_need[pair]:
        wanted, given = apart(problem.model.outage_need[pair], problem.model.outage_reach[pair], 4)
        return f"needs {wanted} {units} in an outage; without its best route it can get at most {given} {units}."
    return "cannot survive every outage: it has no second route on other links, within its users' link limits."


def crowding_reasons(problem: Problem, candidate: Candidate) -> dict[int, str]:
    """For each pair that a plan leaves out although its routes are good enough."""
    crowding = find_crowding(problem, candidate)
    left_out = np.flatnonzero(problem.servable & ~candidate.served).tolist()
    return {pair: f"is left out: {_crowding_named(problem, crowding.get(pair))}." for pair in left_out}


def _crowding_named(problem: Problem, crowding: Crowding | None) -> str:
    sites, causes = problem.sites, []
    if crowding is not None:
        causes += [f"{sites.user_ids[user]} has no link to spare" for user in crowding.users]
        causes += [f"the station {sites.station_ids[station]} runs out" for station in crowding.stations]
        if (backbone := sites.backbone) is not None:
            ends = sites.station_ids[np.c_[backbone.a, backbone.b][crowding.fibres]]
            causes += [f"the fibre from {a} to {b} runs out" for a, b in ends]
    if causes:
        return f"on its best route, {listed(causes)}"
    limits = [rules_named(problem)] if problem.rules else []
    limits += ["the outages to survive"] * (problem.survive is not None) + ["the targets"] * bool(problem.tiers)
    if crowding is not None and problem.model.has_requirements:
        limits += [f"that {sites.user_ids[user]} has no link to spare" for user in crowding.tied_users]
    return (
        f"the capacities leave no room for it, given {' and '.join(limits)}"
        if limits
        else "the search found no room in time"
    )


def user_reasons(wiring: Wiring, unserved: Bools) -> Texts:
    """For each user, how many of its pairs are among these."""
    ends, users = np.r_[wiring.pairs.a, wiring.pairs.b], wiring.network.user_count
    waiting, total = np.bincount(ends[np.tile(unserved, 2)], minlength=users), np.bincount(ends, minlength=users)
    reasons = np.full(users, "", object)
    for user in np.flatnonzero(waiting).tolist():
        reasons[user] = f"has {waiting[user]:,} of its {counted(total[user], 'pair')} unserved."
    return reasons
