"""What all plots share: the style, and saving. Users' text is never read as mathematics."""

import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from qnetfw.errors import printable
from qnetfw.results.writing import replacing

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", ORANGE, "#56b4e9", "#000000", GREY)
"""The Okabe–Ito palette, which readers with any colour vision can tell apart."""

_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
}


def save_figure(draw: Callable[[Figure], None], path: Path) -> None:
    """Draw a figure, and write it in the format of the path's suffix."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), replacing(path) as draft:  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(layout="constrained")
        draw(figure)
        figure.savefig(draft, dpi=130)


def short(text: object, most: int = 28) -> str:
    """Users' text, cut to fit."""
    whole = printable(text)
    return whole if len(whole) <= most else f"{whole[: most - 1]}…"
