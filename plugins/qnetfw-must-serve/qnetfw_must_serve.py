"""Users whom `drop-users` may not drop, such as a hospital."""

from typing import Literal

import numpy as np
from pydantic import Field

from qnetfw.plugin import Amount, Problem, Rows, Rule, SpecError, amounts, hookimpl


class MustServe(Rule):
    """These users are served, whoever else is dropped."""

    kind: Literal["must-serve"] = "must-serve"
    users: list[str] = Field(default_factory=list)
    """Their ids."""
    marked: Amount = 0.0
    """A column of the users' table. Those with a value above 0 must be served too."""

    def constrain(self, problem: Problem) -> Rows:
        from scipy.sparse import eye_array  # Here, so that commands without this rule need not load it.

        network = problem.network
        if unknown := sorted(set(self.users) - set(network.user_ids)):
            raise SpecError(f'users: no user has the id "{user}". Name one of the users\' table.' for user in unknown)
        needed = np.isin(network.user_ids, self.users) | (amounts(self.marked, network, "user", "marked") > 0)
        return Rows(served=eye_array(network.user_count, format="csr")[np.flatnonzero(needed)], lower=1)


@hookimpl
def qnetfw_rules() -> list[type[Rule]]:
    return [MustServe]
