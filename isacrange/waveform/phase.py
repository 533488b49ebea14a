"""The phase that a radio's two synthesisers add to each symbol, told apart from a mover near the radio."""

import numpy as np

from isacrange.core.arrays import Array, centred, median, power

_MOVES = 12.0  # a χ² of one degree, smoothed over three, passes this once in 10⁷


def common_phase(gains: Array, times: Array | None = None) -> Array:
    """The phase of `gains`, which are near 1, without what a mover put there. `times` are centred, and even if None.

    A steady turn is a dominant echo's speed. Any other mover changes the size as much as the phase, so the phase is
    left alone at the rates at which the size changes. Taking it out would set every wall in motion.
    """
    from scipy import fft

    phase, times = np.unwrap(np.angle(gains)), centred(len(gains)) if times is None else times
    phase -= times * (times @ phase) / (times @ times or 1)
    size, rates = fft.dct([abs(gains) - abs(gains).mean(), phase])
    size **= 2
    # Leaving the phase alone also leaves its noise, which is worse than a mover weaker than that noise.
    least = max(_MOVES * median(size), median(rates[: max(len(rates) // 4, 1)] ** 2)) / 0.455
    moves = np.convolve(size, np.ones(3) / 3)[1:-1] > least
    return fft.idct(rates * ~np.convolve(moves, np.ones(3, bool))[1:-1])


def movers_share(sizes: Array, tilts: Array) -> tuple[Array, Array]:
    """What a mover beside a path added to its phase and to its phase slope, however far the two crystals wander.

    The mover adds some m(t) to the path. `sizes` show its real part. `tilts`, the channel's slope across the band,
    show an imaginary multiple of all of it, since the mover has another delay. That gives the multiple, and so the
    imaginary part. The sample clock was fitted with the mover in place, and so took a steady slide out of the tilts.
    """
    from scipy import fft

    rates, times = fft.dct(tilts - tilts.mean()), centred(len(sizes))
    moves = np.convolve(power(rates), np.ones(3) / 3)[1:-1] > _MOVES * np.median(power(rates))
    if not moves.any():
        return 0 * times, 0 * times
    kept = np.convolve(moves, np.ones(5, bool))[2:-2]
    tilts, scale = fft.idct(rates * kept), tilts.std() / times.std()
    columns = np.stack([tilts.imag, fft.idct(fft.dct(times) * kept) * scale], axis=1)
    multiple, slide = weights = np.linalg.lstsq(columns, sizes, rcond=0.02)[0]
    sure = (weights**2 * (columns**2).sum(0) > _MOVES * np.diff(sizes).var()).all()
    return -multiple * tilts.real, times * (scale * slide / multiple if sure else 0)
