"""Taking out each sample's own timing, gain and phase, against what stands still."""

import numpy as np

from isacrange.core.arrays import Array, centred, divide, power, steering


def jumps(channels: Array) -> bool:
    """Whether the phase jumps from sample to sample, for channels of shape (samples, antennas, N)."""
    steps = np.einsum("tan,tan->t", channels[1:], channels[:-1].conj())
    return bool(len(steps) and np.mean(abs(np.angle(steps)) > 1.5) > 0.03)


def template_of(channels: Array, *, card: bool) -> Array:
    """Their mean, once they are lined up."""
    first = channels[np.count_nonzero(channels, axis=(1, 2)).argmax()]
    return np.asarray(lined_up(channels, first, card=card).mean(0))


def lined_up(channels: Array, template: Array, *, card: bool) -> Array:
    """Each at the template's delay and gain, by least squares. Cells that were not measured take its values.

    The antennas share one gain, so each is the others' reference. Those of a `card` may also jump by quarter turns.
    """
    from scipy import fft

    n = channels.shape[-1]
    known = channels != 0
    products = channels * template.conj()
    rates = 2 * np.pi * centred(n)
    delays = power(fft.ifft(products, 4 * n)).sum(1).argmax(1) / 4
    delays = np.where(delays > n / 2, delays - n, delays)
    weights = power(template).sum(0)
    rates = rates - rates @ weights / weights.sum()
    for _ in range(3):
        turned = products * steering(-delays, n)[:, None]
        totals = turned.sum(2)
        delays -= (
            divide((totals.conj() * (turned @ rates)).imag.sum(1), power(totals).sum(1))
            * weights.sum()
            / (rates**2 @ weights)
        )
    channels = channels * steering(-delays, n)[:, None]
    matches = np.einsum("tan,an->ta", channels, template.conj())
    if card:
        against = matches * matches[:, [power(template).sum(1).argmax()]].conj()
        turns = 1j ** -np.rint(np.angle(against) / (np.pi / 2))
        channels = channels * turns[..., None]
        matches = matches * turns
    gains = divide(matches.sum(1), np.einsum("tan,an->t", known, power(template)))
    return np.where(known & (gains != 0)[:, None, None], divide(channels, gains[:, None, None]), template)
