"""The units that demands and objectives count in: pairs, or what a pair is worth at its fidelity."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from qnetfw.errors import shown
from qnetfw.inputs.options import Options, either, invalid
from qnetfw.model.arrays import Floats
from qnetfw.model.network import LinkQuality
from qnetfw.model.problem import Goal
from qnetfw.physics import werner
from qnetfw.physics.finite_key import Block

_Name = Literal["pairs", "secret-key", "distillable", "bbm92"]


class Bbm92(Options):
    """Secret key from BBM92, after sifting and error correction."""

    kind: Literal["bbm92"]
    sifting: Annotated[float, Field(gt=0, le=1)] = werner.SIFTING
    """The share of pairs that both ends measure in the same basis."""
    correction: Annotated[float, Field(ge=1, le=100)] = werner.CORRECTION
    """The bits that error correction gives away, over the least that it could."""
    block_bits: Annotated[float, Field(ge=10, le=1e18)] | None = None
    """The sifted bits in a block from which key is made. Without it, the key is endless."""
    epsilon: Annotated[float, Field(ge=1e-100, lt=1)] = 1e-10
    """With `block_bits`, the chance that a block's key is not secret or not correct."""

    def bits_per_pair(self, fidelity: Floats) -> Floats:
        """The secret key that a delivered pair of each fidelity gives."""
        if self.block_bits is None:
            return werner.bbm92_bits_per_pair(fidelity, self.sifting, self.correction)
        block = Block(self.block_bits, self.epsilon, self.correction)
        return self.sifting * block.key_share(werner.error_rate(fidelity))


def _named(value: Any) -> Any:
    """A table with only a kind is that name."""
    if not isinstance(value, dict) or (kind := value.get("kind", "bbm92")) == "bbm92":
        return value
    if kind not in get_args(_Name):
        raise invalid((("kind",), f"is {shown(kind)}; it must be one of {', '.join(get_args(_Name))}."))
    if options := [key for key in value if key != "kind"]:
        raise invalid(
            *(((key,), f'unknown key. Only "bbm92" has options, and this is {shown(kind)}.') for key in options)
        )
    return kind


RateUnit = Annotated[
    _Name | Bbm92, either(lambda value: Bbm92 if isinstance(value, dict | Bbm92) else _Name), BeforeValidator(_named)
]


def goal_in(unit: RateUnit, quality: LinkQuality) -> Goal:
    """The goal of counting the links' pairs in this unit."""
    fidelity = quality.fidelity
    if isinstance(unit, Bbm92):
        return Goal(worth=unit.bits_per_pair(fidelity), units="bit/s")
    if unit == "bbm92":
        return Goal(worth=werner.bbm92_bits_per_pair(fidelity), units="bit/s")
    if unit == "secret-key":
        return Goal(worth=werner.secret_bits_per_pair(fidelity), units="bit/s")
    if unit == "distillable":
        return Goal(worth=werner.distillable_pairs_per_pair(fidelity), units="distillable pairs/s")
    return Goal(worth=np.broadcast_to(1.0, len(fidelity)))  # A city has millions of links.


def unit_symbol(unit: RateUnit) -> str:
    """Such as "bit/s"."""
    return goal_in(unit, LinkQuality(success_probability=np.empty(0), fidelity=np.empty(0))).units
