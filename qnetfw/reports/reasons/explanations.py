"""Why users are not served and what to do about it, in the words that a result stores."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.analysis.alone import best_alone
from qnetfw.analysis.diagnosis import Diagnosis, Reached
from qnetfw.analysis.findings import Findings
from qnetfw.analysis.offers import Offer, offers
from qnetfw.errors import apart, counted, figure, listed, printable
from qnetfw.model.arrays import Bools, Ints, Texts, group_top
from qnetfw.model.network import Network
from qnetfw.model.plan import ROUNDING
from qnetfw.model.problem import Problem
from qnetfw.pipeline.outcome import Outcome
from qnetfw.reports.reasons.obstacles import obstacle_lines, rules_named, store_line, target_missed
from qnetfw.reports.reasons.pairs import crowding_reasons, hopeless_reasons, user_reasons
from qnetfw.reports.reasons.surveying import survey_note
from qnetfw.results.plan_dataset import Explanations
from qnetfw.spec.models import Strategy

_STATIONS_SHOWN = 20


def explain(outcome: Outcome, findings: Findings, strategy: Strategy) -> Explanations:
    """The texts of a plan's result."""
    problem, planned = outcome.problem, outcome.plan.generation_rate is not None
    notes = [] if findings.outages is None else list(findings.outages.notes)
    notes += [] if findings.survey is None else survey_note(findings.survey)
    if planned and np.isnan(findings.prices).any():
        notes.append("Some stations have no price, as there was no time left to find it.")
    if problem.wiring is None:
        of_users, of_pairs = unserved_reasons(problem, ~outcome.served & planned), np.empty(0, object)
    else:
        of_pairs = hopeless_reasons(problem)
        for pair, reason in crowding_reasons(problem, outcome.candidate).items() if planned else ():
            of_pairs[pair] = reason
        of_users = user_reasons(problem.wiring, of_pairs != "")
    if planned and problem.sites.hardware and not outcome.served.all():
        reasons = of_users if problem.wiring is None else of_pairs
        for demand, offer in offers(problem.model, outcome.candidate).items():
            reasons[demand] += f" {_offer_named(problem, offer)}"
    return Explanations(
        unserved_reasons=of_users,
        pair_reasons=of_pairs,
        diagnosis=[] if findings.diagnosis is None else _diagnosis_lines(problem, findings.diagnosis, strategy),
        notes=notes,
    )


def _offer_named(problem: Problem, offer: Offer) -> str:
    links = " and ".join(map(problem.sites.link_name, offer.links.tolist()))
    when = " in normal running" * (problem.survive is not None)
    leases = ", and any leases" * (problem.fibre_cost is not None)
    return f"Given room, {links} would serve it{when}, for {figure(offer.cost, 9)} more{leases}."


def unserved_reasons(problem: Problem, dropped: Bools) -> Texts:
    """For each user, why it cannot be served even alone, or else why it was dropped, or else nothing."""
    network, fidelity = problem.network, problem.quality.fidelity
    reasons = np.full(network.user_count, "", object)
    reasons[dropped] = "could be served alone, but competes with other users for capacity."
    if problem.rules:
        reasons[dropped] = f"has good enough links, but no room within the capacities and {rules_named(problem)}."
    if problem.model.targets is not None:
        limits = f"the capacities, {rules_named(problem)}" if problem.rules else "the capacities"
        reasons[dropped] = f"cannot keep its target beside the others, within {limits} and the hours to give up."
    links = np.flatnonzero(~problem.servable[network.link_user])
    purest = links[group_top(network.link_user[links], fidelity[links], np.ones(network.user_count, np.intp))]
    purest_of = dict(zip(network.link_user[purest].tolist(), purest.tolist(), strict=True))
    strongest_of: dict[int, list[int]] = {}
    for link in problem.model.strongest[~problem.servable[network.link_user[problem.model.strongest]]].tolist():
        strongest_of.setdefault(int(network.link_user[link]), []).append(link)
    unservable = ~problem.servable
    by_weather = unservable & replace(problem, tiers=()).servable if problem.tiers else unservable & False
    for user in np.flatnonzero(unservable & ~by_weather).tolist():
        reasons[user] = _reason(problem, user, purest_of.get(user), strongest_of.get(user, []))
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


def _reason(problem: Problem, user: int, purest: int | None, strongest: list[int]) -> str:
    network, fidelity = problem.network, problem.quality.fidelity
    demand, needed = network.min_rate[user], network.min_fidelity[user]
    named, units = partial(_link_named, network), problem.demand_units
    if user in network.unlinked:
        return network.unlinked[user]
    if purest is None:
        return f"needs {figure(demand)} {units}, but has no link to any station."
    if not strongest:
        return f"needs {figure(demand)} {units}, but its link limit is 0."
    if fidelity[purest] < needed:
        wanted, given = apart(needed, fidelity[purest], 3)
        return f"needs fidelity {wanted}; its best link ({named(purest)}) gives {given}."
    links = [link for link in strongest if problem.peak_supply[link] > 0] or [purest]
    if problem.model.needs_standbys and problem.model.reach[user] >= demand * (1 - ROUNDING):
        if problem.limits.max_links[user] == 1:
            return "needs a second link to survive an outage, but its link limit is 1."
        own = np.flatnonzero((network.link_user == user) & (problem.model.normal.peak > 0))
        loses_station = problem.survive is not None and problem.survive.loss == "station"
        if len(links) == 1 or (loses_station and len(set(network.link_station[own])) == 1):
            return f"sees only one station ({named(links[0])}) at its fidelity, so it cannot survive that outage."
        wanted, given = apart(problem.model.outage_need[user], problem.model.outage_reach[user], 4)
        lost = named(max(links, key=lambda link: problem.peak_supply[link]))
        return (
            f"needs {wanted} {units} in an outage; without its best link ({lost}) it can get at most {given} {units}."
        )
    wanted, given = apart(demand, problem.model.reach[user], 4)
    if not problem.model.reach[user] and problem.peak_rate[purest]:
        return (
            f"needs {wanted} {units}; its best link ({named(purest)}) has fidelity {figure(fidelity[purest], 3)}, "
            "which is too low to give any."
        )
    return (
        f"needs {wanted} {units}; at fidelity {figure(needed, 3)} or more, {_best_links(network, links)} "
        f"can deliver at most {given} {units}."
    )


def _diagnosis_lines(problem: Problem, diagnosis: Diagnosis, strategy: Strategy) -> list[str]:
    links = diagnosis.contested_links
    stations = np.unique(problem.network.link_station[links])
    lines = []
    if len(links) and not problem.servable.all():
        lines.append("The others could each be served alone, but not all together.")
    lines += [_station_line(problem, station, links) for station in stations[:_STATIONS_SHOWN]]
    if (more := len(stations) - _STATIONS_SHOWN) > 0:
        lines.append(f"  So do {counted(more, 'more station')}; the result's variable runs_out marks them all.")
    if diagnosis.fullest is not None:
        left_out = list(crowding_reasons(problem, diagnosis.fullest).items())
        lines.append("In a plan that serves the most pairs:")
        lines += [f"  {problem.network.user_ids[pair]} {reason}" for pair, reason in left_out[:_STATIONS_SHOWN]]
        lines += [f"  So are {counted(len(left_out) - _STATIONS_SHOWN, 'more pair')}."] * (
            len(left_out) > _STATIONS_SHOWN
        )
    if (share := diagnosis.demand_share) is not None:
        percent = apart(100 * share.value, 100, 4)[0]
        lines.append(f"Every user could have {_at_least(share)}{percent}% of its demand at once.")
    lines += obstacle_lines(problem, diagnosis.obstacles)
    if diagnosis.store is not None:
        lines.append(store_line(problem, diagnosis.store))
    if diagnosis.served is not None and diagnosis.served.value:
        lines.append(_advice(problem, diagnosis.served, strategy))
    return [printable(line) for line in lines]


def _at_least(reached: Reached) -> str:
    return "" if reached.proven else "at least "


def _advice(problem: Problem, served: Reached, strategy: Strategy) -> str:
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
    return f"  {network.station_ids[station]} runs out: of its {capacity} pairs/s, {listed(claims)}."
