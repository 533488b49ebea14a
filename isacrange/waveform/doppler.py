"""Spectra over times that need not be even. Times count in frame lengths, and speeds in turns over a frame."""

from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, local_peaks, power

_FFT_TIMES, _DIRECT_TIMES = 80, 256  # up to here, a matrix product beats an FFT: on even times, and on others
_FINE_FFT_TIMES = 48  # a finer grid has no matrix, and takes the lattice below that
_COMPARED = 32
_EVEN = 0.1  # of a step: times this near an even lattice lose under 2 % on it


def speed_span(times: Array, fastest: float = 0.0) -> float:
    """How many bins of speed the usual step in time tells apart. Shorter steps widen that, to ±`fastest` at most."""
    gaps = np.sort(np.diff(times))
    usual = gaps.mean() if len(gaps) and gaps[-1] < (1 + _EVEN) * gaps[0] else gaps[len(gaps) // 2 :][:1].sum()
    if not len(gaps):
        return 0.0
    wider = min(2 * fastest, 1 / gaps[0]) if gaps[0] > 0 and usual > (1 + _EVEN) * gaps[0] else 0.0
    return float(min(max(1 / usual, wider), 8 * len(times)))


@lru_cache(maxsize=4)
def _steering(times: bytes, span: float) -> tuple[Array, Array]:
    speeds = speed_grid(span)
    return speeds, np.exp(-2j * np.pi * np.outer(speeds, np.frombuffer(times))).astype(np.complex64)


@lru_cache(maxsize=8)
def speed_grid(span: float, fine: int = 2) -> Array:
    """Speeds 1/`fine` of a bin apart. They leave out 0, where nothing survives a canceller."""
    count = 2 * max(round(fine * span / 2), 1)
    return (np.arange(count) - (count - 1) / 2) * span / count


def over_speeds(values: Array, times: Array, span: float, fine: int = 2) -> Array:
    """Σ values·exp(−j2π·speed·t) along the last axis but one, for each speed of `speed_grid`."""
    from scipy import fft

    speeds, long = speed_grid(span, fine), len(times) > (_FFT_TIMES if fine == 2 else _FINE_FFT_TIMES)
    if long and len(times) <= len(speeds) and abs((times - times[0]) * span - np.arange(len(times))).max() < _EVEN:
        turned = values * np.exp(-2j * np.pi * speeds[0] * times).astype(np.complex64)[:, None]
        spectra = fft.fft(turned, len(speeds), axis=-2, overwrite_x=True)
        spectra *= np.exp(-2j * np.pi * (speeds - speeds[0]) * times[0]).astype(np.complex64)[:, None]
        return spectra
    if len(times) <= _DIRECT_TIMES and fine == 2:
        return _steering(times.tobytes(), span)[1] @ values
    size = 4 * len(speeds)  # each time moves to a lattice four times finer than even ones, which costs under 5 %
    slots = np.rint((times - times[0]) * 4 * span).astype(int)
    turned = values * np.exp(-2j * np.pi * speeds[0] * times).astype(np.complex64)[:, None]
    lattice = np.zeros((size, *values.shape[:-2], values.shape[-1]), turned.dtype)
    np.add.at(lattice, slots % size, np.moveaxis(turned, -2, 0))
    spectra = np.moveaxis(fft.fft(lattice, axis=0, overwrite_x=True)[: len(speeds)], 0, -2)
    return spectra * np.exp(-2j * np.pi * (speeds - speeds[0]) * times[0]).astype(np.complex64)[:, None]


def has_gaps(times: Array) -> bool:
    """Whether the times are so uneven that an echo has high sidelobes far from its own speed."""
    steps = np.diff(times)
    return bool(len(steps) and steps.max() > 1.5 * steps.min())


def best_speed(values: Array, times: Array, speeds: Array, heights: Array, shares: Array | None = None) -> float:
    """The speed that explains most of some rows of `values`, whose spectrum has these `heights` at these `speeds`.

    Gaps give a peak aliases that a grid cannot rank, so the highest are compared closely. Values whose mean was taken
    out need the `shares` that the times had in it.
    """
    if not has_gaps(times):
        return float(speeds[heights.argmax()])
    tops = np.flatnonzero(local_peaks(heights))
    tops, offsets = speeds[tops[np.argsort(-heights[tops])[:_COMPARED]]], np.linspace(-0.3, 0.3, 61)
    coarse, fine = (np.exp(-2j * np.pi * np.outer(each, times)) for each in (tops, offsets))
    close = power((values[:, None] * coarse) @ fine.T).sum(0)
    if shares is not None:
        close /= np.maximum(1 - power((shares * coarse) @ fine.T), 1e-4)
    return float(np.add.outer(tops, offsets).flat[close.argmax()])
