"""Labels that each set some keys of a spec: one dimension of a study, or the conditions of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.model.arrays import Bools, Floats, Ints

Settings = list[tuple[str, Any]]
"""Dotted keys and their values."""

SWEPT = ("seed", "topology", "channel", "hardware", "strategy")
"""The parts of a spec that an axis may set."""


@dataclass(frozen=True, eq=False)
class Axis:
    """Labels that set the same values share an entry of `settings` and `places`."""

    name: str
    labels: NDArray[Any]
    setting_of: Ints
    settings: list[Settings]
    places: list[str]
    attrs: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    duration_h: Floats | None = None
    """For an axis of times, how long each point lasts."""
    caveats: tuple[Callable[[Bools], list[str]], ...] = ()
    """Each gives notes that depend on the labels at which every demand is served."""
    order: Ints | None = None
    """For an axis of times, the points in their order."""

    @property
    def hours(self) -> Floats:
        """How long each label lasts. Without times, they count alike."""
        return np.ones(len(self.labels)) if self.duration_h is None else self.duration_h

    def notes_on(self, all_served: Bools) -> list[str]:
        """What a result rests on, given the labels at which it serves every demand."""
        return [note for caveat in self.caveats for note in caveat(all_served)]

    @property
    def keys(self) -> list[str]:
        """The dotted keys that it sets."""
        return list(dict.fromkeys(key for setting in self.settings for key, _ in setting))


def flattened(case: dict[str, Any]) -> Settings:
    """In TOML, an unquoted `channel.cn2 = 0` is a nested table. It means that key, not the whole channel."""
    settings: Settings = []
    for key, value in case.items():
        nested = key in SWEPT and isinstance(value, dict) and "kind" not in value
        settings += [(f"{key}.{inner}", item) for inner, item in value.items()] if nested else [(key, value)]
    return settings
