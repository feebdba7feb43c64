"""The built-in solvers."""

from qnetfw.plugin import Solver, hookimpl
from qnetfw.solvers.ao_mm import AoMm
from qnetfw.solvers.auto import Auto
from qnetfw.solvers.highs import Highs
from qnetfw.solvers.mip import Mip
from qnetfw.solvers.structured import Structured


@hookimpl
def qnetfw_solvers() -> list[type[Solver]]:
    return [Auto, Structured, Highs, Mip, AoMm]
