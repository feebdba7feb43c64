"""Lines of sight over a made-up city's buildings."""

import json
from pathlib import Path

import numpy as np
import shapely
from make_city import write_table
from measuring import report, timed, whole_command

from qnetfw.channels.photon import Photon
from qnetfw.geography.beams import EARTH_RADIUS_M, Beams, clearances, highest_tops
from qnetfw.geography.footprints import Footprints
from qnetfw.model.arrays import Floats, Texts
from qnetfw.testing.samples import line_network

_BLOCK_M, _CORNERS, _MAST_M = 55.0, 12, 3.0
_USERS_PER_STATION = 5

SPEC = """\
channel = "photon"

[topology]
kind = "explicit"
stations = "stations.csv"
users = "users.csv"
buildings = "buildings.geojson"
mast_m = 3
capacity = 1e7
min_rate = 1e3
min_fidelity = 0.9

[strategy]
shortfall = "drop-users"
solver = { kind = "auto", gap = 1e-2 }
"""


def _city(footprints: int, pairs: int, seed: int) -> tuple[Texts, Floats, Floats, Floats]:
    """Polygons on a grid of blocks with their heights, stations on the tallest tenth, and users on any."""
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(footprints)))
    centres = np.column_stack(np.divmod(np.arange(footprints), side)) * _BLOCK_M + rng.uniform(-4, 4, (footprints, 2))
    radii = rng.uniform(12, 23, (footprints, _CORNERS))
    turns = np.exp(2j * np.pi * np.arange(_CORNERS) / _CORNERS)
    corners = centres[:, None] + np.stack([radii * turns.real, radii * turns.imag], axis=2)
    heights = rng.lognormal(np.log(18), 0.35, footprints).round(1)
    count = round(np.sqrt(pairs / _USERS_PER_STATION))
    stations = centres[rng.choice(np.argsort(-heights)[: max(footprints // 10, count)], count, replace=False)]
    users = centres[rng.choice(footprints, pairs // count, replace=False)] + 1
    return shapely.polygons(corners.round(2)), heights, stations, users


def _ours(polygons: Texts, heights: Floats, beams: Beams) -> Floats:
    return clearances([Footprints(polygons, heights)], beams, 0.0)


def _by_intersection(polygons: Texts, heights: Floats, beams: Beams) -> Floats:
    """Cut every link with every footprint that it crosses, and look at the ends of the pieces."""
    start, end = beams.stations[beams.station], beams.users[beams.user]
    lines = shapely.linestrings(np.stack([start[:, :2], end[:, :2]], axis=1))
    link, footprint = shapely.STRtree(polygons).query(lines, "intersects")
    points, piece = shapely.get_coordinates(shapely.intersection(lines[link], polygons[footprint]), return_index=True)
    link, length = link[piece], shapely.length(lines)[link[piece]]
    t = np.hypot(*(points - start[link, :2]).T) / length
    beam = start[link, 2] + t * (end - start)[link, 2] - t * (1 - t) * length**2 / (2 * EARTH_RADIUS_M)
    clearance = np.full(len(lines), np.inf)
    np.minimum.at(clearance, link, beam - heights[footprint[piece]])
    return clearance


def sight(folder: Path, seed: int) -> None:
    """A district of 600 footprints and 16,000 pairs against the baseline; then a city against a tenth of it."""
    polygons, heights, *sites = _city(600, 16_000, seed)
    stations, users = (np.c_[each, highest_tops([Footprints(polygons, heights)], each)[0] + _MAST_M] for each in sites)
    beams = Beams(stations, users, *np.divmod(np.arange(len(stations) * len(users)), len(users)))
    (ours, our_s), (theirs, their_s) = (timed(way, polygons, heights, beams) for way in (_ours, _by_intersection))
    agree = np.array_equal(ours >= 0, theirs >= 0) and np.allclose(ours[ours >= 0], theirs[ours >= 0], atol=1e-3)
    figures = f"{their_s / our_s:.0f} times faster: {our_s:.2f} s against {their_s:.1f} s; the same links: {agree}"
    report("lines of sight", figures, agree and their_s / our_s >= 10)
    (small_s, _), (large_s, memory) = (_whole_city(folder, 5000 * size, 50_000 * size, seed) for size in (1, 10))
    figures = f"{large_s:.1f} s and {memory:.2f} GB for the whole command, {large_s / small_s:.1f} times a tenth of it"
    report("50,000 footprints", figures, memory < 2 and large_s <= 15 * small_s)


def _whole_city(folder: Path, footprints: int, pairs: int, seed: int) -> tuple[float, float]:
    polygons, heights, stations, users = _city(footprints, pairs, seed)
    features = [
        {"type": "Feature", "properties": {"height": height}, "geometry": json.loads(shape)}
        for shape, height in zip(shapely.to_geojson(polygons), heights.tolist(), strict=True)
    ]
    (folder / "buildings.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    write_table(folder / "stations.csv", "id,x_m,y_m", [stations])
    write_table(folder / "users.csv", "id,x_m,y_m", [users])
    (folder / "city.toml").write_text(SPEC)
    return whole_command(folder / "city.toml", folder / "city.nc")


def photon(folder: Path, seed: int) -> None:
    """A million links, the building of the interpolant included, against the integral on 2,000 of them."""
    network = line_network(np.random.default_rng(seed).uniform(10, 5000, 1_000_000))
    _, fast_s = timed(Photon().evaluate, network)
    _, slow_s = timed(Photon().telescopes.log_collected, network.distance_m[:2000])
    ratio = (slow_s / 2000) / (fast_s / network.link_count)
    report(
        "photon",
        f"{fast_s:.2f} µs a link against {slow_s * 500:.0f} µs for the integral, {ratio:.0f} times",
        ratio >= 20,
    )
