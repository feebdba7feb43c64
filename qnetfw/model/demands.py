"""What a plan must supply."""

from dataclasses import dataclass

from qnetfw.model.arrays import Bools, Floats, Ints, Texts
from qnetfw.model.utilities import Curve


@dataclass(frozen=True, kw_only=True, eq=False)
class Demands:
    """Each is that of one user or of a pair, and is served if its routes together supply its `need`."""

    ids: Texts
    users: Ints
    """A row for each demand, with the users whose links its routes need, in the order of those links."""
    need: Floats
    units: str
    most_routes: Ints
    """How many of a demand's routes its users' link limits can open."""
    must_serve: Bools
    weight: Floats
    utility: Curve | None = None
    slope: Curve | None = None
    """The utility's derivative. Without the two, a fair objective takes the logarithm."""

    def __len__(self) -> int:
        return len(self.need)
