"""Calls a component, and turns what goes wrong into an error that names it."""

from collections.abc import Callable
from typing import Any, TypeVar

from qnetfw import registry
from qnetfw.components import Component
from qnetfw.errors import PluginError, SpecError
from qnetfw.limits import OUT_OF_MEMORY

T = TypeVar("T")


def checked(
    component: Component,
    call: Callable[[], T],
    expected: type[T],
    faults: Callable[..., list[str]],
    *given: Any,
) -> T:
    """The result of a call, in which `faults(*given, result)` finds nothing."""
    result = called(component, call, expected)
    refuse(component, faults(*given, result))
    return result


def called(component: Component, call: Callable[[], T], expected: type[T]) -> T:
    """The result of a call, if it has the expected type."""
    try:
        result = call()
    except SpecError:
        raise
    except MemoryError as error:
        raise PluginError(f"The {registry.describe(component)} ran {OUT_OF_MEMORY}.") from error
    except (Exception, SystemExit) as error:
        raise PluginError(f"The {registry.describe(component)} failed: {type(error).__name__}: {error}") from error
    if not isinstance(result, expected):
        refuse(component, [f"it is a {type(result).__name__}, not a {expected.__name__}"])
    if isinstance(notes := getattr(result, "notes", ()), str) or not all(isinstance(n, str) for n in notes):
        refuse(component, ["notes must be a tuple of strings"])
    return result


def refuse(component: Component, faults: list[str]) -> None:
    """Raise if there are any."""
    if faults:
        raise PluginError(f"The {registry.describe(component)} returned a faulty result: {'; '.join(faults)}.")
