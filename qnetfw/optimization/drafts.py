"""Plans in the making. Nothing here is checked yet."""

from dataclasses import dataclass

from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Association:
    """A plan without its rates: masks of the associated links and the served users."""

    links: Bools
    served: Bools


@dataclass(frozen=True, eq=False)
class Draft:
    """An association with each link's generation rate."""

    association: Association
    rate: Floats

    @classmethod
    def of_rates(cls, rate: Floats, served: Bools) -> "Draft":
        """The draft that associates just the links with a rate."""
        return cls(Association(rate > 0, served), rate)

    @classmethod
    def on(cls, association: Association, rate: Floats, problem: Problem) -> "Draft":
        """The draft of these rates on an association. Only in a design does a link without a rate stay."""
        return cls(association, rate) if problem.is_design else cls.of_rates(rate, association.served)

    @property
    def served(self) -> Bools:
        return self.association.served

    @property
    def count(self) -> int:
        return int(self.served.sum())
