"""Plans that need no LP, and so no time limit: meet demands one by one, then spend what is left."""

from collections.abc import Iterator

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, group_sum, group_top, mask_of, spread
from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.optimization.drafts import Association, Draft

_FULL = 1 + ROUNDING


def best_links(problem: Problem, links: Ints, score: Floats) -> Ints:
    """Of these links, each user's one of the highest `score`, which is given for all links."""
    network = problem.network
    return links[group_top(network.link_user[links], score[links], np.ones(network.user_count, np.intp))]


def least_shares(problem: Problem, links: Ints) -> Floats:
    """The share of its station with which each of these links would meet its user's demand alone."""
    return problem.network.min_rate[problem.network.link_user[links]] / problem.peak_rate[links]


def draft_of_shares(problem: Problem, links: Ints, share: Floats, served: Bools) -> Draft:
    """The draft in which these links have these shares of their stations."""
    network = problem.network
    rate = share * network.capacity[network.link_station[links]]
    return Draft.of_rates(spread(links, rate, network.link_count), served)


def first_choices(problem: Problem) -> Ints:
    """The strongest link of each servable user who has a demand."""
    links = best_links(problem, problem.strongest_links, problem.peak_rate)
    demanding = problem.servable & (problem.network.min_rate > 0)
    return links[demanding[problem.network.link_user[links]]]


def meet_demands(problem: Problem, start: Draft | None = None) -> Draft:
    """Give as many users as fit just their demand, beside those whom `start` serves already."""
    network = problem.network
    links = first_choices(problem)
    share = least_shares(problem, links)
    if (group_sum(network.link_station[links], share, network.station_count) <= _FULL).all():
        return draft_of_shares(problem, links, share, problem.servable)
    if start is None:
        start = Draft.of_rates(np.zeros(network.link_count), np.zeros(network.user_count, np.bool_))
    waiting = ~start.served[network.link_user[links]]
    cheapest_first = links[waiting][np.argsort(share[waiting], kind="stable")]
    placer = _Placer(problem, start, network.link_user[cheapest_first])
    return max(placer.attempts(cheapest_first), key=lambda draft: draft.count)


class _Placer:
    """Places users on the room that a start leaves."""

    def __init__(self, problem: Problem, start: Draft, users: Ints) -> None:
        network = problem.network
        self._problem, self._start = problem, start
        links = problem.usable_links[mask_of(users, network.user_count)[network.link_user[problem.usable_links]]]
        self._links = links[np.argsort(network.link_user[links], kind="stable")]
        self._first = network.link_user[self._links].searchsorted(np.arange(network.user_count + 1))

    def attempts(self, cheapest_first: Ints) -> Iterator[Draft]:
        """Cheap users first serves the most of a crowd. Costly users first is the likelier to fit everyone."""
        for order, patient in ((cheapest_first, True), (cheapest_first, False), (cheapest_first[::-1], False)):
            draft = self._attempt(order, patient)
            yield draft
            if draft.count == self._problem.servable.sum():
                return

    def _attempt(self, first_choice: Ints, patient: bool) -> Draft:
        """Users who need several links get them in their turn or, if `patient`, after all others."""
        problem, network = self._problem, self._problem.network
        self._rate = self._start.rate.copy()
        self._room = network.capacity * _FULL - problem.station_loads(self._rate)
        served = self._start.served | (network.min_rate == 0)
        later = []
        for link, user in zip(first_choice.tolist(), network.link_user[first_choice].tolist(), strict=True):
            served[user] = self._place_on(link, user) or self._place_whole(user)
            if not served[user] and patient:
                later.append(user)
            elif not served[user]:
                served[user] = self._place_split(user)
        for user in later:
            served[user] = self._place_split(user)
        return Draft.of_rates(self._rate, served)

    def _place_on(self, link: int, user: int) -> bool:
        network = self._problem.network
        rate = network.min_rate[user] / self._problem.quality.success_probability[link]
        if rate > self._room[network.link_station[link]]:
            return False
        self._take(link, rate)
        return True

    def _place_whole(self, user: int) -> bool:
        """On the strongest link that has room for the whole demand."""
        links, deliverable = self._options(user)
        fitting = links[deliverable >= self._problem.network.min_rate[user]]
        return len(fitting) > 0 and self._place_on(fitting[self._problem.peak_rate[fitting].argmax()], user)

    def _place_split(self, user: int) -> bool:
        """On the links that can still deliver the most, filling the strongest first."""
        problem = self._problem
        if (limit := problem.limits.max_links[user]) < 2:
            return False
        links, deliverable = self._options(user)
        chosen = np.argsort(-deliverable, kind="stable")[:limit]
        lacking = problem.network.min_rate[user]
        if deliverable[chosen].sum() < lacking:
            return False
        for i in chosen[np.argsort(-problem.peak_rate[links[chosen]], kind="stable")]:
            delivered = min(lacking, deliverable[i])
            self._take(links[i], delivered / problem.quality.success_probability[links[i]])
            lacking -= delivered
        return True

    def _options(self, user: int) -> tuple[Ints, Floats]:
        links = self._links[self._first[user] : self._first[user + 1]]
        room = np.maximum(self._room[self._problem.network.link_station[links]], 0)
        return links, room * self._problem.quality.success_probability[links]

    def _take(self, link: int, rate: float) -> None:
        self._rate[link] = rate
        self._room[self._problem.network.link_station[link]] -= rate


def trimmed(problem: Problem, draft: Draft) -> Draft:
    """The draft with its rates cut down to the demands."""
    demand, received = problem.network.min_rate, problem.user_rates(draft.rate)
    kept = np.minimum(demand / np.where(received > 0, received, 1), 1)
    return Draft.on(draft.association, draft.rate * kept[problem.network.link_user], problem)


def spare_association(problem: Problem, draft: Draft) -> Association:
    """The draft's links and, where a served user may have more, its most valuable others. A design has no more."""
    if problem.is_design:
        return draft.association
    user, associated = problem.network.link_user, draft.association.links
    free = (problem.limits.max_links - np.bincount(user[associated], minlength=len(draft.served))) * draft.served
    links = problem.usable_links[~associated[problem.usable_links]]
    spare = links[group_top(user[links], problem.peak_value[links], free)]
    return Association(associated | mask_of(spare, len(user)), draft.served)


def spend_spare(problem: Problem, draft: Draft) -> Draft:
    """Spend each station's spare capacity as the objective would. No rate falls."""
    network = problem.network
    candidates = np.flatnonzero(spare_association(problem, draft).links & (problem.peak_value > 0))
    spare = np.maximum(network.capacity - problem.station_loads(draft.rate), 0)
    rate = draft.rate.copy()
    if problem.form in ("max-min", "log-sum"):
        links = best_links(problem, candidates, problem.peak_value)
        station = network.link_station[links]
        weight = np.ones(len(links)) if problem.form == "log-sum" else 1 / problem.peak_value[links]
        room = spare + group_sum(station, rate[links], network.station_count)
        rate[links] = water_fill(station, rate[links], weight, room)
        spare[station] = 0
    station = network.link_station[candidates]
    best = group_top(station, problem.peak_value[candidates], np.ones(network.station_count, np.intp))
    rate[candidates[best]] += spare[station[best]]
    return Draft.on(draft.association, rate, problem)


def water_fill(group: Ints, least: Floats, weight: Floats, room: Floats) -> Floats:
    """Share out each group's room in proportion to the weights, but give every member its least."""
    held = np.zeros(len(group), np.bool_)
    while True:
        free_room = room - group_sum(group, least * held, len(room))
        free_weight = group_sum(group, weight * ~held, len(room))
        amount = weight / np.where(held, np.inf, free_weight[group]) * free_room[group]
        short = ~held & (amount < least)
        if not short.any():
            return np.where(held, least, amount)
        held |= short
