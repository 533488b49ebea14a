"""Wi-Fi turns each 20 MHz of a wide channel by a multiple of 90°, which some cards leave in their logs."""

from itertools import count, islice, takewhile

import numpy as np

from isacrange.core.arrays import Array

_RUN = 14  # as many tones as an Intel 5300 has to each side, less one
_PATHS = 4  # a run gives five equations for each


def quarter_turns(tones: Array, values: Array, spacing_hz: float) -> tuple[Array, Array]:
    """The turn of each tone, from packets of shape (packets, tones), and the widest run of tones that join so."""
    runs = np.zeros(len(tones), int)
    turns, width = np.ones(len(tones), complex), round(20e6 / spacing_hz)
    places, ascending = {tone: place for place, tone in enumerate(tones.tolist())}, np.sort(tones)
    for at in np.flatnonzero(np.diff(ascending // width)) if np.ptp(tones) > width else ():
        low, high = ascending[at : at + 2].tolist()
        below, above = (
            (values * turns.conj())[:, [places[tone] for tone in islice(takewhile(places.__contains__, run), _RUN)]]
            for run in (count(low, low - high), count(high, high - low))
        )
        steps = above[:, 0] * _continued(below).conj() + _continued(above) * below[:, 0].conj()
        step = np.exp(1j * np.angle(steps)).mean()
        quarter = 1j ** round(float(np.angle(step)) / (np.pi / 2))
        if abs(step - quarter) > 0.6:
            runs[tones >= high] += 1
        turns[tones >= high] *= quarter
    return turns, runs == np.bincount(runs).argmax()


def _continued(run: Array) -> Array:
    """The value before each row's first, by linear prediction, which is exact for a few paths. 0 if it cannot tell."""
    if not (order := min(_PATHS, run.shape[1] // 2)):
        return np.zeros(len(run))
    windows = np.lib.stride_tricks.sliding_window_view(run, order + 1, axis=1)
    windows = np.concatenate([windows, windows[..., ::-1].conj()], axis=1)
    weights = np.linalg.pinv(windows[..., 1:]) @ windows[..., :1]
    return (run[:, :order] * weights[..., 0]).sum(axis=1)
