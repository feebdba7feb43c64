"""The texts that a plan's result stores: why each demand is not served, what would help, and notes."""

import re
from dataclasses import replace

import numpy as np

from qnetfw.advice.remedies import Remedy
from qnetfw.advice.sites import Raised, SiteAdvice
from qnetfw.analysis.findings import Findings
from qnetfw.analysis.offers import Offer, offers
from qnetfw.analysis.routing import Routing
from qnetfw.errors import counted, listed, printable
from qnetfw.model.arrays import Bools, mask_of
from qnetfw.model.problem import Problem
from qnetfw.model.sight import MAST_ADVICE
from qnetfw.pipeline.outcome import Outcome
from qnetfw.reports.reasons.causes import Cause, Reason, cause_lines
from qnetfw.reports.reasons.diagnosis import diagnosis_lines
from qnetfw.reports.reasons.pairs import crowded_pairs, hopeless_pairs, user_reasons
from qnetfw.reports.reasons.surveying import survey_note
from qnetfw.reports.reasons.users import crowded_user, hopeless_users
from qnetfw.reports.text import money
from qnetfw.results.plan_dataset import Explanations
from qnetfw.spec.models import Strategy

_WITHOUT_MAST = re.compile(rf"{MAST_ADVICE}[\d.,]+ m \(height_m = .*?(?=\. \S+ sees no station|\.$)\.")
_UNPROVEN = Reason(Cause.UNPROVEN, "is left out, but the search ended without a proof that no more can be served.")
_FORBIDDEN = Reason(
    Cause.FORBIDDEN, "is left out: each of its ways needs a station, link or fibre that a rule rules out."
)


def explain(
    outcome: Outcome, findings: Findings, strategy: Strategy, sites: SiteAdvice, remedies: list[Remedy]
) -> Explanations:
    """With the advice that has been found for the `sites`, and the `remedies` of an infeasible network."""
    problem, currency = outcome.problem, strategy.costs.currency or ""
    notes = [] if findings.outages is None else list(findings.outages.notes)
    notes += [] if findings.survey is None else survey_note(findings.survey)
    notes += [] if findings.routing is None else _unbilled_note(outcome, findings.routing, strategy)
    if outcome.plan.generation_rate is not None and np.isnan(findings.prices).any():
        notes.append("Some stations have no price, as there was no time left to find it.")
    reasons = _with_advice(problem, (hopeless_pairs if problem.wiring else hopeless_users)(problem), sites)
    if outcome.plan.generation_rate is not None and not outcome.served.all():
        reasons |= _left_out(outcome)
        for demand, offer in offers(problem.model, outcome.candidate).items() if problem.sites.hardware else ():
            reasons[demand] = reasons[demand].adding(f" {_offer_named(problem, offer, currency)}")
    words = np.full(len(outcome.served), "", object)
    words[list(reasons)] = [reason.words for reason in reasons.values()]
    return Explanations(
        unserved_reasons=words if problem.wiring is None else user_reasons(problem.wiring, words != ""),
        pair_reasons=np.empty(0, object) if problem.wiring is None else words,
        causes=list(map(printable, cause_lines(problem, reasons))),
        diagnosis=[]
        if findings.diagnosis is None
        else diagnosis_lines(problem, findings.diagnosis, remedies, strategy),
        notes=notes,
    )


def _left_out(outcome: Outcome) -> dict[int, Reason]:
    """For the demands that could be served alone. Without a proof of the count, no cause is known to be in the way."""
    problem, left_out = outcome.problem, outcome.problem.servable & ~outcome.served
    if not left_out.any():
        return {}
    if outcome.served_bound > outcome.served.sum():
        reasons = dict.fromkeys(np.flatnonzero(left_out).tolist(), _UNPROVEN)
    elif problem.wiring is None:
        reasons = dict.fromkeys(np.flatnonzero(left_out).tolist(), crowded_user(problem))
    else:
        reasons = crowded_pairs(problem, outcome.candidate)
    return reasons | dict.fromkeys(np.flatnonzero(left_out & _is_ruled_out(problem)).tolist(), _FORBIDDEN)


def _is_ruled_out(problem: Problem) -> Bools:
    """Whether each demand has routes, but none that the rules leave open. A budget closes none."""
    model = replace(problem.model, rules=tuple(rule for rule in problem.rules if not rule.is_budget))
    routes, fibres = model.permitted, model.routes.fibres
    if fibres is not None and problem.fibre_cost is not None:
        near, far = fibres.only(~model.allowances.forbidden_fibres).component[model.routes.stations[routes]].T
        routes = routes[near == far]
    of_all, left = (mask_of(model.routes.demand[each], len(model.demands)) for each in (model.eligible, routes))
    return np.asarray(of_all & ~left)


def _with_advice(problem: Problem, reasons: dict[int, Reason], sites: SiteAdvice) -> dict[int, Reason]:
    """A mast that has been tried takes the place of one that only clears a beam."""
    for demand, raised in sites.masts.items():
        if raised is not None:
            words = _WITHOUT_MAST.sub("", reasons[demand].words)
            reasons[demand] = replace(reasons[demand], words=words + _masts_named(problem, raised))
        elif MAST_ADVICE in reasons[demand].words:
            reasons[demand] = reasons[demand].adding(" That alone would not serve it.")
    for demand, ends in sites.fibres.items():
        first, second = problem.sites.station_ids[list(ends)]
        reasons[demand] = reasons[demand].adding(f" A fibre from {first} to {second} would serve it alone.")
    return reasons


def _masts_named(problem: Problem, raised: Raised) -> str:
    ids, stations = problem.sites.user_ids, problem.sites.station_ids
    whose = {user: f" for {ids[user]}" if problem.wiring else "" for user in raised.masts}
    sentences = ".".join(mast.words(stations) + whose[user] for user, mast in raised.masts.items())
    return sentences + ("." if raised.keeps_target else ", but it would still miss its target.")


def _offer_named(problem: Problem, offer: Offer, currency: str) -> str:
    links = " and ".join(map(problem.sites.link_name, offer.links.tolist()))
    when = " in normal running" * (problem.survive is not None)
    leases = ", and any leases" * (problem.fibre_cost is not None)
    return f"Given room, {links} would serve it{when}, for {money(offer.cost, currency)} more{leases}."


def _unbilled_note(outcome: Outcome, routing: Routing, strategy: Strategy) -> list[str]:
    """On the stations that only pass key on, over fibres that are there already."""
    problem = outcome.problem
    passed = np.array([station for way in routing.ways for station in way.stations], np.intp)
    if not len(unbilled := np.flatnonzero(mask_of(passed, len(outcome.built)) & ~outcome.built)):
        return []
    names, total = problem.sites.station_ids[unbilled].tolist(), ""
    if strategy.costs.station != 1:
        prices, currency = problem.station_cost[unbilled], strategy.costs.currency or ""
        names = [f"{name} ({money(price, currency)})" for name, price in zip(names, prices, strict=True)]
        total = f", for {money(prices.sum(), currency)} in all" * (len(names) > 1)
    return [
        f"Key may pass {counted(len(names), 'station')} that the plan neither builds nor bills: "
        f"{listed(names)}{total}. To pay for those, set strategy.costs.backbone, even to 0. "
        "To keep key off one, forbid it."
    ]
