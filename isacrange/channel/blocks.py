"""Adding a frame's symbols up in blocks, as the channel of a virtual array; and whether that loses a fast mover."""

import numpy as np

from isacrange.channel import taps
from isacrange.channel.frame import DOPPLER, FrameModel
from isacrange.channel.ports import aliases as port_aliases
from isacrange.core.arrays import Array, chance_level, divide, mean_power, power, steering
from isacrange.core.channel import Channel
from isacrange.waveform.doppler import over_speeds, speed_span

_MOST_TURN = 0.4  # from one block to the next; at half a turn, a mover changes places with its alias
_SLOPE = 0.65  # the power of its slope within a block is then this share of the power of its mean
_LATTICE = 0.4  # the height of its aliases, between two cells of a spectrum
_RANGES = 16  # that are searched for such a slope
_ANTENNAS = 4


def sums(frame: FrameModel, block: int, matched: Array, level: float) -> Channel:
    """The echoes' ideal channel plus the `matched` residual, which is overwritten.

    Each antenna's ports follow one another.
    """
    payload = frame.payload
    powers = payload.powers(block, frame.weights)
    p, channels = powers.p, matched.shape[0] * matched.shape[1]
    explained = sum(float(np.vdot(power(each), powers.inverse)) for each in matched.reshape(-1, *p.shape))
    rss = level * payload.cells * channels - explained
    freedom = channels * powers.freedom * (1 - frame.given_up / len(payload.filled))
    if payload.ports == 1:
        moments, ports, repeats = powers.moments, None, None
        matched += p * frame.still[:, :, None]
        if len(frame.movers):
            matched += frame.matched(block, frame.add_movers(frame.movers, np.zeros_like(frame.residual)))
    else:
        moments, ports = np.zeros((2, *p.shape), np.float32), frame.port_gram
        if (repeats := port_aliases(frame.gram)) is None:
            rough = _add_ideal(frame, block, p, matched, level)
            if len(p) == 1:  # with few symbols to a port, the still gains have taken up most of the noise
                rss = (level + rough / len(frame.residual) / payload.cells) * freedom
        else:  # no filter can tell such ports apart, so each echo keeps its aliases whole
            _add_matched(frame, block, p, matched)
    b = matched.reshape(channels, *p.shape) if channels > 1 else matched[0, 0]
    return Channel.of(
        b=b,
        p=p,
        moments=moments,
        block=block,
        symbols=payload.symbols,
        rss=max(rss, 0.0) * bool(freedom),
        freedom=freedom,
        port_gram=ports,
        port_aliases=repeats,
    )


def _add_matched(frame: FrameModel, block: int, p: Array, out: Array) -> None:
    out += (
        p * divide(np.einsum("npq,aqn->apn", frame.gram, frame.still), frame.in_tones).astype(np.complex64)[:, :, None]
    )
    if len(frame.movers):
        out += frame.matched(block, frame.add_movers(frame.movers, np.zeros_like(frame.residual)))


def _add_ideal(frame: FrameModel, block: int, p: Array, out: Array, level: float) -> float:
    """Add the echoes as if the ports were alike in every cell as they are over the whole frame.

    Returns the energy of the still gains that no echoes explain.
    """
    from scipy import fft

    n, ports, starts = frame.payload.n, frame.port_gram, np.arange(0, frame.payload.symbols, block)
    smooth = taps.fit(frame, fft.next_fast_len(5 * n // 4), level).response(n)
    rough = np.einsum("npq,aqn->apn", frame.gram, frame.still - smooth)
    still = (ports @ smooth + divide(rough, frame.in_tones)).astype(np.complex64)
    shapes = np.empty((len(frame.movers), *p.shape), np.complex64)
    for shape, first, rate in zip(shapes, *frame.tones_of(frame.movers.parameters), strict=True):
        cells = steering(-rate * n / (2 * np.pi), n) * (first * np.exp(0.5j * (n - 1) * rate))[:, None]
        shape[:] = np.add.reduceat(cells, starts) / np.diff(starts, append=len(cells))[:, None]
    for antenna, own in enumerate(out):
        gains = (frame.movers.gains[:, antenna] @ ports.T).T if len(shapes) else np.zeros((len(ports), 0))
        own += p * (still[antenna, :, None] + np.tensordot(gains.astype(np.complex64), shapes, 1))
    return float(np.vdot(frame.still - smooth, rough).real)


def slope_taper(block: int) -> Array:
    """The weights of a block's symbols that give the slope within it, with a mean power of 1."""
    return (np.arange(block) - (block - 1) / 2) / (np.sqrt((block**2 - 1) / 12) or 1)


def too_fast(frame: FrameModel, block: int, matched: Array, level: float, slopes: Array | None = None) -> bool:
    """Whether blocks of this length would show a mover at another speed, although the symbols could tell.

    `slopes` are the residual's sums under `slope_taper`, if they are known.
    """
    if block == 1 or frame.payload.symbols < 3 * block:
        return False
    if (abs(frame.movers.parameters[:, DOPPLER]) * (frame.times[1] - frame.times[0]) * block <= _MOST_TURN).all():
        antennas = max(_ANTENNAS // frame.payload.ports, 1)
        slopes = frame.matched(slope_taper(block), frame.residual[:antennas]) if slopes is None else slopes
        if not _turns(frame, block, matched[:antennas], slopes, level):
            return False
    return not _staggered(frame)


def _staggered(frame: FrameModel) -> bool:
    """Whether the cells in use form a slanted lattice, as pilots do. That gives every slow mover a fast alias."""
    from scipy import fft

    used = frame.payload.used[: 1 << 9]
    others = used - np.outer(used.mean(1), used.mean(0)) / max(used.mean(), 1e-9)
    return bool(abs(fft.rfft2(others)).max() > _LATTICE * used.sum())


def _turns(frame: FrameModel, block: int, matched: Array, slopes: Array, level: float) -> bool:
    """A mover that is too fast shows more in the slope within the blocks than in their mean, the `matched` residual."""
    from scipy import fft

    payload, whole = frame.payload, frame.payload.symbols // block
    times = frame.times[: whole * block].reshape(whole, block).mean(1)
    span, slopes = speed_span(times), slopes[:, :, :whole].reshape(-1, whole, payload.n)
    profiles = fft.ifft(slopes, norm="forward", overwrite_x=True)
    ranges = np.argpartition(-mean_power(profiles), min(_RANGES, payload.n - 1))[:_RANGES]
    image = power(over_speeds(profiles.take(ranges, axis=-1), times, span)).mean(0)
    chance = chance_level(len(slopes), span * payload.n)
    high = image > level * frame.in_tones.sum() * chance
    if high.any() and whole > 15:  # what is left of a burst is high at every speed
        high &= image > np.median(image, axis=0) / np.log(2) * chance
    if not high.any():
        return False
    columns = np.flatnonzero(high.any(axis=0))
    means = matched[:, :, :whole].reshape(slopes.shape) @ steering(-ranges[columns], payload.n).T.astype("c8")
    means, top = power(over_speeds(means, times, span)).mean(0), image[:, columns].argmax(0)
    return bool((image[top, columns] > _SLOPE * means[top, np.arange(len(top))]).any())
