"""One line on a terminal that follows a long solve: its time, round, best value and gap."""

import contextlib
import math
import sys
import threading
from collections.abc import Iterator

from tqdm import tqdm

from qnetfw.checks.plans import decisions
from qnetfw.errors import figure, printable
from qnetfw.pipeline.outcome import beyond_shortlist
from qnetfw.solving.watch import Watch

_QUIET_S = 1.0
_REFRESH_S = 0.5


def time_text(watch: Watch) -> str:
    """Such as "12 s, round 4, at most 288 s left"."""
    parts = [f"{watch.seconds:.0f} s"]
    if watch.round is not None:
        parts.append(f"round {watch.round}")
    if watch.deadline is not None and math.isfinite(left := watch.deadline.left):
        parts.append(f"at most {left:,.0f} s left")
    return ", ".join(parts)


def progress_text(watch: Watch) -> str:
    """Such as "762 users of at most 768, best 9,120 pairs/s, gap 0.021"."""
    problem, plan = watch.problem, watch.plan
    if plan is None or plan.generation_rate is None:
        return "no plan yet"
    plan = beyond_shortlist(problem, plan)
    candidate = decisions(problem, plan)
    served = candidate.served
    objective = problem.objective(candidate.rate, served, candidate.associated, candidate.leased)
    parts = [f"best {figure(objective, 6)} {printable(problem.objective_units)}"]
    if math.isfinite(gap := problem.gap(objective, plan.bound, served)):
        parts.append(f"gap {max(gap, 0):.2g}")
    if plan.served_bound is not None and plan.served_bound > served.sum():
        parts.insert(0, f"{served.sum():,} {problem.network.user_noun}s of at most {plan.served_bound:,}")
    return ", ".join(parts)


@contextlib.contextmanager
def showing(watch: Watch) -> Iterator[None]:
    """Show the watch's plan on stderr, if that is a terminal and the work takes more than a moment."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    done = threading.Event()

    def follow() -> None:
        if done.wait(_QUIET_S):
            return
        with tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True) as line:
            while not done.is_set():
                line.set_description_str(f"Solving, {time_text(watch)}: {progress_text(watch)}")
                done.wait(_REFRESH_S)

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        done.set()
        follower.join()
