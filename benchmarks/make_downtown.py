"""A dense city centre: 125 stations and 816 users on 2 km by 1 km, with links up to 400 m.

Stations crowd towards one part of it, so that other parts have too few. Every user has three within 250 m.
"""

from pathlib import Path

import numpy as np
from make_city import write_table

_STATIONS, _USERS = 125, 816
_SIZE_M = np.array([2000.0, 950.0])
_CROWDED_SHARE, _CROWD_SPREAD = 0.4, 0.2
_NEAR_STATIONS, _NEAR_M = 3, 250

SPEC = """\
[topology]
kind = "explicit"
stations = "stations.csv"
users = "users.csv"
max_distance_m = 400
capacity = 8e6
min_fidelity = 0.9
min_rate = { low = 3e3, high = 3e3 }
"""


def write_downtown(folder: Path, seed: int) -> Path:
    """Write the tables and the spec, and return the spec's path."""
    rng = np.random.default_rng(seed)
    crowded = rng.normal(rng.uniform(0.3, 0.7, 2), _CROWD_SPREAD, (_STATIONS, 2)).clip(0, 1)
    stations = np.where(rng.random((_STATIONS, 1)) < _CROWDED_SHARE, crowded, rng.random((_STATIONS, 2)))
    write_table(folder / "stations.csv", "id,x_m,y_m", [stations * _SIZE_M])
    places = rng.random((4 * _USERS, 2)) * _SIZE_M
    near = np.linalg.norm(places[:, None] - stations * _SIZE_M, axis=2) <= _NEAR_M
    write_table(folder / "users.csv", "id,x_m,y_m", [places[near.sum(axis=1) >= _NEAR_STATIONS][:_USERS]])
    (folder / "downtown.toml").write_text(SPEC)
    return folder / "downtown.toml"
