"""Checks on the records that make up a problem."""

import re
from typing import Any

import numpy as np

from qnetfw.checks.arrays import array_faults, breaches, shape_faults
from qnetfw.model.arrays import Bools, Floats, Ints, group_sum
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.plan import ROUNDING
from qnetfw.model.problem import Goal, LinkLimits
from qnetfw.model.rows import Rows, row_widths
from qnetfw.model.utilities import Curve
from qnetfw.model.wiring import RouteQuality

_DETAIL_NAME = re.compile(r"[a-z][a-z0-9_]{0,60}")
_SAMPLE_SHARES = np.geomspace(1e-6, 1, 61)
"""Of the most that a user could get."""
_CURVE_ERROR = 1e-4


def network_faults(network: Network) -> list[str]:
    """Check a topology's network."""
    stations, users, links = network.station_count, network.user_count, network.link_count
    distance = network.distance_m
    faults = [
        *array_faults("capacity", network.capacity, stations),
        *array_faults("min_rate", network.min_rate, users),
        *array_faults("min_fidelity", network.min_fidelity, users, 1),
        *array_faults("link_station", network.link_station, links, stations - 1),
        *array_faults("link_user", network.link_user, links, users - 1),
        *array_faults("distance_m", np.where(np.isnan(distance), 0, distance), links),
    ]
    for name, ids in (("station_ids", network.station_ids), ("user_ids", network.user_ids)):
        distinct = set(ids.tolist())
        if not distinct or len(distinct) < len(ids) or not all(isinstance(id_, str) for id_ in distinct):
            faults.append(f"{name} must be one or more distinct strings")
    for positions, size in ((network.station_positions, stations), (network.user_positions, users)):
        for name, values in vars(positions).items() if positions else ():
            faults += [] if values is None else shape_faults(name, values, size)
    for name, size in (("station_data", stations), ("user_data", users), ("link_data", links)):
        data = getattr(network, name)
        for heading, values in data.items() if isinstance(data, dict) else ():  # A file's columns are read on demand.
            faults += shape_faults(f"{name}[{heading!r}]", np.asarray(values), size)
    types = max(len(network.hardware), 1)
    of_type = np.zeros(links, np.intp) if network.link_hardware is None else network.link_hardware
    faults += array_faults("link_hardware", of_type, links, types - 1) if network.hardware else []
    if not faults and not np.diff(np.sort((network.link_station * users + network.link_user) * types + of_type)).all():
        faults.append("two links join the same station and user")
    return faults + _pairs_faults(network) + _backbone_faults(network)


def _pairs_faults(network: Network) -> list[str]:
    if (pairs := network.pairs) is None:
        return []
    count = len(pairs.a)
    faults = array_faults("pairs.min_rate", pairs.min_rate, count) + ["pairs is empty; give None instead"] * (not count)
    faults += array_faults("pairs.min_fidelity", pairs.min_fidelity, count, 1)
    return faults + _ends_faults("pairs", pairs.a, pairs.b, network.user_count)


def _backbone_faults(network: Network) -> list[str]:
    if (backbone := network.backbone) is None:
        return []
    faults = array_faults("backbone.capacity", backbone.capacity.clip(max=1.0), len(backbone.a))
    return faults + _ends_faults("backbone", backbone.a, backbone.b, network.station_count)


def _ends_faults(name: str, a: Ints, b: Ints, sites: int) -> list[str]:
    if faults := array_faults(f"{name}.a", a, len(a), sites - 1) + array_faults(f"{name}.b", b, len(a), sites - 1):
        return faults
    is_sound = (a != b).all() and np.diff(np.sort(np.minimum(a, b) * sites + np.maximum(a, b))).all()
    return [] if is_sound else [f"{name} joins a site to itself, or the same two twice"]


def route_faults(count: int, quality: RouteQuality) -> list[str]:
    """Check a relay's routes."""
    faults = array_faults("success_probability", quality.success_probability, count)
    faults += array_faults("fidelity", quality.fidelity, count, 1)
    if (time := quality.link_time) is None:
        return faults
    if time.shape != (count, 2):
        return [*faults, f"link_time has shape {time.shape}; it must have shape ({count}, 2)"]
    return faults + array_faults("link_time", time.ravel(), 2 * count, 1)


def quality_faults(network: Network, quality: LinkQuality) -> list[str]:
    """Check a channel's link qualities."""
    return [
        *array_faults("success_probability", quality.success_probability, network.link_count, 1),
        *array_faults("fidelity", quality.fidelity, network.link_count, 1),
        *(fault for name, values in quality.details.items() for fault in _detail_faults(network, name, values)),
    ]


def _detail_faults(network: Network, name: object, values: Any) -> list[str]:
    if not isinstance(name, str) or not _DETAIL_NAME.fullmatch(name):
        return [f"details has the key {name!r}; a key must be a name such as loss_db"]
    if np.asarray(values).dtype.kind not in "biuf":
        return [f"details[{name!r}] must hold numbers"]
    return shape_faults(f"details[{name!r}]", np.asarray(values), network.link_count)


def limits_faults(network: Network, limits: LinkLimits) -> list[str]:
    """Check a scheme's link limits."""
    return array_faults("max_links", limits.max_links, network.user_count)


def goal_faults(network: Network, quality: LinkQuality, form: str, goal: Goal) -> list[str]:
    """Check an objective's goal, given its form."""
    faults = array_faults("worth", goal.worth, network.link_count)
    if (weight := goal.weight) is not None:
        faults += array_faults("weight", weight, network.user_count) or breaches(
            weight == 0, lambda user: f"weight[{user}] is 0; it must be more than 0"
        )
        faults += ['it has weights, which the form "cost" has no use for'] * (form == "cost")
    if form != "concave":
        has_curve = goal.utility is not None or goal.slope is not None
        return faults + [f'it has a utility, which needs form = "concave", not "{form}"'] * has_curve
    if not (callable(goal.utility) and callable(goal.slope)):
        return [*faults, 'the form "concave" needs the functions utility and slope']
    if faults:
        return faults
    peak_value = network.capacity[network.link_station] * quality.success_probability * goal.worth
    reach = group_sum(network.link_user, peak_value, network.user_count)
    return _utility_faults(goal.utility, goal.slope, np.where(reach > 0, reach, 1))


def _utility_faults(utility: Curve, slope: Curve, reach: Floats) -> list[str]:
    """Bounds rest on tangents. So over each step between sample values, the rise must lie between its ends' slopes."""
    values = np.outer(_SAMPLE_SHARES, reach)
    with np.errstate(all="ignore"):
        samples = [[np.asarray(curve(each.copy())) for each in values] for curve in (utility, slope)]
        for name, sample in zip(("utility", "slope"), samples, strict=True):
            if faults := shape_faults(f"{name}(values)", sample[0], len(reach)):
                return faults
        utilities, slopes = np.array(samples, float)
        rise, width = np.diff(utilities, axis=0), np.diff(values, axis=0)
        noise = _CURVE_ERROR * abs(rise) + ROUNDING * (abs(utilities[1:]) + abs(utilities[:-1]))
        bends_wrongly = (rise > slopes[:-1] * width + noise) | (rise < slopes[1:] * width - noise)
    undefined = np.isnan(utilities) | np.isnan(slopes) | (utilities == np.inf)

    def first(broken: Bools, fault: str) -> list[str]:
        return [f"{fault}, near the value {values[: len(broken)][broken][0]:.3g}"] if broken.any() else []

    return (
        first(undefined, "utility or slope is not a number")
        or first(slopes < 0, "slope is negative; the utility must rise")
        or first(bends_wrongly, "utility is not concave, or slope is not its derivative")
    )


def rows_faults(network: Network, rows: Rows) -> list[str]:
    """Check a rule's rows."""
    widths = row_widths(network)
    matrices = {name: getattr(rows, name) for name in widths if getattr(rows, name) is not None}
    if not matrices:
        return [f"it has no matrix; give one of {', '.join(widths)}"]
    if faults := [fault for name, matrix in matrices.items() for fault in _matrix_faults(name, matrix, widths[name])]:
        return faults
    counts = {name: np.shape(matrix)[0] for name, matrix in matrices.items()}
    if len(set(counts.values())) > 1:
        return [f"its matrices must have equally many rows, but have {counts}"]
    if rows.lower is None and rows.upper is None:
        return ["it has no bound; give lower, upper or both"]
    count = counts.popitem()[1]
    faults = [*_bound_faults("lower", rows.lower, count, np.inf), *_bound_faults("upper", rows.upper, count, -np.inf)]
    if faults or rows.lower is None or rows.upper is None:
        return faults
    lower, upper = np.full(count, rows.lower, float), np.full(count, rows.upper, float)
    return breaches(
        lower > upper, lambda i: f"row {i} has lower {lower[i]:g} above upper {upper[i]:g}; no plan can fit"
    )


def _matrix_faults(name: str, matrix: Any, width: int) -> list[str]:
    from scipy.sparse import coo_array, issparse

    if not (issparse(matrix) or isinstance(matrix, np.ndarray)) or matrix.dtype.kind not in "biuf":
        return [f"{name} must be a SciPy sparse matrix or a NumPy array, of real numbers"]
    if matrix.ndim != 2 or matrix.shape[1] != width:
        owner = {"built": "station", "served": "user", "leased": "fibre"}.get(name, "link")
        return [f"{name} has shape {matrix.shape}; it must have shape (rows, {width}), with a column for each {owner}"]
    entries = coo_array(matrix, dtype=float)

    def describe(i: int) -> str:
        value = str(entries.data[i]).replace("nan", "NaN")
        return f"{name}[{entries.row[i]}, {entries.col[i]}] is {value}; it must be finite"

    return breaches(~np.isfinite(entries.data), describe)


def _bound_faults(name: str, bound: Any, count: int, unreachable: float) -> list[str]:
    if bound is None:
        return []
    values = np.asarray(bound)
    if values.dtype.kind not in "biuf" or values.shape not in ((), (1,), (count,)):
        return [f"{name} must be a number, or one for each of the {count:,} rows, but has shape {values.shape}"]
    if np.isnan(values).any() or (values == unreachable).any():
        return [f"{name} holds NaN or {unreachable}; use {-unreachable} for a row without this bound"]
    return []
