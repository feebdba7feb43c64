"""Random networks near those of data/extreme, whose demands, costs and capacities span many powers of ten."""

import json

import numpy as np
from helpers import DATA

FAULTS = sorted((DATA / "extreme").glob("*.json"))


def near_fault(seed):
    """One of those specs, with each demand moved by up to three decades, and other amounts by less."""
    rng, spec = np.random.default_rng(seed), json.loads(FAULTS[seed % len(FAULTS)].read_text())
    topology, has_wide_budget = spec["topology"], "budget" in spec["strategy"].get("rules", {})
    spec.pop("report", None)
    decades = {
        "min_rate": 3 if "price" in topology["stations"][0] else 0.2,
        "capacity": 0.3,
        "success_probability": 0.3,
    }
    decades |= {} if has_wide_budget else {"price": 0.5}
    for table in ("stations", "users", "links", "pairs", "backbone"):
        for row in topology.get(table, ()):
            for key in sorted(decades.keys() & row.keys()):
                row[key] *= 10 ** rng.uniform(-decades[key], decades[key])
            if "success_probability" in row:
                row["success_probability"] = min(row["success_probability"], 1)
            if "cost" in row and rng.random() < 0.2:
                row["cost"] = float(rng.choice([0, 1, 2, 1e8]))
    return spec
