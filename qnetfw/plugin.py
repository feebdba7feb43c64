"""Everything that a plugin needs. See docs/plugins.md."""

from qnetfw.components import Channel, ExactSolver, Objective, Scheme, Snapshot, Solver, Topology
from qnetfw.engines.milp import Milp, MilpLimits, MilpResult
from qnetfw.errors import SpecError
from qnetfw.hooks import hookimpl
from qnetfw.inputs.options import Options, Probability
from qnetfw.model.network import LinkQuality, Network, Positions
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Goal, LinkLimits, Problem
from qnetfw.optimization.milp_solver import MilpSolver
from qnetfw.optimization.rates import best_rates
from qnetfw.physics.werner import link_fidelity
from qnetfw.registry import register

__all__ = [
    "Channel",
    "ExactSolver",
    "Goal",
    "LinkLimits",
    "LinkQuality",
    "Milp",
    "MilpLimits",
    "MilpResult",
    "MilpSolver",
    "Network",
    "Objective",
    "Options",
    "Plan",
    "Positions",
    "Probability",
    "Problem",
    "Scheme",
    "Snapshot",
    "Solver",
    "SpecError",
    "Topology",
    "best_rates",
    "hookimpl",
    "link_fidelity",
    "register",
]
