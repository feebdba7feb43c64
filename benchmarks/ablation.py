"""What each step of the schedule is worth: a workload with all steps, and without one. See docs/solvers.md."""

import argparse
import math
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from measuring import missed, report
from workloads import WORKLOADS

import qnetfw
from qnetfw.solving.search import Search

NEEDED_BY = {
    "place_greedily": "pairs-survive",
    "solve_without_capacities": "pairs-trusted",
    "solve_milp": "max-min-sc",
    "price_stations": "district",
    "search_stations": "large-town",
    "swap_stations": "centre-types",
    "branch_on_stations": "district",
    "search_among": "pairs-trusted",
    "solve_lp": "fair",
    "round_lp": "city",
    "branch_on_lp": "alpha-fair",
    "bound_for_count": "overloaded",
    "decide_levels": "max-min-weighted",
    "pack": "max-min-terminals",
    "solve_single_links": "fair-terminals",
    "rebuild": "pairs-survive",
    "add_paying_links": "max-min-terminals",
    "spend_budget": "max-min-budget",
    "price_rates": "town-total",
    "polish": "village",
}
"""For each step, the workload that gets worse without it."""


@dataclass(frozen=True)
class Inner:
    """A method inside a step: its name under `qnetfw.solving`, what takes its place, and the workload that needs it."""

    target: str
    stand_in: Callable[..., Any]
    workload: str


INNER_METHODS = {
    "claim_greedily": Inner("heuristics.greedy.claim_greedily", lambda *_: None, "large-town-hurried"),
    "bargains": Inner("heuristics.purchase.Purchase._bargains", lambda _, built, *__: built, "town-total"),
    "forgone_total": Inner(
        "heuristics.purchase.Purchase._losses", lambda own, _: 0 * own._most_forgone, "total-budget"
    ),
    "seat_flow": Inner("lp_steps.is_flow", lambda _: False, "fair-sc"),
    "relieve_short": Inner("relaxations.diving._relieve_short", lambda *_: False, "city"),
    "branch_by_price": Inner("relaxations.route_lp.Solution.by_price", lambda own, _: own, "alpha-fair"),
    "cheaper_types": Inner("neighbourhoods.take_cheaper_types", lambda *_: None, "small-bid"),
}

_MAY_LOSE, _MAY_SLOW, _MAY_LENGTHEN = 0.01, 2.0, 1.1


@dataclass(frozen=True)
class Figures:
    """What a solve came to. `score` and `bound` are the objective's, with the sign that makes more better."""

    count: float
    count_bound: float
    score: float
    bound: float
    is_proven: bool
    seconds: float
    link_m: float
    """The median length of the plan's links."""

    def __str__(self) -> str:
        proof = "proven" if self.is_proven else f"bounds {self.count_bound:,.0f} and {abs(self.bound):,.7g}"
        return f"{self.count:,.0f} served, {abs(self.score):,.7g}, {proof}, {self.link_m:.0f} m, {self.seconds:.1f} s"

    def is_worse_than(self, other: "Figures") -> bool:
        """Whether it loses a proof or 1% of a score or a bound; or doubles a proof's time or lengthens its links."""
        if other.is_proven:
            has_longer_links = self.link_m > _MAY_LENGTHEN * other.link_m
            return not self.is_proven or self.seconds > _MAY_SLOW * other.seconds or has_longer_links
        if not self.count >= other.count * (1 - _MAY_LOSE) or self.count_bound > other.count_bound * (1 + _MAY_LOSE):
            return True
        slip = _MAY_LOSE * abs(other.score)
        return self.count <= other.count and (self.score < other.score - slip or self.bound > other.bound + slip)


@contextmanager
def switched_off(steps: Collection[str]) -> Iterator[None]:
    """The schedule, with these steps or inner methods doing nothing."""
    run = Search.run

    def run_the_others(search: Search, step: Any, *inputs: Any) -> Any:
        return None if step.__name__ in steps else run(search, step, *inputs)

    with ExitStack() as patches:
        patches.enter_context(patch.object(Search, "run", run_the_others))
        for inner in [INNER_METHODS[name] for name in steps if name in INNER_METHODS]:
            patches.enter_context(patch(f"qnetfw.solving.{inner.target}", inner.stand_in))
        yield


def measure(name: str, seed: int) -> Figures:
    """Solve a workload in this process."""
    workload = WORKLOADS[name]
    settings = workload.settings | {"strategy.solver.time_limit_s": workload.time_limit_s}
    with tempfile.TemporaryDirectory() as folder:
        result = qnetfw.solve(workload.write(Path(folder), seed), settings, progress=False)
    pairs, users = result["served_pairs"].item(), result["served_users"].item()
    sign = -1 if result["objective"].attrs["units"] == "cost units" else 1
    return Figures(
        count=users if math.isnan(pairs) else pairs,
        count_bound=result["served_bound"].item(),
        score=sign * result["objective"].item(),
        bound=sign * result["bound"].item(),
        is_proven=bool(result["status"] == "optimal"),
        seconds=result["solve_time"].item(),
        link_m=result["distance"].where(result["associated"]).median().item(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    needed_by = NEEDED_BY | {name: inner.workload for name, inner in INNER_METHODS.items()}
    parser.add_argument("--steps", nargs="+", choices=needed_by, default=list(needed_by))
    parser.add_argument("--on", choices=WORKLOADS, help="another workload than each step's own")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with_all: dict[str, Figures] = {}
    for step in arguments.steps:
        name = arguments.on or needed_by[step]
        full = with_all[name] = with_all.get(name) or measure(name, arguments.seed)
        with switched_off([step]):
            without = measure(name, arguments.seed)
        report(f"{step} on {name}", f"{full}; without it {without}", without.is_worse_than(full))
    raise SystemExit(f"Not earning their place: {', '.join(missed)}" if missed else 0)
