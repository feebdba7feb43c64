"""Array types, and operations on links grouped by station or by user."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]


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
    largest = np.full(groups, empty)
    np.maximum.at(largest, group, values)
    return largest


def group_top(group: Ints, score: Floats, count: Ints) -> Ints:
    """Indices of the `count[g]` highest scores of each group g. The earlier entry wins a tie."""
    if len(group) < 2000 or count.max() > 8:
        order = np.lexsort((-score, group))
        ordered = group[order]
        rank = np.arange(len(order)) - ordered.searchsorted(ordered)
        return order[rank < count[ordered]]
    # A few linear passes beat sorting millions of links.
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
    found, place = np.flatnonzero(mask_of(indices, size)), np.empty(size, np.intp)
    place[found] = np.arange(len(found))
    return found, place[indices]


def spread(indices: Ints, values: Floats, size: int) -> Floats:
    """An array that holds `values` at `indices`, and zero elsewhere."""
    array = np.zeros(size)
    array[indices] = values
    return array
