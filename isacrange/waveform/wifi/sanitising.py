"""Sanitising Wi-Fi channel state: taking out each packet's own timing, phase and gain, against the still channel.

A card multiplies each packet by g·exp(j·s·tone), alike on all its antennas. Fitting these to the still channel also
takes away that part of a mover which looks like them. If only the real s were fitted, what is left of the mover would
gain a mirror image at the opposite Doppler shift. So the tilt in size across the band is taken out with it.
"""

import numpy as np

from isacrange.core.arrays import Array, divide, power

_ROUNDS = 3
_OUTLIER = 30.0  # times the usual misfit: a packet that collided, or came from another sender
_MEMORY = 0.7  # the antennas' phases are followed over about three packets


def sanitised(packets: Array, tones: Array, before: Array | None = None) -> tuple[Array, Array, Array]:
    """Packets of shape (packets, antennas, tones) as one radio would have measured them, their weights, and their mean.

    `before` is the mean of the packets before these. Each antenna then keeps the quarter turn that it had there.
    """
    from scipy import fft

    packets, across = packets.astype(complex), (tones - tones.mean()) / tones.std()
    still = _most_typical(packets) if before is None else before
    size = fft.next_fast_len(4 * int(np.ptp(tones)))
    spread = np.zeros((*packets.shape[:2], size), np.complex64)
    spread[..., tones - tones.min()] = packets * still.conj()
    delays = power(fft.fft(spread, overwrite_x=True)).sum(1).argmax(1) / size
    packets *= np.exp(-2j * np.pi * np.outer(delays, tones))[:, None]
    weights = np.ones(len(packets))
    for index in range(_ROUNDS):
        products, share = packets * still.conj(), power(still)
        tilt = across - divide(share @ across, share.sum(1))[:, None]
        gains, tilts = products.sum(-1), (products * tilt).sum(-1)
        slopes = divide(
            (gains.conj() * tilts).imag.sum(1), power(gains) @ divide((share * tilt**2).sum(1), share.sum(1))
        )
        packets *= np.exp(-1j * np.outer(slopes, across))[:, None]
        if not index and packets.shape[1] > 1:
            packets *= _quarter_turns(gains).conj()[..., None]
        gains = (packets * still.conj()).sum(-1)
        if _own_gains(gains):
            packets *= divide(share.sum(1), gains)[..., None]
        else:
            packets *= divide(share.sum(), gains.sum(1))[:, None, None]
        still = np.tensordot(weights, packets, 1) / weights.sum() if index else _median(packets)
        misfit = power(packets - still).sum((1, 2)) + 1e-30 * share.sum()
        usual = np.median(misfit)
        weights = np.minimum(3 * usual / misfit, 1) * (misfit < _OUTLIER * usual)
    share = power(still)
    tilted = still * (across - (share @ across).sum() / share.sum())
    packets -= np.multiply.outer(np.tensordot(packets - still, tilted.conj()) / power(tilted).sum(), tilted)
    scale = share.mean() ** -0.5
    return packets * scale, weights, still * scale


def _own_gains(gains: Array) -> bool:
    """Whether each antenna has a gain control of its own, as on Atheros cards. A mover changes size and phase alike."""
    against = divide(gains, gains.sum(1, keepdims=True))
    steps = np.log(divide(against[1:], against[:-1]) + 1e-30)
    return bool(np.median(abs(steps.real)) > 1.8 * np.median(abs(steps.imag)) + 0.02)


def _median(packets: Array) -> Array:
    return np.median(packets.real, axis=0) + 1j * np.median(packets.imag, axis=0)


def _most_typical(packets: Array) -> Array:
    """By its sizes, which no timing or phase changes."""
    sizes = abs(packets).reshape(len(packets), -1)
    sizes = divide(sizes, sizes.sum(1, keepdims=True))
    return packets[abs(sizes - np.median(sizes, axis=0)).sum(1).argmin()]


def _quarter_turns(gains: Array) -> Array:
    """By which each antenna has jumped against the strongest, for gains of shape (packets, antennas).

    An Intel 5300's antennas jump by multiples of 90°, and Nexmon's by 180°. What moves turns them smoothly.
    """
    against = np.exp(1j * np.angle(gains * gains[:, [power(gains).sum(0).argmax()]].conj()))
    turns, recent = np.empty_like(against), np.ones(gains.shape[1], complex)
    for turn, phases in zip(turns, against, strict=True):
        turn[:] = 1j ** np.rint(np.angle(phases * recent.conj()) / (np.pi / 2))
        recent = _MEMORY * recent + (1 - _MEMORY) * phases * turn.conj()
    return turns
