"""Pairs of users: a city centre beside the textbook model, and a town beside a greedy plan."""

import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pandas as pd
from make_town import write_town
from measuring import problem_of, report, timed, whole_command
from scipy.sparse.csgraph import dijkstra
from weather import CENTRE, KEY, write_centre

import qnetfw
from qnetfw.plugin import Problem, goal_in

TABLES = {"topology.pairs": "pairs.csv", "topology.backbone": "backbone.csv"}
BASELINE_SECONDS = 60.0
"""For the count, and again for the cost."""
Parts = dict[int, list[tuple[Any, float]]]
"""For each link, the parts of demands that it carries, each with the share of the station that a whole one takes."""


def write_backbone(folder: Path, count: int, capacity: float, rng: np.random.Generator) -> None:
    """A ring through some of the candidates, in the order of their bearings from the middle."""
    ring = pd.read_csv(folder / "stations.csv").sample(count, random_state=rng)
    east, north = (ring[name] - ring[name].mean() for name in ("longitude", "latitude"))
    ids = ring["id"].to_numpy()[np.argsort(np.arctan2(north, east))]
    pd.DataFrame({"a": ids, "b": np.roll(ids, 1), "capacity": capacity}).to_csv(folder / "backbone.csv", index=False)


def write_customers(folder: Path, rng: np.random.Generator) -> None:
    """57 pairs among 70 users: four head offices with 44 branches between them, and 13 pairs of other sites."""
    users = rng.choice(pd.read_csv(folder / "users.csv")["id"], 70, replace=False)
    ends = {"a": np.r_[np.resize(users[:4], 44), users[48:61]], "b": np.r_[users[4:48], users[57:70]]}
    pd.DataFrame(ends | {"min_rate": rng.choice([1000, 2000, 5000], 57)}).to_csv(folder / "pairs.csv", index=False)


def textbook(problem: Problem, count: int | None, tight: bool = False) -> highspy.Highs:
    """Binaries for links, stations and pairs, and a flow for each pair: for the most pairs, or the cost of so many.

    As in eq. 6, a link's binary bounds its share of the station. If `tight`, it bounds each pair's part of its demand.
    """
    sites, wiring, highs = problem.sites, problem.wiring, highspy.Highs()
    assert wiring is not None
    highs.silent()
    links = np.flatnonzero(wiring.pure_enough).tolist()
    x = {link: highs.addBinary(problem.link_cost[link]) for link in links}
    built = [highs.addBinary(cost) for cost in problem.station_cost]
    served = [highs.addBinary() for _ in wiring.pairs.a]
    highs.addConstr(highs.qsum(served) >= (count or 0))
    time: dict[int, list[Any]] = defaultdict(list)
    parts = (_pass_key if wiring.fibres else _send_photons)(highs, problem, x, served, time)
    for link, own in parts.items():
        for term in [part for part, _ in own] if tight else [highs.qsum(part * share for part, share in own)]:
            highs.addConstr(term <= x[link])
    for station, is_built in enumerate(built):
        own = [x[link] for link in links if sites.link_station[link] == station]
        highs.addConstr(highs.qsum(own) <= problem.rules[0].upper[station] * is_built)
        highs.addConstr(highs.qsum(time[station]) <= is_built)
        for each in own:
            highs.addConstr(each <= is_built)
    for user, most in enumerate(wiring.max_links.tolist()):
        highs.addConstr(highs.qsum(x[link] for link in links if sites.link_user[link] == user) <= most)
    if count is None:
        highs.setObjective(-highs.qsum(served))
    highs.setOptionValue("mip_rel_gap", 1e-6)
    return highs


def _send_photons(highs: highspy.Highs, problem: Problem, x: Any, served: Any, time: Any) -> Parts:
    assert problem.wiring is not None
    parts, on_links = defaultdict(list), defaultdict(list)
    for route in np.flatnonzero(problem.peak_supply).tolist():
        pair, part = problem.wiring.pair[route], highs.addVariable(0, 1)
        parts[pair].append(part)
        share = float(problem.network.min_rate[pair] / problem.peak_supply[route])
        time[problem.model.routes.station[route]].append(part * share)
        for link in problem.wiring.links[route].tolist():
            on_links[link].append((part, share))
    for pair, is_served in enumerate(served):
        highs.addConstr(highs.qsum(parts[pair]) >= is_served)
    return on_links


def link_keys(problem: Problem) -> np.ndarray:
    """The key that each real link gives with its whole station. One that is too impure gives none."""
    sites, quality = problem.sites, problem.link_quality
    pairs = sites.capacity[sites.link_station] * quality.success_probability * problem.model.assets.associable
    return pairs * goal_in("bbm92", quality).worth


def _pass_key(highs: highspy.Highs, problem: Problem, x: Any, served: Any, time: Any) -> Parts:
    sites, key = problem.sites, link_keys(problem)
    assert sites.pairs is not None and sites.backbone is not None
    on_links = defaultdict(list)
    carried: list[list[Any]] = [[] for _ in sites.backbone.a]
    for a, b, need, is_served in zip(sites.pairs.a, sites.pairs.b, sites.pairs.min_rate, served, strict=True):
        balance = defaultdict(list)
        for user, sign in ((a, 1), (b, -1)):
            parts = {link: highs.addVariable(0, 1) for link in x if sites.link_user[link] == user and key[link]}
            highs.addConstr(highs.qsum(parts.values()) == is_served)
            for link, part in parts.items():
                on_links[link].append((part, float(need / key[link])))
                time[sites.link_station[link]].append(part * (need / key[link]))
                balance[sites.link_station[link]].append(sign * part)
        for fibre, ends in enumerate(zip(sites.backbone.a, sites.backbone.b, strict=True)):
            for start, end in (ends, ends[::-1]):
                flow = highs.addVariable(0, 1)
                balance[start].append(-1 * flow)
                balance[end].append(flow)
                carried[fibre].append(flow * (need / sites.backbone.capacity[fibre]))
        for terms in balance.values():
            highs.addConstr(highs.qsum(terms) == 0)
    for terms in carried:
        highs.addConstr(highs.qsum(terms) <= 1)
    return on_links


def centre_pairs(folder: Path, seed: int) -> None:
    """The textbook model's time, for the count and then the cost, leaves out its building."""
    spec, rng = write_centre(folder, seed), np.random.default_rng(seed)
    write_customers(folder, rng)
    write_backbone(folder, 12, 20e3, rng)
    for relay in ("direct", "trusted"):
        settings = KEY | CENTRE | TABLES | {"strategy.relay": relay}
        result = qnetfw.solve(spec, settings, progress=False)
        count, cost, ours = (result[name].item() for name in ("served_pairs", "objective", "solve_time"))
        words = f"{count:.0f} pairs for {cost:,.0f} in {ours:.2f} s"
        agree, problem = bool(result["status"] == "optimal"), problem_of(spec, 0, **settings)
        for name, tight in (("textbook", False), ("tightened", True)):
            theirs = 0.0
            for highs in (textbook(problem, None, tight), textbook(problem, int(count), tight)):
                highs.setOptionValue("time_limit", BASELINE_SECONDS)
                theirs += timed(highs.run)[1]
            their_cost = highs.getObjectiveValue()
            proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            agree &= math.isclose(cost, their_cost, rel_tol=1e-6) if proven else cost <= their_cost + 1
            words += f"; {name} {their_cost:,.0f} in {theirs:.2f} s{', unproven' * (not proven)}"
        report(f"centre, {relay}", words, agree)


def greedy_count(problem: Problem) -> int:
    """Each pair in turn takes the route that fits with the fewest new links, and then the least time."""
    sites, wiring, key = problem.sites, problem.wiring, link_keys(problem)
    assert wiring is not None and sites.backbone is not None
    room = np.zeros((sites.station_count,) * 2)
    room[sites.backbone.a, sites.backbone.b] = room[sites.backbone.b, sites.backbone.a] = sites.backbone.capacity
    have, places, terminals = np.zeros(sites.link_count, bool), wiring.max_links.copy(), problem.rules[0].upper.copy()
    time, count = np.ones(sites.station_count), 0
    for pair, need in enumerate(wiring.pairs.min_rate):
        options = wiring.links[(wiring.pair == pair) & (problem.peak_supply > 0)]
        for links in options[np.lexsort(((need / key[options]).sum(axis=1), (~have[options]).sum(axis=1)))]:
            new, (near, far) = links[~have[links]], sites.link_station[links]
            spent = np.bincount([near, far], need / key[links], len(time))
            taken = np.bincount(sites.link_station[new], minlength=len(time))
            if (spent > time).any() or (taken > terminals).any() or (places[sites.link_user[new]] < 1).any():
                continue
            path, before = [far], dijkstra(room >= need, indices=near, return_predecessors=True)[1]
            while before[path[-1]] >= 0:
                path.append(before[path[-1]])
            if path[-1] == near:
                for ends in pairwise(path):
                    room[ends, ends[::-1]] -= need
                have[links], time, terminals, count = True, time - spent, terminals - taken, count + 1
                places[sites.link_user[new]] -= 1
                break
    return count


def town_pairs(folder: Path, seed: int) -> None:
    """1,000 random pairs and a ring of 30 stations; and for the memory, ten times the pairs."""
    write_town(600, 300, folder, seed)
    write_backbone(folder, 30, 200e3, np.random.default_rng(seed))
    for pairs in (1000, 10_000):
        settings = KEY | TABLES | {"topology.pairs": pairs, "strategy.relay": "trusted"}
        settings["strategy.solver.time_limit_s"] = 100
        options = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        seconds, memory = whole_command(folder / "town.toml", folder / "town.nc", *options)
        result = qnetfw.load_result(folder / "town.nc")
        count, most, cost, bound = (result[name].item() for name in ("served_pairs", "served_bound", "cost", "bound"))
        greedy = greedy_count(problem_of(folder / "town.toml", 0, **settings))
        words = f"{count:,.0f} of at most {most:,.0f} for {cost:,.0f}, bound {bound:,.0f}; greedy {greedy:,}"
        met = count >= greedy and memory < pairs / 500 and (seconds < 120 or pairs > 1000)
        report(f"town, {pairs:,} pairs", f"{words}; whole command {seconds:.0f} s, {memory:.2f} GB", met)
