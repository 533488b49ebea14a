"""Finding and fitting the movers that are strong enough to make a noise floor. The estimator finds all the others."""

import numpy as np

from isacrange.channel.frame import DELAY, DOPPLER, WALK, FrameModel, Movers
from isacrange.channel.probe import Probe
from isacrange.core.arrays import Array, as_rows, chance_level, local_peaks, power, steering, wrapped
from isacrange.waveform.doppler import best_speed, over_speeds, speed_grid, speed_span

MOST = 16
STRONG = 0.12
"""A mover with this power in one cell, over the noise floor's, lifts that noise floor by half a decibel if it is taken
for noise.
"""
_CROSSTALK = 100.0  # over a frame's floor; beams that change with the sub-band scatter a hundredth of an echo nearby
_RANGES = 8  # that one round searches
_ANTENNAS = 4  # on which it does so
_STEPS = 8
_LONGEST_STEP = 0.4  # in bins: the likelihood is convex only within the main lobe
_ROUND = 0.05  # of the highest peak's power: lower ones may be its sidelobes, and wait for the next round


def strong_peaks(frame: FrameModel, probe: Probe) -> Array:
    """The places of strong movers at any speed that the symbols can tell, at the ranges where the probe shows any."""
    echoes, payload = probe.echoes, frame.payload
    tops = np.flatnonzero((echoes > STRONG) & local_peaks(echoes))
    if not len(tops):
        return np.zeros((0, 3))
    tops = tops[np.argsort(-echoes[tops])[:_RANGES]]
    before, top, after = np.sqrt([echoes[tops - 1], echoes[tops], echoes[(tops + 1) % len(echoes)]])
    delays = tops + 2 * (after - before) / (before + 2 * top + after)  # which is exact under a Hann taper
    sums = frame.matched(1, frame.residual[:_ANTENNAS]).reshape(-1, payload.symbols, payload.n)
    profiles = sums @ steering(-delays, payload.n).T.astype(np.complex64)
    parameters, heights = _peaks(frame, probe, profiles, frame.times, frame.in_time, delays)
    return parameters[heights * payload.ports > STRONG / 2 * payload.cells]


def crosstalk_peaks(frame: FrameModel, probe: Probe, block: int) -> Array:
    """The places of movers that matter only because each port's echo of them reaches the other ports' sums."""
    from scipy import fft

    payload, starts = frame.payload, np.arange(0, frame.payload.symbols, block)
    sums = frame.matched(block, frame.residual[:_ANTENNAS]).reshape(-1, len(starts), payload.n)
    times = np.add.reduceat(frame.times, starts) / np.diff(starts, append=payload.symbols)
    profiles, in_time = fft.ifft(sums, 2 * payload.n, norm="forward"), np.add.reduceat(frame.in_time, starts)
    energy = power(profiles).sum((0, 1))
    tops = np.flatnonzero(local_peaks(energy))
    tops = tops[np.argsort(-energy[tops])[:_RANGES]]
    if np.count_nonzero(in_time) < 3 or not len(tops):
        return np.zeros((0, 3))
    parameters, heights = _peaks(frame, probe, profiles[..., tops], times, in_time, tops / 2)
    return parameters[heights * payload.ports * len(frame.residual) > _CROSSTALK]


def _peaks(
    frame: FrameModel, probe: Probe, profiles: Array, times: Array, in_time: Array, delays: Array
) -> tuple[Array, Array]:
    """The best speed at each of these delays, where it is more than chance; and its height on one antenna and port."""
    span = speed_span(times[in_time > 0], np.inf)
    speeds, shares = speed_grid(span, 4), (in_time / in_time.sum())[:, None].astype(np.complex64)
    passed = np.maximum(1 - power(over_speeds(shares, times, span, 4)), 1e-3)  # what stands still is out already
    image = power(over_speeds(profiles, times, span, 4)).mean(0) / (passed * in_time.sum() * probe.level)
    heights = image.max(0)
    parameters = np.c_[speeds[image.argmax(0)], wrapped(delays, frame.payload.n, frame.payload.n * 3 / 8), 0 * delays]
    kept = np.flatnonzero(heights > max(chance_level(1, span * frame.payload.n), _ROUND * heights.max()))
    kept, filled = kept[np.argsort(-heights[kept])], in_time > 0
    for each in kept:
        own = profiles[:, filled, each], times[filled], speeds, image[:, each], shares[filled, 0]
        parameters[each, DOPPLER] = best_speed(*own)
    gram = abs(_Rows(frame, parameters[kept]).gram(1))
    aliases = np.tril(gram > 0.5 * np.sqrt(np.outer(gram.diagonal(), gram.diagonal())), -1).any(axis=1)
    return parameters[kept[~aliases]], heights[kept[~aliases]]


class _Rows:
    """Unit movers, and then their derivatives along each axis, without the part of them that stands still.

    Each is taken as one factor in time times one in frequency. That only steers the fit, whose residual is exact.
    """

    def __init__(self, frame: FrameModel, parameters: Array) -> None:
        in_time, t, u = frame.in_time, frame.times, frame.frequencies
        self.count, self._weights = len(parameters), (in_time / in_time.sum(), frame.in_tones)
        along, across = np.exp(2j * np.pi * np.outer(parameters[:, DOPPLER], t)), steering(parameters[:, DELAY], len(u))
        across *= np.exp(-2j * np.pi * parameters[:, [DELAY]] * u.mean())
        along = np.concatenate([along, 2j * np.pi * t * along, along, 2j * np.pi * t * along])
        self.along = along - (along @ self._weights[0])[:, None]
        self.across = np.concatenate([across, across, -2j * np.pi * u * across, u * across])

    def gram(self, kinds: int, other: "_Rows | None" = None, other_kinds: int | None = None) -> Array:
        """The inner products of the first `kinds` of rows with those of `other`."""
        other, ours, theirs = other or self, slice(kinds * self.count), slice((other_kinds or kinds) * self.count)
        in_time = (self.along[ours].conj() * self._weights[0]) @ other.along[theirs].T
        return in_time * ((self.across[ours].conj() * self._weights[1]) @ other.across[theirs].T)


def add(frame: FrameModel, parameters: Array) -> None:
    """Fit the frame's movers together with new ones that start at these places."""
    old, parameters = frame.movers, parameters[: MOST - len(frame.movers)]
    gains = np.zeros((len(old) + len(parameters), *frame.still.shape[:2]), complex)
    gains[: len(old)] = old.gains
    frame.movers = Movers(np.r_[old.parameters, parameters], gains)
    refine(frame)


def refine(frame: FrameModel) -> None:
    """Gauss-Newton on the places, with the gains projected out (Golub and Pereyra, 1973)."""
    level, length = frame.level(), 1.0
    for _ in range(_STEPS if len(frame.movers) else 0):
        before = frame.movers
        movers, promised = _step(frame, length)
        if promised < 1e-3 * level * frame.payload.cells * len(frame.residual) and before.gains.any(axis=(1, 2)).all():
            break
        frame.replace_movers(movers)
        if (now := frame.level()) > level:
            frame.replace_movers(before)
            length /= 4
        level = min(now, level)


def _step(frame: FrameModel, length: float) -> tuple[Movers, float]:
    """The next movers to try, after this share of a step, and the fall in cost that a whole step promises."""
    movers, count, ports = frame.movers, len(frame.movers), frame.port_gram
    rows, inverse = _Rows(frame, movers.parameters), np.linalg.pinv(ports, 1e-4, hermitian=True)
    gram, match = rows.gram(4), _match(frame)
    # A weak prior on the gains keeps a slope from being drawn with a huge gain and no speed.
    ridge = 1e-6 * frame.in_tones.sum() * np.eye(count)
    own = np.linalg.inv(gram[:count, :count] + ridge)
    change = np.einsum("kl,laq,pq->kap", own, match[:count], inverse)
    coupling, gains = own @ gram[:count, count:], np.tile(movers.gains + change, (3, 1, 1))
    pull = match[count:] - np.einsum("kr,kap->rap", coupling.conj(), match[:count])
    gradient = np.einsum("rap,rap->r", gains.conj(), pull).real
    products = gains.conj().reshape(len(gains), -1) @ (gains @ ports.T).reshape(len(gains), -1).T
    hessian = ((gram[count:, count:] - gram[count:, :count] @ coupling) * products).real
    move = np.linalg.solve(hessian + np.diag(1e-4 * abs(hessian.diagonal()) + 1e-300), gradient)
    promised = float(move @ gradient + np.vdot(change, match[:count]).real)
    move = move.reshape(3, count)
    move = (move * length * np.minimum(1, _LONGEST_STEP / np.maximum(abs(move).max(0), 1e-300))).ravel()
    # The new gains draw the same echo as the linear model does, which follows a curved valley.
    slopes = move[:, None, None] * gains
    drawn = np.concatenate([movers.gains + change - np.tensordot(coupling, slopes, 1), slopes[: WALK * count]])
    parameters = movers.parameters + move.reshape(3, count).T
    new = _Rows(frame, parameters)
    projection = np.linalg.solve(new.gram(1) + ridge, new.gram(1, rows, 3) + np.pad(ridge, ((0, 0), (0, 2 * count))))
    return Movers(parameters, np.tensordot(projection, drawn, 1)), promised


def _match(frame: FrameModel) -> Array:
    """The inner products of the rows with the residual, shape (rows, antennas, ports)."""
    from isacrange.channel.exponentials import scratch_for
    from isacrange.channel.kernel import match_movers

    sums = np.zeros((2, *frame.movers.gains.shape, frame.payload.symbols), complex)
    cells = as_rows(frame.payload.sent), as_rows(frame.residual), frame.weights
    match_movers(*cells, *frame.tones_of(frame.movers.parameters), *scratch_for(frame.payload.n, np.float32), sums)
    sums[1] = (sums[1] - frame.middle * sums[0]) / frame.payload.n
    (plain, tilted), timed = sums.sum(-1), -2j * np.pi * sums @ frame.times
    return np.concatenate([plain, timed[0], 2j * np.pi * tilted, timed[1]])
