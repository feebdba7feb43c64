"""The station, user and pair variables that `study.keep` stores for each run."""

import io
import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qnetfw.analysis.availability import Service
from qnetfw.analysis.outages import OutageReport
from qnetfw.analysis.site_values import Values, pair_values, position_values, station_values, user_values
from qnetfw.model.arrays import Texts
from qnetfw.model.network import Network
from qnetfw.model.wiring import pair_ids
from qnetfw.pipeline.outcome import Outcome
from qnetfw.spec.study import KEPT_SITES, SITE_OF

_FLAGS = ("served", "built", "pair_served")


@dataclass(frozen=True, eq=False)
class Kept:
    """Runs that have the same stations, or the same users. `rows` has the field `run`, and one for each variable."""

    site: str
    ids: str
    """A JSON list: one text is quick to send and to compare."""
    rows: NDArray[np.void]

    def sharing_ids(self) -> "Kept":
        """The same, with one copy of the ids in memory for all that have them."""
        return Kept(self.site, sys.intern(self.ids), self.rows)


def value_type(name: str) -> type:
    """How a variable is stored."""
    return np.bool_ if name in _FLAGS else np.float64


def site_ids(network: Network, site: str) -> Texts:
    """Those of one of `KEPT_SITES`."""
    return pair_ids(network) if site == "pair" else np.asarray(getattr(network, f"{site}_ids"))


def keep_run(run: int, names: Sequence[str], network: Network, values: Values) -> list[Kept]:
    """The named variables of one run. A coordinate that its sites lack is NaN."""
    kept = []
    for site in KEPT_SITES:
        if (own := [name for name in names if SITE_OF[name] == site]) and len(ids := site_ids(network, site)):
            rows = np.zeros(1, [("run", np.int64), *((name, value_type(name), (len(ids),)) for name in own)])
            rows["run"] = run
            for name in own:
                rows[name] = values.get(name, np.nan)
            kept.append(Kept(site, json.dumps(ids.tolist()), rows))
    return kept


def keepable_values(outcome: Outcome, outages: OutageReport | None, service: Service | None) -> Values:
    """All but the prices, which take time."""
    network = outcome.problem.sites
    return {
        **station_values(outcome),
        **user_values(outcome, service),
        **pair_values(outcome, service),
        **position_values("station", network.station_positions),
        **position_values("user", network.user_positions),
        "built": outcome.built,
        **({} if outages is None else {"users_lost": outages.users_lost}),
    }


def merged(parts: Iterable[Kept]) -> list[Kept]:
    """One part for each list of ids."""
    groups: dict[tuple[str, str], list[NDArray[np.void]]] = {}
    for part in parts:
        groups.setdefault((part.site, part.ids), []).append(part.rows)
    return [Kept(site, ids, np.concatenate(rows)) for (site, ids), rows in groups.items()]


def to_bytes(parts: list[Kept]) -> bytes:
    """For a checkpoint, which holds no pickles."""
    file = io.BytesIO()
    file.write(json.dumps([[part.site, part.ids] for part in parts]).encode() + b"\n")
    for part in parts:
        np.save(file, part.rows)
    return file.getvalue()


def from_bytes(data: bytes) -> list[Kept]:
    """The reverse of `to_bytes`."""
    file = io.BytesIO(data)
    return [Kept(site, ids, np.load(file)) for site, ids in json.loads(file.readline())]
