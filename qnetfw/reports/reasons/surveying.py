"""Which buildings to measure before a plan is built."""

import numpy as np
import pandas as pd

from qnetfw.errors import counted, figure, listed
from qnetfw.model.arrays import Floats, Texts
from qnetfw.model.sight import Survey

CLOSE_M = 3.0
"""One floor more than was assumed would block a beam that passes within this."""
_NAMED = 8


def buildings_to_survey(clearance_m: Floats, building: Texts) -> pd.DataFrame:
    """For each building that some link passes closest over: those `links`, the `close` ones, and the least `clearance`.

    The one with the most close links comes first.
    """
    links = pd.DataFrame({"building": building, "clearance": clearance_m, "close": clearance_m < CLOSE_M})
    groups = links[np.isfinite(clearance_m)].groupby("building")
    table = groups.agg(links=("close", "size"), close=("close", "sum"), clearance=("clearance", "min"))
    return table.reset_index().sort_values(["close", "clearance"], ascending=[False, True])


def survey_note(survey: Survey) -> list[str]:
    """How many links in use rest on assumed heights, if any do."""
    over, in_use = np.isfinite(survey.clearance_m), int((~np.isnan(survey.clearance_m)).sum())
    if not (resting := over | survey.ends_on_one).any():
        return []
    close = survey.clearance_m < CLOSE_M
    note = (
        f"{resting.sum():,} of {counted(in_use, 'link')} in use rest on assumed heights: {over.sum():,} pass over one, "
        f"{close.sum():,} of them within {CLOSE_M:g} m; {survey.ends_on_one.sum():,} end on one."
    )
    first = [
        f"{name} ({counted(links, 'link')}, from {figure(clearance, 2)} m above it)"
        for name, links, _, clearance in buildings_to_survey(survey.clearance_m, survey.building).to_numpy().tolist()
    ]
    return [f"{note} Survey these first: {listed(first, _NAMED)}." if first else note]
