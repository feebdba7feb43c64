"""The solver's hard workloads, by name. Each writes its network into a folder, and has a time limit."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from crowded import DROP, FAIR, FOG, MAX_MIN, OVERLOADED
from make_city import write_city
from make_downtown import write_downtown
from make_town import write_town
from measuring import ROOT
from pairs import TABLES, write_backbone, write_customers
from siting import write_priorities, write_set_cover
from weather import CENTRE, CONTRACT, KEY, write_centre

Settings = dict[str, Any]

_SINGLE = {"strategy.connectivity": "sc"}
_COARSE = {"strategy.solver.gap": 1e-3}
_SURVIVE = {"strategy.survive.loss": "station"}
_FEWEST = {"strategy.objective": "min-cost"}
_PAIRS = KEY | CENTRE | TABLES
_TRUSTED = {"strategy.relay": "trusted"}
_FIBRE = {"cost": 10e3, "cost_per_m": 150, "channel": {"medium": "fiber"}}
_COOLED = {"cost": 50e3, "channel": {"detector_efficiency": 0.85, "user_noise_per_s": 100, "filter_nm": 0.1}}
_TYPES = {"hardware": {"standard": {"cost": 20e3}, "cooled": _COOLED, "fibre": _FIBRE}, "strategy.costs.link": 0}
_STORED = CONTRACT | {"strategy.availability": 0.999, "strategy.store_hours": 24}
_LEASES = {"topology.backbone": {"max_distance_m": 800}, "strategy.costs.backbone_per_m": 100}
_WITH_FIBRE = {"hardware": {"air": {"cost": 0}, "fibre": {"cost_per_m": 150, "channel": "fiber"}}}


@dataclass(frozen=True)
class Workload:
    """`write` takes a folder and a seed, and returns the spec that the `settings` change."""

    write: Callable[[Path, int], Any]
    settings: Settings
    time_limit_s: float


def _city(folder: Path, seed: int) -> Path:
    write_city(1000, 20_000, folder, seed)
    return folder / "city.toml"


def _town(buildings: int, users: int) -> Callable[[Path, int], Path]:
    def write(folder: Path, seed: int) -> Path:
        write_town(buildings, users, folder, seed)
        return folder / "town.toml"

    return write


def _uneven_centre(folder: Path, seed: int) -> Path:
    return write_centre(folder, seed, at_eaves=0)


def _centre_with_pairs(folder: Path, seed: int) -> Path:
    spec, rng = write_centre(folder, seed), np.random.default_rng(seed)
    write_customers(folder, rng)
    write_backbone(folder, 12, 20e3, rng)
    return spec


def _town_with_ring(folder: Path, seed: int) -> Path:
    write_town(600, 300, folder, seed)
    write_backbone(folder, 30, 200e3, np.random.default_rng(seed))
    return folder / "town.toml"


def _bid_template(folder: Path, seed: int) -> Path:
    return ROOT / "qnetfw" / "templates" / "bid.toml"


def _terminals(most: int) -> Settings:
    return {"strategy.rules.terminals.most": most}


def _budget(most: float) -> Settings:
    return {"strategy.rules.budget.most": most}


def _weighted(**objective: Any) -> Settings:
    return _COARSE | {"strategy.objective": objective | {"weight": {"column": "priority"}}}


WORKLOADS = {
    "city": Workload(_city, _COARSE, 30),
    "city-fog": Workload(_city, _COARSE | FOG, 40),
    "city-fog-sc": Workload(_city, _COARSE | FOG | _SINGLE, 40),
    "city-fair": Workload(_city, _COARSE | FAIR, 60),
    "city-max-min": Workload(_city, _COARSE | MAX_MIN, 60),
    "city-terminals": Workload(_city, DROP | _terminals(40), 60),
    "city-two-links": Workload(_city, DROP | {"strategy.rules.two-links": {}}, 60),
    "overloaded": Workload(write_downtown, _COARSE | OVERLOADED, 10),
    "overloaded-sc": Workload(write_downtown, _COARSE | OVERLOADED | _SINGLE, 10),
    "fair": Workload(write_downtown, _COARSE | FAIR, 10),
    "fair-sc": Workload(write_downtown, _COARSE | FAIR | _SINGLE, 10),
    "fair-terminals": Workload(write_downtown, _COARSE | FAIR | _terminals(8), 15),
    "max-min": Workload(write_downtown, _COARSE | MAX_MIN, 10),
    "max-min-sc": Workload(write_downtown, _COARSE | MAX_MIN | _SINGLE, 10),
    "max-min-weighted": Workload(write_priorities, _weighted(kind="max-min"), 30),
    "max-min-terminals": Workload(write_downtown, MAX_MIN | _terminals(8), 30),
    "max-min-budget": Workload(write_downtown, MAX_MIN | _budget(60), 15),
    "alpha-fair": Workload(write_priorities, _weighted(kind="alpha-fair", alpha=5), 30),
    "total-terminals": Workload(write_downtown, _COARSE | _terminals(8), 15),
    "total-budget": Workload(write_downtown, _COARSE | _budget(40), 15),
    "fair-budget": Workload(write_downtown, _COARSE | FAIR | _budget(40), 15),
    "fewest": Workload(write_downtown, _FEWEST, 30),
    "fewest-terminals": Workload(write_downtown, _FEWEST | _terminals(24), 60),
    "fewest-survive": Workload(write_downtown, _FEWEST | _terminals(24) | _SURVIVE, 60),
    "village": Workload(_town(20, 40), _terminals(16), 10),
    "district": Workload(_town(80, 200), _terminals(16), 30),
    "set-cover": Workload(write_set_cover, {}, 30),
    "town": Workload(_town(600, 300), {}, 60),
    "town-survive": Workload(_town(600, 300), _SURVIVE, 60),
    "town-budget": Workload(_town(600, 300), _budget(2e6), 30),
    "town-max-min": Workload(_town(600, 300), MAX_MIN | _budget(5e6), 30),
    "town-total": Workload(_town(600, 300), _COARSE | {"strategy.objective": "total-rate"} | _budget(5e6), 30),
    "town-terminals": Workload(_town(600, 300), _COARSE | {"strategy.objective": "total-rate"} | _SURVIVE, 30),
    "town-weather": Workload(_town(600, 300), CONTRACT, 110),
    "large-town": Workload(_town(6000, 3000), {}, 120),
    "large-town-hurried": Workload(_town(6000, 3000), {}, 3),
    "centre-weather": Workload(write_centre, CONTRACT | CENTRE, 15),
    "uneven-weather": Workload(_uneven_centre, CONTRACT | CENTRE | {"topology.max_distance_m": 600}, 30),
    "pairs-direct": Workload(_centre_with_pairs, _PAIRS | {"strategy.relay": "direct"}, 30),
    "pairs-trusted": Workload(_centre_with_pairs, _PAIRS | _TRUSTED, 30),
    "pairs-survive": Workload(_centre_with_pairs, _PAIRS | _TRUSTED | _SURVIVE, 30),
    "pairs-total": Workload(_centre_with_pairs, _PAIRS | _TRUSTED | {"strategy.objective": "total-rate"}, 30),
    "centre-types": Workload(write_centre, _STORED | CENTRE | _TYPES, 30),
    "centre-bid": Workload(_centre_with_pairs, _STORED | _PAIRS | _TRUSTED | _TYPES | _LEASES, 100),
    "centre-bid-survive": Workload(_centre_with_pairs, _STORED | _PAIRS | _TRUSTED | _TYPES | _LEASES | _SURVIVE, 100),
    "small-bid": Workload(_bid_template, {"strategy.store_hours": 12}, 30),
    "town-fibre": Workload(_town(600, 300), _WITH_FIBRE, 60),
    "town-few-pairs": Workload(_town_with_ring, KEY | TABLES | {"strategy.relay": "direct", "topology.pairs": 60}, 30),
    "town-pairs": Workload(_town_with_ring, KEY | TABLES | _TRUSTED | {"topology.pairs": 1000}, 100),
    "town-many-pairs": Workload(_town_with_ring, KEY | TABLES | _TRUSTED | {"topology.pairs": 10_000}, 100),
}
