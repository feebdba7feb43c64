#!/usr/bin/env python3
"""Write a town whose every roof is a candidate station: make_town.py BUILDINGS USERS FOLDER [SEED].

Buildings stand on a jittered grid of 60 m, with log-normal heights around 18 m. A taller roof sees more and costs
more. Users stand on random roofs.
"""

import json
import sys
from pathlib import Path

import numpy as np

SPEC = """\
channel = "photon"

[topology]
kind = "explicit"
stations = "stations.csv"
users = "users.csv"
buildings = "buildings.geojson"
mast_m = 3
clearance_m = 0.5
max_distance_m = 600
capacity = 1e7
min_rate = 1e4
min_fidelity = 0.95

[strategy]
objective = "min-cost"
shortfall = "drop-users"
costs = { station = { column = "cost" }, link = 5e3 }
rules.terminals = { most = 24 }
solver = { kind = "auto", time_limit_s = 60 }
"""
BLOCK_M, USUAL_HEIGHT_M, METRES_PER_DEGREE = 60.0, 18.0, 111_320.0


def degrees(points: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes of a town near the equator, where both have the same scale."""
    return np.asarray(points / METRES_PER_DEGREE + [30.0, 1.0]).round(8)


def write_town(buildings: int, users: int, folder: Path, seed: int, at_eaves: float = 0.0) -> None:
    """The share `at_eaves` of the buildings has the usual height, as in an old centre with a limit on it."""
    rng = np.random.default_rng(seed)
    grid = np.c_[np.divmod(np.arange(buildings), int(np.ceil(np.sqrt(buildings))))]
    centres = BLOCK_M * grid + rng.uniform(-5, 5, (buildings, 2))
    halves = rng.uniform(10, 22, (buildings, 2))
    heights = (USUAL_HEIGHT_M * rng.lognormal(0, 0.4, buildings)).round(1)
    heights[np.random.default_rng([seed, 1]).random(buildings) < at_eaves] = USUAL_HEIGHT_M
    rings = degrees(centres[:, None] + halves[:, None] * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    features = [
        {"type": "Feature", "properties": {"height": height}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for ring, height in zip(rings.tolist(), heights.tolist(), strict=True)
    ]
    costs = 1000 * ((50 + 4 * heights) * rng.uniform(0.8, 1.2, buildings)).astype(int)
    roofs = rng.integers(buildings, size=users)
    homes = centres[roofs] + halves[roofs] * rng.uniform(-0.8, 0.8, (users, 2))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "buildings.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    stations = [f"s{n},{x},{y},{cost}\n" for n, ((x, y), cost) in enumerate(zip(degrees(centres), costs, strict=True))]
    (folder / "stations.csv").write_text("id,longitude,latitude,cost\n" + "".join(stations))
    rows = [f"u{j},{x},{y}\n" for j, (x, y) in enumerate(degrees(homes))]
    (folder / "users.csv").write_text("id,longitude,latitude\n" + "".join(rows))
    (folder / "town.toml").write_text(SPEC)


if __name__ == "__main__":
    write_town(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]) if sys.argv[4:] else 1)
