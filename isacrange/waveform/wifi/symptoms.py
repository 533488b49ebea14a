"""What a channel shows of the card that logged it: a mirrored sign, or a timing of its own in each packet."""

import numpy as np

from isacrange.core.arrays import Array, bridge, hann, power, steering

_FINE = 4
_ZONES = ((2, 3), (3, 6), (6, 12))  # bins from the strongest path
_WIDE_HZ = 30e6
_JITTER_BINS = 0.03


def mirrored(channels: Array, spacing_hz: float) -> bool | None:
    """Whether the echoes come before the strongest path, and not after it. Rows have 0 where they have no value.

    In a wide band, a room's echoes form a tail of many bins, and no room has that tail in front. A few early echoes
    may be a direct path that was blocked, which gives None. In 20 MHz the card's filters ring as loudly as a tail.
    """
    used = np.flatnonzero(channels.any(axis=0))
    if len(used) < 24:
        return False
    channels = channels[channels.any(axis=1), used[0] : used[-1] + 1]
    n, weights, step = channels.shape[1], np.asarray(channels.any(axis=0), float), int(np.median(np.diff(used)))
    delays = np.angle((channels[:, :-step] * channels[:, step:].conj()).sum(1)) * n / (2 * np.pi * step)
    filled = np.array([bridge(row, weights) for row in channels * steering(-delays, n)])
    profiles = power(np.fft.ifft(filled * hann(n), _FINE * n))
    profile = np.median([np.roll(row, -row.argmax()) / row.max() for row in profiles], axis=0)
    lags = [np.arange(_FINE * first, _FINE * last) for first, last in _ZONES]
    after, before = (np.array([profile[side * each].sum() + 1e-4 for each in lags]) for side in (1, -1))
    wide = n * spacing_hz > _WIDE_HZ
    if wide and (before > 3 * after).all() and (np.diff(before / [len(each) for each in lags]) < 0).all():
        return True
    if wide and (before > [4, 2, 0.5] * after).all():
        return None
    if before.sum() > 10 * after.sum() and profile[-np.concatenate(lags)].max() < 0.1:
        return None
    return False


def are_packets(rows: Array) -> bool:
    """Whether rows are alike but for a phase, and perhaps a delay, which jump from each to the next."""
    if len(rows) < 8:
        return False
    rows = rows.astype(complex) / (abs(rows).max() or 1)
    products, n = rows[1:] * rows[:-1].conj(), rows.shape[1]
    spectra = np.fft.fft(products * hann(n), 32 * n)
    tops = abs(spectra).argmax(1)
    alike = np.median(abs(spectra).max(1) / (abs(products) @ hann(n) + 1e-300)) > 0.85
    period = 32 * n // int(np.median(np.diff(np.flatnonzero(rows.any(axis=0)))) if alike else 1)
    delays = ((tops + period // 2) % period - period // 2) / 32
    turns = np.exp(1j * np.angle((products * steering(delays, n)).sum(1)))
    if not alike or abs(turns.mean()) > 0.7:
        return False
    changes = turns[1:] * turns[:-1].conj()  # which are small for any mover, however far it turns each row
    return bool(delays.std() > _JITTER_BINS or (len(rows) >= 24 and abs(changes.mean()) < 0.4))
