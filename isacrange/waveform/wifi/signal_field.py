"""The SIGNAL field: the one symbol of a packet that gives its rate and its length."""

import numpy as np

from isacrange.core.arrays import Array

POINTS_AT_RATE = {6: 2, 9: 2, 12: 4, 18: 4, 24: 16, 36: 16, 48: 64, 54: 64}
"""The size of the constellation at each rate in Mb/s."""

_RATE_OF_CODE = np.array([0, 48, 0, 54, 0, 12, 0, 18, 0, 24, 0, 36, 0, 6, 0, 9])
_ORDER = 3 * (np.arange(48) % 16) + np.arange(48) // 16  # the interleaver
_REGISTERS = np.arange(128)  # the newest bit is the highest
_SENT = np.array([np.bitwise_count(_REGISTERS & taps) % 2 for taps in (0o133, 0o171)], np.float32) * 2 - 1
_LEAST_AGREEMENT = 0.9  # of the soft bits with the best code word; noise alone reaches 0.85 on average


def read_signal(soft: Array) -> tuple[Array, Array]:
    """Rates in Mb/s and numbers of data symbols, from soft bits of shape (packets, 48). Both are 0 where unsound."""
    scores, choices = np.full((len(soft), 64), -np.inf, np.float32), []
    scores[:, 0] = 0
    for pair in soft[:, _ORDER].reshape(-1, 24, 2).swapaxes(0, 1):  # Viterbi's algorithm
        paths = (np.tile(scores, 2) + pair @ _SENT).reshape(-1, 64, 2)
        choices.append(paths[..., 1] > paths[..., 0])
        scores = np.maximum(paths[..., 0], paths[..., 1])
    state, bits = np.zeros(len(soft), int), np.zeros((len(soft), 24), int)
    for step in reversed(range(24)):
        bits[:, step], state = state >> 5, (2 * state + choices[step][np.arange(len(soft)), state]) % 64
    rate, octets = _RATE_OF_CODE[bits[:, :4] @ [8, 4, 2, 1]], bits[:, 5:17] @ (1 << np.arange(12))
    sound = (rate > 0) & (octets > 0) & (bits[:, 4] == 0) & (bits.sum(1) % 2 == 0)
    sound &= scores[:, 0] > _LEAST_AGREEMENT * abs(soft).sum(1)
    return rate * sound, -(-(22 + 8 * octets) // np.maximum(4 * rate, 1)) * sound
