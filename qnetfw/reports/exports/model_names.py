"""The names of an exported model's columns and rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

from qnetfw.model.arrays import Ints
from qnetfw.model.conditions import Outage
from qnetfw.model.problem import Problem
from qnetfw.model.stores import Refill
from qnetfw.model.targets import Ceiling, Weather
from qnetfw.solving.milp.rule_rows import CARRY_BLOCK, RULE_BLOCK

_LINK_BLOCKS = ("associated", "needs_station")
_ROUTE_BLOCKS = ("share", "carried", "needs_association", "needs_service", "covering_", "standby_")
_USER_BLOCKS = ("link_limit", "user_")
_STATION_BLOCKS = ("capacity", "built", "station_in_use")
_SINGLE_BLOCKS = ("lowest", "served_count", "given_up", "after_worse", "hours_given_up", "factor", "hours_short")
_LONGEST_NAME = 90
"""CBC takes 100 characters, and a repeated name gets a number."""


def block_names(problem: Problem, blocks: list[tuple[str, Ints]]) -> list[str]:
    """A distinct name for each entry of a builder's blocks, such as `share(s1,u2)`."""
    network, wiring = problem.sites, problem.wiring
    stations, users = (_distinct(map(_plain, ids)) for ids in (network.station_ids, network.user_ids))
    types = _distinct(map(_plain, network.hardware))
    demands = users if wiring is None else _joined(users, wiring.pairs.a, wiring.pairs.b)
    fibres = [] if network.backbone is None else _joined(stations, network.backbone.a, network.backbone.b)

    def link_names(links: Ints) -> list[str]:
        ends = zip(network.link_station[links].tolist(), network.link_user[links].tolist(), strict=True)
        names = [f"{stations[station]},{users[user]}" for station, user in ends]
        if network.link_hardware is None:
            return names
        return [
            f"{name},{types[each]}" for name, each in zip(names, network.link_hardware[links].tolist(), strict=True)
        ]

    def route_names(routes: Ints) -> list[str]:
        return list(map(",".join, zip(*map(link_names, problem.model.routes.links[routes].T), strict=True)))

    def labelled(block: str, of: Ints) -> list[str]:
        if block.startswith((RULE_BLOCK, CARRY_BLOCK)):
            job, _, rule_name = block.partition(":")
            subjects = list(next(rule for rule in problem.rules if rule.name == rule_name).subjects(stations, users))
            name = f"{job}_{_plain(rule_name)}"
            return [f"{name}({subjects[row].replace(' ', '_')})" if subjects[row] else name for row in of.tolist()]
        if block.startswith(Outage.PREFIX) and problem.survive is not None:
            outage, job = block.removeprefix(Outage.PREFIX).split(":")
            by_station = problem.survive.loss == "station"
            lost = (
                link_names(np.array([int(outage)]))[0]
                if problem.survive.loss == "link"
                else (stations if by_station else fibres)[int(outage)]
            )
            return [f"without({lost})_{name}" for name in labelled(job, of)]
        if block.startswith((Weather.PREFIX, Ceiling.PREFIX)):
            kind, which, job = block.split(":")
            return [f"{kind}({_weather_name(problem, which)})_{name}" for name in labelled(job, of)]
        if block.startswith(Refill.PREFIX) and problem.climate is not None:
            condition, job = block.removeprefix(Refill.PREFIX).split(":")
            return [f"weather({_plain(problem.climate.name(int(condition)))})_{name}" for name in labelled(job, of)]
        if block in ("store_level", "store_short", "store_moves"):
            return [f"{block}({row + 1})" for row in of.tolist()]
        if block.startswith(_LINK_BLOCKS):
            return [f"{block}({ends})" for ends in link_names(of)]
        if block.startswith(_ROUTE_BLOCKS):
            return [f"{block}({ends})" for ends in route_names(of)]
        if block in _SINGLE_BLOCKS:
            return [block]
        if block in ("key_arrives", "flow", "flow_back", "flow_needs_lease"):
            places = stations if block == "key_arrives" else fibres
            return [f"{block}({stations[i // len(places)]},{places[i % len(places)]})" for i in of.tolist()]
        subjects = {
            **dict.fromkeys(("fibre", "leased", "leased_needs_station"), fibres),
            **dict.fromkeys(_STATION_BLOCKS, stations),
        }.get(block, demands)
        return [f"{block}({(users if block.startswith(_USER_BLOCKS) else subjects)[i]})" for i in of.tolist()]

    return _distinct(name[:_LONGEST_NAME] for block, of in blocks for name in labelled(block, of))


def _joined(names: list[str], first: Ints, second: Ints) -> list[str]:
    return [f"{names[a]},{names[b]}" for a, b in zip(first.tolist(), second.tolist(), strict=True)]


def _weather_name(problem: Problem, which: str) -> str:
    """The target, and the condition if it is a real one."""
    tier, *position = map(int, which.split("."))
    own = problem.tiers[tier]
    if problem.climate is None or not position:
        return f"{own.target:g}"
    return f"{own.target:g},{_plain(problem.climate.name(int(own.chains[position[0]][position[1]])))}"


def _plain(id_: str) -> str:
    """An id in the characters that every reader of these formats accepts."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", id_) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]", "_", letters)[:30]


def _distinct(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return result
