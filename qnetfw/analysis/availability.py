"""How much of a record's time given links serve their users."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.model.arrays import Bools, Floats, Ints, group_top, mask_of, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import ROUNDING, Candidate
from qnetfw.model.problem import Problem
from qnetfw.model.routes import peak_from

_PARTLY = 1e-3
"""What an hour in which a link meets a part of a demand counts for, beside one in which it meets all."""
_RUNNERS_UP, _CHOICES_TRIED = 8, 500


@dataclass(frozen=True, eq=False)
class Service:
    """The `share` of the time in which all served users are met together, and that in which each is met."""

    share: float
    of_user: Floats
    users_out: Ints
    """For each condition, how many served users are not met."""


def judge_service(problem: Problem, candidate: Candidate) -> Service | None:
    """Over the whole record, if there is one. Higher targets come first, and then as many users as can be found."""
    if problem.climate is None:
        return None
    links = problem.model.routes.open_to(candidate)
    climate, routes = problem.climate.of_links(links), problem.model.routes.only(links)
    tier_of = (
        np.zeros(len(candidate.served), np.intp) if problem.model.targets is None else problem.model.targets.tier_of
    )
    groups = [candidate.served & (tier_of == tier) for tier in np.unique(tier_of)]

    def met_in(condition: int) -> Bools:
        strength = (routes.capacity[routes.station] * climate.yields(condition).T).T
        weather = Condition(routes=routes, strength=strength, need=problem.model.normal.need)
        return Sharing(weather, np.arange(len(routes))).fullest(groups)

    hours_out, users_out = np.zeros(len(candidate.served)), np.zeros(len(climate), np.intp)
    for chain in climate.chains:
        for conditions, met in _stretches(chain, met_in, tier_of):
            hours_out += climate.hours[conditions].sum() * ~met
            users_out[conditions] = np.count_nonzero(candidate.served & ~met)
    total = climate.hours.sum()
    of_user = (1 - hours_out / total).clip(0) * candidate.served
    return Service(float(climate.hours[users_out == 0].sum() / total), of_user, users_out)


def _stretches(chain: Ints, met_in: Callable[[int], Bools], tier_of: Ints) -> Iterator[tuple[Ints, Bools]]:
    """Parts of a chain, each with the users who are met in its worst condition, and so in all of it.

    A part is halved until the condition after it would meet no more users of any tier.
    """
    last = len(chain) - 1
    at_last = met_in(int(chain[last]))
    yield chain[last:], at_last
    parts = [(0, met_in(int(chain[0])), last, at_last)] if last else []
    while parts:
        start, at_start, end, at_end = parts.pop()
        if end - start == 1 or np.array_equal(np.bincount(tier_of, at_start), np.bincount(tier_of, at_end)):
            yield chain[start:end], at_start
        else:
            middle = (start + end) // 2
            at_middle = met_in(int(chain[middle]))
            parts += [(start, at_start, middle, at_middle), (middle, at_middle, end, at_end)]


@dataclass(frozen=True, eq=False)
class BestAlone:
    """A user's most reliable `links`, the `share` of the time that they would serve it alone, and when they fail."""

    links: Ints
    share: float
    defeated_in: Ints


def best_alone(problem: Problem, users: Bools) -> dict[int, BestAlone]:
    """For each of these users, of its most promising links."""
    assert problem.climate is not None
    network, climate = problem.network, problem.climate
    enough, most = network.min_rate * (1 - ROUNDING), problem.limits.max_links

    def peaks(links: Ints) -> Iterator[Floats]:
        capacity = network.capacity[network.link_station[links]]
        return (capacity * peak_from(climate.yields(condition)[links]) for condition in range(len(climate)))

    links = np.flatnonzero(users[network.link_user] & problem.pure_enough)
    parts = (ratio(peak, enough[network.link_user[links]]).clip(max=1) for peak in peaks(links))
    promise = sum(hours * ((part == 1) + part * _PARTLY) for hours, part in zip(climate.hours, parts, strict=True))
    if problem.model.routes.fibres is not None:
        ranked = links[np.argsort(-np.asarray(promise), kind="stable")]
        return {pair: _best_over_fibres(problem, pair, ranked) for pair in np.flatnonzero(users).tolist()}
    links = links[group_top(network.link_user[links], np.asarray(promise), most + _RUNNERS_UP * (most > 1))]
    table, best = np.array(list(peaks(links))), {}
    for user in np.flatnonzero(users).tolist():
        own = np.flatnonzero(network.link_user[links] == user)
        choices = map(list, islice(combinations(own, min(most[user], len(own))), _CHOICES_TRIED))
        shortfalls = ((chosen, table[:, chosen].sum(axis=1) < enough[user]) for chosen in choices)
        chosen, short = min(shortfalls, key=lambda each: climate.hours @ each[1])
        best[user] = BestAlone(
            links[chosen], float(climate.hours @ ~short / climate.hours.sum()), np.flatnonzero(short)
        )
    return best


def _best_over_fibres(problem: Problem, pair: int, ranked: Ints) -> BestAlone:
    """A pair's routes share links and fibres. So it takes the first that its link limits allow."""
    sites, routes = problem.sites, problem.model.routes
    associated, served = np.zeros(sites.link_count, np.bool_), np.arange(routes.demand_count) == pair
    for links in routes.links[ranked[routes.demand[ranked] == pair]]:
        more = associated | mask_of(links, len(associated))
        if (np.bincount(sites.link_user[more], minlength=sites.user_count) <= problem.model.assets.link_limits).all():
            associated = more
    candidate = Candidate.of_links(associated, served)
    service = judge_service(problem, candidate)
    assert service is not None
    return BestAlone(routes.open_to(candidate), service.share, np.flatnonzero(service.users_out))
