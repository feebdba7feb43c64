"""The parts of a design that stand in the way of a plan, in words."""

import decimal
import math

import numpy as np

from qnetfw.analysis.alone import BestAlone
from qnetfw.analysis.obstacles import FatalOutages, HighTarget, Obstacle, TightRule
from qnetfw.analysis.store_advice import StoreAdvice
from qnetfw.errors import counted, figure, listed
from qnetfw.model.arrays import Floats, group_sum
from qnetfw.model.conditions import outage_name
from qnetfw.model.problem import Problem
from qnetfw.reports.reasons.causes import Cause, Reason

_MOVES_SHOWN = 12
_CONDITIONS_SHOWN = 4
_DIGITS, _SHARE_DIGITS, _STORE_DIGITS = 9, 5, 3
_SUM_DIGITS = 13
"""Further digits of a sum are rounding errors."""


def rules_named(problem: Problem) -> str:
    """Such as "the rules terminals, budget"."""
    noun = "rule" if len(problem.rules) == 1 else "rules"
    return f"the {noun} {listed([rule.name for rule in problem.rules])}"


def obstacle_lines(problem: Problem, obstacles: tuple[Obstacle, ...]) -> list[str]:
    """A line for each obstacle, with a change that is known to give a plan."""
    lines = [_obstacle_line(problem, each) for each in obstacles]
    if len(lines) > 1:
        lines.append("These changes give a plan only together.")
    return lines


def _obstacle_line(problem: Problem, obstacle: Obstacle) -> str:
    if isinstance(obstacle, FatalOutages):
        return _outages_line(problem, obstacle)
    return _target_line(problem, obstacle) if isinstance(obstacle, HighTarget) else _rule_line(obstacle)


def hours_named(problem: Problem, hours: Floats) -> str:
    """Such as "122 h: fog (80 h); haze (42 h)", with the longest few, from the hours of each condition."""
    assert problem.climate is not None
    conditions, name = np.flatnonzero(hours), problem.climate.name
    longest = conditions[np.argsort(-hours[conditions], kind="stable")][:_CONDITIONS_SHOWN].tolist()
    parts = [f"{name(each)} ({figure(hours[each])} h)" for each in longest]
    if more := len(conditions) - len(longest):
        parts.append(f"and {counted(more, 'more condition')}")
    return f"{figure(hours[conditions].sum())} h: {'; '.join(parts)}"


def share_reached(share: float) -> str:
    """An availability, rounded down so that it can be asked for."""
    return _outwards(share, -1, _SHARE_DIGITS)


def target_missed(problem: Problem, demand: int, means: str, best: BestAlone) -> Reason:
    """Why a demand cannot keep its target even alone. `means` names its best links or routes."""
    assert problem.model.targets is not None
    words = (
        f"needs {figure(problem.network.min_rate[demand])} {problem.demand_units} with an availability of "
        f"{figure(problem.model.targets.of_demand[demand], 9)}; {means} would give {share_reached(best.share)}. "
        f"It would be out for {hours_named(problem, best.hours_out)}.{_store_alone(best.store_needed)}"
    )
    return Reason(Cause.WEATHER, words, float(best.hours_out.sum()))


def store_size(hours: float) -> str:
    """A store that is enough, rounded up so that it can be asked for."""
    return _outwards(hours, 1, _STORE_DIGITS)


def _store_alone(hours: float) -> str:
    if math.isnan(hours):
        return ""
    store = "no store" if math.isinf(hours) else f"a store of {store_size(hours)} h"
    return f" On those, and with no one to share with, {store} would do."


def store_line(problem: Problem, advice: StoreAdvice) -> str:
    """What a store would do for a target that cannot be kept."""
    network = problem.network
    whom = ""
    if advice.demands < network.user_count:
        whom = f" for {advice.demands:,} of the {counted(network.user_count, network.user_noun)}"
    if math.isinf(advice.hours):
        return f"No store, however large, would keep the target{whom}."
    size = store_size(advice.hours)
    settings = f"--set strategy.store_hours={size.replace(',', '')}"
    if whom and not problem.drop_users:
        settings += " --set strategy.shortfall=drop-users"
    return f"A store of {size} h would keep the target{whom}: add {settings}."


def _target_line(problem: Problem, obstacle: HighTarget) -> str:
    service, most = obstacle.service, share_reached(obstacle.most)
    users = problem.network.user_ids[np.argsort(service.of_user, kind="stable")]
    hit = listed(users[: np.count_nonzero(service.of_user < 1)].tolist())
    assert problem.model.targets is not None
    climate = problem.model.targets.climate
    hours_out = group_sum(climate.record.condition, service.hours_out, len(climate))
    lowered = (
        f"it to {most}"
        if (problem.model.targets.of_demand > obstacle.most).all()
        else f"the targets above {most} to that"
    )
    return (
        f"strategy.availability stands in the way: no plan keeps every {problem.network.user_noun}'s target. "
        f"It would do to lower {lowered}{', the most that they can have' * obstacle.highest}. Such a plan cannot "
        f"meet all of {hit} for {hours_named(problem, hours_out)}."
    )


def _outages_line(problem: Problem, obstacle: FatalOutages) -> str:
    assert problem.survive is not None
    names = [outage_name(problem.sites, problem.survive.loss, outage) for outage in obstacle.outages]
    noun = problem.network.user_noun
    line = f"strategy.survive stands in the way: no plan carries every {noun} through every outage."
    if names:
        line += f" Those that give each {noun} a second way fail with the loss of {_either(names)}."
    return f"{line} It would do to remove it."


def _either(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"one of {listed(names)}"


def _rule_line(obstacle: TightRule) -> str:
    rule, excess = obstacle.rule, obstacle.excess
    subjects = list(rule.subjects(rule.network.station_ids, rule.network.user_ids))
    rows = np.flatnonzero(excess)
    bounds = np.where(excess > 0, rule.upper, rule.lower)
    moves = [
        (f"at {subjects[row]} " if subjects[row] and not rule.is_budget else "")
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


def _outwards(value: float, direction: float, digits: int = _DIGITS) -> str:
    """A bound, rounded so that it still does."""
    rounding = decimal.ROUND_CEILING if direction > 0 else decimal.ROUND_FLOOR
    rounded = decimal.Context(prec=digits, rounding=rounding).create_decimal(f"{value:.{_SUM_DIGITS}g}")
    return figure(float(rounded), _DIGITS)
