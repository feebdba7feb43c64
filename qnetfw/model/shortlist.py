"""What is still known of a network when only some of its links get routes."""

import math
from dataclasses import dataclass

from qnetfw.model.arrays import Bools


@dataclass(frozen=True, kw_only=True, eq=False)
class Shortlist:
    """The `links` that routes may use. A solver's bounds then hold for those alone, and these hold for all links."""

    links: Bools
    servable: Bools
    """No plan serves any other pairs."""
    bound: float
    """On the objective of the plans that serve all of those."""

    def bound_for(self, count: int) -> float:
        """On the objective of the plans that serve so many pairs. NaN if none is known."""
        return self.bound if count == self.servable.sum() else math.nan
