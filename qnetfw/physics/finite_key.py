"""The secret key that BBM92 gives from a finite block, after Lim, Xu, Pan and Ekert (2021, arXiv:2009.04882).

The error rate is taken as expected, with no allowance for aborted blocks or for authentication.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import entr

from qnetfw.model.arrays import Floats
from qnetfw.physics.maximum import highest

_FOR_CORRECTNESS = 0.01
"""The share of ε for the chance that the two keys differ."""
_HIGHEST_ERROR = 0.1104
"""Not even an endless block gives key from here on."""
_TABLE_STEPS = 2048
"""They are even in √Q, where the key is smooth. Between them a straight line is right to 1e-6."""
_ODDS = 1e-6, 1e4
"""The range in which each division of ε is sought."""
_ROUGH_SECTIONS, _FINE_SECTIONS = 14, 24


@dataclass(frozen=True)
class Block:
    """So many sifted `bits`, whose key may fail with the chance `epsilon`, and error `correction`'s overhead."""

    bits: float
    epsilon: float
    correction: float

    def key_share(self, error_rate: Floats) -> Floats:
        """max(0, ℓ)/m: the secret bits for each sifted bit, at each of these error rates."""
        table = _table(self)
        place = np.sqrt(error_rate.clip(0, _HIGHEST_ERROR) / _HIGHEST_ERROR) * _TABLE_STEPS
        step = place.astype(np.intp).clip(0, _TABLE_STEPS - 1)
        return np.asarray(np.maximum(table[step] + (place - step) * np.diff(table)[step], 0))

    def longest_key(self, error_rate: Floats) -> Floats:
        """ℓ at the best number of tested bits, up to half of them, and the best division of ε. It may be negative."""
        ones = np.ones(len(error_rate))
        fewest, most, least_odds, most_odds = (ones * each for each in (1, self.bits / 2, *_ODDS))

        def best_tested(estimation: Floats, sampling: Floats, sections: int) -> Floats:
            return highest(lambda each: self._key(error_rate, each, estimation, sampling), fewest, most, sections)

        tested = best_tested(ones, ones, _ROUGH_SECTIONS)
        sampling = highest(
            lambda each: self._key(error_rate, tested, ones, each), least_odds, most_odds, _ROUGH_SECTIONS
        )
        estimation = highest(
            lambda each: self._key(error_rate, tested, each, sampling), least_odds, most_odds, _ROUGH_SECTIONS
        )
        tested = best_tested(estimation, sampling, _FINE_SECTIONS)
        return np.maximum(*(self._key(error_rate, each, estimation, sampling) for each in (tested, most)))

    def _key(self, error_rate: Floats, tested: Floats, estimation_odds: Floats, sampling_odds: Floats) -> Floats:
        """ℓ = n·[1 − h(Q + ν) − f·h(Q)] − log₂(100/ε) + 2·log₂(2·ε_pa), if k of the m bits are tested and n kept.

        The first odds are those of 2·ε_pe to ε_pa. The second are those of ε_pe²'s term in ξ to its term in ν − ξ.
        """
        size, kept, for_secrecy = self.bits, self.bits - tested, (1 - _FOR_CORRECTNESS) * self.epsilon
        amplification = for_secrecy / (1 + estimation_odds)
        log_second_term = 2 * np.log(amplification * estimation_odds / 2) - np.log1p(sampling_odds)
        log_first_term = log_second_term + np.log(sampling_odds)
        xi = np.sqrt(-log_first_term * (kept + 1) / (2 * size * tested))
        wrong_bits = size * np.minimum(error_rate + xi, 1)
        gamma = 1 / (wrong_bits + 1) + 1 / (size - wrong_bits + 1)
        nu = xi + np.sqrt(1 - log_second_term / (2 * gamma)) / kept
        secret_share = 1 - _entropy(error_rate + nu) - self.correction * _entropy(error_rate)
        return np.asarray(
            kept * secret_share + math.log2(_FOR_CORRECTNESS * self.epsilon) + 2 * np.log2(2 * amplification)
        )


def _entropy(share: Floats) -> Floats:
    """The binary entropy h. Beyond ½, where there is no key anyway, it goes on rising, which guides the search."""
    below = np.minimum(share, 0.5)
    return np.asarray((entr(below) + entr(1 - below)) / math.log(2) + share - below)


@lru_cache(256)
def _table(block: Block) -> Floats:
    return block.longest_key(np.linspace(0, 1, _TABLE_STEPS + 1) ** 2 * _HIGHEST_ERROR) / block.bits
