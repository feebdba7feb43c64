"""What a study keeps of each run."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qnetfw.analysis.availability import Service, service_totals
from qnetfw.analysis.outages import OutageReport, outage_totals
from qnetfw.model.arrays import Ints
from qnetfw.pipeline.outcome import Outcome
from qnetfw.study.keeping import Kept

STATUSES = ("error", "optimal", "feasible", "infeasible", "no-plan")
_YIELDING = (
    "served_bound",
    "cost",
    "worst_users_lost",
    "mean_users_lost",
    "total_supply",
    "availability",
    "served_pairs",
    "longest_outage_hours",
    "store_needed_hours",
)
"""An axis may have one of these names, and the variable is then `plan_cost`, and so on."""
NUMBERS = (
    *("total_rate", "objective", "bound", "gap", "solve_time"),
    *("served_users", "lowest_user_rate", "jain_index", "iterations", *_YIELDING),
)
RECORD = np.dtype([("status", "u1"), ("all_served", "?"), *((name, "<f8") for name in NUMBERS)])

RESERVED_NAMES = (
    *("status", "all_served", *(name for name in NUMBERS if name not in _YIELDING)),
    *("snapshot", "solver_used", "error_message", "station", "user", "link"),
    *("runs", "plans", "errors", "feasible_share", "all_served_share", "mean", "low", "high"),
    *("pairs", "gain", "baseline_mean"),
)
"""The names in a study's dataset and its statistics, which an axis cannot have."""

Records = NDArray[np.void]

_NOTES_KEPT = 10


def failed_records(count: int) -> Records:
    """Records of runs that have no result."""
    records = np.zeros(count, RECORD)
    for name in NUMBERS:
        records[name] = np.nan
    return records


def record(outcome: Outcome, outages: OutageReport | None, service: Service | None) -> tuple[float, ...]:
    """One entry of `RECORD`."""
    trace = outcome.plan.trace
    numbers = outcome.totals() | outage_totals(outages) | service_totals(service)
    numbers["iterations"] = float(np.argmax(trace)) if len(trace) else np.nan
    return STATUSES.index(outcome.plan.status), bool(outcome.served.all()), *(numbers[name] for name in NUMBERS)


@dataclass
class Batch:
    """The records of some runs, the messages of those that failed, and the notes of all."""

    runs: Ints
    records: Records
    errors: dict[int, str] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)
    units: set[str] = field(default_factory=set)
    """Those of the objectives."""
    kept: list[Kept] = field(default_factory=list)
    seconds: float = 0.0

    def add_notes(self, notes: tuple[str, ...] | set[str]) -> None:
        """Keep the first few in sorted order, which does not depend on the order of the runs."""
        self.notes.update(notes)
        if len(self.notes) > _NOTES_KEPT:
            self.notes = set(sorted(self.notes)[:_NOTES_KEPT])

    def absorb(self, part: "Batch") -> None:
        """Take in some runs' results. This batch must hold every run of the study."""
        self.records[part.runs] = part.records
        self.errors.update(part.errors)
        self.units.update(part.units)
        self.add_notes(part.notes)
        self.kept += [each.sharing_ids() for each in part.kept]
