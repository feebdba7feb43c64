"""Engines' tolerances are absolute, so an optimum far below its program's scale is found again at its own."""

ENGINE_ERROR = 1e-7
"""How far, as a share of the scale, those tolerances may move an optimum or a bound."""
LP_PRECISE_FROM = 0.01
"""An LP's optimum is precise from this share of its scale on. A MILP's needs more: see `Form.precise_from`."""
MOST_RESCALINGS = 6

_MARGIN = 1.001


def widened(bound: float, scale: float, precise_from: float) -> float:
    """An upper bound that holds although it was found at this scale."""
    return bound + scale * ENGINE_ERROR if 0 < abs(bound) < scale * precise_from else bound


def finer_scale(optimum: float, scale: float, precise_from: float) -> float | None:
    """The scale at which to solve again, or None if this one will do. The optimum's size does not exceed it."""
    return abs(optimum) * _MARGIN + scale * ENGINE_ERROR if 0 < abs(optimum) < scale * precise_from else None
