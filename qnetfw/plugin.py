"""Everything that a plugin needs. See docs/plugin-reference.md."""

from qnetfw.components import (
    Channel,
    ExactSolver,
    Junctions,
    Objective,
    Relay,
    Rule,
    Scheme,
    Snapshot,
    Solver,
    Topology,
)
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.milp import Milp, MilpLimits, MilpResult
from qnetfw.errors import SpecError
from qnetfw.hooks import hookimpl
from qnetfw.inputs.amounts import Amount, amounts
from qnetfw.inputs.options import Options, Probability
from qnetfw.inputs.rate_units import RateUnit, goal_in
from qnetfw.model.network import Backbone, LinkQuality, Network, Pairs, Positions
from qnetfw.model.plan import Plan
from qnetfw.model.problem import Goal, LinkLimits, Problem
from qnetfw.model.rows import Rows
from qnetfw.model.wiring import RouteQuality
from qnetfw.physics.atmosphere import rain_attenuation_db_per_km, visibility_attenuation_db_per_km
from qnetfw.physics.werner import distillable_pairs_per_pair, link_fidelity, secret_bits_per_pair
from qnetfw.registry import register
from qnetfw.solving.milp.rates import best_rates
from qnetfw.solving.milp_solver import MilpSolver

__all__ = [
    "Amount",
    "Backbone",
    "Channel",
    "Deadline",
    "ExactSolver",
    "Goal",
    "Junctions",
    "LinkLimits",
    "LinkQuality",
    "Milp",
    "MilpLimits",
    "MilpResult",
    "MilpSolver",
    "Network",
    "Objective",
    "Options",
    "Pairs",
    "Plan",
    "Positions",
    "Probability",
    "Problem",
    "RateUnit",
    "Relay",
    "RouteQuality",
    "Rows",
    "Rule",
    "Scheme",
    "Snapshot",
    "Solver",
    "SpecError",
    "Topology",
    "amounts",
    "best_rates",
    "distillable_pairs_per_pair",
    "goal_in",
    "hookimpl",
    "link_fidelity",
    "rain_attenuation_db_per_km",
    "register",
    "secret_bits_per_pair",
    "visibility_attenuation_db_per_km",
]
