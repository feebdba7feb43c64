"""The seven kinds of component. Each is a frozen pydantic model: a `kind`, its options, and one method."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat, PositiveInt

from qnetfw.inputs.files import Files
from qnetfw.inputs.options import Options, either
from qnetfw.model.arrays import Floats, Ints
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import Plan
from qnetfw.model.problem import FormName, Goal, LinkLimits, Problem
from qnetfw.model.rows import Rows
from qnetfw.model.wiring import RouteQuality

Feature = (
    FormName
    | Literal[
        "drop-users",
        "rules",
        "survive",
        "weights",
        "demand_in",
        "availability",
        "store_hours",
        "pairs",
        "hardware",
        "backbone",
    ]
)
EVERY_FEATURE: frozenset[Feature] = frozenset(name for names in get_args(Feature) for name in get_args(names))

Patience = Annotated[
    PositiveInt | Literal["inf"],
    either(lambda value: Literal["inf"] if value == "inf" else PositiveInt),
    BeforeValidator(lambda value: "inf" if value == math.inf else value),
]
"""TOML's `inf` is kept as text, since JSON has no such number."""


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """What a topology draws on: the snapshot's number, its own random generator, and the input files."""

    index: int
    rng: np.random.Generator
    files: Files


class Component(Options):
    """What all components share."""

    role: ClassVar[str]
    libraries: ClassVar[tuple[str, ...]] = ()
    """Distributions whose versions a result records when this component is used."""

    kind: str

    def model_post_init(self, context: Any, /) -> None:
        self.model_fields_set.add("kind")  # A dump of the given keys alone must still say what this is.


class Topology(Component):
    """Supplies stations, users and links."""

    role = "topology"

    @abstractmethod
    def build(self, snapshot: Snapshot) -> Network:
        """The snapshot's network. Draw only from `snapshot.rng`, and read only through `snapshot.files`."""


class Channel(Component):
    """Gives each link its success probability and fidelity."""

    role = "channel"
    needs: ClassVar[tuple[str, ...]] = ("distance_m",)
    """The link arrays of `Network` that must be complete. A network without them is refused as bad input."""
    varies_with_capacity: ClassVar[bool] = True
    """Whether a link's qualities may depend on its station's capacity. Prices then need a second `evaluate`."""
    most_margins: ClassVar[int] = 0
    """For a channel that defines `faded`: the most links whose fade margins are worth the time."""
    guided: ClassVar[bool] = False
    """Whether its links need no line of sight. It may be a property."""

    @abstractmethod
    def evaluate(self, network: Network) -> LinkQuality:
        """One value in [0, 1] of each for every link, the same on every call."""

    def faded(self, network: Network, further_db: Floats) -> LinkQuality:
        """`evaluate`, with this much more loss on each link. The network may have only some of its links."""
        raise NotImplementedError("it sets most_margins, so it must define faded()")

    def notes_on_use(self, network: Network, quality: LinkQuality, links: Ints) -> tuple[str, ...]:
        """Notes for a plan that gives a rate to the links with these indices."""
        return ()


class Scheme(Component):
    """Says how many stations each user may use."""

    role = "scheme"

    @abstractmethod
    def limit(self, network: Network) -> LinkLimits:
        """One whole number for every user."""


class Objective(Component):
    """Says what a good plan is."""

    role = "objective"
    form: ClassVar[FormName] = "sum"
    """How the users' values combine: "sum", "max-min", "log-sum" or "concave"; or "cost", for the cheapest plan."""

    @abstractmethod
    def define(self, network: Network, quality: LinkQuality) -> Goal:
        """What one delivered pair is worth on every link."""


class Rule(Component):
    """Adds linear constraints."""

    role = "rule"

    @abstractmethod
    def constrain(self, problem: Problem) -> Rows:
        """Rows on the associations, rates, built stations and served users. `problem` has no rules yet."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Junctions:
    """What a relay joins: for each route, the `first` and the `second` link, and its pair's `min_fidelity`.

    `quality` is what the `channel` gives the `network`'s links. `supply` is what each link would then supply with its
    whole station, in the demands' `units`.
    """

    network: Network
    channel: Channel
    quality: LinkQuality
    first: Ints
    second: Ints
    min_fidelity: Floats
    supply: Floats
    units: str
    channels: tuple[Channel, ...] = ()
    """With types of hardware, each one's channel. The network's `link_hardware` says which a link has."""


class Relay(Component):
    """Says what two users get from their links to a station."""

    role = "relay"
    uses_backbone: ClassVar[bool] = False
    """Whether stations pass key on, so that a route's two links may have different ones."""

    @abstractmethod
    def join(self, junctions: Junctions) -> RouteQuality:
        """The quality of every route. It is called again for each condition."""


class Solver(Component):
    """Finds a plan."""

    role = "solver"
    supports: ClassVar[frozenset[Feature]] = frozenset({"sum"})
    """The objective forms that it handles, and any of "drop-users", "rules", "survive", "weights", "demand_in",
    "availability", "store_hours", "pairs", "hardware" and "backbone"."""

    @abstractmethod
    def solve(self, problem: Problem) -> Plan:
        """A plan, `no-plan`, or with a proof `infeasible`."""

    def delegate(self, needs: frozenset[Feature]) -> "Solver":
        """The solver that does the work for a problem with these features."""
        return self


class ExactSolver(Solver):
    """A solver that proves its answer, given the time."""

    gap: NonNegativeFloat = 1e-6
    """A plan is optimal once its objective is proven to be within this share of the best."""
    time_limit_s: PositiveFloat | None = 300
    """After this long, the best plan and bound so far are returned."""
    rounds: PositiveInt | None = None
    """The search ends after so many rounds, each with twice the effort of the last. By default there is no limit."""
    patience: Patience = 2
    """The search ends after so many rounds in a row that gain next to nothing. With `inf`, it goes on to a proof."""


ROLES: dict[str, type[Component]] = {
    base.role: base for base in (Topology, Channel, Scheme, Objective, Rule, Relay, Solver)
}
