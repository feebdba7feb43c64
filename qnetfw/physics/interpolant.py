"""A checked interpolant of a probability over distance, which serves any number of links."""

import threading
from collections.abc import Callable

import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.physics.contour import LOG_ZERO

_DEGREE = 12
_TOLERANCE = 2e-10
_MAX_HALVINGS = 10
_BLOCK = 8192
_POINTS = -np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))
_FIT = np.linalg.inv(np.vander(_POINTS[::2]))
_CHECK = np.vander(_POINTS[1::2], _DEGREE + 1)


class LogInterpolant:
    """Piecewise polynomials of ln s in log2 d, built an octave at a time as distances ask for them.

    A piece is fitted at Chebyshev points and checked halfway between them. If it fails it is halved,
    and in the end left to the function itself. The pieces do not depend on which distances were
    asked for, so a distance gives the same bits in every network and process.
    """

    def __init__(self, log_probability: Callable[[Floats], Floats]) -> None:
        self._function = log_probability
        self._lock = threading.Lock()
        self._octaves: set[int] = set()
        self._pieces = np.empty((3 + _DEGREE, 0))
        """One column a piece, in order: its start, its width, and its coefficients (NaN if it failed)."""

    def __call__(self, distance_m: Floats) -> Floats:
        """The probability at each distance, which must be positive and finite."""
        result = np.empty(len(distance_m))
        for first in range(0, len(distance_m), _BLOCK):
            block = distance_m[first : first + _BLOCK]
            with np.errstate(under="ignore"):
                result[first : first + _BLOCK] = np.exp(np.minimum(self._log_values(block), 0))
        return result

    def _log_values(self, distance_m: Floats) -> Floats:
        x = np.log2(distance_m)
        with self._lock:
            if not self._octaves.issuperset(range(int(x.min() // 1), int(x.max() // 1) + 1)):
                for octave in set(np.unique(x // 1).astype(int).tolist()) - self._octaves:
                    self._add(octave)
            pieces = self._pieces
        start, width, *coefficients = pieces.take(pieces[0].searchsorted(x, "right") - 1, axis=1)
        local = 2 * (x - start) / width - 1
        values: Floats = coefficients[0]
        for coefficient in coefficients[1:]:
            values *= local
            values += coefficient
        failed = np.isnan(values)
        if failed.any():
            values[failed] = self._function(distance_m[failed])
        return values

    def _add(self, octave: int) -> None:
        starts, width, pieces = octave + np.array([0, 0.5]), 0.5, [self._pieces]
        for halvings in range(_MAX_HALVINGS + 1):
            x = starts[:, None] + width * (_POINTS + 1) / 2
            values = self._function(np.exp2(x).ravel()).reshape(x.shape)
            middle = values[:, _DEGREE, None]
            coefficients = np.einsum("ij,kj->ik", values[:, ::2] - middle, _FIT)
            coefficients[:, -1:] += middle
            error = abs(np.einsum("ij,kj->ik", coefficients, _CHECK) - values[:, 1::2]).max(axis=1)
            coefficients[~(error <= _TOLERANCE)] = np.nan
            coefficients[values.max(axis=1) < LOG_ZERO] = [0.0] * _DEGREE + [LOG_ZERO]
            done = ~np.isnan(coefficients[:, 0]) | (halvings == _MAX_HALVINGS)
            pieces.append(np.column_stack([starts, np.full_like(starts, width), coefficients])[done].T)
            if done.all():
                break
            width /= 2
            starts = np.concatenate([starts[~done], starts[~done] + width])
        merged = np.hstack(pieces)
        self._pieces = np.ascontiguousarray(merged[:, merged[0].argsort()])
        self._octaves.add(octave)
