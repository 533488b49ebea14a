"""Antennas that are dead, or that hear only noise. Left in, each would split an echo into several angles."""

import numpy as np

from isacrange.core.antennas import Place, by_polarisation
from isacrange.core.arrays import Array, divide, power, steering
from isacrange.core.channel import Channel

_CELLS = 4
_LOOKED_AT = 4  # antennas on which the strongest cells are searched for
_NOISE = 8.0  # noise variances that one cell passes once in 3000
_EVEN = 0.4  # the power on the weakest of the others, over that on the strongest
_CLEAR, _FAINT = 1000.0, 20.0  # in the same unit: what the other antennas must hear


def deaf_antennas(sums: Channel, places: list[Place]) -> tuple[int, ...]:
    """Those that lack what the others hear. Two echoes may cancel on one antenna, but then the others differ too."""
    if len(places) < 2 or sums.antennas % len(places):
        return ()
    b = sums.b.reshape(len(places), -1, *sums.p.shape)[:, 0]
    silent = np.array([not (each[:2].any() or each.any()) for each in b])
    order = by_polarisation(places)
    if silent.all():
        return ()
    heard = _heard(b, sums.p, np.flatnonzero(~silent))
    deaf = silent.copy()
    for group in [np.arange(len(places))] if order is None else order:
        quiet = (heard[group] < _NOISE) | silent[group]
        others = heard[group][~quiet]
        if len(others) > 0 and quiet.mean() <= 0.5:
            least = _FAINT if len(others) > 2 * quiet.sum() else _CLEAR
            deaf[group] |= quiet & (others.min() > max(least, _EVEN * others.max()))
    if order is not None and order.shape[1] > 1 and not deaf[order].any(axis=0).all():  # every place keeps all or none
        deaf[order[:, deaf[order].any(axis=0)]] = True
    return tuple(np.flatnonzero(deaf).tolist())


def _heard(b: Array, p: Array, live: Array) -> Array:
    """Each antenna's mean energy in the strongest cells of range and speed, over the noise."""
    from scipy import fft

    image = sum(power(fft.fft2(b[index])) for index in live[:: -(-len(live) // _LOOKED_AT)])
    flat = np.ravel(image)
    looks = len(live[:: -(-len(live) // _LOOKED_AT)])
    noise = float(np.median(flat[:: max(len(flat) // 997, 1)])) / (looks - 0.31)
    cells = np.argpartition(-flat, min(_CELLS, len(flat) - 1))[:_CELLS]
    row, column = np.divmod(cells[flat[cells] >= flat.max() / 2], p.shape[1])
    along, across = (steering(at, size).astype(b.dtype) for at, size in zip((row, column), p.shape, strict=True))
    values = np.array([np.einsum("ct,tc->c", along, each @ across.T) for each in b])
    return divide(power(values).mean(1), np.array(max(noise, 1e-12 * float(flat.max()))))
