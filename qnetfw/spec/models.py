"""The shape of a spec. Component tables are validated by the class that their `kind` names."""

import contextlib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PrivateAttr,
    SerializeAsAny,
    ValidationError,
    model_validator,
)

from qnetfw import registry
from qnetfw.components import ROLES, Channel, Component, Feature, Objective, Scheme, Solver, Topology
from qnetfw.errors import shown
from qnetfw.inputs.options import Options, invalid
from qnetfw.spec.study import Study

SLOTS = {
    "topology": ("topology", "random"),
    "channel": ("channel", "fso"),
    "scheme": ("strategy.connectivity", "dc"),
    "objective": ("strategy.objective", "total-rate"),
    "solver": ("strategy.solver", "auto"),
}
"""For each role, its key in a spec and its default kind."""


def _component(role: str) -> BeforeValidator:
    def resolve(value: Any) -> Component:
        if isinstance(value, ROLES[role]):
            return value
        table = {"kind": value} if isinstance(value, str) else value
        if not isinstance(table, dict):
            raise invalid(((), f"is {shown(value)}; it must be the name of a {role}, or a table."))
        kind = table.get("kind", SLOTS[role][1])
        try:
            entry = registry.find(role, kind if isinstance(kind, str) else shown(kind))
        except LookupError as error:
            raise invalid((("kind",) if "kind" in table and table is value else (), str(error))) from None
        try:
            return entry.component.model_validate(table)
        except ValidationError as error:
            if "kind" in table or not (fitting := _kinds_that_fit(role, table)):
                raise
            hint = f"is not given, so it is {shown(kind)}. These keys fit kind = {' or '.join(fitting)}."
            raise invalid((("kind",), hint), *((item["loc"], item["msg"]) for item in error.errors())) from None

    return BeforeValidator(resolve)


def _kinds_that_fit(role: str, table: dict[str, Any]) -> list[str]:
    kinds = []
    for entry in [entry for entry in registry.entries() if entry.role == role]:
        with contextlib.suppress(ValidationError):
            entry.component.model_validate(table)
            kinds.append(shown(entry.kind))
    return kinds


def _default() -> Any:
    return Field(default_factory=dict, validate_default=True)


class Strategy(Options):
    """How to plan the network."""

    connectivity: Annotated[SerializeAsAny[Scheme], _component("scheme")] = _default()
    """How many stations a user may use."""
    objective: Annotated[SerializeAsAny[Objective], _component("objective")] = _default()
    """What to maximise."""
    solver: Annotated[SerializeAsAny[Solver], _component("solver")] = _default()
    """What finds the plan."""
    shortfall: Literal["fail", "drop-users"] = "fail"
    """If not every demand can be met: report the network as infeasible, or serve as many users as possible."""

    @property
    def needs(self) -> frozenset[Feature]:
        """The features that the solver must support."""
        form = self.objective.form
        return frozenset({form, "drop-users"} if self.shortfall == "drop-users" else {form})

    @property
    def chosen_solver(self) -> Solver:
        """The solver that does the work: for `auto`, the one that it picks."""
        return self.solver.delegate(self.needs)

    @model_validator(mode="after")
    def _supported(self) -> Self:
        if lacking := self.needs - self.solver.supports:
            names = {self.objective.form: f"the objective {self.objective.kind}"}
            what = " or ".join(names.get(need, f"shortfall = {need}") for need in sorted(lacking))  # type: ignore[arg-type]
            able = [e.kind for e in registry.entries() if self.needs <= getattr(e.component, "supports", set())]
            raise invalid((("solver",), f"{self.solver.kind} does not support {what}. These do: {', '.join(able)}."))
        return self


class Spec(Options):
    """A validated spec, with every default filled in. Make one with `load_spec`."""

    json_schema: str | None = Field(default=None, alias="$schema", exclude=True)
    """In JSON, where an editor finds the output of `qnetfw schema`. qnetfw ignores it."""
    seed: NonNegativeInt = 1
    """Seeds the random networks."""
    topology: Annotated[SerializeAsAny[Topology], _component("topology")] = _default()
    """The stations, users and links."""
    channel: Annotated[SerializeAsAny[Channel], _component("channel")] = _default()
    """The physics of a link."""
    strategy: Strategy = _default()
    """The connectivity, objective, solver and shortfall."""
    study: Study | None = None
    """Repeats the run over random networks and along axes."""
    input_sha256: dict[str, str] = Field(default_factory=dict)
    """The hash that each input file must have. A result's `spec` attribute fills it in."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _name: str = PrivateAttr(default="The spec")


def components(spec: Spec) -> tuple[Component, ...]:
    """The five components that a run of this spec uses."""
    strategy = spec.strategy
    return spec.topology, spec.channel, strategy.connectivity, strategy.objective, strategy.chosen_solver


def origin(spec: Spec) -> tuple[Path, str]:
    """The folder that the spec's paths are relative to, and what messages call the spec."""
    return spec._folder, spec._name


def with_origin(spec: Spec, folder: Path, name: str) -> Spec:
    """Record `origin` on a spec that has just been validated."""
    spec._folder, spec._name = folder, name
    return spec
