"""The rows that a design adds to the MILP: built stations, the rules, and the outages to survive."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.checks.survival import Failure
from qnetfw.engines.milp import MilpBuilder
from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, mask_of
from qnetfw.model.design import outage_of_links
from qnetfw.model.problem import ROUNDING, Problem
from qnetfw.model.rows import NOBODY, Constraint, Decisions
from qnetfw.optimization.drafts import Association
from qnetfw.optimization.shares import Need, Shares, least_sizes, ratio

RULE_BLOCK, OUTAGE_BLOCK = "rule:", "outage:"
"""What the names of these blocks start with. A rule's name follows, or the outage's number and the block's job."""

_LARGEST_ENTRY = 1e4
_UNREACHABLE = 1e15
_PARTIAL_WEIGHT = 2 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Columns:
    """A MILP's decisions: x for each of `links`, z for each user, and b for each station if it has those."""

    links: Ints
    associated: Ints
    served: Ints
    built: Ints | None


def needs_built(problem: Problem) -> bool:
    """Whether anything depends on which stations are built."""
    return problem.form == "cost" or any(rule.built.nnz for rule in problem.rules)


def add_building(builder: MilpBuilder, problem: Problem, columns: Columns) -> None:
    """A station is built if it has a link: x ≤ b. Where a rule could gain from building, also b ≤ Σ x."""
    assert columns.built is not None
    station = problem.network.link_station[columns.links]
    rows = builder.rows("needs_station", columns.links, upper=0)
    builder.add(rows, columns.associated, 1)
    builder.add(rows, columns.built[station], -1)
    if not all(rule.only_limits_links for rule in problem.rules):
        rows = builder.rows("station_in_use", np.arange(len(columns.built)), upper=0)
        builder.add(rows, columns.built, 1)
        builder.add(rows[station], columns.associated, -1)


def add_building_lightly(builder: MilpBuilder, problem: Problem, columns: Columns) -> None:
    """The same in far fewer rows: Σ x ≤ n·b for a station of n links. Each user's built stations must cover it."""
    assert columns.built is not None
    network = problem.network
    station = network.link_station[columns.links]
    rows = builder.rows("needs_station", np.arange(network.station_count), upper=0)
    builder.add(rows[station], columns.associated, 1)
    builder.add(rows, columns.built, -np.bincount(station, minlength=network.station_count))
    add_cover(builder, problem, columns, columns.built[station])


def add_cover(builder: MilpBuilder, problem: Problem, columns: Columns, chosen: Ints) -> None:
    """A served user's links, each `chosen` by a column, could carry its demand. Without this, a tiny x would do."""
    demand, user = problem.network.min_rate, problem.network.link_user[columns.links]
    rows = builder.rows("covered", np.arange(len(demand)), lower=0)
    builder.add(rows[user], chosen, np.minimum(ratio(problem.peak_rate[columns.links], demand[user]), 1))
    builder.add(rows, columns.served, -(demand > 0).astype(float))


def add_capacities(builder: MilpBuilder, name: str, stations: Ints, built: Ints | None) -> Ints:
    """Rows that give each of these stations a whole capacity, or b of it."""
    rows = builder.rows(name, stations, upper=1 if built is None else 0)
    if built is not None:
        builder.add(rows, built[stations], -1)
    return rows


def add_rule(builder: MilpBuilder, rule: Constraint, shares: Shares, columns: Columns) -> None:
    """A rule's rows. A limit U on one station's links becomes U·b, which is the same for whole b, but tighter."""
    terms = [(rule.associated[:, columns.links].tocoo(), columns.associated), (rule.served.tocoo(), columns.served)]
    scaled_by_built = np.zeros(len(rule), np.bool_)
    if columns.built is not None:
        terms.append((rule.built.tocoo(), columns.built))
        on_links_alone = (np.diff(rule.served.indptr) == 0) & (np.diff(rule.built.indptr) == 0)
        only_upper = (rule.upper > 0) & np.isfinite(rule.upper) & np.isinf(rule.lower)
        scaled_by_built = on_links_alone & only_upper & (rule.station != NOBODY)
    rates = _per_share(rule, shares)
    _cap_forbidding_entries(rule, [entries for entries, _ in terms], rates)
    terms.append((rates, shares.columns))
    reachable = sum(group_sum(entries.row, abs(entries.data), len(rule)) for entries, _ in terms)
    scaled_by_built &= rule.upper < reachable
    scale = _row_scale(rule.lower, rule.upper, [entries for entries, _ in terms])
    upper = np.where(scaled_by_built, 0, rule.upper)
    rows = builder.rows(RULE_BLOCK + rule.name, np.arange(len(rule)), *_within_reach(rule.lower / scale, upper / scale))
    for entries, of in terms:
        builder.add(rows[entries.row], of[entries.col], entries.data / scale[entries.row])
    if columns.built is not None:
        limit = (rule.upper / scale)[scaled_by_built]
        builder.add(rows[scaled_by_built], columns.built[rule.station[scaled_by_built]], -limit)


def add_rate_rule(builder: MilpBuilder, problem: Problem, rule: Constraint, shares: Shares, fixed: Association) -> None:
    """The rows of a rule that hold the rates of a given association."""
    entries = _per_share(rule, shares)
    if not entries.nnz:
        return
    constant = rule.activity(
        Decisions(fixed.links, np.zeros(len(fixed.links)), problem.built(fixed.links), fixed.served)
    )
    lower, upper = rule.lower - constant, rule.upper - constant
    scale = _row_scale(lower, upper, [entries])
    with_rates, row = np.unique(entries.row, return_inverse=True)
    rows = builder.rows(RULE_BLOCK + rule.name, with_rates, *_within_reach(lower / scale, upper / scale)[:, with_rates])
    builder.add(rows[row], shares.columns[entries.col], entries.data / scale[entries.row])


def _cap_forbidding_entries(rule: Constraint, binaries: list[Any], rates: Any) -> None:
    """Cut down an entry that breaks its row whatever the other columns are. It would dwarf the others."""
    for sign, bound in ((1, rule.upper), (-1, rule.lower)):
        relief = sum(group_sum(each.row, (-sign * each.data).clip(0), len(rule)) for each in (*binaries, rates))
        room = np.maximum(sign * bound + relief, 0)
        for each in binaries:
            enough = np.where(room > 0, 2 * room, 1)[each.row]
            each.data = sign * np.minimum(sign * each.data, enough)


def _within_reach(lower: Floats, upper: Floats) -> Floats:
    """Scaled bounds that an engine accepts. One that no row's sum can meet stays so."""
    return np.array([np.minimum(lower, _UNREACHABLE), np.maximum(upper, -_UNREACHABLE)])


def _per_share(rule: Constraint, shares: Shares) -> Any:
    """The rule's rate entries for the share columns."""
    entries = rule.generation_rate[:, shares.network_link].tocoo()
    entries.data = entries.data * (shares.size * rule.network.capacity[shares.station])[entries.col]
    return entries


def _row_scale(lower: Floats, upper: Floats, terms: list[Any]) -> Floats:
    """What to divide each row by: its bound, unless that leaves all entries below 1, or one too large."""
    largest = np.max([group_max(each.row, abs(each.data), len(lower)) for each in terms], axis=0)
    sizes = abs(np.array([lower, upper]))
    bound = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    scale = np.clip(bound, largest / _LARGEST_ENTRY, largest)
    return np.where(scale > 0, scale, np.where(np.isfinite(bound), bound, 1))


def add_standby(builder: MilpBuilder, problem: Problem, columns: Columns) -> None:
    """A served user has two links that could each carry it in an outage, or else at least three links."""
    user, need = problem.network.link_user[columns.links], problem.outage_demand
    needy = np.flatnonzero(need > 0)
    rows = np.full(len(need), NOBODY)
    rows[needy] = builder.rows("standby", needy, lower=0)
    alone = problem.peak_rate[columns.links] >= need[user] * (1 - ROUNDING)
    in_threes = (problem.limits.max_links[user] > 2) & (problem.peak_rate[columns.links] > 0)
    builder.add(rows[user], columns.associated, np.where(alone, 1, _PARTIAL_WEIGHT * in_threes))
    builder.add(rows, columns.served, -2)


def add_outage(builder: MilpBuilder, problem: Problem, failure: Failure, columns: Columns) -> None:
    """A copy of some users' rates, on the associated links that an outage leaves."""
    assert problem.survive is not None
    network, links, name = problem.network, columns.links, f"{OUTAGE_BLOCK}{failure.outage}:"
    users = failure.users[problem.outage_demand[failure.users] > 0]
    left = outage_of_links(network, problem.survive.loss)[links] != failure.outage
    chosen: Bools = left & mask_of(users, network.user_count)[network.link_user[links]] & (problem.peak_rate[links] > 0)
    links, user = links[chosen], network.link_user[links[chosen]]
    size = least_sizes(Need(problem.peak_rate[links], problem.outage_demand), user)
    carried = builder.columns(name + "carried", links, 0, 1)
    rows = builder.rows(name + "needs_association", links, upper=0)
    builder.add(rows, carried, 1)
    builder.add(rows, columns.associated[chosen], -1)
    stations, station = np.unique(network.link_station[links], return_inverse=True)
    builder.add(add_capacities(builder, name + "capacity", stations, columns.built)[station], carried, size)
    rows = builder.rows(name + "demand", users, lower=0)
    cover = np.minimum(ratio(problem.peak_rate[links], problem.outage_demand[user]), 1)
    builder.add(rows[users.searchsorted(user)], carried, cover)
    builder.add(rows, columns.served[users], -1)
