"""How much of a record's time given links serve their users."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnetfw.checks.factors import Factors
from qnetfw.checks.sharing import Sharing
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.climate import Climate
from qnetfw.model.conditions import Condition
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate
from qnetfw.model.record import ENDLESS_FACTOR, Record

_STORE_SIZES = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 120, 168])
"""In hours: those at which a plan's availability is given, beside its own and the least that would do."""


@dataclass(frozen=True, eq=False)
class StoreUse:
    """For each row, the supply `factor` and the `level` at its end; and the availability with stores of other `sizes`.

    `needed` is the least store that keeps the target or, without one, leaves no outage. It is ∞ if none does.
    """

    factor: Floats
    level: Floats
    needed: float
    sizes: Floats
    availability: Floats


@dataclass(frozen=True, eq=False)
class Service:
    """The `share` of the time in which all served users are met together, and that in which each is met."""

    share: float
    of_user: Floats
    users_out: Ints
    """For each row of the record, how many served users are not met throughout."""
    hours_out: Floats
    """For each row, the time in which they are not met together."""
    longest_outage: float
    """The most of that time in one unbroken spell of rows. It is NaN if the rows have no times."""
    store: StoreUse | None = None


def service_totals(service: Service | None) -> dict[str, float]:
    """The numbers that describe a plan's service, NaN where there are none."""
    return {
        "availability": math.nan if service is None else service.share,
        "longest_outage_hours": math.nan if service is None else service.longest_outage,
        "store_needed_hours": math.nan if service is None or service.store is None else service.store.needed,
    }


def judge_service(model: Model, candidate: Candidate) -> Service | None:
    """Over the whole record, if there is one."""
    if model.climate is None:
        return None
    if model.store_hours is None:
        return _without_store(model.as_built(candidate), model.climate, candidate)
    return _with_store(model.as_built(candidate), model.climate, candidate, model.store_hours)


def _service(record: Record, of_user: Floats, users_out: Ints, hours_out: Floats) -> Service:
    longest = math.nan if record.order is None else float(record.spell_hours(hours_out > 0, hours_out).max())
    share = float((record.hours - hours_out).sum() / record.hours.sum())
    return Service(max(share, 0), of_user.clip(0), users_out, hours_out, longest)


def _with_store(model: Model, climate: Climate, candidate: Candidate, size: float) -> Service:
    """One walk for all the served demands together, and one for each group that shares nothing with the rest."""
    record, total, factors = climate.record, climate.hours.sum(), Factors(model.normal, climate, candidate)
    factors.refine(np.arange(len(climate)))
    together, group_of = record.by_row(factors.joint, size), factors.group_of
    users_out, group_short = np.zeros(len(record.hours), np.intp), [np.empty(0)]
    members = np.bincount(group_of[group_of >= 0])
    for groups in record.blocks(len(members)):
        short = record.by_row(factors.known[:, groups], size).short
        users_out += (short > 0) @ members[groups]
        group_short.append(short.sum(axis=0))
    of_user = (1 - np.concatenate([*group_short, [0]])[group_of] / total) * candidate.served
    allowance = climate.allowance(model.tiers[0].target if model.tiers else 1)
    needed = record.least_store(factors.joint, allowance).item()
    sizes = np.union1d(_STORE_SIZES, [size, needed if math.isfinite(needed) else size])
    use = StoreUse(
        factor=np.where(factors.joint < ENDLESS_FACTOR, factors.joint, np.inf)[record.condition, 0],
        level=together.level[:, 0],
        needed=needed,
        sizes=sizes,
        availability=(1 - record.time_short(factors.joint, sizes) / total).clip(0),
    )
    return replace(_service(record, of_user, users_out, together.short[:, 0]), store=use)


def _without_store(model: Model, whole_climate: Climate, candidate: Candidate) -> Service:
    """Higher targets come first, and then as many users as can be found."""
    links = model.routes.open_to(candidate)
    climate, routes, record = whole_climate.of_links(links), model.routes.only(links), whole_climate.record
    tier_of = np.zeros(len(candidate.served), np.intp) if model.targets is None else model.targets.tier_of
    groups = [candidate.served & (tier_of == tier) for tier in np.unique(tier_of)]

    def met_in(condition: int) -> Bools:
        strength = (routes.capacity[routes.station] * climate.yields(condition).T).T
        weather = Condition(routes=routes, strength=strength, need=model.normal.need)
        return Sharing(weather, np.arange(len(routes))).fullest(groups)

    hours_out, users_out = np.zeros(len(candidate.served)), np.zeros(len(climate), np.intp)
    for chain in climate.chains:
        for conditions, met in _stretches(chain, met_in, tier_of):
            hours_out += climate.hours[conditions].sum() * ~met
            users_out[conditions] = np.count_nonzero(candidate.served & ~met)
    of_user, users_out = (1 - hours_out / climate.hours.sum()) * candidate.served, users_out[record.condition]
    return _service(record, of_user, users_out, record.hours * (users_out > 0))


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
