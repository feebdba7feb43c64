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
from qnetfw.reports.reasons.causes import Cause, Reason
from qnetfw.reports.reasons.obstacles import rules_named, target_missed
from qnetfw.results.layout import NO_DEMAND


def hopeless_pairs(problem: Problem) -> dict[int, Reason]:
    """For those that cannot be served even alone."""
    wiring, unservable = problem.wiring, ~problem.servable
    assert wiring is not None
    reasons, faults = dict[int, Reason](), _user_faults(wiring)
    by_weather = unservable & replace(problem, tiers=()).servable if problem.tiers else unservable & False
    first = wiring.pair.searchsorted(np.arange(len(unservable) + 1))
    for pair in np.flatnonzero(unservable & ~by_weather).tolist():
        own = [faults[end] for end in (wiring.pairs.a[pair], wiring.pairs.b[pair]) if end in faults]
        routes = np.arange(first[pair], first[pair + 1])
        if own or not len(routes):
            reasons[pair] = Reason(Cause.NO_ROUTE, f"has no route: {' '.join(own) or _unjoined(wiring, pair)}")
        else:
            reasons[pair] = _route_fault(problem, wiring, pair, routes)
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


def _unjoined(wiring: Wiring, pair: int) -> str:
    """For a pair whose users both have links, but to no stations that are the same or joined."""
    network, ends = wiring.network, (wiring.pairs.a[pair], wiring.pairs.b[pair])
    seen = [np.unique(network.link_station[wiring.pure_enough & (network.link_user == end)]) for end in ends]
    sides = [
        f"{network.user_ids[end]} sees only {listed(network.station_ids[own].tolist(), 4)}"
        for end, own in zip(ends, seen, strict=True)
    ]
    fidelity = " at their fidelity" * bool((~wiring.pure_enough & np.isin(network.link_user, ends)).any())
    if (fibres := wiring.fibres) is None:
        return f"its users have no station in common{fidelity}: {' and '.join(sides)}."
    with_fibre = np.r_[fibres.backbone.a, fibres.backbone.b]
    for side, own in sorted(zip(sides, seen, strict=True), key=lambda each: len(each[1])):
        if not np.isin(own, with_fibre).any():
            return f"{side}{fidelity.replace('their', 'its')}, which {'has' if len(own) == 1 else 'have'} no fibre."
    forbidden = ", or only through a forbidden station" * (not fibres.is_whole)
    return f"{' and '.join(sides)}{fidelity}, and no fibres join those{forbidden}."


def _route_fault(problem: Problem, wiring: Wiring, pair: int, routes: Ints) -> Reason:
    units, demand, fidelity = problem.demand_units, problem.network.min_rate[pair], problem.quality.fidelity
    purest, model = routes[[fidelity[routes].argmax()]], problem.model
    if wiring.fibres is None and (lacking := wiring.pairs.min_fidelity[pair] - fidelity[purest[0]]) > 0:
        wanted, given = apart(wiring.pairs.min_fidelity[pair], fidelity[purest[0]], 3)
        return Reason(
            Cause.FIDELITY, f"needs fidelity {wanted}; {_best_routes(wiring, purest)} gives {given}.", lacking
        )
    wanted, given = apart(demand, model.reach[pair], 4)
    if not model.reach[pair] and problem.peak_rate[purest[0]]:
        too_low = f"has fidelity {figure(fidelity[purest[0]], 3)}, which is too low to give any"
        return Reason(Cause.RATE, f"needs {wanted} {units}; {_best_routes(wiring, purest)} {too_low}.", 1)
    if model.reach[pair] < demand * (1 - ROUNDING):
        strongest = np.intersect1d(model.strongest, routes[problem.peak_supply[routes] > 0])
        best = _best_routes(wiring, strongest if len(strongest) else purest)
        words = f"needs {wanted} {units}; {best} can deliver at most {given} {units}."
        return Reason(Cause.RATE, words, 1 - model.reach[pair] / demand)
    words = "cannot survive every outage: it has no second route on other links, within its users' link limits."
    if model.outage_reach[pair] and model.outage_reach[pair] < model.outage_need[pair]:
        wanted, given = apart(model.outage_need[pair], model.outage_reach[pair], 4)
        words = f"needs {wanted} {units} in an outage; without its best route it can get at most {given} {units}."
    return Reason(Cause.OUTAGE, words)


def crowded_pairs(problem: Problem, candidate: Candidate) -> dict[int, Reason]:
    """For those that a plan leaves out although their routes are good enough."""
    crowding = find_crowding(problem, candidate)
    left_out = np.flatnonzero(problem.servable & ~candidate.served).tolist()
    return {
        pair: Reason(Cause.CROWDED, f"is left out: {_crowding_named(problem, crowding.get(pair))}.")
        for pair in left_out
    }


def _crowding_named(problem: Problem, crowding: Crowding | None) -> str:
    """One cause: what is in the way on its best route, or else the one part of the design that most likely is."""
    sites, causes = problem.sites, []
    if crowding is not None:
        causes += [f"{sites.user_ids[user]} has no link to spare" for user in crowding.users]
        causes += [f"the station {sites.station_ids[station]} runs out" for station in crowding.stations]
        if (backbone := sites.backbone) is not None:
            ends = sites.station_ids[np.c_[backbone.a, backbone.b][crowding.fibres]]
            causes += [f"the fibre from {a} to {b} runs out" for a, b in ends]
    if causes:
        return f"on its best route, {causes[0]}"
    if crowding is not None and problem.model.has_requirements and len(crowding.tied_users):
        purpose = "an outage" if problem.survive is not None else "bad weather"
        return f"{sites.user_ids[crowding.tied_users[0]]} has no link to spare for {purpose}"
    if problem.model.has_requirements:
        within = f" within {rules_named(problem)}" if problem.rules else ""
        trial = "every outage" if problem.survive else "the weather"
        beside = " beside the others" * bool(problem.servable.sum() > 1)
        return f"no plan{within} carries it{beside} through {trial}"
    return f"there is no room for it within {rules_named(problem) if problem.rules else 'the capacities'}"


def user_reasons(wiring: Wiring, unserved: Bools) -> Texts:
    """For each user, how many of its pairs are among these; or that it is in none."""
    ends, users = np.r_[wiring.pairs.a, wiring.pairs.b], wiring.network.user_count
    waiting, total = np.bincount(ends[np.tile(unserved, 2)], minlength=users), np.bincount(ends, minlength=users)
    reasons = np.where(total > 0, "", NO_DEMAND).astype(object)
    for user in np.flatnonzero(waiting).tolist():
        reasons[user] = f"has {waiting[user]:,} of its {counted(total[user], 'pair')} unserved."
    return reasons
