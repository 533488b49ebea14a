"""Comparing two measurements of the same stretch of a channel."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, centred, divide, power, wrapped
from isacrange.core.channel import Channel
from isacrange.waveform.timing import nearest_peak

_SMOOTH_TERMS = 8  # across an overlap of 10 MHz they span what changed within 50 m, and a radio's ripple


@dataclass(frozen=True)
class Link:
    """The second channel is the first times exp(gain + j·slope·n), with n counting from the overlap's middle."""

    gain: complex
    slope: float
    sound: bool
    """Whether the two agree more than noise could."""


def link(first: Array, second: Array, weights: Array) -> Link:
    n = len(first)
    product = weights * second * first.conj()
    start = wrapped(np.argmax(power(np.fft.ifft(product, 8 * n))) / 8, n)
    delay, value = nearest_peak(product, 2 * np.pi * centred(n), float(start))
    before = weights @ power(first)
    after = weights @ power(second)
    if not (before and after and value):
        return Link(0, 0.0, False)
    # Noise alone explains the share s with a chance of about n·(1 − s)^(n − 2).
    cells = np.count_nonzero(weights)
    share = min(abs(value) ** 2 / (before * after), 1 - 1e-16)
    sound = share > 0.5 and -(cells - 2) * np.log1p(-share) > np.log(cells) + 10
    return Link(np.log(after / before) / 2 + 1j * np.angle(value), -2 * np.pi * delay / n, bool(sound))


def merged(total: Channel, more: Channel) -> Channel:
    """Two frames on one carrier as one, lined up, with each counting by its own noise."""
    if more.freedom and more.energy() * total.rss_variance > 10 * total.energy() * more.rss_variance:
        total, more = more, total  # the first was drowned
    found = link(
        divide(total.of_antenna(0).b, total.p)[0],
        divide(more.of_antenna(0).b, more.p)[0],
        np.minimum(total.p, more.p)[0],
    )
    if not found.sound:
        return total
    n = total.p.shape[1]
    turn = np.exp(-found.gain - 1j * found.slope * n * centred(n))
    noise = more.rss_variance * abs(turn[0]) ** 2
    weight = total.rss_variance / noise if noise and total.rss else 1.0
    rss = more.rss * abs(turn[0]) ** 2 * weight
    return total + more.changed(b=more.b * turn * weight, p=more.p * weight, rss=rss)


def misfit(difference: Array, shape: Array) -> tuple[float, Array]:
    """Two lined-up channels' difference, in deviations of its noise: its white variance, and its smooth terms.

    `shape` is the channel in the same units. The terms leave out the gain and the delay, which were fitted.
    """
    used = np.flatnonzero(shape)
    count = min(_SMOOTH_TERMS, len(used) // 4)
    terms = np.polynomial.legendre.legvander(2 * centred(len(shape))[used], count - 1)
    basis, triangle = np.linalg.qr(terms * shape[used, None])
    basis *= np.sign(triangle.diagonal())
    smooth = basis.conj().T @ difference[used]
    white = power(difference[used] - basis @ smooth).sum() / (len(used) - count)
    return float(white), np.r_[smooth[1].real, smooth[2:], np.zeros(_SMOOTH_TERMS - count)]
