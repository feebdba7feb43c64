"""A network that is built in phases: what exists already, and what the spec asks for that cannot go with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetfw.errors import Fault, SpecError, counted, figure, listed
from qnetfw.inputs.files import Files
from qnetfw.model.arrays import Bools, Ints, mask_of
from qnetfw.model.network import link_name
from qnetfw.model.plan import Candidate
from qnetfw.model.problem import Costs, Existing, Problem
from qnetfw.model.rows import Constraint, Rows
from qnetfw.model.wiring import pair_id
from qnetfw.pipeline.stored_plan import stored_plan

KEY = "strategy.existing"


def with_existing(problem: Problem, file: str, files: Files) -> Problem:
    """What a stored plan has built costs nothing. A note names what of it cannot be kept."""
    earlier, sites = stored_plan(KEY, file, files), problem.sites
    station_of, user_of, type_of = set(sites.station_ids), set(sites.user_ids), {"", *sites.hardware}
    found = earlier.links_in(sites)
    has_ends = [station in station_of and user in user_of and own in type_of for station, user, own in earlier.links]
    links = found[found >= 0]
    impure = ~problem.model.assets.associable[links]
    may_have_links = problem.servable if sites.pairs is None else np.ones(sites.user_count, np.bool_)
    of_dropped = ~impure & ~may_have_links[sites.link_user[links]]
    lost = {
        "the topology lacks their stations": list(
            dict.fromkeys(id_ for id_, *_ in earlier.links if id_ not in station_of)
        ),
        "the topology lacks their users": list(dict.fromkeys(id_ for _, id_, _ in earlier.links if id_ not in user_of)),
        "[hardware] lacks their types": list(dict.fromkeys(name for *_, name in earlier.links if name not in type_of)),
        "they are now blocked or out of range": [
            link_name(*earlier.links[i]) for i in np.flatnonzero(found < 0) if has_ends[i]
        ],
        "they are below their users' min_fidelity": list(map(sites.link_name, links[impure])),
        "their users cannot be served even alone": list(map(sites.link_name, links[of_dropped])),
    }
    notes = [
        f"{KEY} ({file}): some links are not kept, since {why}: {listed(ids, 50)}." for why, ids in lost.items() if ids
    ]
    kept = mask_of(links[~impure & ~of_dropped], sites.link_count)
    leased = leases = None
    if problem.fibre_cost is not None:
        found = earlier.fibres_in(sites)
        leased, gone = (
            mask_of(found[found >= 0], sites.fibre_count),
            [link_name(*earlier.fibres[i]) for i in np.flatnonzero(found < 0)],
        )
        notes += [
            f"{KEY} ({file}): some leases are not kept, since topology.backbone lacks them: {listed(gone, 50)}."
        ] * bool(gone)
        leases = problem.fibre_cost * ~leased
    stations = np.isin(sites.station_ids, earlier.stations)
    existing = Existing(stations=stations, links=kept, fibres=leased, notes=tuple(notes))
    costs = Costs(station=problem.station_cost * ~stations, link=problem.link_cost * ~kept, backbone=leases)
    return replace(problem, existing=existing, costs=costs)


def with_kept_pairs(problem: Problem, file: str, files: Files) -> Problem:
    """The pairs that a stored plan served must stay served, if they still could be. A note names the others."""
    pairs, existing, earlier = problem.sites.pairs, problem.existing, stored_plan(KEY, file, files)
    assert pairs is not None and existing is not None
    was_served = earlier.served_in(problem.sites)
    now = set(map(frozenset, problem.sites.user_ids[np.c_[pairs.a, pairs.b]].tolist()))
    lost = {
        "topology.pairs lacks them": [pair_id(each) for each in earlier.pairs if frozenset(each) not in now],
        "they cannot be served even alone": list(problem.network.user_ids[was_served & ~problem.servable]),
    }
    kept = was_served & problem.servable
    notes = [f"some pairs are no longer served, since {why}: {listed(ids, 50)}." for why, ids in lost.items() if ids]
    notes = [f"{counted(int(kept.sum()), 'pair')} of that plan must stay served."] * bool(kept.any()) + notes
    all_notes = (*existing.notes, *(f"{KEY} ({file}): {note}" for note in notes))
    return replace(problem, existing=replace(existing, pairs=kept, notes=all_notes))


def kept_links(name: str, problem: Problem, links: Bools, fibres: Bools | None = None) -> Constraint:
    """x ≥ 1 for each of these real links, and f ≥ 1 for each of these fibres."""
    from scipy.sparse import eye_array

    kept = np.r_[links, np.zeros(problem.sites.fibre_count, np.bool_) if fibres is None else fibres]
    own = eye_array(len(kept), format="csr")[np.flatnonzero(kept)]
    return Constraint.of(
        name, Rows(associated=own[:, : len(links)], leased=own[:, len(links) :], lower=1), problem.sites
    )


def check_conflicts(problem: Problem, asking: list[Constraint]) -> None:
    """Refuse what these rules ask for if a limit rules it out, and name both sides."""
    problems = [
        fault
        for limit in (*problem.rules, _link_limits(problem))
        if limit.only_limits_links and not limit.is_budget  # A budget's diagnosis says more.
        for fault in _conflicts(problem, limit, asking)
    ]
    problems = problems or [fault for rule in asking for fault in _without_links(problem, rule)]
    if problems:
        raise SpecError(problems)


def _key(rule: Constraint) -> str:
    return rule.name if rule.name.startswith(("strategy.", "topology.")) else f"strategy.rules.{rule.name}"


def _columns(matrix: Any) -> Ints:
    return np.unique(matrix.indices).astype(np.intp)


def _asked_links(rule: Constraint) -> Ints:
    """Those that have a row to themselves. A row with several leaves a choice of types."""
    return _columns(rule.associated[np.diff(rule.associated.indptr) == 1])


def _link_limits(problem: Problem) -> Constraint:
    from scipy.sparse import csr_array

    sites = problem.sites
    of_user = csr_array(
        (np.ones(sites.link_count), (sites.link_user, np.arange(sites.link_count))),
        (sites.user_count, sites.link_count),
    )
    return Constraint.of(
        "strategy.connectivity", Rows(associated=of_user, upper=problem.model.assets.link_limits), sites
    )


def _conflicts(problem: Problem, limit: Constraint, asking: list[Constraint]) -> list[Fault]:
    sites, faults = problem.sites, []
    links = mask_of(np.concatenate([_asked_links(rule) for rule in asking]), sites.link_count)
    fibres = mask_of(np.concatenate([_columns(rule.leased) for rule in asking]), sites.fibre_count)
    stations = problem.model.assets.built(links, fibres) | mask_of(
        np.concatenate([_columns(rule.built) for rule in asking]), sites.station_count
    )
    taken = limit.associated @ links + limit.built @ stations + limit.leased @ fibres
    for row in np.flatnonzero((taken > limit.upper * (1 + 1e-9)) & (np.diff(limit.served.indptr) == 0)).tolist():
        of_row, at = _columns(limit.associated[[row]]), _columns(limit.built[[row]])
        touched = mask_of(of_row, sites.link_count) | np.isin(sites.link_station, at)
        touched_fibres = mask_of(_columns(limit.leased[[row]]), sites.fibre_count)
        if sites.backbone is not None:
            touched_fibres |= np.isin(np.c_[sites.backbone.a, sites.backbone.b], at).any(axis=1)
        sides = {
            _key(rule): [
                *sites.station_ids[np.intersect1d(_columns(rule.built), at)],
                *(sites.link_name(link) for link in _asked_links(rule) if touched[link]),
                *(sites.fibre_name(fibre) for fibre in _columns(rule.leased) if touched_fibres[fibre]),
            ]
            for rule in asking
        }
        asked = ", and ".join(f"{key} asks for {listed(names)}" for key, names in sides.items() if names)
        subject = f" {sites.station_ids[at[0]]}" if len(at) == 1 else ""
        allows = (
            f"forbids{subject or ' that'}" if not limit.upper[row] else f"allows only {figure(limit.upper[row])} there"
        )
        faults.append(Fault(_key(limit), f"{allows}, but {asked}. Change one of them."))
    return faults


def _without_links(problem: Problem, rule: Constraint) -> list[Fault]:
    """For the stations and users that a rule asks for, although other rules forbid every link that they could have."""
    sites, faults = problem.sites, []
    allowed = problem.model.assets.associable & ~problem.model.allowances.forbidden
    needy = (
        sites.min_rate > 0 if sites.pairs is None else mask_of(np.r_[sites.pairs.a, sites.pairs.b], sites.user_count)
    )
    users = _columns(rule.served)
    needs_link = _columns(rule.built)[: None if problem.fibre_cost is None else 0]  # A lease builds a station too.
    for ids, owner, asked in (
        (sites.station_ids, sites.link_station, needs_link),
        (sites.user_ids, sites.link_user, users[needy[users]]),
    ):
        for site in np.intersect1d(
            np.setdiff1d(asked, owner[allowed]), owner[problem.model.assets.associable]
        ).tolist():
            own = Candidate.of_links(
                problem.model.assets.associable & (owner == site), np.zeros(sites.user_count, np.bool_)
            )
            against = [_key(each) for each in problem.rules if (each.excess(own)[each.upper == 0] > 0).any()]
            faults.append(
                Fault(_key(rule), f"asks for {ids[site]}, but {listed(against)} leaves it no link. Change one of them.")
            )
    return faults
