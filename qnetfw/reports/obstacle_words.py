"""The parts of a design that stand in the way of a plan, in words."""

import decimal

import numpy as np

from qnetfw.analysis.obstacles import FatalOutages, Obstacle, TightRule
from qnetfw.errors import figure, listed
from qnetfw.model.conditions import outage_name
from qnetfw.model.problem import Problem

_MOVES_SHOWN = 12
_DIGITS = 9
_SUM_DIGITS = 13
"""Further digits of a sum are rounding errors."""


def rules_named(problem: Problem) -> str:
    """Such as "the rules terminals, budget"."""
    noun = "rule" if len(problem.rules) == 1 else "rules"
    return f"the {noun} {listed([rule.name for rule in problem.rules])}"


def obstacle_lines(problem: Problem, obstacles: tuple[Obstacle, ...]) -> list[str]:
    """A line for each obstacle, with a change that is known to give a plan."""
    lines = [_outages_line(problem, each) if isinstance(each, FatalOutages) else _rule_line(each) for each in obstacles]
    if len(lines) > 1:
        lines.append("These changes give a plan only together.")
    return lines


def _outages_line(problem: Problem, obstacle: FatalOutages) -> str:
    assert problem.survive is not None
    names = [outage_name(problem.network, problem.survive.loss, outage) for outage in obstacle.outages]
    line = "strategy.survive stands in the way: no plan carries every user through every outage."
    if names:
        line += f" Those that give each user a second way fail with the loss of {_either(names)}."
    return f"{line} It would do to remove it."


def _either(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"one of {listed(names)}"


def _rule_line(obstacle: TightRule) -> str:
    rule, excess = obstacle.rule, obstacle.excess
    subjects = list(rule.subjects(rule.network.station_ids, rule.network.user_ids))
    rows = np.flatnonzero(excess)
    bounds = np.where(excess > 0, rule.upper, rule.lower)
    moves = [
        (f"at {subjects[row]} " if subjects[row] else "")
        + f"from {figure(bounds[row], _DIGITS)} to {_outwards(bounds[row] + excess[row], excess[row])}"
        for row in rows[np.argsort(-abs(excess[rows]), kind="stable")].tolist()
    ]
    verb = "raise" if excess.min() >= 0 else "lower" if excess.max() <= 0 else "move"
    line = f"The rule {rule.name} stands in the way. It would do to {verb} its limit {listed(moves, _MOVES_SHOWN)}."
    if len(moves) > _MOVES_SHOWN:
        line += f" So it would do to {verb} every limit by {_outwards(abs(excess).max(), 1)}."
    if not obstacle.least:
        return line
    if len(rule) == 1:
        return f"{line} That is the least change that would."
    return f"{line} Any plan needs some limit moved by {figure(abs(excess).max(), _DIGITS)}."


def _outwards(value: float, direction: float) -> str:
    """A bound, rounded so that it still does."""
    rounding = decimal.ROUND_CEILING if direction > 0 else decimal.ROUND_FLOOR
    rounded = decimal.Context(prec=_DIGITS, rounding=rounding).create_decimal(f"{value:.{_SUM_DIGITS}g}")
    return figure(float(rounded), _DIGITS)
