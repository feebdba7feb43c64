"""The problem that a strategy poses on a network."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.checks import records
from qnetfw.components import Feature, Objective, Relay, Rule, Scheme
from qnetfw.errors import Fault, PluginError, SpecError
from qnetfw.inputs.amounts import amounts
from qnetfw.inputs.axis import SWEPT, Axis
from qnetfw.inputs.files import Files
from qnetfw.inputs.rate_units import goal_in, unit_symbol
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.climate import Climate, tiers_of
from qnetfw.model.conditions import Survival
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.problem import Costs, DemandUnit, Goal, LinkLimits, Problem
from qnetfw.model.rows import Constraint, Rows
from qnetfw.model.wiring import Wiring
from qnetfw.objectives.rates import RateObjective
from qnetfw.pipeline import phases
from qnetfw.pipeline.calls import called, checked, refuse
from qnetfw.pipeline.medium import Medium
from qnetfw.pipeline.pairing import (
    check_relay_fits,
    fibre_lengths,
    passing_fibres,
    require_backbone,
    rewire,
    route_yields,
    wire,
)
from qnetfw.pipeline.shortlisting import MANY_ROUTES, USUAL_LENGTH, Hops
from qnetfw.pipeline.starting import start_links, with_start
from qnetfw.relays.trusted import Trusted
from qnetfw.rules.choices import Forbid, Require
from qnetfw.spec.models import Strategy, form_fault


def pose_problem(strategy: Strategy, medium: Medium, files: Files) -> Problem:
    """Rules are always about the real links and users, even where pairs have the demands."""
    network, survive = medium.network, strategy.survive
    check_relay_fits(strategy, network)
    problem = Problem(
        network=network,
        quality=medium.quality,
        limits=limit_links(strategy.connectivity, network),
        goal=Goal(worth=np.ones(network.link_count)),
        form=strategy.objective.form,
        drop_users=strategy.shortfall == "drop-users",
        costs=read_costs(strategy, network),
        survive=None if survive is None else Survival(loss=survive.loss, share=survive.share),
        store_hours=strategy.store_hours,
    )
    if strategy.relay is None:
        problem = _with_demands(problem, strategy, medium.link_climate(strategy.demand_in))
    else:
        problem = replace(problem, form="sum", demand_unit=_demand_unit(strategy, medium.quality))
    if len(network.hardware) > 1:
        _require(strategy, "hardware")
    if strategy.existing is not None:
        problem = phases.with_existing(problem, strategy.existing, files)
    problem = _with_rules(problem, strategy)
    if strategy.relay is not None:
        problem = _of_pairs(problem, strategy, strategy.relay, medium, start_links(strategy.start, network, files))
    if strategy.relay is not None and strategy.existing is not None:
        problem = phases.with_kept_pairs(problem, strategy.existing, files)
    if problem.goal.weight is not None:
        _require(strategy, "weights")
    return problem if strategy.start is None else with_start(problem, strategy.start, files)


def _with_rules(problem: Problem, strategy: Strategy) -> Problem:
    rules = [apply_rule(name, rule, problem) for name, rule in strategy.rules.items()]
    asking = [rows for rows in rules if isinstance(strategy.rules[rows.name], Require)]
    if problem.existing is not None:
        rules.append(phases.kept_links(phases.KEY, problem, problem.existing.links, problem.existing.fibres))
        asking.append(rules[-1])
    if problem.sites.installed:
        _require(strategy, "rules", ", which topology.inherit needs to keep the links")
        rules.append(_installed_links(problem))
    problem = replace(problem, rules=tuple(rules)) if rules else problem
    if asking:
        phases.check_conflicts(problem, asking)
    return problem


def _of_pairs(users: Problem, strategy: Strategy, relay: Relay, medium: Medium, kept: Bools) -> Problem:
    """The problem of the real users and links as one of pairs and routes. The `kept` links are sure to get theirs."""
    fibres = passing_fibres(relay, users.network, _closed_stations(strategy, users.network))

    def with_routes(links: Bools) -> Problem:
        wiring = wire(relay, strategy.demand_in, medium, users.limits.max_links, links, fibres)
        climate = medium.climate(len(wiring.pair), partial(route_yields, wiring, strategy))
        return _with_demands(_on_routes(replace(users, form=strategy.objective.form), wiring), strategy, climate)

    allowed = users.pure_enough & (users.limits.max_links > 0)[users.network.link_user]
    # A plugin's relay or objective may make more of a route than its two hops give.
    if type(relay) is Trusted and (strategy.objective.form == "cost" or isinstance(strategy.objective, RateObjective)):
        assert fibres is not None
        leasable = fibres if users.fibre_cost is None else fibres.only(~users.model.allowances.forbidden_fibres)
        hops = Hops(replace(users, climate=medium.link_climate(strategy.demand_in)), allowed, leasable.component)
        length = relay.shortlist or (USUAL_LENGTH if hops.route_count > MANY_ROUTES else None)
        if length is not None and (shortlist := hops.shortlist(length, kept, with_routes)) is not None:
            return replace(with_routes(shortlist.links), shortlist=shortlist)
    return with_routes(allowed)


def _closed_stations(strategy: Strategy, network: Network) -> Bools:
    """Those that `forbid` keeps key off. Where fibres are leased, its rows see to that, since a lease builds them."""
    forbidden = [id_ for rule in strategy.rules.values() if isinstance(rule, Forbid) for id_ in rule.stations]
    return np.isin(network.station_ids, [] if strategy.costs.leases else forbidden)


def pose_again(problem: Problem, strategy: Strategy, medium: Medium) -> Problem:
    """The same links and routes in another medium, in normal running."""
    if problem.wiring is None:
        changed = replace(problem, network=medium.network, quality=medium.quality)
    else:
        changed = _on_routes(
            problem, rewire(problem.wiring, strategy, medium.equipment, medium.network, medium.quality)
        )
    return _with_demands(changed, strategy, None)


def _on_routes(problem: Problem, wiring: Wiring) -> Problem:
    network, limits = wiring.route_network(), LinkLimits(max_links=wiring.most_routes)
    return replace(problem, network=network, quality=wiring.usable_quality, limits=limits, wiring=wiring)


def _with_demands(problem: Problem, strategy: Strategy, climate: Climate | None) -> Problem:
    """What the demands count in, what they are worth, and their targets."""
    return replace(
        problem,
        goal=define_goal(strategy.objective, problem.network, problem.quality),
        demand_unit=_demand_unit(strategy, problem.quality),
        climate=climate,
        tiers=() if climate is None else tiers_of(climate, read_targets(strategy, problem.network)),
    )


def limit_links(scheme: Scheme, network: Network) -> LinkLimits:
    """The scheme's link limits."""
    return checked(scheme, lambda: scheme.limit(network), LinkLimits, records.limits_faults, network)


def define_goal(objective: Objective, network: Network, quality: LinkQuality) -> Goal:
    """The objective's goal."""
    if fault := form_fault(objective):
        raise SpecError(f"strategy.objective: {fault}")
    goal = called(objective, lambda: objective.define(network, quality), Goal)
    refuse(objective, called(objective, lambda: records.goal_faults(network, quality, objective.form, goal), list))
    return goal


def _require(strategy: Strategy, feature: Feature, reason: str = "") -> None:
    if fault := strategy.unsupported(strategy.needs | {feature}, reason):
        raise SpecError(f"strategy.solver: {fault}")


def _demand_unit(strategy: Strategy, quality: LinkQuality) -> DemandUnit | None:
    """None stands for pairs."""
    if strategy.demand_in == "pairs":
        return None
    goal = goal_in(strategy.demand_in, quality)
    return DemandUnit(goal.worth, goal.units)


def read_targets(strategy: Strategy, network: Network) -> Floats:
    """Each demand's availability target, and 0 for none."""
    targets = amounts(strategy.availability or 0.0, network, "user", "strategy.availability")
    if (targets > 1).any():
        raise SpecError(
            f"strategy.availability: is {targets.max():g} for {network.user_ids[targets.argmax()]}; it must be a share "
            "of the time, from 0 to 1. For 99%, write 0.99."
        )
    if strategy.store_hours is not None and len(np.unique(targets)) > 1:
        raise SpecError(
            "strategy.store_hours: needs one target for all, since all stores are kept at one level; "
            f"strategy.availability runs from {targets.min():g} to {targets.max():g}. Give a single number."
        )
    return targets


def store_faults(strategy: Strategy, conditions: Axis | None) -> list[str]:
    """Why this strategy cannot have a store in these conditions."""
    faults = []
    if (units := unit_symbol(strategy.demand_in)) != "bit/s":
        faults.append(
            f"only key can be stored, and not entanglement, but the demands are in {units}. "
            'Set strategy.demand_in = "bbm92".'
        )
    if conditions is None:
        faults.append("needs the weather to bridge. Add a table [conditions], with a file and a label of times.")
    elif "file" not in conditions.attrs:
        faults.append("needs a record with times, and named cases have no order. Give [conditions] a file and a label.")
    elif conditions.order is None:
        faults.append("needs a record with times, and this one has none. Set conditions.label to their column.")
    return [f"strategy.store_hours: {fault}" for fault in faults]


def _installed_links(problem: Problem) -> Constraint:
    """x ≥ z: a served user keeps each of its links that is pure enough. With pairs, every user does."""
    from scipy.sparse import eye_array

    network, links = problem.network, np.flatnonzero(problem.pure_enough)
    own_link = eye_array(network.link_count, format="csr")[links]
    if network.pairs is not None:
        leased = None if problem.fibre_cost is None else np.ones(network.fibre_count, np.bool_)
        return phases.kept_links("topology.inherit", problem, problem.pure_enough, leased)
    its_user = eye_array(network.user_count, format="csr")[network.link_user[links]]
    return Constraint.of("topology.inherit", Rows(associated=own_link, served=-its_user, lower=0), network)


def apply_rule(name: str, rule: Rule, problem: Problem) -> Constraint:
    """The rule's rows. Its complaints about its options are placed under its name."""
    try:
        rows = checked(rule, lambda: rule.constrain(problem), Rows, records.rows_faults, problem.network)
    except SpecError as error:
        own = f"strategy.rules.{name}"
        raise SpecError(each if each.is_under(*SWEPT) else each.within(own) for each in error.problems) from None
    except PluginError as error:
        raise PluginError(f"strategy.rules.{name}: {error}") from error.__cause__
    return Constraint.of(name, rows, problem.network)


def read_costs(strategy: Strategy, network: Network) -> Costs:
    """The cost of each station and link."""
    costs, problems = {}, []
    for site in ("station", "link"):
        try:
            costs[site] = amounts(getattr(strategy.costs, site), network, site, f"strategy.costs.{site}")
        except SpecError as error:
            problems += error.problems
    if problems:
        raise SpecError(problems)
    for_types = 0 if network.hardware_cost is None else network.hardware_cost
    return Costs(station=costs["station"], link=costs["link"] + for_types, backbone=_lease_costs(strategy, network))


def _lease_costs(strategy: Strategy, network: Network) -> Floats | None:
    """None if the backbone has no prices."""
    costs = strategy.costs
    if not costs.leases:
        return None
    key = "strategy.costs.backbone" if costs.backbone is not None else "strategy.costs.backbone_per_m"
    require_backbone(key, strategy, network)
    lengths = fibre_lengths(network)
    if costs.backbone_per_m and len(unknown := np.flatnonzero(np.isnan(lengths))):
        cause = f"needs each fibre's length, and {network.fibre_name(unknown[0])} has none."
        raise SpecError(Fault("strategy.costs.backbone_per_m", f"{cause} Give length_m, or its stations' positions."))
    return amounts(costs.backbone or 0.0, network, "fibre", key) + (costs.backbone_per_m or 0) * np.nan_to_num(lengths)


def check_scheme_fits(strategy: Strategy, network: Network) -> None:
    """Refuse a scheme that does not fit the network, or leaves no user the second link that `survive` needs."""
    limits = limit_links(strategy.connectivity, network)
    if strategy.survive is not None and strategy.survive.loss == "backbone":
        require_backbone("strategy.survive.loss", strategy, network)
    elif strategy.survive is not None and limits.max_links.max() < 2:
        mend = 'Set strategy.connectivity = "dc".' if network.station_count > 1 else "Add a second station."
        raise SpecError(
            f"strategy.survive: a user needs a second link to survive an outage, and {strategy.connectivity.kind} "
            f"allows only one here. {mend}"
        )
