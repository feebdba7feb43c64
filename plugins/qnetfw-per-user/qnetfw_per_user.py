"""A link limit for each user, such as the number of receivers that it has."""

import difflib
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qnetfw.plugin import LinkLimits, Network, Scheme, SpecError, hookimpl

_Limit = Annotated[int, Field(ge=0, le=10**9)]


class PerUser(Scheme):
    """Each user has a link limit of its own."""

    kind: Literal["per-user"] = "per-user"
    limits: dict[str, _Limit] = Field(default_factory=dict)
    """The most stations that serve a user, by the user's id."""
    default: _Limit = 1
    """The limit of the users that `limits` does not name."""

    def limit(self, network: Network) -> LinkLimits:
        ids = network.user_ids.tolist()
        if unknown := sorted(self.limits.keys() - set(ids)):
            raise SpecError(_unknown(user, ids) for user in unknown[:20])
        return LinkLimits(max_links=np.array([self.limits.get(user, self.default) for user in ids]))


def _unknown(user: str, ids: list[str]) -> str:
    close = difflib.get_close_matches(user, ids[:5000], n=1)
    return f"strategy.connectivity.limits.{user}: no user has this id." + (
        f" Did you mean {close[0]}?" if close else ""
    )


@hookimpl
def qnetfw_schemes() -> list[type[Scheme]]:
    return [PerUser]
