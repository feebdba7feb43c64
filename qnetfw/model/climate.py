"""A record of weather as the conditions that a plan meets, and the targets that it must keep through them.

One condition dominates another if no link supplies more in it. Links that hold in a condition hold in all that it
dominates. So a record is cut into chains, each from its worst condition to its mildest, and a plan fails in the first
few of each chain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.record import Record

_CACHED_VALUES = 2**26
"""Half a gigabyte. The conditions of a larger record are evaluated again when they are needed again."""
_SAMPLED_LINKS = 24
_OPEN_CHAINS = 256
"""Where hardly any two conditions are comparable, this keeps the work linear."""
_CHAINS_TRIED = 4
_ROUNDING = 1e-9
"""The share of the record's hours that their sum may be off by."""


class Climate:
    """Distinct conditions with their `hours`. `yields(k)` is what each link supplies in one, for each pair sent.

    The `record` has the rows in which they occur. By default each has one row, without a time.
    """

    def __init__(
        self,
        hours: Floats,
        links: int,
        yields: Callable[[int], Floats],
        name: Callable[[int], str],
        record: Record | None = None,
    ) -> None:
        self.hours, self.name, self.record = hours, name, record or Record(np.arange(len(hours)), hours)
        self.yields = lru_cache(max(_CACHED_VALUES // max(links, 1), 2))(yields)
        self._links = links

    def __len__(self) -> int:
        return len(self.hours)

    def allowance(self, target: float) -> float:
        """The hours that an availability leaves out."""
        return (1 - target + _ROUNDING) * float(self.hours.sum())

    def of_links(self, links: Ints) -> "Climate":
        """The same for some of the links."""
        return Climate(self.hours, len(links), lambda condition: self.yields(condition)[links], self.name, self.record)

    @cached_property
    def chains(self) -> tuple[Ints, ...]:
        """Every condition once, each after one that dominates it, or else at the start of a chain."""
        sample = np.linspace(0, self._links - 1, min(self._links, _SAMPLED_LINKS)).astype(np.intp)
        totals, samples = np.empty(len(self)), np.empty((len(self), len(sample)))
        for condition in range(len(self)):
            yields = self.yields(condition).reshape(self._links, -1) if self._links else np.empty((0, 1))
            totals[condition], samples[condition] = yields.sum(), yields[sample].sum(axis=1)
        chains: list[list[int]] = []
        latest_first: list[list[int]] = []
        for condition in np.argsort(totals, kind="stable").tolist():
            ends = [chain[-1] for chain in latest_first]
            likely = np.flatnonzero((samples[ends] <= samples[condition]).all(axis=1))[:_CHAINS_TRIED]
            fitting = (each for each in likely if (self.yields(ends[each]) <= self.yields(condition)).all())
            if (place := next(fitting, None)) is None:
                chains.append(chain := [])
            else:
                chain = latest_first.pop(place)
            chain.append(condition)
            latest_first = [chain, *latest_first[: _OPEN_CHAINS - 1]]
        return tuple(np.array(chain) for chain in chains)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tier:
    """The served ones of the `demands` must be met together, but for an `allowance` of the conditions' `hours`.

    Its `chains` end where they have passed the allowance. A plan that keeps the target holds from there on.
    """

    target: float
    demands: Bools
    hours: Floats
    allowance: float
    chains: tuple[Ints, ...]

    def hours_until(self, chain: int, count: int) -> float:
        """Those of a chain's first conditions."""
        return float(self.hours[self.chains[chain][:count]].sum())


def tiers_of(climate: Climate, targets: Floats) -> tuple[Tier, ...]:
    """One for each distinct target, the highest first. It has the demands with that target or more."""
    hours, tiers = climate.hours, []
    for target in np.unique(targets[targets > 2 * _ROUNDING])[::-1].tolist():
        allowance = climate.allowance(target)
        chains = tuple(each[: hours[each].cumsum().searchsorted(allowance, "right") + 1] for each in climate.chains)
        tiers.append(Tier(target=target, demands=targets >= target, hours=hours, allowance=allowance, chains=chains))
    return tuple(tiers)
