"""The sizes and colours of a figure. Where the user has changed an rcParam, that wins."""

from typing import Any

import matplotlib

from qnetfw.reports.colours import BLACK, COLOURS


def size_inches(usual: tuple[float, float]) -> tuple[float, float]:
    """The size of a new figure."""
    width, height = _users_own("figure.figsize") or usual
    return width, height


def curve_colours() -> list[Any]:
    """The colours of a study's curves."""
    cycle = _users_own("axes.prop_cycle")
    return list(cycle.by_key().get("color", []) if cycle else []) or [ink(colour) for colour in COLOURS]


def ink(colour: str) -> Any:
    """Black stands for the colour of text, so that it shows on a dark ground too."""
    return matplotlib.rcParams["text.color"] if colour == BLACK else colour


def _users_own(name: Any) -> Any:
    value = matplotlib.rcParams[name]
    return None if value == matplotlib.rcParamsDefault[name] else value
