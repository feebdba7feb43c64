"""Finds the components: built in, installed under the entry-point group `qnetfw`, or registered."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module, metadata
from typing import TypeVar

import pluggy

from qnetfw import hooks
from qnetfw.components import ROLES, Component
from qnetfw.errors import PluginWarning, did_you_mean, listed, printable, shown
from qnetfw.version import __version__

C = TypeVar("C", bound=type[Component])

_BUILT_IN = ("topologies", "channels", "schemes", "objectives", "rules", "relays", "solvers")


@dataclass(frozen=True)
class Entry:
    """A component class and where it comes from: a distribution, or the script that registered it."""

    component: type[Component]
    origin: str
    version: str = ""

    @property
    def role(self) -> str:
        return self.component.role

    @property
    def kind(self) -> str:
        return str(self.component.model_fields["kind"].default)

    @property
    def source(self) -> str:
        return f"{self.origin} {self.version}".strip()


_registered: dict[tuple[str, str], Entry] = {}


def register(component: C) -> C:
    """Make a component class usable in this process and its studies. Works as a decorator.

    Registering a class of the same name again replaces it, as happens when a notebook cell is rerun.
    """
    _check_class(component, tuple(ROLES.values()))
    entry = _loose_entry(component)
    _registered[entry.origin, entry.kind] = entry
    return component


def _loose_entry(component: type[Component]) -> Entry:
    return Entry(component, f"registered class {component.__module__}.{component.__qualname__}")


def entries() -> list[Entry]:
    """Every known component."""
    installed = _installed()
    classes = {entry.component for entry in installed}
    return installed + [entry for entry in _registered.values() if entry.component not in classes]


def find(role: str, kind: str) -> Entry:
    """The one component of this role and kind, or a `LookupError` that says what is wrong."""
    known = [entry for entry in entries() if entry.role == role]
    found = [entry for entry in known if entry.kind == kind]
    if len(found) > 1:
        origins = " and by ".join(f"{entry.source} ({entry.component.__qualname__})" for entry in found)
        raise LookupError(f"the {role} {shown(kind)} is supplied both by {origins}. Remove or rename one.")
    if not found:
        kinds = sorted({entry.kind for entry in known})
        raise LookupError(f"unknown {role} {shown(kind)}.{did_you_mean(kind, kinds)} Available: {listed(kinds, 50)}.")
    return found[0]


def describe(component: Component) -> str:
    """Such as 'channel "fso" (qnetfw 0.1.0)'."""
    entry = next((e for e in entries() if e.component is type(component)), _loose_entry(type(component)))
    return f'{component.role} "{component.kind}" ({entry.source})'


def versions(components: Iterable[Component]) -> dict[str, str]:
    """The version of qnetfw, of these components' distributions and of their libraries."""
    found = {"qnetfw": __version__}
    for component in {type(component) for component in components}:
        found |= {e.origin: e.version for e in entries() if e.component is component and e.version}
        found |= {library: installed_version(library) for library in component.libraries}
    return dict(sorted(found.items()))


@cache
def installed_version(name: str) -> str:
    """A distribution's version, or "not installed"."""
    try:
        return __version__ if name == "qnetfw" else metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


@cache
def _installed() -> list[Entry]:
    found = []
    for name in _BUILT_IN:
        found += _load(partial(import_module, f"qnetfw.{name}"), "qnetfw", __version__)
    for point in metadata.entry_points(group="qnetfw"):
        origin, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
        try:
            found += _load(point.load, origin, version)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            message = f"The plugin {point.name} ({origin} {version}) could not be loaded, and is left out: {cause}"
            warnings.warn(printable(message), PluginWarning, stacklevel=1)
    return list({entry.component: entry for entry in reversed(found)}.values())[::-1]


def _load(importer: Callable[[], object], origin: str, version: str) -> list[Entry]:
    # A manager for each plugin: one that is broken, or shares a name, cannot affect the others.
    manager = pluggy.PluginManager("qnetfw")
    manager.add_hookspecs(hooks)
    manager.register(importer())
    manager.check_pending()
    found = []
    for role, hook in hooks.HOOKS.items():
        for components in getattr(manager.hook, hook)():
            for component in components:
                _check_class(component, (ROLES[role],))
                found.append(Entry(component, origin, version))
    if not any(getattr(manager.hook, hook).get_hookimpls() for hook in hooks.HOOKS.values()):
        raise TypeError("it has no function marked with @hookimpl")
    return found


def _check_class(component: object, bases: tuple[type[Component], ...]) -> None:
    if not (isinstance(component, type) and issubclass(component, bases)):
        raise TypeError(f"{component!r} must be a subclass of {' or '.join(base.__name__ for base in bases)}")
    if inspect.isabstract(component):
        raise TypeError(f"{component.__name__} must define {', '.join(component.__abstractmethods__)}()")
    if not isinstance(component.model_fields["kind"].default, str):
        raise TypeError(f'{component.__name__} needs a field such as kind: Literal["my-name"] = "my-name"')
