"""Eq. 5 in mpmath: slow, and the reference for the fast path."""

import math
from typing import Any

import mpmath
import numpy as np

from qnetfw.model.arrays import Floats
from qnetfw.physics.contour import LEAN, PATH_END, Fading, saddle_point

_SERIES_SHAPES = 150
"""Beyond this α, β or γ², mpmath's series takes seconds or does not converge."""


def success_probability(fading: Fading) -> Floats:
    """s = 1 − γ²/(Γ(α)Γ(β))·G^{3,1}_{2,4}(αβt | 1, γ²+1; γ², α, β, 0) for each link.

    Where the series for G fails, the Mellin–Barnes integral that defines G is taken instead.
    """
    context = mpmath.mp.clone()  # The precision of mpmath's own context is shared by all threads.
    columns = (fading.alpha, fading.beta, fading.gamma_squared, fading.log_threshold, *saddle_point(fading))
    result = []
    for link in np.column_stack(columns).tolist():
        value = _by_series(context, *link[:4])
        result.append(_by_integral(context, *link) if value is None else value)
    return np.asarray(np.clip(result, 0, 1), float)


def _by_series(mp: Any, alpha: float, beta: float, gamma_squared: float, log_threshold: float) -> float | None:
    if max(alpha, beta, gamma_squared) > _SERIES_SHAPES or math.log(alpha * beta) + log_threshold > 10:
        return None
    for mp.dps in (25, 50, 100):  # 1 − G cancels as many digits as s has leading zeros.
        a, b, g = mp.mpf(alpha), mp.mpf(beta), mp.mpf(gamma_squared)
        try:
            meijer = mp.meijerg([[1], [g + 1]], [[g, a, b], [0]], a * b * mp.exp(log_threshold))
        except (ValueError, mp.NoConvergence):
            return None
        value = mp.re(1 - g * meijer / (mp.gamma(a) * mp.gamma(b)))
        if value > mp.mpf(10) ** (13 - mp.dps):
            return float(value)
    return None


def _by_integral(
    mp: Any,
    alpha: float,
    beta: float,
    gamma_squared: float,
    log_threshold: float,
    centre: float,
    scale: float,
) -> float:
    mp.dps = 20 + int(math.log10(max(alpha, beta, centre, 1)))
    a, b, g = mp.mpf(alpha), mp.mpf(beta), mp.mpf(gamma_squared)
    constant, log_argument = mp.loggamma(a) + mp.loggamma(b), mp.log(a * b) + log_threshold

    def integrand(u: Any) -> Any:
        node = mp.mpc(u, LEAN)
        z = centre + scale * (mp.sin(LEAN) + 1j * mp.sinh(node))
        moment = mp.exp(mp.loggamma(a + z) + mp.loggamma(b + z) - constant - z * log_argument)
        return mp.re(moment * g / (g + z) / z * scale * mp.cosh(node))

    peak = integrand(0)
    if abs(peak) < mp.mpf("1e-330"):
        return 0.0
    stretches = [0, 0.5, 1, 1.5, 2, 3, 4, PATH_END]
    area = mp.quad(lambda u: integrand(u) / peak, stretches, method="gauss-legendre", maxdegree=4)
    return float(peak * area / mp.pi)
