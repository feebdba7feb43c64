"""The kinds of reason for which a demand is not served, and a line for all the demands of each kind."""

from dataclasses import dataclass, replace
from enum import Enum

from qnetfw.errors import figure
from qnetfw.model.problem import Problem


class Cause(Enum):
    """Each has what is said of several demands."""

    WEATHER = "cannot keep the target even alone"
    NO_LINK = "have no link"
    NO_ROUTE = "have no route"
    FIDELITY = "need a higher fidelity than they can get"
    RATE = "need a higher rate than they can get"
    OUTAGE = "cannot survive every outage"
    FORBIDDEN = "have no way that the rules allow"
    CROWDED = "are left out for others"
    UNPROVEN = "are left out by a search that ended without a proof"


@dataclass(frozen=True)
class Reason:
    """Why one demand is not served. The `words` follow its id. The worst of a cause has the most `harm`."""

    cause: Cause
    words: str
    harm: float = 0.0
    """For the weather, the hours that it would be out."""

    def adding(self, sentence: str) -> "Reason":
        return replace(self, words=self.words + sentence)


def cause_lines(problem: Problem, reasons: dict[int, Reason]) -> list[str]:
    """The commonest cause first, each with its worst demand in full."""
    groups: dict[Cause, list[int]] = {}
    for demand, reason in sorted(reasons.items()):
        groups.setdefault(reason.cause, []).append(demand)
    lines = []
    for cause, demands in sorted(groups.items(), key=lambda group: -len(group[1])):
        harms = [reasons[demand].harm for demand in demands]
        worst = demands[harms.index(max(harms))]
        example = f"{problem.network.user_ids[worst]} {reasons[worst].words}"
        if len(demands) > 1:
            extent = _hours_out(problem, harms) if cause is Cause.WEATHER else ""
            which = "The worst" if max(harms) > min(harms) else "One"
            example = f"{len(demands):,} {cause.value}{extent}. {which}: {example}"
        lines.append(example)
    return lines


def _hours_out(problem: Problem, hours: list[float]) -> str:
    span = " to ".join(dict.fromkeys(map(figure, (min(hours), max(hours)))))
    allowed = f", of the {figure(problem.tiers[0].allowance, 2)} allowed" * (len(problem.tiers) == 1)
    return f": they would be out for {span} hours{allowed}"
