"""Array types, and operations on links grouped by station or by user."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]

_HUGE = 1e300
_SORT_UP_TO_ENTRIES, _SORT_FROM_COUNT = 2000, 9
"""Beyond these sizes, a few linear passes beat sorting."""


def freeze(record: object, **dtypes: Any) -> None:
    """Make the named fields of a frozen dataclass read-only arrays, so that runs can share the record."""
    for name, dtype in dtypes.items():
        value = getattr(record, name)
        if value is not None:
            array = np.asarray(value)
            if dtype is np.intp and array.dtype.kind == "f" and np.any(array != np.floor(array)):
                raise ValueError(f"{name} must hold whole numbers")
            if dtype is not object and array.dtype.kind == "c":
                raise ValueError(f"{name} must hold real numbers")
            array = array.astype(dtype, copy=False).view()
            array.setflags(write=False)
            object.__setattr__(record, name, array)


def group_sum(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of each group's values."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def group_max(group: Ints, values: Floats, groups: int, empty: float = 0.0) -> Floats:
    """The largest of each group's values, and at least `empty`."""
    largest = np.full(groups, empty, float)
    np.maximum.at(largest, group, values)
    return largest


def group_min(group: Ints, values: Floats, groups: int) -> Floats:
    """The least of each group's values, and infinity for an empty group."""
    least = np.full(groups, np.inf)
    np.minimum.at(least, group, values)
    return least


def group_best(group: Ints, score: Floats, groups: int) -> Ints:
    """The index of each group's highest score."""
    return group_top(group, score, np.ones(groups, np.intp))


def group_top(group: Ints, score: Floats, count: Ints) -> Ints:
    """Indices of the `count[g]` highest scores of each group g. The earlier entry wins a tie."""
    if len(group) < _SORT_UP_TO_ENTRIES or count.max() >= _SORT_FROM_COUNT:
        order = np.lexsort((-score, group))
        ordered = group[order]
        rank = np.arange(len(order)) - ordered.searchsorted(ordered)
        return order[rank < count[ordered]]
    left, chosen = score.copy(), [np.empty(0, np.intp)]
    for place in range(count.max()):
        best = group_max(group, left, len(count), -np.inf)
        best[(count <= place) | (best == -np.inf)] = np.nan
        ties = np.flatnonzero(left == best[group])
        first = np.full(len(count), len(group))
        np.minimum.at(first, group[ties], ties)
        chosen.append(first[first < len(group)])
        left[chosen[-1]] = -np.inf
    return np.concatenate(chosen)


def mask_of(indices: Ints, size: int) -> Bools:
    """A mask that is true at `indices`."""
    mask = np.zeros(size, np.bool_)
    mask[indices] = True
    return mask


def distinct(indices: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct indices below `size` in order, and where each of `indices` stands among them."""
    found, place = mask_of(indices, size).nonzero()[0], np.empty(size, np.intp)
    place[found] = np.arange(len(found))
    return found, place[indices]


def spread(indices: Ints, values: Floats, size: int) -> Floats:
    """An array that holds `values` at `indices`, and zero elsewhere."""
    array = np.zeros(size)
    array[indices] = values
    return array


def largest(values: Floats, count: int) -> Floats:
    """The `count` largest values, in falling order."""
    return np.sort(values)[::-1][:count]


def ratio(amount: Floats, wanted: Floats) -> Floats:
    """amount/wanted, and 0 where nothing is wanted."""
    with np.errstate(over="ignore"):
        return np.minimum(np.where(wanted > 0, amount, 0) / np.where(wanted > 0, wanted, 1), _HUGE)


def jain_index(values: Floats) -> float:
    """(Σ v)²/(n·Σ v²), and NaN if all are 0."""
    if not values.any():
        return np.nan
    values = values / values.max()
    return float(values.sum() ** 2 / (len(values) * (values**2).sum()))


def water_fill(group: Ints, least: Floats, weight: Floats, room: Floats) -> Floats:
    """Share out each group's room in proportion to the weights, but give every member its least."""
    held = np.zeros(len(group), np.bool_)
    while True:
        free_room = room - group_sum(group, least * held, len(room))
        free_weight = group_sum(group, weight * ~held, len(room))
        amount = weight / np.where(held, np.inf, free_weight[group]) * free_room[group]
        short = ~held & (amount < least)
        if not short.any():
            return np.where(held, least, amount)
        held |= short
