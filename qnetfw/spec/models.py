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
    ValidationInfo,
    field_validator,
    model_validator,
)

from qnetfw import registry
from qnetfw.components import ROLES, Channel, Component, Feature, Objective, Relay, Rule, Scheme, Solver, Topology
from qnetfw.errors import shown
from qnetfw.inputs.options import Options, invalid
from qnetfw.inputs.rate_units import RateUnit
from qnetfw.model.forms import FORMS
from qnetfw.objectives.rates import RateObjective
from qnetfw.spec.design import Availability, Conditions, CostOptions, Report, Survive
from qnetfw.spec.hardware import Equipment, Hardware
from qnetfw.spec.slots import SLOTS
from qnetfw.spec.study import Study


def _component(role: str) -> BeforeValidator:
    def resolve(value: Any) -> Component:
        if isinstance(value, ROLES[role]):
            return value
        table = {"kind": value} if isinstance(value, str) else value
        if not isinstance(table, dict):
            raise invalid(((), f"is {shown(value)}; it must be the name of a {role}, or a table."))
        if "kind" not in table and role not in SLOTS:
            raise invalid((("kind",), f"is missing. Name the {role}."))
        kind = table["kind"] if "kind" in table else SLOTS[role][1]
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


def _named_kinds(rules: Any) -> Any:
    """A rule's kind defaults to its name."""
    if not isinstance(rules, dict):
        return rules
    return {name: {"kind": name, **rule} if isinstance(rule, dict) else rule for name, rule in rules.items()}


def _default() -> Any:
    return Field(default_factory=dict, validate_default=True)


class Strategy(Options):
    """How to plan the network."""

    connectivity: Annotated[SerializeAsAny[Scheme], _component("scheme")] = _default()
    """How many stations a user may use."""
    demand_in: RateUnit = "pairs"
    """The [unit](model.md#units) of every `min_rate`. As a table, `bbm92` takes [options](model.md#finite-keys)."""
    objective: Annotated[SerializeAsAny[Objective], _component("objective")] = _default()
    """What a good plan is."""
    solver: Annotated[SerializeAsAny[Solver], _component("solver")] = _default()
    """What finds the plan."""
    relay: Annotated[SerializeAsAny[Relay], _component("relay")] | None = None
    """How two users' links become a rate between them. `topology.pairs` needs one."""
    shortfall: Literal["fail", "drop-users"] = "fail"
    """If not every demand can be met: report the network as infeasible, or serve as many users as possible."""
    costs: CostOptions = _default()
    """What stations and links cost."""
    survive: Survive | None = None
    """Keeps every served user supplied through any one outage."""
    availability: Availability | None = None
    """The share of the `conditions`' time for which the demands must be met. Without it, they are only reported on."""
    store_hours: Annotated[float, Field(ge=0, le=1e12)] | None = None
    """Every served demand has a [store](availability.md#stores) for so many hours of its key, to bridge bad weather."""
    existing: str | None = None
    """Path of an earlier plan's result. Its stations and links are kept by their ids, and cost nothing."""
    start: str | None = None
    """Path of a result to [go on from](solvers.md#going-on). It fixes nothing, and pays for nothing."""
    rules: Annotated[dict[str, Annotated[SerializeAsAny[Rule], _component("rule")]], BeforeValidator(_named_kinds)] = (
        _default()
    )
    """Further constraints by name. A rule's `kind` defaults to its name."""

    @field_validator("objective")
    @classmethod
    def _worth_like_demands(cls, objective: Objective, info: ValidationInfo) -> Objective:
        if not isinstance(objective, RateObjective) or "worth" in objective.model_fields_set:
            return objective
        filled = objective.model_copy(update={"worth": info.data.get("demand_in", "pairs")})
        filled.model_fields_set.discard("worth")  # So it follows when an axis changes demand_in.
        return filled

    @property
    def needs(self) -> frozenset[Feature]:
        """The features that the solver must support."""
        needs: set[Feature] = {self.objective.form}
        if self.shortfall == "drop-users":
            needs.add("drop-users")
        if self.rules or self.existing is not None:
            needs.add("rules")
        if self.survive is not None:
            needs.add("survive")
        if self.demand_in != "pairs":
            needs.add("demand_in")
        if self.availability is not None:
            needs.add("availability")
        if self.availability is not None and self.store_hours is not None:
            needs.add("store_hours")
        if self.relay is not None:
            needs.add("pairs")
        if self.costs.leases or (self.survive is not None and self.survive.loss == "backbone"):
            needs.add("backbone")
        return frozenset(needs)

    @property
    def components(self) -> tuple[Component, ...]:
        """The components that a run by this strategy uses."""
        return self.connectivity, self.objective, *self.rules.values(), *filter(None, [self.relay]), self.chosen_solver

    @property
    def chosen_solver(self) -> Solver:
        """The solver that does the work: for `auto`, the one that it picks."""
        return self.solver.delegate(self.needs)

    def unsupported(self, needs: frozenset[Feature], reason: str = "") -> str | None:
        """Why the solver will not do for these features, if it will not."""
        if not (lacking := needs - self.solver.supports):
            return None
        names = {self.objective.form: f"the objective {self.objective.kind}", "drop-users": "shortfall = drop-users"}
        what = " or ".join(names.get(need, need) for need in sorted(lacking))
        able = [entry.kind for entry in registry.entries() if needs <= getattr(entry.component, "supports", set())]
        return f"{self.solver.kind} does not support {what}{reason}. These do: {', '.join(able)}."

    @model_validator(mode="after")
    def _supported(self) -> Self:
        if fault := form_fault(self.objective):
            raise invalid((("objective",), fault))
        if fault := self.unsupported(self.needs):
            raise invalid((("solver",), fault))
        return self


def form_fault(objective: Objective) -> str | None:
    """What is wrong with an objective's form, if anything."""
    if isinstance(objective.form, str) and objective.form in FORMS:
        return None
    return (
        f"the {registry.describe(objective)} has the unknown form {shown(objective.form)}. Known: {', '.join(FORMS)}."
    )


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
    hardware: dict[str, Hardware] = Field(default_factory=dict)
    """Types of link to choose from, by name. Without it there is one, which has the `channel` as it is."""
    conditions: Conditions = None
    """The weather that the network will meet: a record in a file, or named cases."""
    strategy: Strategy = _default()
    """How to plan the network."""
    report: Report = _default()
    """What to find out about the plan."""
    study: Study | None = None
    """Repeats the run over random networks and along axes."""
    input_sha256: dict[str, str] = Field(default_factory=dict)
    """The hash that each input file must have. A result's `spec` attribute fills it in."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _name: str = PrivateAttr(default="The spec")

    @field_validator("hardware")
    @classmethod
    def _types_have_channels(cls, hardware: dict[str, Hardware], info: ValidationInfo) -> dict[str, Hardware]:
        if "" in hardware:
            raise invalid(((), "a type's name is empty. Give it one."))
        if "channel" in info.data and (faults := Equipment(info.data["channel"], hardware).faults()):
            raise invalid(*faults)
        return hardware


def equipment(spec: Spec) -> Equipment:
    """The spec's channel, with its types of hardware."""
    return Equipment(spec.channel, spec.hardware)


def components(spec: Spec) -> tuple[Component, ...]:
    """The components that a run of this spec uses."""
    return spec.topology, spec.channel, *equipment(spec).channels, *spec.strategy.components


def origin(spec: Spec) -> tuple[Path, str]:
    """The folder that the spec's paths are relative to, and what messages call the spec."""
    return spec._folder, spec._name


def with_origin(spec: Spec, folder: Path, name: str) -> Spec:
    """Record `origin` on a spec that has just been validated."""
    spec._folder, spec._name = folder, name
    return spec
