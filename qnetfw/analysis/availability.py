"""How much of a record's time given links serve their users."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, group_top, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.plan import ROUNDING, Draft
from qnetfw.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Service:
    """The `share` of the time in which all served users are met together, and that in which each is met."""

    share: float
    of_user: Floats
    users_out: Ints
    """For each condition, how many served users are not met."""


def judge_service(problem: Problem, draft: Draft) -> Service | None:
    """Over the whole record, if there is one. Higher targets come first, and then as many users as can be found."""
    if problem.climate is None:
        return None
    links = np.flatnonzero(draft.associated)
    climate, routes = problem.climate.of_links(links), problem.routes.only(links)
    tier_of = np.zeros(len(draft.served), np.intp) if problem.targets is None else problem.targets.tier_of
    groups = [draft.served & (tier_of == tier) for tier in np.unique(tier_of)]

    def met_in(condition: int) -> Bools:
        peak = routes.capacity[routes.station] * climate.yields(condition)
        return Sharing(Condition(routes=routes, peak=peak, need=problem.normal.need), routes.usable).fullest(groups)

    hours_out, users_out = np.zeros(len(draft.served)), np.zeros(len(climate), np.intp)
    for chain in climate.chains:
        for conditions, met in _stretches(chain, met_in, tier_of):
            hours_out += climate.hours[conditions].sum() * ~met
            users_out[conditions] = np.count_nonzero(draft.served & ~met)
    total = climate.hours.sum()
    of_user = (1 - hours_out / total).clip(0) * draft.served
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
    """For each of these users."""
    assert problem.climate is not None
    network = problem.network
    links = np.flatnonzero(users[network.link_user] & problem.pure_enough)
    climate, user = problem.climate.of_links(links), network.link_user[links]
    enough = network.min_rate * (1 - ROUNDING)

    def peaks() -> Iterator[Floats]:
        capacity = network.capacity[network.link_station[links]]
        return (capacity * climate.yields(condition) for condition in range(len(climate)))

    carried = sum(
        hours * ratio(peak, enough[user]).clip(max=1) for hours, peak in zip(climate.hours, peaks(), strict=True)
    )
    best = group_top(user, np.asarray(carried), problem.limits.max_links)
    short = np.array([(group_sum(user[best], peak[best], len(users)) < enough)[users] for peak in peaks()])
    return {
        each: BestAlone(
            links[best[user[best] == each]], float(climate.hours[~own].sum() / climate.hours.sum()), np.flatnonzero(own)
        )
        for each, own in zip(np.flatnonzero(users).tolist(), short.T, strict=True)
    }
