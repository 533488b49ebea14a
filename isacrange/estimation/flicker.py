"""A lamp's tube reflects more and less with the mains. That gives two equal lines in Doppler, where a mover has one."""

import numpy as np

from isacrange.arrays import Array, divide, hann, power, steering
from isacrange.estimation.view import View

_LAMPS_HZ = np.array([50.0, 60.0, 100.0, 120.0, 200.0, 240.0, 300.0, 360.0])
_MAINS_ERROR = 0.004
_ROUGHEST = 0.08  # a rate that is known less well than this would always lie near some lamp's
_WIDEST_BINS = 0.25
_MIRRORED = 0.6  # of the line's own amplitude
_AROUND_BINS = np.linspace(-0.6, 0.6, 49)


def is_flicker(view: View, delay: float, speed: float, deviation: float) -> bool:
    """Whether a line lies at a lamp's rate or an alias of it, and has a twin at the opposite Doppler shift.

    Its `delay`, its `speed` and the `deviation` of that are in bins.
    """
    bin_hz = abs(view.scale.mps * view.hertz_per_mps)
    shares = view.cube.sampling.in_time / view.cube.sampling.in_time.sum()
    times = view.times_s * bin_hz
    if not _is_at_a_lamps_rate(speed, deviation, _LAMPS_HZ / bin_hz, times, shares):
        return False
    return _has_twin(view, delay, speed, deviation, times, shares)


def _is_at_a_lamps_rate(speed: float, deviation: float, lamps: Array, times: Array, shares: Array) -> bool:
    """Where the times are slower than a lamp, the aliases of its rates lie everywhere, and mean nothing."""
    lamps = lamps[lamps * np.median(np.diff(times)) < 1]
    unsure = 4 * deviation + _MAINS_ERROR * lamps
    likeness = abs(np.exp(2j * np.pi * np.multiply.outer([speed - lamps, speed + lamps], times)) @ shares).max(axis=0)
    return bool(((likeness >= np.sinc(np.minimum(unsure, _WIDEST_BINS))) & (unsure < _ROUGHEST * abs(speed))).any())


def _has_twin(view: View, delay: float, speed: float, deviation: float, times: Array, shares: Array) -> bool:
    """A twin peaks at just the same range and rate, and comes from the same direction. A passing mover does not."""
    waves = np.exp(2j * np.pi * np.outer(times, speed + _AROUND_BINS))
    waves -= shares @ waves
    own = waves[:, len(_AROUND_BINS) // 2]
    if abs(shares @ own**2) > _MIRRORED / 2 * (shares @ power(own)):
        return False  # these times do not tell a line from its twin
    sampling = view.cube.sampling
    b, p = view.cube.b.reshape(-1, *sampling.p.shape), sampling.p
    changing = b - p * divide(b.sum(axis=1, keepdims=True), p.sum(axis=0))
    near = changing @ (steering(-delay - _AROUND_BINS, sampling.n) * hann(sampling.n)).T.astype(np.complex64)
    maps = [each.T @ near for each in (waves, waves.conj())]
    peaks = [np.unravel_index(power(each).sum(axis=0).argmax(), each.shape[1:]) for each in maps]
    speeds_apart, ranges_apart = abs(_AROUND_BINS[list(peaks[0])] - _AROUND_BINS[list(peaks[1])])
    if speeds_apart > 0.03 + 5 * deviation or ranges_apart > 0.05 + 8 * deviation:
        return False
    line, twin = (each[:, *peaks[0]] for each in maps)
    return bool(abs(np.vdot(line, twin)) > _MIRRORED * max(power(line).sum(), power(twin).sum()))
