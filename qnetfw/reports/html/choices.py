"""What a plan's page shows and says of a chosen site, link, fibre, pair or outage."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import counted, listed, printable
from qnetfw.model.arrays import Floats
from qnetfw.model.network import link_name
from qnetfw.reports.html.parts import Choices, Line, Outage, Route, Subject, plain, subjects
from qnetfw.reports.plans.demands import demands_of
from qnetfw.reports.plans.design import built_fibres, is_cheapest, standby_links
from qnetfw.reports.plans.exposure import exposure
from qnetfw.reports.plans.map import PlanMap, SiteGroup
from qnetfw.reports.plans.pairs import fibre_needs
from qnetfw.reports.text import number, percent, short
from qnetfw.results.layout import demand_noun, has_pairs, rate_units
from qnetfw.results.plan_dataset import link_ends, link_types

SITES = "station", "user"
_IDS_LISTED = 20


def choices(used: xr.Dataset, where: PlanMap, groups: list[SiteGroup]) -> Choices:
    """`used` is a plan with only its associated links, and its rates in the demands' unit."""
    points: dict[str, list[list[float] | None]] = {site: [None] * used.sizes[site] for site in SITES}
    for group in groups:
        for index in np.flatnonzero(group.members).tolist():
            points[group.site][index] = where.points(group.site)[index].tolist()
    named = [subjects(group.site, np.flatnonzero(group.members)) for group in reversed(groups) if group.is_named]
    return Choices(
        points=points,
        ids={site: list(map(printable, used[site].values)) for site in SITES},
        labels={site: [plain(short(id_)) for id_ in used[site].values] for site in SITES},
        named=[site for group in named for site in group],
        remarks={"station": _key_seen(used), "user": _reasons(used)},
        lines={"link": _links(used), "fibre": _fibres(used)},
        outages=_outages(used) if "users_lost" in used and used["users_lost"].notnull().any() else [],
        routes=_routes(used) if has_pairs(used) else [],
    )


def _key_seen(result: xr.Dataset) -> dict[int, str]:
    """Of each station that may see key: whose."""
    seen: dict[int, list[str]] = defaultdict(list)
    for (station, when), pairs in exposure(result).groupby(["station", "when"])["pair"]:
        if station in (index := result.indexes["station"]):
            whose = f"{counted(len(pairs), 'pair')} {when}: {listed(pairs.tolist(), _IDS_LISTED)}"
            seen[index.get_loc(station)].append(f"It sees the key of {whose}.")
    return {station: printable(" ".join(sentences)) for station, sentences in seen.items()}


def _reasons(result: xr.Dataset) -> dict[int, str]:
    """Of each user who is not served. Where pairs have the demands, the first pair's own reason follows."""
    reasons = result["unserved_reason"].values
    said = {user: f"It {reasons[user]}" for user in np.flatnonzero(reasons != "").tolist()}
    if has_pairs(result):
        pairs = demands_of(result)
        unserved = np.flatnonzero(pairs.reasons != "")
        ends = result.indexes["user"].get_indexer(np.c_[result["pair_a"], result["pair_b"]][unserved].ravel())
        for user, first in zip(*np.unique(ends, return_index=True), strict=True):
            if user in said:
                said[user] += f" {pairs.ids[unserved[first // 2]]} {pairs.reasons[unserved[first // 2]]}"
    return {user: printable(words) for user, words in said.items()}


def _or_nan(result: xr.Dataset, name: str, dimension: str) -> Floats:
    return result[name].values if name in result else np.full(result.sizes[dimension], np.nan)


def _links(used: xr.Dataset) -> dict[int, Line]:
    """Without those whose station or user was selected away."""
    (station, user), standby = link_ends(used), standby_links(used).tolist()
    names = list(map(link_name, used["link_station"].values, used["link_user"].values, link_types(used)))
    length, margin, lines = used["distance"].values, _or_nan(used, "fade_margin_db", "link"), {}
    for link in np.flatnonzero((station >= 0) & (user >= 0)).tolist():
        words = f"{names[link]} is a {'standby' if standby[link] else 'working'} link"
        words += "" if np.isnan(length[link]) else f" of {number(length[link])} m"
        words += f", with a fade margin of {margin[link]:.1f} dB" if np.isfinite(margin[link]) else ""
        ends = ("station", int(station[link])), ("user", int(user[link]))
        lines[link] = Line(ends, printable(f"{words}."), standby[link])
    return lines


def _fibres(result: xr.Dataset) -> dict[int, Line]:
    if "fibre_a" not in result.coords:
        return {}
    ids = [result[f"fibre_{end}"].values for end in "ab"]
    a, b = map(result.indexes["station"].get_indexer, ids)
    (need, share), length, lines = fibre_needs(result), _or_nan(result, "fibre_length", "fibre"), {}
    for fibre in np.flatnonzero(built_fibres(result) & (a >= 0) & (b >= 0)).tolist():
        words = f"{link_name(ids[0][fibre], ids[1][fibre])} is a fibre of the backbone"
        words += "" if np.isnan(length[fibre]) else f", {number(length[fibre])} m long"
        words += "" if np.isnan(need[fibre]) else f". The demands need {number(need[fibre])} {rate_units(result)} of it"
        words += "" if np.isnan(share[fibre]) else f", {percent(share[fibre], digits=2)} of its capacity"
        lines[fibre] = Line((("station", int(a[fibre])), ("station", int(b[fibre]))), printable(f"{words}."))
    return lines


def _routes(result: xr.Dataset) -> list[Route]:
    """One for each pair."""
    index = {site: {id_: i for i, id_ in enumerate(result[site].values)} for site in SITES}

    def sites(site: str, *ids: str) -> list[Subject]:
        """Without those that were selected away."""
        return [(site, index[site][id_]) for id_ in ids if id_ in index[site]]

    between: dict[tuple[str, bool], list[list[Subject]]] = defaultdict(list)
    if "route_stations" in result:
        for pair, ids, rate in zip(
            *(result[f"route_{name}"].values for name in ("pair", "stations", "rate")), strict=True
        ):
            between[pair, bool(rate)].append(sites("station", *ids))
    routes = []
    for id_, a, b, sentences in zip(
        *(result[name].values for name in ("pair", "pair_a", "pair_b")), _pairs_said(result), strict=True
    ):
        working, standby = (
            [sites("user", a) + path + sites("user", b) for path in between[id_, works]] for works in (True, False)
        )
        marked = dict.fromkeys([*sites("user", a, b), *(site for line in working + standby for site in line)])
        routes.append(Route(printable(id_), list(map(printable, sentences)), list(marked), working, standby))
    return routes


def _pairs_said(result: xr.Dataset) -> list[list[str]]:
    pairs, stations, units, said = demands_of(result), result["pair_route"].values, rate_units(result), []
    rates = pairs.need if is_cheapest(result) else pairs.rate
    seen_by = result["pair_key_seen_by"].values if "pair_key_seen_by" in result else np.full(len(stations), "")
    may_see = result["pair_key_may_be_seen_by"].values if "pair_key_may_be_seen_by" in result else seen_by
    for pair, id_ in enumerate(pairs.ids):
        through = f" through {stations[pair]}" if stations[pair] else ""
        fate = f"gets {number(rates[pair])} {units}{through}." if pairs.served[pair] else pairs.reasons[pair]
        sentences = [f"{id_} {fate or 'is not served.'}"]
        sentences += [f"These stations see its key: {seen_by[pair]}."] * bool(seen_by[pair])
        sentences += [f"With its standby routes, these may: {may_see[pair]}."] * (may_see[pair] != seen_by[pair])
        said.append(sentences)
    return said


def _outages(used: xr.Dataset) -> list[Outage]:
    """One for each station in use, the costliest first. Cuts of the backbone are only in the table of outages."""
    if used["users_lost"].dims == ("fibre",):
        return []
    station, user = link_ends(used)
    known = (station >= 0) & (user >= 0)
    station, user, lost = station[known], user[known], used["users_lost"].values
    by_station = used["users_lost"].dims == ("station",)
    lost = lost if by_station else lost[known]
    rates, user_ids = used["delivered_rate"].values[known], used["user"].values
    has_one_station = np.bincount(np.unique(np.c_[user, station], axis=0)[:, 0])[user] == 1
    noun, served, total = demand_noun(used), int(demands_of(used).served.sum()), used["total_rate"].item()
    ranked = []
    for index, links in pd.Series(station).groupby(station).indices.items():
        name, rate = used["station"].values[index], rates[links].sum()
        cost = int(lost[index] if by_station else lost[links].max())
        if by_station:
            first = f"Losing {name} costs {cost:,} of {counted(served, f'served {noun}')}, with the rates planned anew."
        else:
            harmful = user_ids[user[links[lost[links] > 0]]]
            first = f"Losing one link of {name} costs at most {counted(cost, noun)}, with the rates planned anew."
            first += f" The links whose loss costs a {noun} go to {listed(harmful, _IDS_LISTED)}." if cost else ""
        share = f", {percent(rate / total)} of the total," if total else ""
        delivers = "" if has_pairs(used) else f"delivers {number(rate)} {rate_units(used)}{share} and "
        sentences = [first, f"It {delivers}has {counted(len(set(user[links])), 'user')}."]
        if len(stranded := pd.unique(user_ids[user[links[has_one_station[links]]]])):
            sentences.append(f"With no other station: {listed(stranded, _IDS_LISTED)}.")
        title = printable(f"{name} ({cost:,} lost)")
        ranked.append((-cost, Outage(int(index), title, list(map(printable, sentences)))))
    return [outage for _, outage in sorted(ranked, key=lambda each: each[0])]
