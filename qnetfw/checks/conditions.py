"""Whether a plan's links can supply its demands in each condition besides normal running.

An outage touches only its neighbourhood. So its users are supplied first as if no others were there, which
can only be easier. If that leaves room for the others' usual rates, it is the answer. If not, the users at
the stations that overflow join them.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap

import numpy as np

from qnetfw.checks.factors import Factors
from qnetfw.checks.sharing import FULL, LP_ERROR, Sharing, sharing_model, solve_lp
from qnetfw.engines.milp import Milp
from qnetfw.model.arrays import Bools, Floats, Ints, group_best, group_sum, mask_of
from qnetfw.model.conditions import Condition, Failure, Outages, Shortage
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.stores import StoredTarget
from qnetfw.model.targets import Targets

_LEAST_ROOM = 0.01


def failed_conditions(model: Model, candidate: Candidate) -> Iterator[Failure | Shortage]:
    """The conditions in which a candidate's links cannot supply its demands. Its rates must meet C1 and C3."""
    for failure in _failures(model.as_built(candidate), candidate):  # A failure is a lesson for other leases too.
        yield (
            replace(failure, condition=replace(failure.condition, routes=model.routes))
            if isinstance(failure, Failure)
            else failure
        )


def _failures(model: Model, candidate: Candidate) -> Iterator[Failure | Shortage]:
    if isinstance(model.targets, StoredTarget):
        yield from _shortage(model.normal, model.targets, candidate)
    elif model.targets is not None:
        yield from _missed_targets(model.targets, candidate)
    if model.outages is not None:
        yield from (_fatal_outages if model.routes.are_independent else _fatal_on_shared_routes)(
            model.outages, candidate
        )


def _fatal_on_shared_routes(outages: Outages, candidate: Candidate) -> Iterator[Failure]:
    """Shared links and fibres tie far neighbourhoods together, so each outage is judged on the whole network."""
    routes = outages.intact.routes.open_to(candidate)
    for outage in map(outages.__getitem__, outages.touching(routes).tolist()):
        sharing = Sharing(outage, routes)
        if (hopeless := candidate.served & ~sharing.possible).any():
            yield Failure(outage, np.flatnonzero(hopeless))
        elif sharing.lightest(candidate.served) is None:
            yield Failure(outage, np.flatnonzero(candidate.served))


def _fatal_outages(outages: Outages, candidate: Candidate) -> Iterator[Failure]:
    supply = Supply(outages, candidate)
    hopeless = np.unique(supply.outage[supply.vital])
    for outage in hopeless.tolist():
        yield Failure(outages[outage], supply.users_of(supply.vital & (supply.outage == outage)))
    for outage in np.setdiff1d(supply.doubtful_outages(), hopeless).tolist():
        neighbourhood = supply.replan(outage, solve_lp, may_drop=False)
        if neighbourhood.lost is None:
            yield Failure(outages[outage], neighbourhood.users)


def failing_counts(targets: Targets, tier: int, candidate: Candidate) -> list[int]:
    """For each of a tier's chains, in how many conditions from its start the served demands are not met together."""
    routes = targets.routes.open_to(candidate)

    def holds(chain: int, place: int) -> bool:
        return Sharing(targets.weather(tier, chain, place), routes).lightest(candidate.served) is not None

    chains = targets.tiers[tier].chains
    return [bisect_left(range(len(chain)), True, key=partial(holds, number)) for number, chain in enumerate(chains)]


def _missed_targets(targets: Targets, candidate: Candidate) -> Iterator[Failure]:
    """For a tier that loses too many hours, the mildest condition that it loses in each chain."""
    for number, tier in enumerate(targets.tiers):
        counts = failing_counts(targets, number, candidate)
        if sum(starmap(tier.hours_until, enumerate(counts))) > tier.allowance:
            for chain in np.flatnonzero(counts).tolist():
                yield Failure(targets.weather(number, chain, counts[chain] - 1), np.flatnonzero(tier.demands))


def _shortage(normal: Condition, target: StoredTarget, candidate: Candidate) -> Iterator[Shortage]:
    """Only the factors in the spells that run dry must be exact. Making them so may show other spells."""
    factors = Factors(normal, target.climate, candidate)
    while not target.is_kept_by(factors.joint).item():
        spells = target.record.dry_spells(factors.joint, target.hours)
        if not len(doubtful := factors.doubtful(np.unique(target.record.in_time.condition[spells]))):
            yield Shortage(spells)
            return
        factors.refine(doubtful)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Some users, and how many of them go without their need. That is None if the model had no solution."""

    users: Ints
    lost: int | None


class Supply:
    """The associated links that can deliver to a user in need. Here those links are numbered from 0."""

    def __init__(self, outages: Outages, candidate: Candidate) -> None:
        intact, routes = outages.intact, outages.intact.routes
        links = routes.opened_by(candidate.associated)
        links = links[(intact.peak[links] > 0) & (intact.need * candidate.served > 0)[routes.demand[links]]]
        self._intact, self._links = intact, links
        self._stations, self._users = routes.station_count, routes.demand_count
        self._station, self._user = routes.station[links], routes.demand[links]
        self.outage = outages.of_route[links, 0]
        self._share = intact.least_shares(links)
        delivered = routes.shares(candidate, links) * intact.peak[links]
        self._part = delivered / group_sum(self._user, delivered, self._users)[self._user]
        """The part of its user's need that each link usually carries."""
        self._load = self._part * self._share
        cover = np.minimum(1 / self._share, 2)
        self._together = np.unique(self.outage * self._users + self._user, return_inverse=True)[1]
        """A user's links that fail together have the same number."""
        lost_with = group_sum(self._together, cover, len(links))[self._together]
        self.vital = group_sum(self._user, cover, self._users)[self._user] - lost_with < 1 / FULL
        """Whether a link's user goes without its need once that link is lost, whatever the others do."""
        self.working = self._part > 0

    def doubtful_outages(self) -> Ints:
        """Those in which it is not enough to move each lost rate to the user's best other link, if it has one."""
        links = np.flatnonzero(self.working & ~self.vital)
        other = self._best_other_links()[links]
        pairs, which = np.unique(self.outage[links] * self._stations + self._station[other], return_inverse=True)
        outage, station = np.divmod(pairs, self._stations)
        added = group_sum(which, self._part[links] * self._share[other], len(pairs))
        return np.unique(outage[group_sum(self._station, self._load, self._stations)[station] + added > FULL])

    def _best_other_links(self) -> Ints:
        best, second = np.zeros((2, self._users), np.intp)
        firsts = group_best(self._user, -self._share, self._users)
        fails_with_best = mask_of(self._together[firsts], len(self._user))[self._together]
        others = np.flatnonzero(~fails_with_best)
        seconds = others[group_best(self._user[others], -self._share[others], self._users)]
        best[self._user[firsts]], second[self._user[seconds]] = firsts, seconds
        return np.where(fails_with_best, second[self._user], best[self._user])

    def users_of(self, links: Bools) -> Ints:
        """The users of these links."""
        return np.unique(self._user[links])

    def users_by_outage(self, links: Bools, outages: int) -> Floats:
        """For each outage, how many users lose one of these links in it."""
        first = np.unique(self._together[links], return_index=True)[1]
        return np.bincount(self.outage[links][first], minlength=outages).astype(float)

    def replan(self, outage: int, solve: Callable[[Milp], Floats | None], may_drop: bool) -> Neighbourhood:
        """Supply all whose remaining links could carry their need or, with `may_drop`, as many of them as possible."""
        lost = self.outage == outage
        hopeless = mask_of(self._user[lost & self.vital], self._users)
        inside = mask_of(self._user[lost & self.working], self._users)
        while True:
            users = np.flatnonzero(inside & ~hopeless)
            links = np.flatnonzero((inside & ~hopeless)[self._user] & ~lost)
            outside = self._load * ~inside[self._user]
            others_load = group_sum(self._station, outside, self._stations)
            values = solve(self._model(inside, links, FULL - others_load, may_drop))
            if values is None:
                return Neighbourhood(users, None)
            load = group_sum(self._station[links], values[len(users) :] * self._size(links), self._stations)
            joining = (load + others_load > FULL + LP_ERROR)[self._station] & (outside > 0)
            if not joining.any():
                return Neighbourhood(users, int(hopeless.sum() + (values[: len(users)] < 0.5).sum()))
            inside[self._user[joining]] = True

    def _size(self, links: Ints) -> Floats:
        return np.minimum(self._share[links], 1)

    def _model(self, users: Bools, links: Ints, room: Floats, may_drop: bool) -> Milp:
        """It prefers the stations at which the others leave room."""
        whole_stations, burden = np.full(self._stations, FULL), 1 / np.maximum(room, _LEAST_ROOM)
        return sharing_model(self._intact, self._links[links], users & (not may_drop), whole_stations, burden, may_drop)
