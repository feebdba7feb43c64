"""The total rate beside release 0.1.0, which solved nothing else. It is taken from the git history."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from make_city import write_city
from measuring import ROOT, paper_specs, report, whole_command

import qnetfw

_COMMIT, _TURNS = "ea139a3", 5
_MAY_TAKE = 1.25
"""One search for every problem may take so many times as long as one that knows only the paper's."""
_TIME_EACH = """\
import json, sys, qnetfw
specs = json.load(sys.stdin)
qnetfw.solve(specs[0])
print(json.dumps([qnetfw.solve(spec, {"strategy.solver": "structured"})["solve_time"].item() for spec in specs]))
"""


def _environments(folder: Path) -> list[dict[str, str]]:
    """Those in which Python imports this qnetfw, and the first release."""
    archive = folder / "first.zip"
    subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, _COMMIT, "qnetfw"], check=True)
    subprocess.run([sys.executable, "-m", "zipfile", "-e", archive, folder / "first"], check=True)
    return [
        {**os.environ, "PYTHONPATH": str(path), "PYTHONSAFEPATH": "1", "PYTHONWARNINGS": "ignore"}
        for path in (ROOT, folder / "first")
    ]


def paper_beside_first(folder: Path, seed: int) -> None:
    """Each network counts with its least time of several turns."""
    environments = _environments(folder)

    def times(specs: str, environment: dict[str, str]) -> list[float]:
        printed = subprocess.check_output([sys.executable, "-c", _TIME_EACH], input=specs, text=True, env=environment)
        return list(json.loads(printed))

    means = {}
    for scheme, k in (("DC", 2), ("SC", 1)):
        specs = json.dumps(paper_specs(k))
        turns = [[times(specs, each) for each in environments] for _ in range(_TURNS)]
        means[scheme] = np.min(turns, axis=0).mean(axis=1) * 1e3
    ours, theirs = means["both"] = (means["DC"] + means["SC"]) / 2
    figures = "; ".join(f"{scheme} {each[0]:.2f} ms against {each[1]:.2f} ms" for scheme, each in means.items())
    report("paper beside 0.1.0", figures, ours <= _MAY_TAKE * theirs)


def million(folder: Path, seed: int) -> None:
    """A million users and 50,000 stations, as whole commands."""
    write_city(50_000, 1_000_000, folder, seed)
    first, this = (
        whole_command(folder / "city.toml", folder / "city.nc", environment=each)
        for each in _environments(folder)[::-1]
    )
    status = qnetfw.load_result(folder / "city.nc")["status"].item()
    figures = f"{status} in {this[0]:.0f} s and {this[1]:.1f} GB, against {first[0]:.0f} s and {first[1]:.1f} GB"
    keeps_up = this[0] <= _MAY_TAKE * first[0] and this[1] < first[1]
    report("a million users beside 0.1.0", figures, status == "optimal" and keeps_up)
