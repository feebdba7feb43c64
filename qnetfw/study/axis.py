"""One dimension of a study."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from qnetfw.model.arrays import Floats, Ints
from qnetfw.spec.overrides import Settings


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

    @property
    def keys(self) -> list[str]:
        """The dotted keys that it sets."""
        return list(dict.fromkeys(key for setting in self.settings for key, _ in setting))
