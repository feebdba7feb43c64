"""Plan wireless quantum networks. See docs/python.md; plugins import from `qnetfw.plugin`.

The names here load on first use, so that the command line starts without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qnetfw.errors import PluginError, PluginWarning, SpecError
from qnetfw.version import __version__

if TYPE_CHECKING:
    from qnetfw.api import load_spec, solve
    from qnetfw.registry import register
    from qnetfw.reports.pictures.figures import plot
    from qnetfw.results.plan_dataset import to_matrix
    from qnetfw.results.store import load_result, save_result
    from qnetfw.spec.models import Spec
    from qnetfw.study.statistics import compare, summarize

__all__ = [
    "PluginError",
    "PluginWarning",
    "Spec",
    "SpecError",
    "__version__",
    "compare",
    "load_result",
    "load_spec",
    "plot",
    "register",
    "save_result",
    "solve",
    "summarize",
    "to_matrix",
]

_HOMES = {
    "Spec": "spec.models",
    "compare": "study.statistics",
    "load_result": "results.store",
    "load_spec": "api",
    "plot": "reports.pictures.figures",
    "register": "registry",
    "save_result": "results.store",
    "solve": "api",
    "summarize": "study.statistics",
    "to_matrix": "results.plan_dataset",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'qnetfw' has no attribute {name!r}")
        return getattr(import_module(f"qnetfw.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
