"""`qnetfw.plot`, and the pictures of the command line."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from qnetfw.reports.pictures.fonts import set_as_plain_text
from qnetfw.reports.pictures.plan_plot import draw_plan
from qnetfw.reports.pictures.study_plot import draw_distributions, draw_means
from qnetfw.reports.pictures.style import size_inches
from qnetfw.reports.studies.curves import ChoiceError, Means, study_chart
from qnetfw.results.layout import is_study
from qnetfw.results.store import whole_result
from qnetfw.results.writing import replacing

_PLAN_INCHES, _STUDY_INCHES = (12, 7.5), (9, 6)
_DPI = 130
_TRUE_TYPE = 42
_COMMAND_STYLE: Any = {
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "pdf.fonttype": _TRUE_TYPE,
}


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot(
    result: xr.Dataset | str | os.PathLike[str],
    *,
    x: str | None = None,
    variable: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """A plan's map, loads and rates, or a study's curves, as a figure that follows the current rcParams.

    `result` is a dataset or its file. For a study, `x` is the axis to run from left to right, and `variable` is what
    to draw: by default the total, or over availability targets the cost. One from `study.keep` gives its cumulative
    distribution. A new figure is unknown to pyplot. For `plt.show()`, pass `figure=plt.figure(layout="constrained")`.
    """
    result = whole_result(result)
    if not is_study(result) and (x is not None or variable not in (None, "total_rate")):
        raise ChoiceError(f"{'variable' if x is None else 'x'}: it is for studies.")
    chart = study_chart(result, x, variable) if is_study(result) else None
    if figure is None:
        figure = _NotebookFigure(size_inches(_PLAN_INCHES if chart is None else _STUDY_INCHES), layout="constrained")
    earlier = set(figure.findobj())
    if chart is None:
        draw_plan(result, figure)
    elif isinstance(chart, Means):
        draw_means(chart, figure)
    else:
        draw_distributions(chart, figure)
    set_as_plain_text(artist for artist in figure.findobj() if artist not in earlier)
    return figure


def write_picture(result: xr.Dataset, path: Path, x: str | None, variable: str | None) -> None:
    """Write the format of the path's suffix."""
    with matplotlib.rc_context(_COMMAND_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `plot` has given one warning for them all.
        figure = plot(result, x=x, variable=variable)
        with replacing(path) as candidate:
            figure.savefig(candidate, dpi=_DPI)
