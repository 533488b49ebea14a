"""Other transmitters in a frame: a level of noise for each cell, and the cancelling of narrow-band signals."""

import numpy as np

from isacrange.channel.frame import FrameModel
from isacrange.channel.groups import GROUP
from isacrange.core.arrays import Array, as_rows, chance_level, divide, power

LOUD = 2.5
"""Noise alone lifts the mean of 16 cells this far once in 10⁵."""
_FADING = 4.0  # echoes that were not fitted add up to so many times their mean power in some cells
_SIZES = np.arange(GROUP + 1).clip(1)
_QUARTILES = (1 - 1 / (9 * _SIZES) - 0.6745 / (3 * np.sqrt(_SIZES))) ** 3
_SAMPLE_SYMBOLS = 48
_MOST_REFERENCES = 0.1  # of the symbols: each takes one degree of freedom from every subcarrier


def typical(levels: Array) -> float:
    """The level of the cells that nobody disturbs, provided that they are a quarter of all."""
    used = levels[levels > 0]
    if not len(used):
        return 0.0
    quartile = np.partition(used, len(used) // 4)[len(used) // 4]
    return float(used[used <= LOUD * quartile].mean())


def disturbed(frame: FrameModel, echo_power: float) -> bool:
    """Whether some of the residual's cells are louder than chance allows, and than what still echoes can make them."""
    counts, levels = _levels(frame, frame.payload.even[0])
    common, symbols = _common(frame, counts, levels) + _FADING * echo_power, frame.payload.in_tones
    thresholds = (common * np.maximum(chance_level(_SIZES, levels.size), LOUD)).astype(np.float32)
    bursts = levels.max() > thresholds[-1] and (levels > thresholds[counts]).any()
    tones = np.ones(len(frame.cells), np.float32) @ frame.cells
    return bool(
        bursts or (tones > common * symbols * np.maximum(chance_level(symbols.clip(1), len(tones)), LOUD)).any()
    )


def weigh(frame: FrameModel, echo_power: float, without: Array | None = None) -> Array:
    """Weigh each cell by the inverse of its own noise, and return the subcarriers' share of those weights.

    A cell's weight is its subcarrier's (tones) times that of its group in that symbol (bursts). The subcarriers that
    are to be done `without` get none.
    """
    from isacrange.channel.kernel import cell_weights

    payload, cells = frame.payload, frame.cells
    used = payload.used[payload.probe] > 0
    few = np.sort(np.where(used, cells[payload.probe], np.inf).T)
    usual = few[np.arange(payload.n), np.maximum(used.sum(0) - 1, 0) // 2]
    usual[~np.isfinite(usual)] = 0
    tones = 1 / np.maximum(usual / np.float32(2 * max(typical(usual), frame.least_level)), 1)
    if without is not None:
        tones[without] = 0
    counts, levels = _levels(frame, tones)
    common = np.float32(_common(frame, counts, levels) + _FADING * echo_power)
    thresholds = np.maximum(chance_level(_SIZES, 0.02), LOUD).astype(np.float32) * common
    groups = np.divide(common, levels, out=np.ones_like(levels), where=levels > thresholds.take(counts))
    weights, (left, in_tones) = np.empty_like(cells), np.zeros((2, payload.n), np.float32)
    cell_weights(groups, payload.even[0], cells, weights, left)
    level = divide(left, payload.in_tones)
    common = np.float32(max(typical(level), frame.least_level) + _FADING * echo_power)
    loud = level > common * chance_level(payload.in_tones.clip(1), len(level))
    tones = np.where(loud, common / np.maximum(level, common), tones > 0).astype(np.float32)
    cell_weights(groups, tones, payload.energy, weights, in_tones)
    frame.reweigh(weights, in_tones)
    return tones


def _levels(frame: FrameModel, tones: Array) -> tuple[Array, Array]:
    """For each group of each symbol: how many cells count, and their mean power under the subcarriers' weights."""
    from isacrange.channel.kernel import group_sums

    counts, sums = frame.payload.in_groups, np.zeros(frame.payload.in_groups.shape, np.float32)
    group_sums(frame.cells, tones, sums)
    return counts, sums / np.maximum(counts, 1, dtype=np.float32)


def _common(frame: FrameModel, counts: Array, levels: Array) -> float:
    """The level that nobody disturbs, from the lower quartile of a χ² variable (Wilson and Hilferty, 1931)."""
    few = frame.payload.some(_SAMPLE_SYMBOLS)
    counts, levels = counts[few], levels[few]
    levels = (levels / _QUARTILES[counts])[counts > 0]
    return max(float(np.partition(levels, len(levels) // 4)[len(levels) // 4]), frame.least_level)


def cancel_tones(frame: FrameModel, tones: Array) -> Array | None:
    """Take narrow-band signals out of the frame. Returns the subcarriers given up to learn them, if there are any.

    A tone between subcarriers leaks into all of them, with one time series. The loudest subcarriers give that
    series, and it is fitted on all the others together with their still channel.
    """
    loudest = np.argsort(tones)[: int(_MOST_REFERENCES * min(len(frame.payload.filled), len(tones)))]
    if not len(loudest := loudest[tones[loudest] < 1 / LOUD]):
        return None
    quiet = (frame.weights[:, loudest] / tones[loudest]).min(axis=1)  # a burst on the references spoils the symbol
    series = frame.residual.take(loudest, axis=2)
    series = np.ascontiguousarray(series[power(series).sum((1, 2)).argmax()].T)
    common, basis, references = (power(series) @ quiet * tones[loudest]).min(), [], []
    for _ in loudest:
        energy = power(series) @ quiet
        if energy.max() <= LOUD * common:
            break
        basis.append(series[energy.argmax()] / np.sqrt(energy.max()))
        references.append(loudest[energy.argmax()])
        series -= np.outer(series @ (basis[-1].conj() * quiet), basis[-1])
    if not basis:
        return None
    _take_out(frame, np.array(basis, np.complex64), quiet)
    frame.given_up = len(references)
    return np.array(references)


def _take_out(frame: FrameModel, series: Array, quiet: Array) -> None:
    """Weighted least squares on each subcarrier for residual = x·h + seriesᵀ·v, and the subtraction of both.

    Each symbol's weights are multiplied by how `quiet` it is.
    """
    from isacrange.channel.kernel import less_products, series_sums

    weights = frame.weights
    weights *= quiet[:, None]
    weights *= frame.payload.used

    def with_series(values: Array) -> Array:
        found = np.zeros((len(values), len(series), frame.payload.n), np.complex64)
        for each, out in zip(as_rows(values), as_rows(found), strict=True):
            series_sums(each, weights, series, out)
        return found.T

    frame.reweigh(weights)
    count, pairs = len(series), np.ascontiguousarray((series.conj()[:, None] * series).reshape(len(series) ** 2, -1).T)
    gram = (weights.T @ as_rows(pairs)).view(np.complex64).reshape(-1, count, count).astype(complex)
    overlap, with_sent = with_series(frame.payload.sent), frame.matched(frame.payload.symbols)[:, :, 0].T
    share = overlap @ frame.inverse
    gram += 1e-6 * (abs(gram[:, :1, :1]) + 1e-20) * np.eye(count) - share @ overlap.conj().swapaxes(1, 2)
    multiples = np.linalg.solve(gram, with_series(frame.residual) - share @ with_sent)
    received, frame.received = frame.received, np.empty_like(frame.received)
    for antenna, rows in enumerate(np.ascontiguousarray(multiples.T, np.complex64)):
        values = (as_rows(each[antenna]) for each in (received, frame.received, frame.residual))
        less_products(series, as_rows(rows), np.zeros(2 * frame.payload.n, np.float32), *values)
    frame.add_still((frame.inverse @ with_sent - share.conj().swapaxes(1, 2) @ multiples).T)
